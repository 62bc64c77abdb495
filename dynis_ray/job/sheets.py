"""The rows of a CSV file, read as people save it. A file is streamed, so it may be large."""

import csv
import io
import re
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from dynis_ray import limits
from dynis_ray.errors import JobError
from dynis_ray.job.document import decode, opened
from dynis_ray.job.quantities import plain_text

_SEPARATORS = "\t;|,"  # the last is the likeliest to be part of a cell
_NONE = "\x1f"  # the separator of a file with one column
_NO_DATA = re.compile(r"# .*|#\[.*|```\w*")  # a comment, or a fence of Markdown
_HEAD_BYTES, HEAD_ROWS = 2**18, 1000  # that show the encoding, and the separator and the columns


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def is_comment(self) -> bool:
        return bool(_NO_DATA.fullmatch(self.cells[0]))

    @property
    def uncommented(self) -> "Row":
        """numpy writes its headings as a comment."""
        return Row(self.line, [self.cells[0].removeprefix("# "), *self.cells[1:]])


def tidy(cell: str) -> str:
    if not (cell.isascii() and cell.isprintable()):
        cell = plain_text(re.sub("[\ufeff\u200b\x1a\0]", "", cell))
    return " ".join(cell.split())


def tidied(line: int, written: list[str]) -> Row | None:
    """Without the blank cells at its end. None if all are blank."""
    cells = [*map(tidy, written)]
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells) if cells else None


class Sheet:
    def __init__(self, path: Path, field: str, most_bytes: int = limits.FILE_BYTES) -> None:
        self.name, self._path, self._field = plain_text(path.name)[:80], path, field
        self.notes: list[str] = []  # on what was left out, or may have been meant otherwise
        with opened(path, field) as file:
            if (head := file.read(_HEAD_BYTES)).startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
                raise self.error("it is a workbook. Save the sheet as CSV")
            if file.seek(0, io.SEEK_END) > most_bytes:
                raise self.error(f"it is over the size limit of {most_bytes >> 20:,} MiB")
            file.seek(0)
            self._check_lines(iter(lambda: file.read(limits.FILE_BYTES + 1), b""))
        while len(head) > _HEAD_BYTES // 2 and not head[-1:].isascii():  # end on a whole character
            head = head[:-4]
        self._encoding = decode(head).encoding
        lines = [line.strip("\ufeff\n") for line in islice(self.lines(), HEAD_ROWS)]
        self._hint = re.match(r'"?sep=([^"])', "".join(lines[:1]))
        self.separator = self._hint[1] if self._hint else _likeliest("\n".join(lines))

    def _check_lines(self, chunks: Iterator[bytes]) -> None:
        lines = size = 0
        for chunk in chunks:
            ends = chunk.count(b"\n") or chunk.count(b"\r")
            lines, size = lines + ends, size + len(chunk)
            if lines > limits.TIMES_FILE_ROWS + HEAD_ROWS:
                raise self.error(f"it has more rows than the limit of {limits.TIMES_FILE_ROWS:,}")
            if (len(chunk) > limits.FILE_BYTES and not ends) or size > limits.TIMES_FILE_BYTES:
                raise self.error(f"a line is over the size limit of {limits.FILE_BYTES >> 20} MiB")

    def error(self, reason: str, line: int = 0) -> JobError:
        return JobError(self._field, f"{self.name}{f', line {line}' * bool(line)}: {reason}")

    def note(self, lines: list[int], what: str) -> None:
        """One note for any number of lines."""
        if lines:
            more = f" and {len(lines) - 1:,} more" * (len(lines) > 1)
            self.notes.append(f"{self.name}, line {lines[0]}{more}: {what}.")

    def lines(self) -> Iterator[str]:
        with opened(self._path, self._field) as file:
            text = io.TextIOWrapper(file, self._encoding, "replace")
            yield text.readline().lstrip("\ufeff")
            yield from text

    def raw_rows(self, after: int = 0) -> Iterator[tuple[int, list[str]]]:
        """Each row past a line, with its own line, and with its cells as they are."""
        reader = csv.reader(self.lines(), delimiter=self.separator, skipinitialspace=True)
        first = line = 0
        after = max(after, bool(self._hint))
        try:
            for cells in reader:
                first, line = line + 1, reader.line_num
                if line > first and self._swallows_rows(cells):
                    raise csv.Error
                if line > after and cells:
                    yield line, cells
        except csv.Error:
            reason = "a quote is not closed, so the rows after it would be lost. Close or delete it"
            raise self.error(reason, first if line == reader.line_num else line + 1) from None

    def _swallows_rows(self, cells: list[str]) -> bool:
        """A cell may have line breaks, but not whole rows of numbers."""
        inside = (line for cell in cells for line in cell.split("\n")[1:])
        least = max(len(cells) - 1, self.separator != _NONE and len(cells) > 1)
        return any(x.count(self.separator) >= least and re.search(r"\d", x) for x in inside)

    def rows(self, after: int = 0) -> Iterator[Row]:
        """Those that are not blank. Comments are among them."""
        return filter(None, (tidied(*row) for row in self.raw_rows(after)))

    @cached_property
    def head(self) -> list[Row]:
        rows = [*islice(self.rows(), HEAD_ROWS)]
        if all(row.is_comment for row in rows):
            raise self.error("it is empty")
        if any(len(row.cells) > limits.PARAMETERS for row in rows[1:]):
            raise self.error(f"it has more columns than the limit of {limits.PARAMETERS}")
        return rows

    def as_one_column(self) -> None:
        """From now on a comma is part of a cell."""
        self.separator = _NONE
        vars(self).pop("head", None)

    def begin_at(self, header: Row) -> None:
        """Under one heading, a comma can only be a decimal mark."""
        if len(header.cells) == 1 and self.separator == ",":
            self.as_one_column()

    def check_width(self, row: Row, header: Row) -> None:
        if len(row.cells) > len(header.cells):
            raise self.error(
                f"it has {len(row.cells)} cells under {len(header.cells)} headings. If numbers "
                "have decimal commas, save the file with semicolons, or put them in quotes",
                row.line,
            )


def _likeliest(text: str) -> str:
    """The first separator that most lines have."""
    lines = [line for line in re.sub(r'"[^"]*"', "x", text).split("\n") if line.strip()]
    fits = (x for x in _SEPARATORS if 2 * sum(x in line for line in lines) > len(lines))
    return next(fits, next((x for x in _SEPARATORS[:3] if lines and x in lines[-1]), ","))
