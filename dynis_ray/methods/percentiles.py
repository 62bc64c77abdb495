"""A percentile, by any method that samples the share of jobs that are late.

Pilots find a time t₀ at which that share is near the one allowed, α, and the rate θ at which its
logarithm falls there. The run estimates the share p at t₀, and the percentile is t₀ + log(p/α)/θ.
Its error has that of p, and that of θ over the short way from t₀.
"""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from dynis_ray.engine.pilots import Pilots
from dynis_ray.errors import RunError
from dynis_ray.kernels.sizes import Tables
from dynis_ray.methods.method import Method, Plan, Request
from dynis_ray.model.problem import OutOfReach, Problem
from dynis_ray.stats.interval import Interval
from dynis_ray.stats.tally import Tally

_LOOKS = 16  # at most, for t₀
_ROUGH, _SAMPLE, _LOOK_SECONDS = 0.05, 400, 8.0  # a look's tuning, effective sample size and time
_NEAR = 3  # errors of a look; from so near, the slope adds less error than any run has
_FINEST = 0.01  # a run is at most a few times as precise as a look with this error
_APART = 0.5, 1.5  # in log p: two looks this far apart give the slope; nearer, noise would swamp it
# An allowance for the slope's change, as a share of it for each unit of log p between those two.
# Nearer the middle of a law it is the second number over |log α|.
_BEND, _BEND_AT_FIRST = 0.1, 0.6
_CHOSEN = 2  # times a chord's noise; of several short ones, the best is that which luck made steep
_LONGEST_STRIDE = 4  # one look's time over the last's


class _Look(NamedTuple):
    time: float
    excess: float  # log(p/α)
    error: float
    plan: Plan


@dataclass(eq=False)
class Percentile(Plan):
    problem: Problem
    share: Plan  # at t₀
    slope: float  # θ; it is 0 if few enough jobs take any time at all
    slope_error: float  # relative

    def __post_init__(self) -> None:
        self.method, self.cut_short = self.share.method, self.share.cut_short
        self._time = self.share.problem.question.time_limit

    def record(self) -> dict[str, Any]:
        found = {"time": self._time, "slope": self.slope, "slope_error": self.slope_error}
        return self.share.record() | {"percentile": found}

    @property
    def tables(self) -> Tables | None:
        return self.share.tables

    def precision(self, rel_error: float) -> float:
        return rel_error * self.slope * self._time or _ROUGH

    def _excess(self, tally: Tally) -> float:
        return tally.log10_mean * math.log(10) - _log_allowed(self.problem)

    def interval(self, tally: Tally, confidence: float) -> Interval:
        if not self.slope:
            return Interval(-math.inf, -math.inf, -math.inf, None, 0.0)
        if not tally.hits:
            return Interval(-math.inf, -math.inf, math.inf, None, None)
        time = max(self._time + self._excess(tally) / self.slope, 1e-300)
        error = math.hypot(tally.rel_error, self._excess(tally) * self.slope_error) / self.slope
        half = -NormalDist().inv_cdf((1 - confidence) / 2) * error
        low = math.log10(time - half) if time > half else -math.inf
        variance = (error / time) ** 2 * tally.replications
        return Interval(math.log10(time), low, math.log10(time + half), variance, error / time)

    def warnings(self, tally: Tally, remedy: str) -> list[str]:
        if not self.slope:
            agrees = not tally.hits or self._excess(tally) < 0
            return [] if agrees else [f"The pilots put it at 0, and the run does not. {_AGAIN}"]
        found = self.share.warnings(tally, remedy)
        if tally.hits and abs(self._excess(tally)) > _APART[0]:
            ratio = math.exp(self._excess(tally))
            found.append(
                f"It is extrapolated from a share {ratio:.2g} times the one allowed. {_AGAIN}"
            )
        return found

    def columns(self, tally: Tally) -> dict[str, Any]:
        return self.share.columns(tally)


_AGAIN = "Check it with `longer_than` at that time."


def _log_allowed(problem: Problem) -> float:
    assert problem.question.delay
    return math.log1p(-(problem.question.delay.percentile or 0) / 100)


@dataclass
class Percentiles:
    """It makes and restores them, as a method's class does its own plans."""

    method: type[Method]

    def restore(self, problem: Problem, record: dict[str, Any]) -> Percentile:
        found = record["percentile"]
        share = self.method.restore(problem.longer_than(found["time"]), record)
        return Percentile(problem, share, found["slope"], found["slope_error"])

    def make(self, problem: Problem, request: Request, pilots: Pilots) -> Percentile:
        looks, network = list[_Look](), problem.network
        self._check_losses(problem, request, pilots)
        gaps = 1 / network.service_rates / network.column("servers").clip(max=1e3)
        time = float(gaps[problem.places].sum() or network.holding_times.max())
        bend = max(_BEND, min(_BEND_AT_FIRST / -_log_allowed(problem), 1))
        for _ in range(_LOOKS):
            looks.append(self._look(problem, request, pilots, time))
            if not time and looks[-1].excess < 0:
                return Percentile(problem, looks[-1].plan, 0.0, 0.0)
            nearest = min(looks, key=lambda look: abs(look.excess))
            slope, slope_error = _slope(nearest, looks, bend)
            near = _NEAR * np.clip(nearest.error, _FINEST, _ROUGH) * _BEND / bend
            if abs(nearest.excess) > max(near, nearest.error) or not slope:
                time = _next_time(looks, nearest, slope)
            elif slope_error > bend * (_APART[1] + 1) and len(looks) < _LOOKS - 1:
                time = nearest.time + 1 / slope * (1 + len(looks) % 3 / 4)
            else:
                break
        if not slope:
            raise RunError("no pilot found how the share of late jobs falls. Use method: guided")
        plan, wanted = nearest.plan, (pilots.effort.rel_error or 0.01) * slope * nearest.time
        if 0 < wanted < _ROUGH / 2:
            with pilots.aiming_at(wanted):
                plan = self.method.make(plan.problem, request, pilots)
        return Percentile(problem, plan, float(f"{slope:.4g}"), round(slope_error, 3))

    def _check_losses(self, problem: Problem, request: Request, pilots: Pilots) -> None:
        delay, lost, error = problem.question.delay, 0.0, 0.0
        assert delay
        for measure in {fate.kind: None for fate in problem.fates if fate.kind != "late"}:
            own = replace(problem, question=problem.question._replace(measure=measure, delay=None))
            if (tally := self._pilot(own, request, pilots)[1]).hits:
                lost, error = (
                    lost + 10**tally.log10_mean,
                    math.hypot(error, 10**tally.log10_mean * tally.rel_error),
                )
        if lost and math.log(lost + error) >= _log_allowed(problem):
            raise OutOfReach.of(delay.percentile or 0, lost)

    def _pilot(self, problem: Problem, request: Request, pilots: Pilots) -> tuple[Plan, Tally]:
        with pilots.aiming_at(_ROUGH):
            plan = self.method.make(problem, request, pilots)
        assert plan.tables
        pilots.say("looking for the percentile")
        return plan, pilots.run(problem.digest, plan.tables, _LOOK_SECONDS, _SAMPLE)

    def _look(self, problem: Problem, request: Request, pilots: Pilots, time: float) -> _Look:
        own = problem.longer_than(float(f"{time:.5g}"))
        plan, tally = self._pilot(own, request, pilots)
        if not tally.hits:
            return _Look(own.question.time_limit, -math.inf, math.inf, plan)
        excess = tally.log10_mean * math.log(10) - _log_allowed(problem)
        return _Look(own.question.time_limit, excess, tally.rel_error, plan)


def _slope(nearest: _Look, looks: list[_Look], bend: float) -> tuple[float, float]:
    """θ and its relative error, from the other look that gives the least. θ is 0 if none does."""
    chords = sorted(
        (abs(fall), fall / (other.time - nearest.time), math.hypot(nearest.error, other.error))
        for other in looks
        if math.isfinite(fall := nearest.excess - other.excess)
        and fall * (other.time - nearest.time) > 0
    )
    found = [(math.inf, 0.0)]
    for fall, slope, error in chords:
        # Where one cause takes over from another, the next chord shows a sharper bend.
        further = [(x, other) for x, other, _ in chords if x > fall + _APART[0]][:1]
        own = max([bend, *(abs(other / slope - 1) / (x - fall) for x, other in further)])
        found.append((math.hypot(_CHOSEN * error / fall, own * fall), slope))
    error, slope = min(found)
    return slope, error


def _next_time(looks: list[_Look], nearest: _Look, slope: float) -> float:
    """Follow the slope, but stay between the looks on either side."""
    low = max((look.time for look in looks if look.excess > 0), default=None)
    high = min((look.time for look in looks if look.excess < 0), default=math.inf)
    time = nearest.time + nearest.excess / slope if slope else math.nan
    if low is None:
        return time if 0 < time < high else 0.0
    if high == math.inf:
        return min(time, _LONGEST_STRIDE * low) if time > low else _LONGEST_STRIDE * low
    return time if low < time < high else (low + high) / 2
