"""Answering for laws that are not phase-type, from a few problems in which all are.

Those problems are the *rungs* of a ladder, and the first is the finest. Laws that are blurred have
k, k/2 and k/4 stages on three rungs. The logarithm of the answer is smooth in 1/k, so a parabola
through those extrapolates to 1/k = 0, and its distance from the straight line bounds the error.
Laws that are fitted get a coarser fit on one more rung, and the change bounds their error.
`edges` adds the error that all rungs share.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dynis_ray.markov import edges, fits
from dynis_ray.model.distributions import Distribution
from dynis_ray.model.laws import Countdown, TimeLaw
from dynis_ray.model.problem import Problem

Slot = tuple[int, str]  # a node, and `arrivals` or `service`
Laws = dict[Slot, Countdown]

LARGE_ERROR = 0.2  # a row warns of more; with sampling's own, its interval would pass ± 25%
_FINE, _COARSE, _FINER = 2.0, 1.4, 1.5  # fineness; and its factor at each further level
_STAGES = 16, 32  # of a blurred law: with a counter for each, and with one for all
_PARABOLA, _LINE = np.array([8, -6, 1]) / 3, np.array([2, -1, 0])  # weights of three rungs
# A finer fit is seldom off by more than twice its distance from the coarser. The two may agree by
# chance, so this share is added for each unit of the answer's logarithm.
_SAFETY, _BY_DEPTH = 2.0, 3e-4
_LEAST_ERROR = 1e-3  # differences between rungs that are smaller still say little
_BY_CHANCE = 3  # errors of the change between two fits: one is added to it, and it may show two
_SLOWEST = 0.85  # of the ratio of successive changes; at 1 there would be no limit


class Combined(NamedTuple):
    log_value: float
    rel_error: float  # from the errors of the rungs themselves
    law_error: float
    by_chance: float = 0.0  # how much of that the errors of the rungs may account for


def true_laws(problem: Problem) -> dict[Slot, Distribution]:
    return {
        (index, key): law.true
        for index, node in enumerate(problem.network.nodes)
        for key in ("arrivals", "service")
        if (law := getattr(node, key)) and law.true
    }


def with_laws(problem: Problem, laws: Mapping[Slot, TimeLaw]) -> Problem:
    nodes = list(problem.network.nodes)
    for (index, key), law in laws.items():
        nodes[index] = nodes[index]._replace(**{key: law})  # type: ignore[arg-type]
    return replace(problem, network=replace(problem.network, nodes=tuple(nodes)))


def finest(problem: Problem) -> Problem:
    """The problem itself, if all its laws are phase-type."""
    return Ladder(problem).rungs[0] if problem.approximate else problem


class Ladder:
    def __init__(self, problem: Problem, level: int = 0) -> None:
        """Each further `level` takes more stages."""
        self.problem, self._level, self._true = problem, level, true_laws(problem)

    def _alone(self, slot: Slot) -> bool:
        node = self.problem.network.nodes[slot[0]]
        return slot[1] == "arrivals" or (node.servers == 1 and node.discipline != "sharing")

    def _matters(self, slot: Slot, law: Distribution) -> float:
        """How long a service must be to bring the event about by itself. No long gap does."""
        network, question, (index, key) = self.problem.network, self.problem.question, slot
        time = 0.0
        if key == "service" and question.delay:
            share = 1 - (question.delay.percentile or 0) / 100
            time = question.time_limit or 2 * float(law.passed_with(share / 100))
        if key == "service" and not (question.delay and not question.delay.count_lost):
            sizes = map(network.layout.most_jobs, np.flatnonzero(self.problem.places).tolist())
            jobs = [x for x in sizes if x < math.inf] + [b.capacity for b in question.buffers]
            flow = network.throughputs[[*network.layout.lines(index)]].sum() or 1 / law.mean
            time = max(time, max(jobs, default=network.nodes[index].servers + 1) / flow)
        return time and 2 ** math.ceil(math.log2(min(time, 1e300)))  # so that points share fits

    def _fitted(self, slot: Slot, fineness: float) -> Countdown | None:
        law, fineness = self._true[slot], fineness * _FINER**self._level
        return fits.fitted(law, fineness, self._matters(slot, law), self._alone(slot))

    def _blurred(self, slot: Slot, fewer: int) -> Countdown:
        stages = _STAGES[self._alone(slot)] * 2**self._level // fewer
        return fits.blurred(self._true[slot], stages, self._alone(slot))

    @cached_property
    def laws(self) -> list[Laws]:
        """For each rung. Those of nodes that cannot affect the answer are the same on all."""
        fine, coarse = ({x: self._fitted(x, f) for x in self._true} for f in (_FINE, _COARSE))
        first = {x: (coarse[x] and fine[x]) or self._blurred(x, 1) for x in self._true}
        varied = [slot for slot in self._true if self.problem.relevant[slot[0]]]
        blurred = [slot for slot in varied if first[slot] is not fine[slot]]
        rungs = [{slot: self._blurred(slot, fewer) for slot in blurred} for fewer in (2, 4)]
        rungs.append({x: law for x in varied if x not in blurred and (law := coarse[x])})
        return [first, *(first | changed for changed in rungs if changed)]

    @cached_property
    def rungs(self) -> list[Problem]:
        return [with_laws(self.problem, laws) for laws in self.laws]

    def combine(self, logs: Sequence[float], errors: Sequence[float]) -> Combined:
        """From each rung's logarithm and its relative error."""
        values, noise, question = np.array(logs), np.array(errors), self.problem.question
        if not np.isfinite(values).all():
            return Combined(logs[0], errors[0], math.inf if np.isfinite(values).any() else 0.0)
        log_value, doubt, unsure = float(weights(len(values)) @ values), _LEAST_ERROR, 0.0
        if len(values) >= 3:
            doubt += _extrapolation_error(values[:3], noise[:3])
        if len(values) % 2 == 0:
            change, unsure = abs(values[0] - values[-1]), math.hypot(noise[0], noise[-1])
            doubt += max(_SAFETY * (change - unsure), change) + unsure + _BY_DEPTH * abs(log_value)
        if not question.is_a_time and question.measure != "summary":
            log_value = min(log_value, 0.0)
        if (delay := question.delay) and delay.percentile:
            doubt += self._shape_error(math.exp(log_value), math.log1p(-delay.percentile / 100))
        elif delay and delay.longer_than:
            doubt += self._shape_error(delay.longer_than, log_value)
        elif question.within:
            laws = (law for slot, law in self._true.items() if self.problem.relevant[slot[0]])
            doubt += max((edges.step_error(x, question.within, log_value) for x in laws), default=0)
        error = math.hypot(*(weights(len(values)) * noise))
        return Combined(log_value, error, math.expm1(min(doubt, 700)), _BY_CHANCE * unsure)

    def _shape_error(self, time: float, log_share: float) -> float:
        """Of the logarithm of a delay's answer, from what no rung has of the services' shapes."""
        problem, loads = self.problem, self.problem.network.loads
        stays, is_a_time = problem.question.measure == "response_time", problem.question.is_a_time
        served = {x: law for x, law in self._true.items() if x[1] == "service"}
        served = {x: law for x, law in served.items() if problem.places[x[0]]}
        # A job that never waits is late by its services alone.
        gaps = [
            abs(fits.survival(self.laws[0][x], time) - served[x].survival(time)) for x in served
        ]
        fixed = [(law.mean, self.laws[0][x].phases) for x, law in served.items() if not law.scv]
        passed = math.fsum(mean for mean, _ in fixed)
        if len(fixed) > 1:
            spread = math.sqrt(2 * math.fsum(mean**2 / stages for mean, stages in fixed))
            gaps.append(math.erfc(abs(time - passed) / spread) / 2)
        alone = stays * float(max(gaps, default=0)) * math.exp(min(-log_share, 700))
        worst = math.log1p(alone / max(-log_share, 1) if is_a_time else alone)
        for slot, law in served.items():
            stand_ins = zip(weights(len(self.laws)), (x[slot] for x in self.laws), strict=True)
            own = tuple((float(weight), x) for weight, x in stand_ins if weight)
            before = stays * (passed - law.mean * (not law.scv))  # other fixed times shift a kink
            for left in {time, time - before} if edges.has_edges(law) else ():
                point = float(f"{left:.3g}"), round(log_share, 2), float(loads[slot[0]]), stays
                error, fall = edges.edge_error(law, own, *point)
                worst = max(worst, _SAFETY * error / (fall if is_a_time else 1))
        return worst


def weights(rungs: int) -> np.ndarray:
    """Of the logarithms, in the answer. Three or more rungs begin with the blurred ones."""
    return np.pad(_PARABOLA, (0, rungs - 3)) if rungs >= 3 else np.eye(rungs)[0]


def _extrapolation_error(values: np.ndarray, noise: np.ndarray) -> float:
    """Where the changes clearly do not halve, they are summed as a geometric series instead."""
    bend, unsure = (_PARABOLA - _LINE) @ values, math.hypot(*((_PARABOLA - _LINE) * noise))
    last, earlier = -np.diff(values)
    if abs(bend) <= 2 * unsure or not earlier or last / earlier <= 0.5:
        return abs(bend)
    ratio = min(last / earlier, _SLOWEST)
    return max(abs(bend), abs(values[0] + last * ratio / (1 - ratio) - _PARABOLA @ values))


def warnings(law_error: float, by_chance: float = 0.0) -> list[str]:
    if law_error - by_chance <= LARGE_ERROR:
        return []
    size = f"{law_error:.0%}" if law_error < 10 else "orders of magnitude"
    return [
        f"The time laws could not be approximated well for this question, so the answer may be off "
        f"by {size}. That happens where every time is fixed, or a limit is within a few fixed "
        "times. The methods crude and split draw from the true laws."
    ]
