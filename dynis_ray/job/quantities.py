"""Numbers, times and rates as text, read exactly."""

import numbers
import re
import unicodedata
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from dynis_ray.errors import without_secret
from dynis_ray.units import SECONDS, SPELLINGS

_JOINERS = {"\u200c", "\u200d"}  # some scripts are spelt with these
NUMBER = r"[+-]?(?:\d[\d_]{0,40}\.?[\d_]{0,40}|\.\d[\d_]{0,40})(?:e[+-]?\d{1,4})?"
_UNIT = "|".join(sorted(SPELLINGS, key=len, reverse=True))
_THINGS = r"(?:req(?:uest)?|call|job|packet|pkt|customer|patient|part|op|msg|message|event)s?"
_TIME = re.compile(rf"(.*?[\d.\s])\s*({_UNIT})")
_RATE = re.compile(rf"(.+?)(?:\s*{_THINGS})?\s*(/|\bper\b|\bevery\b)\s*({NUMBER})?\s*({_UNIT})")
_PART = re.compile(rf"(\d{{1,20}}(?:\.\d{{1,20}})?)\s*({_UNIT})(?![a-z])\s*")
PLAIN = re.compile(r"[0-9]{1,40}(?:\.[0-9]{1,40})?(?:e[+-]?[0-9]{1,2})?")  # it needs no closer look
_LONGEST = 200  # characters; past them no pattern is tried


class Quantity(NamedTuple):
    amount: Fraction  # in seconds or per second, if it has a unit
    power: int = 0  # 1 for a time, −1 for a rate, and 0 for a bare number


def normal(value: Any) -> str:
    return unicodedata.normalize("NFKC", str(value)).strip().lower().replace("−", "-")


def split_unit(text: str) -> tuple[str, Quantity]:
    """What stands before a unit, and the unit. With none, that is the number 1."""
    text = re.sub(r"(?<=[\d\s])(hz|rps|qps|pps|tps)$", "/s", text[: _LONGEST + 1])
    if match := _RATE.fullmatch(text):
        head, mark, count, unit = match.groups()
        span = exactly(count or 1)
        if span <= 0:
            raise ValueError(f"{text} divides by a time that is not above 0")
        if mark == "/" and count and re.fullmatch(NUMBER, head) and exactly(head) < span:
            raise ValueError(
                f"{text} may be a rate or a time. Write {head} per {count}{unit} for the rate, or "
                f"{float(exactly(head) / span):.6g}{unit} for the time"
            )
        return head.strip(), Quantity(1 / (span * SECONDS[SPELLINGS[unit]]), -1)
    if len(parts := _PART.findall(text)) > 1 and not _PART.sub("", text):  # as in 1h30min
        sizes = [SECONDS[SPELLINGS[unit]] for _, unit in parts]
        if sizes == sorted(set(sizes), reverse=True):
            total = sum(Fraction(x) * size for (x, _), size in zip(parts, sizes, strict=True))
            return "1", Quantity(Fraction(total), 1)
    if match := _TIME.fullmatch(text):
        return match[1].strip(), Quantity(SECONDS[SPELLINGS[match[2]]], 1)
    if match := re.fullmatch(r"(\d{1,4}):([0-5]\d):([0-5]\d(?:\.\d{1,9})?)", text):
        hours, minutes, seconds = map(Fraction, match.groups())
        return "1", Quantity(3600 * hours + 60 * minutes + seconds, 1)
    return text, Quantity(Fraction(1))


def as_unit(value: Any) -> str:
    if (word := normal(value).removeprefix("1").strip()) not in SPELLINGS:
        raise ValueError(f"it must be one of {', '.join(SECONDS)}, not {describe(value)}")
    return SPELLINGS[word]


def unit_in_name(name: str, loosely: bool = False) -> str:
    """That with which a name such as calls_per_hour, Hits/s or took_ms ends, or else "".

    Only a heading of times is read `loosely`, since mu_s, gap_min and rate_us mean other things.
    """
    text = re.sub(r"[\s_-]+", " ", normal(name))[:_LONGEST]
    if match := re.search(rf"(?:\bper |/ ?)(\d* ?(?:{_UNIT}))$", text):
        return f"per {match[1]}"
    short = "|[nu]s|s|min" * loosely
    match = re.search(rf"(?:^| )([μm]s|m?secs?|\w*seconds|mins|minutes|hours|days{short})$", text)
    return match[1] if match and match[1] in SPELLINGS else ""


def quantity(value: Any) -> Quantity:
    """A number that may have a unit."""
    if isinstance(value, Quantity):
        return value
    if not isinstance(value, str) or len(value) > _LONGEST:
        return Quantity(exactly(value))
    head, (size, power) = split_unit(normal(value))
    return Quantity(exactly(head if power else value) * size, power)


def exactly(value: Any) -> Fraction:
    """1e7, 10_000_000, 1/3, 5% and their quoted forms, as the rational number that was meant."""
    if isinstance(value, bool | np.bool_) or not isinstance(value, str | numbers.Real | Decimal):
        raise ValueError(f"expected a number, not {describe(value)}")
    if isinstance(value, numbers.Integral):
        return Fraction(int(value))
    text = normal(value)
    if not (match := re.fullmatch(rf"({NUMBER})\s*(?:/\s*({NUMBER})|(%))?", text)):
        if re.fullmatch(r"[+-]?[\d.]+(,\d+)+(e[+-]?\d+)?", text):
            raise ValueError(
                f"{text} has a comma. Decimals take a point (0.45), thousands take nothing or "
                "underscores (10_000), and lists take brackets ([1, 2])"
            )
        if advice := _advice(text):
            raise ValueError(f"{describe(value)} cannot be read{advice}")
        raise ValueError(f"expected a finite number, not {describe(value)}")
    top, bottom = (Fraction(part.replace("_", "")) for part in (match[1], match[2] or "1"))
    if not bottom:
        raise ValueError(f"{text} divides by zero")
    return top / bottom / (100 if match[3] else 1)


def _advice(text: str) -> str:
    if re.fullmatch(r"\d+:\d\d", text):
        return ". Write a time as 3min, 200s or 0:03:20"
    if re.fullmatch(r"[\d.]+\s*(/|per)?\s*(mo|months?)", text):
        return ". Months differ in length, so write one in days, as in 30d"
    if re.fullmatch(r"[\d.]+\s*(/|per)?\s*m", text):
        return ". Write min for minutes, and a month in days, as in 30d"
    if re.fullmatch(r"[\d.]+\s*(/|per)?\s*[^\W\d].*", text[:_LONGEST]):
        return f". The units are {', '.join(SECONDS)}, and a multiple of a name is written 2*name"
    return ""


def describe(value: Any) -> str:
    if isinstance(value, dict | list | tuple | np.ndarray):
        return "a mapping" if isinstance(value, dict) else "a list"
    return "nothing" if value is None else repr(plain_text(without_secret(str(value)))[:40])


def plain_text(text: str) -> str:
    """Text with no control characters, so that it cannot move a terminal's cursor."""
    text = text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    hidden = {c for c in text if unicodedata.category(c) in ("Cc", "Cf", "Zl", "Zp")} - _JOINERS
    return "".join(" " if c in hidden else c for c in text)
