"""The keys that name a file of measurements, and the columns and rows that they choose."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from dynis_ray import limits
from dynis_ray.job.columns import Heading, is_number, numbers
from dynis_ray.job.prometheus import series_in
from dynis_ray.job.quantities import PLAIN, describe, quantity, unit_in_name
from dynis_ray.job.samples import Unit
from dynis_ray.job.section import Section
from dynis_ray.job.sheets import Row, Sheet, tidied, tidy
from dynis_ray.job.values import as_name, listed

_LABEL = re.compile(r"(?i)(^|[\W_])(id|no|nr|number|index)\.?$|^#$|timestamp")  # of no time
_MOMENT = re.compile(r"(?i)time$|start|end|when|date|arriv|\bat$")  # of a time of day
Text = Annotated[str, BeforeValidator(as_name)]


class TableFile(Section):
    """A file beside the job."""

    file: Annotated[str, BeforeValidator(str)]
    unit: Unit | None = None
    """Of the bare numbers."""


class CsvFile(TableFile):
    column: Text | None = None
    """The heading of the times, or in a histogram of the counts."""
    where: dict[Text, Annotated[list[Text], BeforeValidator(listed)]] = {}
    """Only the rows that have this value, or one of these, under each heading."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where a number such as 1.250 could be read in two ways."""


class TimesFile(CsvFile):
    weight: Text | None = None
    """The heading of how many times each row counts."""


class BucketsFile(CsvFile):
    max: Any = None
    """The longest time. It is needed if the +Inf bucket adds any."""


class Table:
    """The rows of a CSV file that `where` chooses, under its headings if it has any."""

    def __init__(self, keys: CsvFile, folder: Path, field: str) -> None:
        sheet = Sheet(folder / keys.file, field, limits.TIMES_FILE_BYTES)
        if isinstance(keys, BucketsFile) and (series := series_in(sheet)):
            sheet, keys = (
                series,
                keys.model_copy(update={"column": "count", "decimal": keys.decimal or "."}),
            )
        self.sheet, self.keys = sheet, keys
        self.header = self._find_header()
        self._where = {self.find(name): set(values) for name, values in keys.where.items()}
        self.body = [x for x in sheet.head if x.line > self.header.line and not x.is_comment]

    def _find_header(self) -> Row:
        """It is above the first number. What stands above it is a title."""
        sheet, named = self.sheet, {self.keys.column, *self.keys.where} - {None}
        rows = [row for row in sheet.head if not row.is_comment]
        first = next((x for x in rows if any(map(is_number, x.cells))), None)
        if named:  # headings may then be numbers too
            every = (row.uncommented for row in sheet.head)
            full = (x for x in every if all(column_of(x, k) is not None for k in named))
            if found := next(full, None):
                sheet.begin_at(found)
                return found
        if not first:
            raise sheet.error("it has no times. Give one on each line")
        body = [row for row in rows if row.line >= first.line]
        above = [x.uncommented for x in sheet.head if x.line < first.line]
        # The last row above may be one whose time is faulty or missing, and a comment may be prose.
        with_units = [row for row in above if any(map(_unit_of, row.cells))]
        plain = [row for row in rows if row.line < first.line]
        widest = max((len(row.cells) for row in plain[-1:]), default=0)
        fitting = [row for row in with_units if len(row.cells) >= widest]
        wide = [row for row in plain if len(row.cells) >= len(first.cells) > 1]
        header = (fitting[-1:] or wide[-1:] or plain[-1:] or [Row(0, [])])[0]
        if len(header.cells) > 1:
            return header
        if not _one_column(sheet, body):
            return Row(first.line - 1, [])
        sheet.as_one_column()
        pairs = (re.fullmatch(r"[1-9]\d*,[1-9]\d*", ",".join(row.cells)) for row in body)
        if not header.cells and not self.keys.decimal and all(pairs):
            reason = "a comma may mark decimals, or part two columns. Add a heading to each column"
            raise sheet.error(reason, first.line)
        return header

    def find(self, name: str) -> int:
        if (at := column_of(self.header, name)) is None:
            names = ", ".join(self.header.cells)[:200] or "no headings"
            raise self.sheet.error(f"it has no column {describe(name)}; it has {names}")
        return at

    def numeric(self, *taken: int | None) -> list[int]:
        """The other columns that mostly hold numbers, less those that only label the rows."""
        width, found = max((len(row.cells) for row in self.body), default=0), []
        for at in (at for at in range(width) if at not in (*taken, *self._where)):
            cells = [cell for row in self.body if (cell := row.cell(at))]
            if cells and 2 * sum(map(is_number, cells)) >= len(cells):
                found.append((at, cells))
        plain = [at for at, cells in found if not _only_labels(self.header.cell(at), cells)]
        return plain or [
            at for at, _ in found if width == 1 or not _LABEL.search(self.header.cell(at))
        ]

    def only(self, found: list[int]) -> int:
        if len(found) > 1:
            names = ", ".join(self.header.cell(k) or f"number {k + 1}" for k in found)[:200]
            reason = f"several columns hold numbers: {names}. Keep one, or name it as in"
            raise self.sheet.error(f"{reason} {{file: {self.sheet.name}, column: NAME}}")
        return found[0] if found else max(len(row.cells) for row in [self.header, *self.body]) - 1

    def unit(self, at: int, cells: Any) -> str | None:
        heading, given, line = self.header.cell(at), self.keys.unit, self.header.line
        own, remark = _unit_of(heading), Heading.of(heading).remark
        if own and (
            quantity(f"1 {own}").power < 0 or quantity(f"1 {own}") != quantity(f"1 {given or own}")
        ):
            other = f"`unit` is {given}" if given else "a time belongs here"
            raise self.sheet.error(f"the heading has the unit {own}, but {other}", line)
        if remark and not given and any(map(PLAIN.fullmatch, cells)):
            reason = (
                f"{describe(remark)} in the heading is no unit of time. Give `unit` beside `file`"
            )
            raise self.sheet.error(reason, line)
        return given or own or None

    def rows(self, at: int) -> Iterator[tuple[int, list[str], str]]:
        """Each row's line, its cells as they are, and its tidy cell in one column."""
        sheet, header, blank, where = self.sheet, self.header, list[int](), [*self._where.items()]
        width, title = len(header.cells) or limits.TIMES, header.cell(at)
        for line, cells in sheet.raw_rows(header.line):
            for k, values in where:
                if k >= len(cells) or (cells[k] not in values and tidy(cells[k]) not in values):
                    break
            else:
                cell = cells[at] if at < len(cells) else ""
                if PLAIN.fullmatch(cell) and len(cells) <= width and cells[0][:1] != "#":
                    yield line, cells, cell
                elif (row := tidied(line, cells)) and not row.is_comment:
                    sheet.check_width(row, header if header.cells else row)
                    if not (cell := row.cell(at)):
                        blank.append(line)
                    elif cell != title:
                        yield line, cells, cell
        sheet.note(blank, f"a row with no {title or 'time'} is left out")

    def cleaned(self, cells: list[str], lines: Any) -> list[str]:
        """As a job file would have them."""
        if not cells:
            chosen = " that `where` chooses" * bool(self._where)
            raise self.sheet.error(f"no row{chosen} has a time")
        first = dict[str, int]()
        for cell, line in zip(cells, lines, strict=True):
            first.setdefault(cell, line)
        advice = ', or give `decimal: ","` or `decimal: "."` beside `file`'
        changed = numbers(self.sheet, first, self.keys.decimal, advice)
        for cell, text in changed.items():
            if text == "inf" and isinstance(self.keys, BucketsFile):
                continue
            if text == "inf" or any(x < 0 for x in quantity(text)):
                reason = f"{describe(cell)} is no time or count, which are finite and at least 0"
                raise self.sheet.error(reason, first[cell])
        return [changed.get(cell, cell) for cell in cells] if changed else cells

    def source(self, at: int, rows: int, chosen: str = "") -> dict[str, str]:
        column, name = self.header.cell(at)[:60] or str(at + 1), self.sheet.name + chosen
        notes = {"note": " ".join(self.sheet.notes)} if self.sheet.notes else {}
        return {"source": f"{rows:,} row{'s' * (rows > 1)} of {name}, column {column}"} | notes


def column_of(header: Row, name: Any) -> int | None:
    for forms in ([*header.cells], [Heading.of(cell).name for cell in header.cells]):
        if name.casefold() in (folded := [form.casefold() for form in forms]):
            return folded.index(name.casefold())
    return None


def _unit_of(cell: str) -> str:
    heading = Heading.of(cell)
    return heading.unit or unit_in_name(heading.name, loosely=True)


def _only_labels(heading: str, cells: list[str]) -> bool:
    """Whether a column has ids, the rows' own numbers, or the times of day of a log."""
    counts = any(cells == [str(k + start) for k in range(len(cells))] for start in (0, 1))
    clock = all(":" in cell for cell in cells) and _MOMENT.search(heading)
    named = _LABEL.search(re.sub(r"(?<=[a-z])I[Dd]$", " id", heading))
    return bool(named or clock or (counts and not _unit_of(heading)))


def _one_column(sheet: Sheet, rows: list[Row]) -> bool:
    """Whether what commas part could as well be the two halves of a number."""
    halves = (re.fullmatch(r"[\d.]+(,\d[^,.]*)?", ",".join(row.cells)) for row in rows)
    return all(len(row.cells) == 1 for row in rows) or (sheet.separator == "," and all(halves))
