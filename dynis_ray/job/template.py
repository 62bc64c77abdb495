"""A job as it was written, which is read afresh for each value of its parameters and of n."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel

from dynis_ray import limits
from dynis_ray.errors import JobError
from dynis_ray.job.document import Place, canonical_key, field_name
from dynis_ray.job.measured import from_file
from dynis_ray.job.parameters import Setting
from dynis_ray.job.quantities import as_unit
from dynis_ray.job.scope import Scope, within
from dynis_ray.job.timetable import read_timetable
from dynis_ray.job.values import as_name, as_whole, listed, scales

T = TypeVar("T")


def plain(content: Any, folder: Path = Path(), place: Place = ()) -> Any:
    """As lists and dicts, with the numbers of any file in place of its name."""
    if len(place) > limits.NESTING:
        raise JobError(field_name(place[:1]), f"nested past the limit of {limits.NESTING} levels")
    if isinstance(content, BaseModel):
        content = content.model_dump(exclude_none=True, by_alias=True)
    if len(place) > 3 and (found := from_file(canonical_key(place[-1]), content, folder, place)):
        return found
    if isinstance(content, Mapping):
        return {key: plain(x, folder, (*place, str(key))) for key, x in content.items()}
    if isinstance(content, np.generic):
        return content.item()
    if isinstance(content, list | tuple | range) or (
        hasattr(content, "__array__") and np.ndim(content)
    ):
        items = enumerate(listed(content))
        return [x if type(x) in (str, float) else plain(x, folder, (*place, k)) for k, x in items]
    return content


def _key(content: Any, key: str) -> Any:
    items = content.items() if isinstance(content, Mapping) else ()
    return next((value for written, value in items if canonical_key(written) == key), None)


@dataclass(frozen=True)
class Template:
    content: Any
    points: list[Setting]

    def scope(self, setting: Setting, n: int) -> Scope:
        nodes = _key(_key(self.content, "network"), "nodes")
        found = Scope({canonical_key(name): value for name, value in setting} | {"n": n})
        with suppress(ValueError):  # the fault is reported when its own key is read
            items = nodes.items() if isinstance(nodes, Mapping) else ()
            found.nodes = {as_name(name): _key(x, "count") is not None for name, x in items}
        with suppress(ValueError):
            unit = _key(self.content, "time_unit")
            found.unit = "s" if unit is not None else None
            found.unit = unit and as_unit(unit)
        return found

    def first_scale(self, setting: Setting) -> int:
        """The job's first n, or 1 if that cannot be read."""
        with suppress(ValueError, IndexError), within(self.scope(setting, 1)):
            return max(as_whole(scales(_key(self.content, "n"))[0]), 1)
        return 1

    def read(self, read: Callable[[Any], T], setting: Setting, n: int) -> tuple[T, Scope]:
        """Whether bare numbers need a unit is known only once all have been met."""
        with within(first := self.scope(setting, n)):
            try:
                found = self._read(read, first)
            except JobError:
                if first.unit or not first.has_units:
                    raise
            else:
                if first.unit or not (first.has_units and first.has_bare):
                    return found, first
        with within(second := replace(self.scope(setting, n), needs_units=True)):
            return self._read(read, second), second

    def _read(self, read: Callable[[Any], T], scope: Scope) -> T:
        """The schedule comes first, since the nodes use its names."""
        if (schedule := _key(self.content, "schedule")) is not None:
            scope.timetable = read_timetable(schedule, self._ends)
        found = read(self.content)
        for name in scope.timetable.columns.keys() - scope.used if scope.timetable else ():
            raise JobError(f"schedule.{name[:60]}", "no key of the network uses it")
        if scope.timetable and not scope.timetable.columns:
            raise JobError("schedule", "it needs a name, with a value for each of starts_at")
        return found

    @property
    def _ends(self) -> bool:
        """A network alone may yet be asked about a limited time."""
        keys = {canonical_key(key) for key in self.content} - {"parameters", "time_unit"}
        return "within" in keys or keys == {"network", "schedule"}
