"""Files of measured times, of percentiles and of buckets. Each becomes plain keys of its law.

So a file is read once, and a stored run needs it no more.
"""

import re
from array import array
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from dynis_ray import limits
from dynis_ray.job.columns import SUMMARY, is_number, summing_up
from dynis_ray.job.document import Place, field_name
from dynis_ray.job.quantities import PLAIN, describe, quantity
from dynis_ray.job.samples import compacted, packed
from dynis_ray.job.sheets import Row, Sheet, tidy
from dynis_ray.job.table_files import BucketsFile, Table, TableFile, TimesFile, column_of

_MOST_LABELLED = 1000  # rows with a word such as "total"; if more have one, it names their kind
_CHOOSE = "Delete the row, or choose the others with `where`"


def _amounts(texts: list[str], unit: str | None) -> np.ndarray:
    """Those with a unit of their own are brought to this one, or else to seconds."""
    size = quantity(f"1 {unit or 's'}").amount
    with suppress(ValueError):  # mostly none has
        return np.array(texts, float)
    own = {x: quantity(x) for x in set(texts) if x != "inf" and not PLAIN.fullmatch(x)}
    values = {x: float(amount / size**power) for x, (amount, power) in own.items()}
    return np.array([values.get(x, x) for x in texts], float)


def read_times(keys: TimesFile, folder: Path, field: str) -> dict[str, Any]:
    table = Table(keys, folder, field)
    sheet, weight = table.sheet, None if keys.weight is None else table.find(keys.weight)
    cells, weights, lines, labels = list[str](), list[str](), array("i"), dict[int, str]()
    if not table.header.cells and len(table.body) == 1 and len(table.body[0].cells) > 2:
        at, cells = 0, table.body[0].cells  # all on one line
        lines.extend([table.body[0].line] * len(cells))
    else:
        at = table.find(keys.column) if keys.column else table.only(table.numeric(weight))
        for line, row, cell in table.rows(at):
            label = (row[0] if at else "") or (row[1] if at != 1 and len(row) > 1 else "")
            if len(labels) <= _MOST_LABELLED and not label.isdigit() and SUMMARY.search(label):
                labels[len(cells)] = tidy(label)
            cells.append(cell)
            lines.append(line)
            if weight is not None:
                weights.append(tidy(Row(line, row).cell(weight)) or "0")
    texts = table.cleaned(cells, lines)
    unit, counts = table.unit(at, texts), None
    if weights:
        counts = _amounts(table.cleaned(weights, lines), None)
    if labels and len(labels) <= _MOST_LABELLED:
        sums = _summaries(sheet, _amounts(texts, unit), labels, texts, lines)
        texts = [text for k, text in enumerate(texts) if k not in sums]
        counts = counts if counts is None else np.delete(counts, [*sums])
    found = table.source(at, len(texts))
    if counts is None and len(texts) <= limits.TIMES:
        return found | {"times": packed(texts), "unit": unit}
    if not unit and len(own := {quantity(x).power for x in set(texts) if not PLAIN.fullmatch(x)}):
        if any(own) and (0 in own or any(map(PLAIN.fullmatch, texts))):
            raise sheet.error("some times have a unit, and some none. Give `unit` beside `file`")
        unit = "s" * any(own) or None
    times, sizes = map(packed, compacted(_amounts(texts, unit), counts))
    return found | {"times": times, "counts": sizes, "unit": unit}


def _summaries(sheet: Sheet, values: np.ndarray, labels: dict, texts: list, lines: Any) -> set[int]:
    """A label that several rows have names a kind of operation, unless each of them adds up."""
    found, uses = set(summing_up(values, labels, texts)), Counter(labels.values())
    kinds = {label for at, label in labels.items() if at not in found and uses[label] > 1}
    found = {at for at in found if labels[at] not in kinds}
    kept = [at for at, label in labels.items() if at not in found and label not in kinds]
    for at in (at for at in kept if re.search(r"(?i)(total|gesamt)s?:?$", labels[at])):
        reason = f"{describe(labels[at])} is not the sum of the rows above. {_CHOOSE}"
        raise sheet.error(reason, lines[at])
    sheet.note([lines[at] for at in sorted(found)], "a row that sums up the others is left out")
    sheet.note([lines[at] for at in kept], "the row is no sum or mean of the others, so it counts")
    return found


def read_buckets(keys: BucketsFile, folder: Path, field: str) -> dict[str, Any]:
    table = Table(keys, folder, field)
    sheet, count = table.sheet, table.find(table.keys.column) if table.keys.column else None
    bound = column_of(table.header, "le")
    bound = (table.numeric(count) or [0])[0] if bound is None else bound
    count = table.only(table.numeric(bound) or [bound + 1]) if count is None else count
    rows: list[tuple] = []
    for line, cells, cell in table.rows(bound):
        rows.append(
            (
                line,
                re.sub(r"(?i)^\+?inf\w*", "inf", cell),
                tidy(Row(line, cells).cell(count)),
                cells,
            )
        )
        if len(rows) > limits.PERCENTILES:
            raise sheet.error(f"it has more buckets than the limit of {limits.PERCENTILES:,}")
    lines, ends, totals = ([row[k] for row in rows] for k in range(3))
    ends, counts = table.cleaned(ends, lines), _amounts(table.cleaned(totals, lines), None)
    order = np.argsort(values := _amounts(ends, unit := table.unit(bound, ends)), kind="stable")
    order, counts = _added_up(table, rows, order, values, counts, (bound, count))
    for low, high in pairwise(order):
        if counts[high] < counts[low]:
            raise sheet.error(
                "the counts fall, but each must include all below it. For the count of each time, "
                "write {empirical: {file: FILE, column: TIMES, weight: COUNTS}}",
                lines[high],
            )
    if not 0 < counts.max() < np.inf:
        raise sheet.error("it counts no times")
    last = next(k for k in order if counts[k] == counts.max())
    if ends[last] == "inf" and keys.max is None:
        raise sheet.error(
            "some times are in the +Inf bucket. Give the longest as `max`", lines[last]
        )
    below = [k for k in order if counts[k] < counts.max()]
    shares = [*(100 * counts[below] / counts.max()).tolist(), 100]
    longest = ends[last] if keys.max is None else str(keys.max)
    if keys.max is not None and ends[last] != "inf" and not _is_sooner(longest, ends[last], unit):
        longest = ends[last]
        sheet.note([lines[last]], "no time is above this bound, so `max` is not used")
    chosen = " and ".join(f"{name} = {' or '.join(own)}" for name, own in keys.where.items())
    source = table.source(bound, len(rows), chosen and f" with {chosen[:200]}")
    source["source"] += f", which count {counts.max():,.0f} jobs"
    return source | _points([*(ends[k] for k in below), longest], shares, unit)


def _is_sooner(time: str, bound: str, unit: str | None) -> bool:
    """False where only the job's own unit could tell."""
    alike = unit or bool(PLAIN.fullmatch(time)) == bool(PLAIN.fullmatch(bound))
    return bool(alike and is_number(time) and np.less_equal(*_amounts([time, bound], unit)))


def _added_up(
    table: Table,
    rows: list[tuple],
    order: np.ndarray,
    bounds: np.ndarray,
    counts: np.ndarray,
    columns: tuple[int, int],
) -> tuple[np.ndarray, np.ndarray]:
    """One row for each bound, with the sum of the series that `where` lists."""
    labels, firsts, series = {*map(table.find, table.keys.where)}, list[int](), list[set]()
    for _, group in groupby(order, bounds.__getitem__):
        first, *others = own = list(group)
        names = {k: tuple(rows[k][3][at] for at in labels) for k in own}
        for k in (k for k in others if list(names.values()).count(names[k]) > 1):
            twin = next(rows[j][3] for j in own if j != k and names[j] == names[k])
            cells = enumerate(zip(table.header.cells, twin, rows[k][3], strict=False))
            apart = [
                f"{x}: {describe(a)}" for at, (x, a, b) in cells if a != b and at not in columns
            ]
            example = f", as in where: {{{apart[0]}}}, or list several to add up" if apart else ""
            reason = f"two buckets end at {rows[k][1]}. Choose one series with `where`{example}"
            raise table.sheet.error(reason, rows[k][0])
        if series and set(names.values()) != series[-1]:
            reason = "series that are added up must have the same bounds, and one lacks this"
            raise table.sheet.error(reason, rows[first][0])
        counts[first] = counts[own].sum()
        firsts.append(first)
        series.append(set(names.values()))
    return np.array(firsts), counts


def read_spectrum(keys: TableFile, folder: Path, field: str) -> dict[str, Any]:
    """The first table that is headed Value and Percentile, as HdrHistogram and wrk2 print it."""
    sheet, times, shares, header = Sheet(folder / keys.file, field), [], [], list[str]()
    for number, line in enumerate(sheet.lines(), start=1):
        text = tidy(line.replace('"', ""))
        cells = re.split(r"[;,]? |;" if re.search(r"\d[;,]? |;", text) else "[, ]+", text)
        if not header:
            cells = [cell.lower() for cell in re.split("[;, ]+", text)]
            header = cells if {"value", "percentile"} <= set(cells) else []
        elif len(cells) > 1 and is_number(cells[0]):
            own = dict(zip(header, (cell.replace(",", ".") for cell in cells), strict=False))
            time, share = own.get("value", ""), own.get("percentile", "").rstrip("%")
            if not (PLAIN.fullmatch(time) and PLAIN.fullmatch(share)):
                raise sheet.error("expected a value and a percentile", number)
            times.append(time)
            shares.append(float(share))
        elif times and "percentile" in text.lower():
            sheet.note([number], "only the table above is read")
            break
    if not times:
        raise sheet.error("it has no rows under the headings Value and Percentile")
    if shares[-1] not in (1, 100):
        raise sheet.error("its last percentile must be 1 or 100, which gives the longest time")
    found = {
        "source": f"{len(times):,} rows of {sheet.name}",
        "note": " ".join(sheet.notes) or None,
    }
    return found | _points(times, [x * (100 / shares[-1]) for x in shares], keys.unit)


def _points(times: list[str], shares: list[float], unit: str | None) -> dict[str, Any]:
    return {"times": packed(times), "levels": packed(shares), "unit": unit}


_READERS: dict[str, tuple[type[TableFile], Any]] = {
    "empirical": (TimesFile, read_times),
    "percentiles": (TableFile, read_spectrum),
    "histogram": (BucketsFile, read_buckets),
}


def from_file(law: str, content: Any, folder: Path, place: Place) -> dict[str, Any] | None:
    """The keys of a law that names a file. None if it is no such law."""
    keys = {"file": content} if isinstance(content, str | Path) else content
    names = {str(key).strip().lower() for key in keys} if isinstance(keys, Mapping) else ()
    if law not in _READERS or not {"file", "column", "where", "weight"}.intersection(names):
        return None
    kind, read = _READERS[law]
    found = read(kind.read(keys, place), folder, field_name(place))
    return {key: value for key, value in found.items() if value is not None}
