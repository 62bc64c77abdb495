"""A job's parameters, as a list of points."""

import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from dynis_ray import limits
from dynis_ray.errors import JobError
from dynis_ray.job.columns import SUMMARY, Heading, is_number, numbers, summing_up
from dynis_ray.job.document import canonical_key
from dynis_ray.job.quantities import NUMBER, PLAIN, describe, quantity, split_unit, unit_in_name
from dynis_ray.job.scope import named
from dynis_ray.job.sheets import Row, Sheet
from dynis_ray.job.values import as_name, listed, scales

Setting = tuple[tuple[str, str], ...]  # each name, with its value as text

_FORMS = "expected {name: value or list, ...}, or the name of a CSV file"
# The keys whose own values are words or nodes. A mapping under one of them may still hold numbers.
_WORDS = {"name", "parameters", "measure", "method", "at", "node", "to", "class", "time_unit"}
_WORDS |= {"all", "starts_at", "what_if"}


def points_of(
    parameters: Any, job: Mapping[str, Any], folder: Path = Path(), notes: dict | None = None
) -> list[Setting]:
    """From names with values, from a CSV file, or from a list of rows. `job` has the other keys."""
    if parameters is None:
        return [()]
    if isinstance(parameters, Mapping):
        return overridden([()], parameters)
    if isinstance(parameters, str | os.PathLike):
        sheet = Sheet(folder / parameters, "parameters")
        parameters = [row for _, row in rows_in(sheet, job)]
        if notes is not None and sheet.notes:
            notes["parameters"] = " ".join(sheet.notes)
    if not (
        isinstance(parameters, list)
        and parameters
        and all(isinstance(x, Mapping) for x in parameters)
    ):
        raise JobError("parameters", f"{_FORMS}, not {describe(parameters)}")
    points = [tuple((_name(k), _text(k, x)) for k, x in row.items()) for row in parameters]
    if len({tuple(canonical_key(name) for name, _ in point) for point in points}) > 1:
        raise JobError("parameters", "every row must have the same names, in the same order")
    if len(set(points)) < len(points):  # equal rows must stay apart
        points = [(("row", str(k)), *point) for k, point in enumerate(points, start=1)]
    return _within_limits(points)


def overridden(points: list[Setting], values: Mapping[str, Any]) -> list[Setting]:
    """Each name takes each of its values, in every point."""
    for written, given in values.items():
        key, name = canonical_key(written), _name(written)
        try:
            every = (x for item in listed(given) for x in _range(item))
            each = [*dict.fromkeys(_text(name, x) for x in islice(every, limits.POINTS + 1))]
        except ValueError as error:
            raise JobError(f"parameters.{name}", getattr(error, "reason", str(error))) from None
        if not each:
            raise JobError(f"parameters.{name}", "the list is empty")
        name = next((own for own, _ in points[0] if canonical_key(own) == key), name)
        others = dict.fromkeys(tuple((dict(point) | {name: ""}).items()) for point in points)
        crossed = (tuple((dict(point) | {name: x}).items()) for point in others for x in each)
        points = _within_limits([*islice(crossed, limits.POINTS + 1)])
    return points


def _range(item: Any) -> list:
    is_list = isinstance(item, str) and re.search(r"\d\s*(\.\.|…)\s*\d|^\d[^,]*, \d", item)
    return scales(item) if is_list else [item]


def _within_limits(points: list[Setting]) -> list[Setting]:
    if len(points) > limits.POINTS or len(points[0]) > limits.PARAMETERS:
        reason = f"the limits are {limits.POINTS:,} points and {limits.PARAMETERS} names"
        raise JobError("parameters", reason)
    if len({canonical_key(name) for name, _ in points[0]}) < len(points[0]):
        raise JobError("parameters", "two of them have the same name")
    return points


def _name(written: Any) -> str:
    name = _text("", written)
    if canonical_key(name) in ("n", "inf", ""):
        advice = "For n, write `n: agents` and name it agents"
        raise JobError("parameters", f"{describe(name)} cannot be a parameter's name. {advice}")
    return name


def _text(name: Any, value: Any) -> str:
    try:
        return as_name(value)[: limits.NAME_LENGTH + 1]
    except ValueError:
        reason = f"expected a number, a time, a rate or a list of them, not {describe(value)}"
        raise JobError(f"parameters.{str(name)[:60]}".rstrip("."), reason) from None


def _texts(content: Any) -> Iterator[str]:
    if isinstance(content, Mapping):
        yield from _texts(
            [
                x
                for k, x in content.items()
                if isinstance(x, Mapping) or canonical_key(k) not in _WORDS
            ]
        )
    elif isinstance(content, list | tuple):
        yield from (text for item in content for text in _texts(item))
    elif isinstance(content, str) and len(content) <= limits.NAME_LENGTH:
        yield content


def names_in(content: Any, known: Mapping[str, Any] | None = None) -> set[str]:
    """Every word in some keys' values that may be a parameter."""
    found = set()
    for text in set(_texts(content)):
        with suppress(ValueError):
            found |= {own[1]} if (own := named(text, known or {})) else set()
    return found


def rows_in(
    sheet: Sheet, job: Any, most: int = limits.POINTS, names: Iterable[str] = ()
) -> list[tuple[int, dict[str, str]]]:
    """Each row's line and values. The columns that the job does not use are labels.

    A cell may have one of `names` in place of a number.
    """
    known = dict.fromkeys(map(canonical_key, names))
    header, used = _header(sheet, job)
    sheet.begin_at(header)
    rows = (x for x in sheet.rows(header.line) if not x.is_comment and x.cells != header.cells)
    if not 0 < len(body := [*islice(rows, most + 1)]) <= most:
        raise sheet.error(f"it must have from 1 to the limit of {most:,} rows of values")
    for row in body:
        sheet.check_width(row, header)
    blank = [row for row in body if not all(map(row.cell, used))]
    if not (body := [row for row in body if row not in blank]):
        raise sheet.error("a cell is empty. Fill it in", blank[0].line)
    sums = [row for row in blank if SUMMARY.search(" ".join(row.cells))]
    sheet.note([row.line for row in sums], "a summary row with an empty cell is left out")
    sheet.note([x.line for x in blank if x not in sums], "a row with an empty cell is left out")
    columns = dict[str, list[str]]()
    for at, cell in enumerate(header.cells):
        values, name = [row.cell(at) for row in body], used.get(at) or cell or f"column {at + 1}"
        if canonical_key(name) in map(canonical_key, columns):
            raise sheet.error(f"two columns are headed {describe(name)}", header.line)
        if any(values):
            own = [
                row for row in body if at in used and not names_in(row.cells[at], known) & {*known}
            ]
            read = dict(
                zip((x.line for x in own), _numbers(sheet, header, own, at, name), strict=True)
            )
            columns[name] = [read.get(row.line, row.cell(at)) for row in body]
    totals = _totals(sheet, body, [columns[name] for name in used.values()])
    every = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return [(body[k].line, row) for k, row in enumerate(every) if k not in totals]


def _header(sheet: Sheet, job: Any) -> tuple[Row, dict[int, str]]:
    """The row with the most names that the job uses, and the name of each such column."""
    rows = [row.uncommented for row in sheet.head]
    forms = {x: (x, Heading.of(x).name) for row in rows for x in row.cells if not is_number(x)}
    wanted = names_in(job, {canonical_key(form): 0 for own in forms.values() for form in own})

    def used(row: Row) -> dict[int, str]:
        every = ((at, x) for at, cell in enumerate(row.cells) for x in forms.get(cell, ())[::-1])
        return {at: form for at, form in every if canonical_key(form) in wanted}

    header = max(rows, key=lambda row: len(used(row)))
    if not used(header):
        raise sheet.error("no row has a name that the job uses. Head each column with its name")
    return header, used(header)


def _numbers(sheet: Sheet, header: Row, body: list[Row], at: int, name: str) -> list[str]:
    """Bare ones get the heading's unit."""
    heading, lines = Heading.of(header.cells[at]), dict[str, int]()
    for row in body:
        lines.setdefault(row.cells[at], row.line)
    changed = numbers(sheet, lines)
    texts = [changed.get(row.cells[at], row.cells[at]) for row in body]
    bare = {text for text in texts if text != "inf" and not quantity(text).power}
    if bare and heading.remark and name == heading.name:
        reason = f"{describe(heading.remark)} in the heading is no unit of time or rate"
        raise sheet.error(
            f"{reason}. If it needs none, use the whole heading as its name", header.line
        )
    return [f"{x} {heading.unit}".replace(" /", "/").strip() if x in bare else x for x in texts]


def _totals(sheet: Sheet, body: list[Row], columns: list[list[str]]) -> set[int]:
    """The rows that are called a total, and in some column are one. An average may be a case."""
    words = {k: SUMMARY.search(" ".join(row.cells)) for k, row in enumerate(body)}
    labels, found = {k: x[0] for k, x in words.items() if x and x.lastgroup == "sum"}, set[int]()
    for texts in columns if labels else ():
        heads = [split_unit(text)[0] for text in texts]  # the numbers before their units
        if all(map(PLAIN.fullmatch, heads)) and len(set(heads)) > 1:
            found.update(summing_up(np.array(heads, float), labels, heads))
    sheet.note([body[k].line for k in sorted(found)], "a row that sums up the others is left out")
    kept = [body[k].line for k in labels if k not in found]
    sheet.note(kept, "the row is not the sum of those above, so it is answered too")
    return found


def column_read(name: str, texts: list[str]) -> str:
    """A sentence on a column that the job uses, in the unit of its largest value."""
    amounts = [math.inf if text == "inf" else float(quantity(text).amount) for text in texts]
    most, mean = texts[amounts.index(max(amounts))], sum(amounts) / len(amounts)
    head, unit = split_unit(most)
    shown = f"{mean:.4g} s" if ":" in most else f"{mean / unit.amount:.4g}{most.removeprefix(head)}"
    named = (
        f", in the unit of its name ({x})" if (x := unit_in_name(name)) and not unit.power else ""
    )
    return (
        f"Read {len(texts):,} rows of {name}{named}. The mean is {shown}, and the largest {most}."
    )


def with_unit(name: str, text: str) -> tuple[float, str]:
    """A value as a number, and what follows that."""
    if match := re.fullmatch(rf"({NUMBER})(\s*(?!/\s*[\d.]+$)[^\d:].*)?", text, re.I):
        return float(match[1]), match[2] or ""
    if text.lower() == "inf":
        raise JobError(f"parameters.{name}", "it needs a finite value to begin at")
    amount, power = quantity(text)
    return float(amount), ("", "s", "/s")[power]


def nearby(name: str, text: str, whole: bool, share: float) -> list[str]:
    """The values that are so much higher and lower. A whole number moves by at least 1."""
    value, unit = with_unit(name, text)
    if not (step := max(round(share * value), 1) if whole else share * value):
        raise JobError(f"parameters.{name}", "it is 0, so no share of it is a change")
    return [f"{value + step:.12g}{unit}", f"{value - step:.12g}{unit}"]
