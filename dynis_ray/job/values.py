"""The kinds of value in a job, each read from however a person or a program wrote it."""

import math
import numbers
import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Annotated, Any, Union

import numpy as np
from pydantic import BeforeValidator, Field, WithJsonSchema

from dynis_ray import limits
from dynis_ray.errors import JobError, without_secret

_JOINERS = {"\u200c", "\u200d"}  # some scripts are spelt with these
_NUMBER = r"[+-]?(?:\d[\d_]{0,40}\.?[\d_]{0,40}|\.\d[\d_]{0,40})(?:e[+-]?\d{1,4})?"
_RANGE = r"(\w+)\s*(?:\.\.\.?|…)\s*(\w+)(?:\s+(?:by|step)\s+(\w+))?"
_OTHER_RANGE = r"\d+(\s*(-|–|:|to)\s*\d+)+"
_GROUPED = r"^\d{1,3}(,\d{3})+$"


def _exactly(value: Any) -> Fraction:
    """1e7, 10_000_000, 1/3, 5% and their quoted forms, as the rational number that was meant."""
    if isinstance(value, bool | np.bool_) or not isinstance(value, str | numbers.Real | Decimal):
        raise ValueError(f"expected a number, not {describe(value)}")
    if isinstance(value, numbers.Integral):
        return Fraction(int(value))
    text = unicodedata.normalize("NFKC", str(value)).strip().lower().replace("−", "-")
    if not (match := re.fullmatch(rf"({_NUMBER})\s*(?:/\s*({_NUMBER})|(%))?", text)):
        if re.fullmatch(r"[+-]?[\d.]+(,\d+)+(e[+-]?\d+)?", text):
            raise ValueError(
                f"{text} has a comma. Decimals take a point (0.45), thousands take nothing or "
                "underscores (10_000), and lists take brackets ([1, 2])"
            )
        raise ValueError(f"expected a finite number, not {describe(value)}")
    top, bottom = (Fraction(part.replace("_", "")) for part in (match[1], match[2] or "1"))
    if not bottom:
        raise ValueError(f"{text} divides by zero")
    return top / bottom / (100 if match[3] else 1)


def log10_of_target(value: Any, is_a_time: bool) -> float:
    """For a value that may be far below the smallest double, such as "1e-400"."""
    try:
        if is_a_time and ((exact := _exactly(value)) <= 0 or "%" in str(value)):
            raise ValueError(f"the answer is a time, so give one above 0, not {describe(value)}")
        if not is_a_time and not 0 < (exact := _exactly(value)) < 1:
            raise ValueError(f"it must be above 0 and below 1, not {describe(value)}")
    except ValueError as error:
        raise JobError("target", str(error)) from None
    return math.log10(exact.numerator) - math.log10(exact.denominator)


def describe(value: Any) -> str:
    if isinstance(value, dict | list | tuple | np.ndarray):
        return "a mapping" if isinstance(value, dict) else "a list"
    return "nothing" if value is None else repr(plain_text(without_secret(str(value)))[:40])


def plain_text(text: str) -> str:
    """Text with no control characters, so that it cannot move a terminal's cursor."""
    text = text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    hidden = {c for c in text if unicodedata.category(c) in ("Cc", "Cf", "Zl", "Zp")} - _JOINERS
    return "".join(" " if c in hidden else c for c in text)


def as_number(value: Any) -> float:
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    exact = _exactly(value)
    if exact and not Fraction(1, 10**200) <= abs(exact) <= 10**200:
        raise ValueError("its size is outside the limits of 1e-200 and 1e200")
    return float(exact)


def _chance(value: Any) -> float:
    """NaN is let through, so that the routing check can name its node and its row's sum."""
    return math.nan if str(value).lower().lstrip(".") == "nan" else as_number(value)


def as_whole(value: Any) -> int:
    if (exact := _exactly(value)).denominator != 1:
        raise ValueError(f"expected a whole number, not {describe(value)}")
    return int(exact)


def listed(value: Any) -> Any:
    """Arrays, tuples and ranges as lists, and one value as a list of one."""
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, range):
        value = value[: limits.VALUES]
    return list(value) if isinstance(value, list | tuple | range) else [value]


def as_word(value: Any) -> Any:
    """A keyword, in any letter case or width."""
    return unicodedata.normalize("NFKC", value).strip().lower() if isinstance(value, str) else value


def as_name(value: Any) -> str:
    if not isinstance(value, str | numbers.Real):
        raise ValueError(f"expected text, not {describe(value)}")
    return plain_text(str(value)).strip()


def _schema(kind: str, **bounds: float) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": [{"type": kind, **bounds}, {"type": "string"}]})


def number(**bounds: float) -> Any:
    return Annotated[float, Field(**bounds), BeforeValidator(as_number), _schema("number")]  # type: ignore[call-overload]


def whole(least: int, most: int) -> Any:
    schema = _schema("integer", minimum=least, maximum=most)
    return Annotated[int, Field(ge=least, le=most), BeforeValidator(as_whole), schema]


def count_or_n(most: int) -> Any:
    """A whole number, or `inf`, or `n` for the job's n."""

    def read(value: Any) -> int | str:
        word = as_word(str(value)).lstrip("+.")
        if word in ("n", "inf", "infinity", "infinite", "∞"):
            return "n" if word == "n" else "inf"
        if re.search(r"\bn\b|\dn$", word):
            raise ValueError(f"expected a number, inf or n alone, not {describe(value)}")
        if not 1 <= (count := as_whole(value)) <= most:
            raise ValueError(f"it must be from 1 to the limit of {most:,}, not {describe(value)}")
        return count

    return Annotated[int | str, BeforeValidator(read), _schema("integer", minimum=1, maximum=most)]


def scales(value: Any) -> list:
    """Also read `10, 20, 30`, the range `10..30`, and `10..30 by 5`."""
    items: list = []
    for item in listed(value):
        # 1,5 and 1,500,000 stay whole, to be refused. 10,20,30 can only be a list.
        plain_list = re.fullmatch(r"\d+(,\d+){2,}", str(item)) and not re.search(
            _GROUPED, str(item)
        )
        parts = re.split("," if plain_list else r",\s+", item) if isinstance(item, str) else [item]
        for part in parts:
            if isinstance(part, str) and (ends := re.fullmatch(_RANGE, part.strip(), re.I)):
                first, last, step = (as_whole(end or 1) for end in ends.groups())
                if last < first or step < 1:
                    raise ValueError(f"the range {describe(part)} is empty")
                items += range(first, last + 1, step)[: limits.POINTS + 1]
            elif isinstance(part, str) and re.fullmatch(_OTHER_RANGE, part.strip()):
                raise ValueError(f"write a range as 10..30 or 10..30 by 5, not {describe(part)}")
            else:
                items.append(part)
        if len(items) > limits.POINTS:
            break
    return items


def one_or_more(item: Any, most: int, read: Callable[[Any], list] = listed) -> Any:
    """A list, which may be written without brackets when it has one item."""
    items = Annotated[list[item], Field(min_length=1, max_length=most)]
    return Annotated[items, BeforeValidator(read, json_schema_input_type=Union[item, items])]  # noqa: UP007


Chance = Annotated[float, BeforeValidator(_chance), _schema("number", minimum=0, maximum=1)]
Name = Annotated[str, Field(min_length=1, max_length=limits.NAME_LENGTH), BeforeValidator(as_name)]
Word = BeforeValidator(as_word)
