"""What the plans share that run on the simulator that keeps every job: how their sums are read."""

import math
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from dynis_ray.compiled import short_hash
from dynis_ray.methods.method import Plan
from dynis_ray.model.problem import OutOfReach, Problem
from dynis_ray.simulation.course import Course
from dynis_ray.simulation.readings import WHOLE, Crossing, Readings
from dynis_ray.simulation.tables import Translation
from dynis_ray.simulation.view import view_of
from dynis_ray.stats import diagnostics
from dynis_ray.stats.interval import Interval, interval
from dynis_ray.stats.tally import Tally

_ZERO = Interval(-math.inf, -math.inf, -math.inf, None, 0.0)
_SURE = 4  # standard errors by which the jobs that wait at all must be too few for a percentile
_LEAST_SHARE = 5e-4  # of the answer, for a place and a cause to be listed


@dataclass(eq=False)
class Simulated(Plan):
    problem: Problem
    course: Course
    row = WHOLE  # of a schedule

    @cached_property
    def translation(self) -> Translation:
        return self.course.translation(self.problem)

    @property
    def sample_name(self) -> str | None:
        delay = self.problem.question.delay
        timeless = self.problem.longer_than(0.0) if delay and not delay.is_mean else self.problem
        return short_hash((timeless.digest, self.record()))

    @property
    def lead(self) -> int:
        foci = self.course.foci
        return self.course.thresholds.index(foci[0]) if foci else 0

    @cached_property
    def rows(self) -> list[Self]:
        schedule = self.problem.network.schedule if self.problem.question.long_run else None
        found = [copy(self) for _ in (schedule.starts if schedule and self.tables else ())]
        for row, own in enumerate(found):
            own.row, own.starts_at = row, schedule.starts[row]  # type: ignore[union-attr]
        return [*found, self]

    @property
    def allowed(self) -> float | None:
        """The share of jobs that may be later than the percentile, if it is one."""
        delay = self.problem.question.delay
        return 1 - delay.percentile / 100 if delay and delay.percentile else None

    @property
    def samples_a_share(self) -> bool:
        """By their rate, a long time may well have several first hits."""
        return super().samples_a_share and not (
            self.problem.question.within and self.course.settled
        )

    def readings(self, tally: Tally) -> Readings:
        return Readings(self.translation.model, tally)

    def crossing(self, tally: Tally) -> Crossing:
        curve = self.readings(tally).curve(self.row)
        return Crossing.of(np.array(self.course.thresholds), *curve, self.allowed or 0)

    def check_reach(self, tally: Tally) -> None:
        """Refuse a percentile that the lost jobs alone put out of reach."""
        delay, (shares, errors) = self.problem.question.delay, self.readings(tally).curve()
        lost = shares[-1] - _SURE * errors[-1] if tally.replications > _SURE else 0.0
        if delay and delay.percentile and delay.count_lost and lost > 1 - delay.percentile / 100:
            raise OutOfReach.of(delay.percentile, shares[-1])

    def cell(self, tally: Tally) -> Tally:
        """For a percentile, that of the last threshold before it."""
        at = self.crossing(tally).threshold if self.allowed else 0
        if self.problem.question.has_thresholds and not self.allowed:
            at = self.course.thresholds.index(self.problem.question.time_limit)
        is_lead = (self.row, at) == (WHOLE, self.lead) and tally.base > 0
        return tally if is_lead else self.readings(tally).cell(self.row, at)

    def _is_zero(self, tally: Tally) -> bool:
        """Whether so many paths show that, as all are the same or too few jobs take any time."""
        if tally.replications < 2:
            return False
        own = self.cell(tally)
        if self.allowed and not self.crossing(tally).time:
            most = (
                own.total / own.base * (1 + _SURE * own.rel_error)
                if own.hits
                else self._unseen(tally)
            )
            return most < self.allowed or (not own.hits and view_of(self.problem).is_clockwork)
        return not own.hits and view_of(self.problem).is_clockwork

    def _unseen(self, tally: Tally) -> float:
        """The most that may have been missed, by the rule of three for independent stretches."""
        stretches = max(self.course.window / (self.course.warm_up or math.inf), 1)
        return min(3 / (tally.replications * stretches), 1.0)

    def needed(self, tally: Tally, rel_error: float) -> float:
        assert self.tables
        if self._is_zero(tally):
            return self.tables.sizes.least
        own = self.cell(tally)
        if own.hits and (self.allowed or self.problem.question.within or self.row != WHOLE):
            found = self.interval(tally, 0.95).rel_error or own.rel_error
            rel_error *= own.rel_error / found
        return diagnostics.replications_needed(own, rel_error, self.tables.sizes)

    def is_precise(self, tally: Tally, rel_error: float) -> bool:
        return tally.replications >= self.needed(tally, rel_error)

    def interval(self, tally: Tally, confidence: float) -> Interval:
        question, own = self.problem.question, self.cell(tally)
        if self._is_zero(tally):
            return _ZERO
        if self.allowed:
            crossing = self.crossing(tally)
            crossing = crossing if crossing.time else crossing._replace(time=math.inf)
            return crossing.interval(confidence, tally.replications)
        if question.within and self.course.settled and own.hits:
            return self._by_hazard(tally, confidence)
        if self.row != WHOLE and own.hits:
            # It may well be rough. The mean of a few skewed values is mostly low, and their
            # spread with it, so the error is that at two errors above the mean.
            error = own.rel_error * (1 + 2 * own.rel_error)
            own = Tally.of(own.total / own.base, error, own.replications)
        found = interval(own, confidence, self.log_hit_value, not question.is_a_time)
        if question.is_a_time:
            shift = math.log10(self.translation.ticks)
            return Interval(*(x - shift for x in found[:3]), *found[3:])  # type: ignore[call-arg]
        if not own.hits and own.replications and question.long_run and self.row == WHOLE:
            return found._replace(log10_high=math.log10(self._unseen(tally)))
        return found

    def _by_hazard(self, tally: Tally, confidence: float) -> Interval:
        """A path may hit while it warms up, or else at the steady rate that its window shows."""
        cells = [self.readings(tally).cell(stage, 0) for stage in (0, 1)]
        early, late = (x.total / x.base if x.hits else 0.0 for x in cells)
        errors = [x.rel_error * x.total / x.base if x.hits else 0.0 for x in cells]
        chance = min(early - (1 - early) * math.expm1(-late), 1.0)
        error = math.hypot(errors[0], (1 - early) * errors[1]) / (1 - min(early, 1 - 1e-9))
        hazard = late - math.log1p(-min(early, 1 - 1e-9))
        steady = interval(
            Tally.of(hazard, error / hazard, tally.replications), confidence, None, False
        )
        low, high = (math.log10(-math.expm1(-(10**x))) if x > -300 else x for x in steady[1:3])
        error = max(error * (1 - chance) / chance, 1e-9)
        return Interval(math.log10(chance), low, high, error**2 * tally.replications, error)

    def warnings(self, tally: Tally, remedy: str) -> list[str]:
        settled, own = self.course.settled, self.cell(tally)
        if not tally.replications or self._is_zero(tally):
            return []
        if self.row != WHOLE:  # each shows its own error, and the whole period has the warnings
            return []
        if not own.base:
            return [
                "No job was offered to the node, so the estimate means nothing. Run for longer."
            ]
        found = super().warnings(own, remedy)
        if self.allowed and not 0 < self.crossing(tally).time < math.inf and own.hits:
            found.append(self._no_crossing(own))
        return found + (settled.warnings if settled else [])

    def _no_crossing(self, own: Tally) -> str:
        share = own.total / own.base
        return (
            f"The run cannot place the percentile: a share of {share:.3g} is late at the "
            f"{'longest time that it watched' if share > (self.allowed or 0) else 'time 0'}."
        )

    def columns(self, tally: Tally) -> dict[str, Any]:
        own, foci = self.cell(tally), self.course.foci
        found = super().columns(own) | ({} if own.largest else {"largest_share": None})
        time = self.crossing(tally).time if self.allowed else self.problem.question.time_limit
        focus = int(np.argmin([abs(x - time) for x in foci])) if foci else 0
        if self.row != WHOLE or not own.hits or (foci and abs(foci[focus] - time) > time / 4):
            return found
        places, causes = self.translation.places, self.translation.causes
        parts = self.readings(tally).parts.reshape(-1, len(places), len(causes))[focus]
        if self.problem.question.is_a_time and not self.allowed:
            places = self.problem.place_names
        shares = parts / (parts.sum() or 1)
        ranked = sorted(np.argwhere(shares > _LEAST_SHARE).tolist(), key=lambda x: -shares[*x])
        listed = [
            {"place": places[p], "cause": causes[c], "share": float(shares[p, c])}
            for p, c in ranked
        ]
        return found | {"shares": listed or None}
