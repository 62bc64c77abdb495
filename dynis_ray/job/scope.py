"""What the names and the bare numbers of a job stand for, while it is being read."""

import difflib
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from dynis_ray.job.document import canonical_key
from dynis_ray.job.quantities import (
    NUMBER,
    PLAIN,
    Quantity,
    describe,
    exactly,
    normal,
    quantity,
    split_unit,
    unit_in_name,
)
from dynis_ray.units import SECONDS

NAME = r"[^\W\d][\w -]{0,199}"
_FACTOR = rf"{NUMBER}(?:\s*/\s*{NUMBER}|\s*%)?"
_MULTIPLE = re.compile(rf"(?:({_FACTOR})\s*[*×]\s*)?({NAME}?)(?:\s*([*×/])\s*({NUMBER}))?")
_NOT_NAMES = {"inf", "infinity", "nan", "true", "false", "yes", "no", "none", "null"}


class NoUnit(ValueError):
    """A bare number, in a job whose other times or rates have units."""


class Timetable(NamedTuple):
    starts: tuple[float, ...]
    period: float
    columns: dict[str, list]  # each name's value in each row, as it was written


@dataclass
class Scope:
    values: Mapping[str, Any] = field(default_factory=dict)  # of the parameters and of n
    unit: str | None = None  # of bare numbers, and of what is read
    needs_units: bool = False  # whether a bare time or rate is refused
    nodes: Mapping[str, bool] | None = None  # their names, and whether each has a `count`
    timetable: Timetable | None = None
    # What has been met so far.
    used: set[str] = field(default_factory=set)
    counts: set[str] = field(default_factory=set)  # the names that must be whole numbers
    has_units: bool = False
    has_bare: bool = False
    named_units: set[Fraction] = field(default_factory=set)  # in seconds, of names such as took_ms
    notes: dict[str, str] = field(default_factory=dict)  # by field

    def read(self, value: Any, whole: bool = False, timed: bool = False) -> Quantity:
        """A number, a name or a multiple of one, any of which may be followed by a unit.

        A heading such as 99% names its column only where a time or a rate belongs.
        """
        if not (found := named(value, self.values)) or (is_percentage(value) and not timed):
            return quantity(value)
        factor, name, power = found
        if name not in self.values and self.timetable and name in self.timetable.columns:
            raise ValueError(
                f"{name} follows the schedule, so it can stand only for a named node's `servers`, "
                "its `capacity` or the Poisson rate of its `arrivals`"
            )
        if name not in self.values:
            close = difflib.get_close_matches(name, self.values, n=1)
            hint = f"Did you mean {close[0]}?" if close else "A name must be one of `parameters`"
            raise ValueError(f"expected a finite number, not {describe(value)}. {hint}")
        self.used.add(name)
        self.counts |= {name} if whole else set()
        amount, own = quantity(self.values[name])
        if power and own:
            raise ValueError(f"{name} is {describe(self.values[name])}, which has its unit already")
        return Quantity(factor * amount, power or own)

    def in_unit(self, value: Any, power: int | None) -> Quantity:
        """A time for a `power` of 1, a rate for −1, or either for None."""
        amount, own = self.read(value, timed=True)
        if not own and (unit := self._unit_by_name(value, power)):
            amount, own = amount * unit.amount, unit.power
            self.named_units.add(unit.amount**own)
            if not (self.unit or self.needs_units or self.named_units - {unit.amount**own}):
                self.has_bare = True  # with no other unit in the job, this is that of all of it
                return Quantity(amount / unit.amount, own)
        if own and power and own != power:
            kinds = ("a time", "a rate")[::power]
            other = f"{float(1 / amount):.6g}{'s' if power > 0 else '/s'}" if amount else "0"
            raise ValueError(
                f"{describe(value)} is {kinds[1]}, and {kinds[0]} belongs here. Write {other}"
            )
        if not own and amount and self.needs_units:
            units = ("ms", "min") if power == 1 else ("/s", "/h")
            examples = " or ".join(f"{float(amount):g}{unit}" for unit in units)
            raise NoUnit(
                f"{describe(value)} has no unit, though others in the job do. Give it one, as in "
                f"{examples}, or say with `time_unit` what bare numbers are in"
            )
        self.has_units, self.has_bare = self.has_units or bool(own), self.has_bare or not own
        return Quantity(amount / SECONDS[self.unit or "s"] ** own, own)

    def _unit_by_name(self, value: Any, power: int | None) -> Quantity | None:
        """Of a bare parameter such as calls_per_hour, unless the job converts that itself."""
        if not (found := named(value, self.values)) or not (word := unit_in_name(found[1])):
            return None
        (factor, name, _), unit = found, quantity(f"1 {word}")
        converts = {(unit.amount**unit.power / x) ** unit.power for x in SECONDS.values()} - {1}
        if factor in converts:
            return None
        # Where a rate belongs, a name such as rate_peak_hours need not be that of a time.
        if unit.power != (power or (-1 if word in ("hours", "days") else unit.power)):
            kinds = ("a time", "a rate")[:: unit.power]
            note = f"it is named like {kinds[0]}, but as a bare number it is read as {kinds[1]}."
            self.notes[f"parameters.{name}"] = note
            return None
        return unit


def is_percentage(value: Any) -> bool:
    return bool(re.fullmatch(r"[\d.]+ ?%", str(value)))


def named(value: Any, known: Mapping[str, Any]) -> tuple[Fraction, str, int] | None:
    """The factor, the name and the power of the unit in text such as `1.2*calls per hour`."""
    if (
        isinstance(value, str)
        and (key := canonical_key(value)) in known
        and not PLAIN.fullmatch(key)
    ):
        return Fraction(1), key, 0
    if not isinstance(value, str) or not re.search(r"(^|[*×]\s*)[^\W\d]", text := normal(value)):
        return None
    head, unit = (text, Quantity(Fraction(1))) if canonical_key(text) in known else split_unit(text)
    if not (match := _MULTIPLE.fullmatch(head)) or head in _NOT_NAMES:
        return None
    before, name, mark, after = match.groups()
    last = exactly(f"1/{after}" if mark == "/" else after or 1)
    return exactly(before or 1) * last * unit.amount, canonical_key(name), unit.power


_CURRENT: ContextVar[Scope] = ContextVar("scope")


def current() -> Scope:
    return _CURRENT.get(None) or Scope()


@contextmanager
def within(scope: Scope) -> Iterator[Scope]:
    token = _CURRENT.set(scope)
    try:
        yield scope
    finally:
        _CURRENT.reset(token)
