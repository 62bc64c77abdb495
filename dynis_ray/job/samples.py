"""Laws that are given by measured times or by their percentiles.

A file's numbers are packed into one text, so a sweep need not read each of them at each point.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from functools import lru_cache
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, PrivateAttr, WithJsonSchema, model_validator

from dynis_ray import limits
from dynis_ray.job import scope
from dynis_ray.job.document import canonical_key
from dynis_ray.job.quantities import PLAIN, as_unit, describe
from dynis_ray.job.section import BadKey, Section
from dynis_ray.job.values import as_float, listed
from dynis_ray.model.distributions import Distribution
from dynis_ray.units import SECONDS, time_text

_EXACT_TIMES = 1024  # the longest of a large sample, which decide its tail
_BIN_WIDTH = 0.004  # of the logarithms of the others; it takes under 2e-6 off the scv
_APART = ";"
Unit = Annotated[str, BeforeValidator(as_unit)]


def packed(values: Iterable[Any]) -> str:
    return _APART.join(map(str, values))


def _pack(value: Any) -> str:
    if len(items := listed(value)) > limits.TIMES:
        raise ValueError(f"it has more items than the limit of {limits.TIMES:,}")
    return packed(items)


Packed = Annotated[str, BeforeValidator(_pack), WithJsonSchema({"type": ["array", "string"]})]


def compacted(times: np.ndarray, counts: np.ndarray | None) -> tuple[list[float], list[float]]:
    """Each time once, with its count. Of very many, all but the longest are merged in bins."""
    times, which = np.unique(times, return_inverse=True)
    counts = np.bincount(which, counts).astype(float)
    times, counts = times[counts > 0], counts[counts > 0]
    if (short := len(times) - _EXACT_TIMES) > _EXACT_TIMES:
        bins = np.floor(np.log(times[:short].clip(1e-300)) / _BIN_WIDTH)
        which = np.unique(bins, return_inverse=True)[1]
        sizes, sums = (np.bincount(which, own[:short]) for own in (counts, counts * times))
        times, counts = np.append(sums / sizes, times[short:]), np.append(sizes, counts[short:])
    return times.tolist(), counts.tolist()


class _Numbers(Section):
    times: Packed
    unit: Unit | None = None
    """Of the bare times."""
    source: str | None = None
    """The rows of the file that they came from."""
    note: str | None = None
    """What was left out of that file."""
    _law: Distribution = PrivateAttr()

    @property
    def law(self) -> Distribution:
        return self._law

    def _times(self) -> tuple[float, ...]:
        """In the job's unit. The scope meets one bare time for all of them."""
        own, values = scope.current(), {}
        bare, others = _sorted_out(self.times)
        for text in (*bare, *others):
            amount = own.in_unit(f"{text} {self.unit}" if self.unit and text in bare else text, 1)[
                0
            ]
            if amount < 0:
                raise ValueError(f"a time must be at least 0, not {describe(text)}")
            values[text] = as_float(amount)
        size = SECONDS[self.unit] / SECONDS[own.unit or "s"] if self.unit else Fraction(1)
        return _in_unit(self.times, size, tuple(values[text] for text in others))


@lru_cache(maxsize=64)
def _sorted_out(times: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The first bare number that is not 0, and each time that is no bare number."""
    every = dict.fromkeys(times.split(_APART))
    bare = next(((x,) for x in every if PLAIN.fullmatch(x) and float(x)), ())
    return bare, tuple(x for x in every if not PLAIN.fullmatch(x))


@lru_cache(maxsize=64)
def _in_unit(times: str, size: Fraction, others: tuple[float, ...]) -> tuple[float, ...]:
    values, every = dict(zip(_sorted_out(times)[1], others, strict=True)), times.split(_APART)
    values |= {x: as_float(Fraction(x) * size) for x in set(every) - set(values)}
    return tuple(values[x] for x in every)


@lru_cache(maxsize=64)
def _bare(numbers: str) -> tuple[float, ...]:
    if not all(map(PLAIN.fullmatch, every := numbers.split(_APART))):
        raise ValueError("expected a list of numbers that are at least 0")
    return tuple(map(float, every))


class Sample(_Numbers):
    """Measured times."""

    counts: Packed | None = None
    """How often each was seen."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        times, counts = self._times(), _bare(self.counts) if self.counts else ()
        if self.counts is not None and (len(counts) != len(times) or not any(counts)):
            raise BadKey("counts", "it needs one for each time, and some above 0")
        self._law = empirical(times, counts)
        return self


@lru_cache(maxsize=64)
def empirical(times: tuple[float, ...], counts: tuple[float, ...] = ()) -> Distribution:
    if counts:
        times, counts = map(tuple, compacted(np.array(times), np.array(counts)))
    if min(times) == max(times):
        return Distribution("empirical", times[:1])
    return Distribution("empirical", tuple(sorted(times)), counts)


class Percentiles(_Numbers):
    """Points of a law, as in {min: 1ms, p50: 20ms, p99: 120ms, max: 2s}."""

    levels: Packed
    """The percentage of all times that are at most each of `times`."""

    @model_validator(mode="before")
    @classmethod
    def _read_keys(cls, content: Any) -> Any:
        if not isinstance(content, Mapping):
            raise ValueError("give points such as {p50: 20ms, p99: 120ms, max: 2s}, or a file")
        points, rest = list[tuple[float, Any]](), {}
        for key, time in content.items():
            word = canonical_key(key)
            word = {"min": "p0", "median": "p50", "max": "p100"}.get(word, word)
            if not re.fullmatch(r"p(100|\d{1,2}(\.\d{1,12})?)", word):
                rest[key] = time
            elif time is not None:
                points.append((float(word[1:]), time))
        if len(dict(points)) < len(points):
            raise ValueError("a percentile is given twice")
        if points and {"times", "levels"} & {*rest}:
            raise ValueError("give points such as p99, or else `times` and `levels`")
        points.sort()
        given = (
            {"levels": [x for x, _ in points], "times": [x for _, x in points]} if points else {}
        )
        return cls.known(rest) | given

    @classmethod
    def _suggest(cls, key: str) -> str:
        return "The keys here are min, max, unit, and percentiles such as p50 and p99.9"

    @model_validator(mode="after")
    def _check(self) -> Self:
        times, levels = self._times(), _bare(self.levels)
        if levels[-1] != 100:
            raise BadKey("max", "it is required, since the longest times decide a rare event")
        if not len(times) == len(levels) <= limits.PERCENTILES:
            raise ValueError(f"it needs a level for each time, and {limits.PERCENTILES:,} at most")
        if (np.diff([times, levels]) < 0).any():
            raise ValueError("a higher percentile cannot be a shorter time")
        first, last = max(levels.count(0) - 1, 0), levels.index(100) + 1
        times, levels = (*[0.0] * bool(levels[0]), *times[first:last]), levels[first:last]
        beyond = (*[1.0] * bool(levels[0]), *((100 - level) / 100 for level in levels))
        steady = times[0] == times[-1]
        self._law = empirical(times[:1]) if steady else Distribution("percentiles", times, beyond)
        return self


def files_read(content: Any, time_unit: str | None) -> Iterator[str]:
    """A sentence for each law in some sections that came from a file."""
    if isinstance(content, _Numbers) and content.source:
        unit = content.unit or time_unit
        mean, most = (
            time_text(float(f"{x:.4g}"), time_unit)
            for x in (content.law.mean, content.law.numbers[-1])
        )
        unit = f", with bare numbers in {unit}" if unit and _sorted_out(content.times)[0] else ""
        yield f"Read {content.source}{unit}. The mean is {mean}, and the longest time {most}."
    parts = vars(content) if isinstance(content, Section) else content
    for part in (
        parts.values() if isinstance(parts, dict) else parts if isinstance(parts, list) else ()
    ):
        if isinstance(part, Section | dict | list):
            yield from files_read(part, time_unit)
