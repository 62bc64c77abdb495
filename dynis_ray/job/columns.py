"""A column of a CSV file: its heading, its numbers, and the rows that only sum up the others."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dynis_ray.job.quantities import PLAIN, normal, quantity, split_unit
from dynis_ray.job.sheets import Sheet

_DIGITS = re.compile(r"([+-]?[\d.,'’ ]*\d[.,]?)(.*)")
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:{}\d{{3}})+"
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_BRACKETS = re.compile(r"(.*?)\s*[(\[（［](.*)[)\]）］]")
_SUMS = r"(sub|grand )?totals?|sum|summe|gesamt"
SUMMARY = re.compile(rf"(?i)\b(?:(?P<sum>{_SUMS})|(?P<mean>average|avg|mean)|(?P<median>median))\b")
# As they read where a stray byte has made a UTF-8 file one of code page 1252.
_GARBLED = {sign.encode().decode("cp1252"): sign for sign in "µμ（）"}


class Heading(NamedTuple):
    name: str  # without what it has in brackets
    unit: str = ""  # in those
    remark: str = ""  # what they have instead

    @classmethod
    def of(cls, cell: str) -> "Heading":
        for garbled, sign in _GARBLED.items():
            cell = cell.replace(garbled, sign)
        if not (match := _BRACKETS.fullmatch(cell)):
            return cls(cell)
        unit = re.sub(r"^(in |1(?=/))", "", normal(match[2]))
        with suppress(ValueError):
            if split_unit(f"1 {unit}")[0] == "1":
                return cls(match[1], unit)
        return cls(match[1], remark=match[2])


def is_number(cell: str) -> bool:
    """Roughly: a date is none, but a time such as 0:03:10 is, and a number with a fault in it."""
    try:
        head = split_unit(normal(cell).lstrip("'"))[0]
    except ValueError:
        return False
    return bool(re.fullmatch(r"[+-]?([\d.,'’ ]*\d[.,]?)(e[+-]?\d+)?", head))


def numbers(
    sheet: Sheet, lines: dict[str, int], mark: str | None = None, advice: str = ""
) -> dict[str, str]:
    """For each cell that is not yet as a job file would have it, the text that is.

    `lines` has each cell's first line. `mark` is the decimal one, if that is known.
    """
    mark, found = mark or _decimal_mark(sheet, lines, advice), {}
    for cell in lines if mark == "," else (x for x in lines if not PLAIN.fullmatch(x)):
        digits, rest = _split(cell)
        whole, _, fraction = digits.partition(mark)
        if re.fullmatch(_GROUPED.format("[.,'’ ]"), whole):
            whole = re.sub(r"[.,'’ ]", "", whole)
        found[cell] = text = f"{whole}{'.' * bool(fraction)}{fraction}{rest}"
        try:
            if text != "inf" and not PLAIN.fullmatch(text):
                quantity(text)
        except ValueError as error:
            raise sheet.error(str(error), lines[cell]) from None
    return found


def _split(cell: str) -> tuple[str, str]:
    match = _DIGITS.fullmatch(text := normal(cell).lstrip("'"))
    return (match[1], match[2]) if match else ("", text)


def _decimal_mark(sheet: Sheet, lines: dict[str, int], advice: str) -> str:
    """1,234 and 1.234 can each be read in two ways, unless something else settles it."""
    sure, unsure, whole = set[str](), dict[str, str](), set[int]()
    for cell in lines:
        if "." in sure and PLAIN.fullmatch(cell):
            continue
        if match := _EITHER.fullmatch(text := _split(cell)[0]):
            unsure.setdefault(match[1], cell)
        elif marks := re.findall("[.,]", text):
            sure.add({".": ",", ",": "."}[marks[-1]] if marks.count(marks[-1]) > 1 else marks[-1])
        else:
            whole.add(len(text))
    if len(sure) > 1:
        raise sheet.error("some numbers have a decimal point, and some a decimal comma")
    # Commas part the cells where decimals have a point, and no thousands are marked in 1250.
    if sure or not unsure or ([*unsure] == ["."] and _point_is_decimal(sheet, whole)):
        return next(iter(sure), ".")
    text = _split(cell := unsure.get(",") or unsure["."])[0]
    grouped, decimal = re.sub("[.,]", "", text), text.replace(",", ".") + "0"
    reason = f"{text} may mark thousands or decimals. Write {grouped} or {decimal}{advice}"
    raise sheet.error(reason, lines[cell])


def _point_is_decimal(sheet: Sheet, whole: Collection[int]) -> bool:
    """`whole` has the lengths of the numbers with no mark. English has no points in thousands."""
    words = " ".join(cell for row in sheet.head[:5] for cell in row.cells).lower()
    english = re.search(r"took|time|latenc|duration|elapsed|value|second|minute|call|rate", words)
    in_full = not whole and (english or not re.search("[a-z]{3}", words))
    by_commas = sheet.separator == "," and len(sheet.head[-1].cells) > 1
    return sheet.separator != ";" and bool(by_commas or max(whole, default=0) > 3 or in_full)


def summing_up(values: np.ndarray, labels: dict[int, str], texts: Sequence[str]) -> list[int]:
    """Of the rows with such a label, those that are the sum, mean or median of the rows above.

    Those are all of them, or those since the last such row. `texts` shows how each was rounded.
    """
    found, since, data = list[int](), 0, np.ones(len(values), bool)
    for at, label in labels.items():
        kind = str(match.lastgroup) if (match := SUMMARY.search(label)) else "sum"
        spans = [values[first:at][data[first:at]] for first in {0, since}]
        rounding = 0.5 * 10.0 ** -len(_split(texts[at])[0].partition(".")[2]) + 1e-3 * values[at]
        if any(len(x) and abs(getattr(np, kind)(x) - values[at]) <= rounding for x in spans):
            data[at], since = False, at if at - 1 not in found else since
            found.append(at)
    return found
