"""Laws that are not phase-type, by any method that samples. `markov/ladder.py` has the idea.

The run samples the finest rung. The others are sampled beforehand, by pilots, and are stored.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

from dynis_ray.engine.pilots import Pilots
from dynis_ray.kernels.sizes import Tables
from dynis_ray.markov import ladder
from dynis_ray.methods.method import Plan, Request
from dynis_ray.model.laws import Countdown
from dynis_ray.model.problem import Problem
from dynis_ray.stats.interval import Interval
from dynis_ray.stats.tally import Tally

_ROUGHEST, _FINEST = 0.07, 0.003  # relative errors of a pilot; a rougher one would hide the laws'
_MOST_SECONDS, _LEAST_SAMPLE = 120.0, 100  # for a pilot: by a formula, and in effect
_LN_10 = math.log(10)


def _precision(rungs: int, rung: int, rel_error: float) -> float:
    """Errors in proportion to 1 / √weight cost the least, and together make `rel_error`.

    A rung with no weight only bounds the laws' error, which is mostly several times as large.
    """
    weights = abs(ladder.weights(rungs))
    return rel_error / math.sqrt(weights.sum() * weights[rung]) if weights[rung] else 2 * rel_error


@dataclass(eq=False)
class Approximation(Plan):
    problem: Problem
    laws: ladder.Laws
    finest: Plan
    coarser: list[list[float]]  # for each further rung: its logarithm and its relative error
    doubts: list[str]  # the warnings of those

    def __post_init__(self) -> None:
        self.method, self.cut_short = self.finest.method, self.finest.cut_short
        self._ladder = ladder.Ladder(self.problem)

    def record(self) -> dict[str, Any]:
        laws = [[*slot, law.record()] for slot, law in self.laws.items()]
        coarser = [[x if math.isfinite(x) else None, error] for x, error in self.coarser]
        return self.finest.record() | {"laws": laws, "coarser": coarser, "doubts": self.doubts}

    @property
    def tables(self) -> Tables | None:
        return self.finest.tables

    def precision(self, rel_error: float) -> float:
        return self.finest.precision(_precision(1 + len(self.coarser), 0, rel_error))

    def _combined(self, found: Interval) -> ladder.Combined:
        logs, errors = zip(_as_rung(found), *self.coarser, strict=True)
        return self._ladder.combine(logs, errors)

    def interval(self, tally: Tally, confidence: float) -> Interval:
        if not math.isfinite((found := self.finest.interval(tally, confidence)).log10_estimate):
            return found
        log_value, error, law_error, _ = self._combined(found)
        half, wider = -NormalDist().inv_cdf((1 - confidence) / 2) * error, math.log1p(law_error)
        low = log_value + math.log1p(-half) - wider if half < 1 else -math.inf
        high = log_value + math.log1p(half) + wider
        high = high if self.problem.question.is_a_time else min(high, 0.0)
        value, low, high = (x / _LN_10 for x in (log_value, low, high))
        return Interval(value, low, high, found.relative_variance, error)

    def _so_far(self, tally: Tally) -> ladder.Combined | None:
        found = self.finest.interval(tally, 0.95)
        return self._combined(found) if math.isfinite(found.log10_estimate) else None

    def warnings(self, tally: Tally, remedy: str) -> list[str]:
        found = self._so_far(tally)
        own = ladder.warnings(found.law_error, found.by_chance) if found else []
        return list(dict.fromkeys([*self.finest.warnings(tally, remedy), *self.doubts, *own]))

    def columns(self, tally: Tally) -> dict[str, Any]:
        found = self._so_far(tally)
        return self.finest.columns(tally) | {"law_error": found.law_error if found else None}


def _as_rung(found: Interval) -> list[float]:
    return [found.log10_estimate * _LN_10, found.rel_error or 0.0]


@dataclass
class Approximations:
    """It makes and restores them, as a method's class does its own plans."""

    planner: Any

    def restore(self, problem: Problem, record: dict[str, Any]) -> Approximation:
        laws = {(node, key): Countdown.restore(law) for node, key, law in record["laws"]}
        finest = self.planner.restore(ladder.with_laws(problem, laws), record)
        coarser = [[-math.inf if x is None else x, error] for x, error in record["coarser"]]
        return Approximation(problem, laws, finest, coarser, record["doubts"])

    def make(self, problem: Problem, request: Request, pilots: Pilots) -> Approximation:
        own, plans, coarser, doubts = ladder.Ladder(problem), [], [], []
        for number, rung in enumerate(own.rungs):
            wanted = _precision(len(own.rungs), number, pilots.effort.rel_error or _ROUGHEST)
            wanted, left = min(max(wanted, _FINEST), _ROUGHEST), len(own.rungs) - number
            with pilots.aiming_at(wanted, 1 / (2 * left - 1)):
                plans.append(plan := self.planner.make(rung, request, pilots))
            if number:
                pilots.say("sampling with coarser time laws")
                spare = (pilots.effort.seconds - pilots.seconds) / (2 * left + 1)
                size = min(_MOST_SECONDS, spare), _LEAST_SAMPLE, plan.precision(wanted)
                tally = pilots.run(rung.digest, plan.tables, *size)
                coarser.append(_as_rung(plan.interval(tally, 0.95)))
                # A rung with no weight enters no estimate, so only what its sample shows counts.
                judge = type(plan) if ladder.weights(len(own.rungs))[number] else Plan
                found = judge.warnings(plan, tally, "try a rougher or a finer rel_error")
                doubts += [f"With coarser time laws, which show their error: {x}" for x in found]
        return Approximation(problem, own.laws[0], plans[0], coarser, doubts)
