"""The keys of a node that may follow the schedule."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from pydantic import (
    PrivateAttr,
    model_validator,
)

from dynis_ray import limits
from dynis_ray.job import scope
from dynis_ray.job.document import canonical_key
from dynis_ray.job.laws import LawSection
from dynis_ray.job.section import Section
from dynis_ray.job.timetable import by_row
from dynis_ray.job.values import (
    as_whole,
    as_word,
)
from dynis_ray.model.nodes import Schedule


def _rate_in_a_row(value: Any) -> float:
    if (rate := float(scope.current().in_unit(value, -1).amount)) < 0:
        raise ValueError("a rate cannot be below 0")
    return rate


def _count_in_a_row(value: Any) -> float:
    if as_word(scope.current().values.get(name := canonical_key(value))) == "inf":
        scope.current().used.add(name)
        return math.inf
    if not 0 <= (count := as_whole(value)) <= limits.SERVERS:
        raise ValueError(f"it must be from 0 to the limit of {limits.SERVERS:,}")
    return count


def _usual(key: str, rows: list[float]) -> Any:
    """What stands for a scheduled value where one number is needed."""
    timetable = scope.current().timetable
    if key != "arrivals":
        return max(rows)
    assert timetable
    lengths = Schedule(timetable.starts, timetable.period, ()).lengths
    mean = np.average(rows, weights=lengths if math.isfinite(timetable.period) else None)
    return LawSection.model_construct(rate=float(mean))


class ScheduledSection(Section):
    _by_row: dict[str, list[float]] = PrivateAttr(default_factory=dict)  # of scheduled keys
    _timetable: scope.Timetable | None = PrivateAttr(None)

    @model_validator(mode="wrap")
    @classmethod
    def _follow_the_clock(cls, content: Any, read: Callable[[Any], Self]) -> Self:
        if not (timetable := scope.current().timetable) or not isinstance(content, Mapping):
            return read(content)
        content, scheduled = dict(content), {}
        for written, value in content.items():
            if (key := canonical_key(written)) in ("arrivals", "servers", "capacity"):
                is_rate = key == "arrivals"
                if is_rate and isinstance(value, Mapping) and [*value] == ["rate"]:
                    value = value["rate"]
                if rows := by_row(
                    value, _rate_in_a_row if is_rate else _count_in_a_row, not is_rate
                ):
                    content[written], scheduled[key] = _usual(key, rows), rows
        section = read(content)
        section._by_row, section._timetable = scheduled, timetable
        return section

    def in_each_row(self, key: str) -> list[float] | None:
        """If the key follows the schedule."""
        return self._by_row.get(key)

    @property
    def timetable(self) -> scope.Timetable | None:
        return self._timetable
