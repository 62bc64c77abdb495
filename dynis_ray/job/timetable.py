"""A job's `schedule`: the times at which its rows start, and the values of its names in each."""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

from dynis_ray import limits
from dynis_ray.errors import JobError
from dynis_ray.job import scope
from dynis_ray.job.document import canonical_key
from dynis_ray.job.parameters import names_in, rows_in
from dynis_ray.job.quantities import describe
from dynis_ray.job.scope import Timetable
from dynis_ray.job.sheets import Sheet
from dynis_ray.job.values import listed
from dynis_ray.units import SECONDS

T = TypeVar("T")

_DAY, _WEEK = 24 * 3600, 7 * 24 * 3600
_DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_TIME = r"(\d\d?)(?::([0-5]\d))?(?::([0-5]\d))?\s*(?:([ap])\.?m\.?)?"
_WEEKDAY = rf"(?:({'|'.join(_DAYS)})[a-z]*[.,]?\s*)?"
_CLOCK = re.compile(rf"{_WEEKDAY}{_TIME}(?:\s*(?:-|–|to)\s*{_WEEKDAY}{_TIME})?")


def _on_the_clock(value: Any) -> re.Match | None:
    """A bare number is a time in the job's unit, and no time of day."""
    text = str(value).strip().lower()
    return None if text.isdigit() else _CLOCK.fullmatch(text)


def is_time_of_day(value: Any) -> bool:
    return bool(_on_the_clock(value)) and bool(re.search(r":|[ap]\.?m", str(value).lower()))


def _seconds(values: list) -> list[Any]:
    """Times of day as times since midnight. A week begins on its first row's day."""
    found, first_day = list[Any](), None
    for value in values:
        if not (match := _on_the_clock(value)):
            found.append(value)
            continue
        day, hour, minute, second, half = match.groups()[:5]
        if not half and (last := match[10]):  # the start of 6-7AM or 11-12PM
            half = last if int(hour) % 12 < int(match[7]) % 12 else "ap"[last == "a"]
        hour = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
        first_day = first_day or day
        days = (_DAYS.index(day) - _DAYS.index(first_day)) % 7 if day and first_day else 0
        found.append(f"{days * _DAY + hour * 3600 + int(minute or 0) * 60 + int(second or 0)}s")
    return found


def _starts(written: list, period: float, fault: Callable[[int, str], JobError]) -> list[float]:
    """In the job's unit. A day of clock times may begin at any hour, and pass midnight."""
    starts, own = list[float](), scope.current()
    for row, value in enumerate(_seconds(written)):
        try:
            starts.append(float(own.in_unit(value, 1).amount))
        except ValueError as error:
            raise fault(row, f"{error}. Write a time as 8:00, 8 AM, Mon 08:00 or 8h") from None
        if not 0 <= starts[-1] < period:
            raise fault(row, f"{describe(written[row])} is not within the period")
    if all(map(is_time_of_day, written)) and period * SECONDS[own.unit or "s"] in (_DAY, _WEEK):
        starts = [x + period * (x < starts[0]) for x in starts]
    for row, (before, start) in enumerate(pairwise(starts), start=1):
        if start <= before:
            how = "repeats" if start == before else "is not after"
            raise fault(row, f"{describe(written[row])} {how} the time before it")
    return starts


def _period(written: Any) -> float:
    try:
        period = math.inf if written is None else scope.current().in_unit(written, 1).amount
    except ValueError as error:
        raise JobError("schedule.period", str(error)) from None
    if period <= 0:
        raise JobError("schedule.period", "it must be above 0")
    return float(period)


def read_timetable(written: Any, ends: bool) -> Timetable:
    """`ends` says whether the question is about a limited time, and so needs no period."""
    if not isinstance(written, Mapping):
        reason = "expected `period`, `starts_at` and a list for each name, or a CSV file"
        raise JobError("schedule", f"{reason}, not {describe(written)}")
    columns = {canonical_key(name): listed(values) for name, values in written.items()}
    if len(columns) < len(written):
        raise JobError("schedule", "two of its keys have the same name")
    period, times = _period(columns.pop("period", [None])[0]), columns.pop("starts_at", [])
    if math.isinf(period) and not ends:
        raise JobError("schedule.period", "it is required, unless the question has `within`")
    if not 0 < len(times) <= limits.INTERVALS:
        reason = f"it takes from 1 to the limit of {limits.INTERVALS:,} times"
        raise JobError("schedule.starts_at", reason)
    for name, values in columns.items():
        if name in scope.current().values:
            raise JobError(f"schedule.{name[:60]}", "n or a parameter has this name too")
        if len(values) != len(times):
            reason = f"it has {len(values)} values, and starts_at has {len(times)}"
            raise JobError(f"schedule.{name[:60]}", reason)
    starts = _starts(times, period, lambda k, why: JobError(f"schedule.starts_at[{k + 1}]", why))
    return Timetable(tuple(starts), period, columns)


def by_row(value: Any, read: Callable[[Any], T], whole: bool) -> list[T] | None:
    """If a value uses a name of the schedule: what it is in each row."""
    own = scope.current()
    if not own.timetable or not (found := scope.named(value, own.timetable.columns)):
        return None
    if (name := found[1]) not in own.timetable.columns:
        return None
    usual, rows = own.values, []
    try:
        for row, item in enumerate(own.timetable.columns[name], start=1):
            try:
                endless = str(item).lower().lstrip(".") == "inf"
                own.values = {**usual, name: "inf" if endless else own.read(item, whole)}
                rows.append(read(value))
            except ValueError as error:
                heading = ". In the schedule's file it may stand in the column's heading, as in "
                heading += f"`{name[:60]} (per hour)`"
                reason = str(error) + heading * isinstance(error, scope.NoUnit)
                raise JobError(f"schedule.{name[:60]}[{row}]", reason) from None
    finally:
        own.values = usual
    return rows


def from_file(
    written: Any,
    job: Mapping[str, Any],
    folder: Path,
    notes: dict[str, str],
    parameters: Iterable[str] = (),
) -> Any:
    """A schedule that names a file, as if its rows were written in the job."""
    keys = {"file": written} if isinstance(written, str | os.PathLike) else written
    if not isinstance(keys, Mapping) or "file" not in map(canonical_key, keys):
        return written
    keys = {canonical_key(key): value for key, value in keys.items()}
    for key in keys.keys() - {"file", "period"}:
        raise JobError(f"schedule.{key[:60]}", "beside `file`, the only key is `period`")
    sheet = Sheet(folder / str(keys["file"]), "schedule")
    found = rows_in(sheet, {"network": job.get("network")}, limits.INTERVALS, parameters)
    lines, rows = zip(*found, strict=True)
    first, *names = rows[0]
    times, period = [row[first] for row in rows], keys.get("period")
    if canonical_key(first) in ("hour", "hr") and all(map(str.isdigit, times)):
        times = [f"{time}:00" for time in times]
    if period is None and all(map(is_time_of_day, times)):
        period = "7d" if any(re.match("[a-zA-Z]", time) for time in times) else "24h"
    if period is None and job.get("within") is None:
        advice = "Write them as 8:00, or as 8h with {file: ..., period: 24h}"
        raise sheet.error(f"its first column has no times of day. {advice}")
    if not scope.named(period, {}):
        with scope.within(scope.Scope(unit=job.get("time_unit") if _is_unit(job) else None)):
            _starts(times, _period(period), lambda k, why: sheet.error(why, lines[k]))
    if sheet.notes:
        notes["schedule"] = " ".join(sheet.notes)
    used = names_in({"network": job.get("network")}, dict.fromkeys(map(canonical_key, names)))
    columns = {x: [row[x] for row in rows] for x in names if canonical_key(x) in used}
    return {"period": period, "starts_at": times} | columns


def _is_unit(job: Mapping[str, Any]) -> bool:
    return str(job.get("time_unit")) in SECONDS
