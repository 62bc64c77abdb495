"""From tuned guides to replications, and the warnings that go with them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import logsumexp

from dynis_ray.kernels.events.tables import TILTED_COST, Forest, Forests
from dynis_ray.methods.crude.plan import forests, long_run_warnings, plain_forest, unseen_breakdowns
from dynis_ray.methods.crude.survey import Settled, Survey, step_seconds, survey
from dynis_ray.methods.crude.tables import chain_of, known_offered
from dynis_ray.methods.guided.guide import Guide, tabulate
from dynis_ray.methods.guided.learner import Learner, Trial
from dynis_ray.methods.guided.tuning import precision, tune
from dynis_ray.methods.method import Pilots, Plan, Request, Witness
from dynis_ray.model.problem import Problem
from dynis_ray.stats.tally import Tally

_LEAST_CHANCE = 1 / 32  # that a replication samples a part, however small it seems
_PILOT_SLACK = 0.1  # a pilot's own relative error, from its finite sample of ordinary states


class Sampling(NamedTuple):
    """How one part is sampled: see `Forest`. With no guide, it is simulated plainly."""

    guide: Guide | None
    burst: int = 0
    refresh: int = 0
    bulk: float | None = None
    log_window: float = 0.0
    tree_steps: float = 0.0
    chance: float = 1.0
    found: bool = True  # whether any pilot reached the event


class _Forecast(NamedTuple):
    """What one replication of a part is expected to give. Its cost is in plain steps."""

    sampling: Sampling
    log_reward: float
    relative_variance: float
    cost: float


@dataclass(eq=False)
class Guided(Plan):
    problem: Problem
    settled: Settled | None
    root_steps: float
    parts: list[Sampling]
    exponent: int
    pilot: Witness | None
    method = "guided"

    @classmethod
    def make(cls, problem: Problem, request: Request, pilots: Pilots) -> Self:
        found, numbers = survey(problem, pilots), range(len(problem.events.parts))
        plain = [_try_plainly(problem, number, found, pilots) for number in numbers]
        learners = {
            number: Learner(problem, number, found, pilots, apart=request.tilt == "apart")
            for number, tried in enumerate(plain)
            if not tried or tried.relative_variance * tried.cost * step_seconds(problem) > 2e-5
        }
        log_known = [
            tried.log_reward for k, tried in enumerate(plain) if tried and k not in learners
        ]
        tune(list(learners.values()), float(np.logaddexp.reduce(log_known)), pilots)
        guided = [
            _guided(learners[k].best, found, pilots) if k in learners else None for k in numbers
        ]
        chosen = [
            min(filter(None, pair), key=lambda each: each.relative_variance * each.cost)
            for pair in zip(plain, guided, strict=True)
        ]
        log_total = float(logsumexp([each.log_reward for each in chosen]))
        log_total = log_total if math.isfinite(log_total) else 0.0
        parts = _share_out(chosen, log_total)
        witness = _witness(problem, found, list(learners.values()), log_known)
        steps = round(found.root_steps, 1)
        return cls(problem, found.settled, steps, parts, round(log_total / math.log(2)), witness)

    @classmethod
    def restore(cls, problem: Problem, record: dict[str, Any]) -> Self:
        parts = [
            Sampling(**part | {"guide": part["guide"] and Guide.restore(part["guide"])})
            for part in record["parts"]
        ]
        settled, pilot = Settled.restore(record["settled"]), record["pilot"]
        steps, exponent = record["root_steps"], record["exponent"]
        return cls(problem, settled, steps, parts, exponent, pilot and Witness(*pilot))

    def record(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "settled": self.settled and self.settled._asdict(),
            "root_steps": self.root_steps,
            "parts": [p._asdict() | {"guide": p.guide and p.guide.record()} for p in self.parts],
            "exponent": self.exponent,
            "pilot": self.pilot and list(self.pilot),
        }

    @cached_property
    def tables(self) -> Forests:
        steps = sum(part.chance * (self.root_steps + part.tree_steps) for part in self.parts)
        parts = [self._forest(number, part) for number, part in enumerate(self.parts)]
        return forests(self.problem, parts, self.settled, self.exponent, steps)

    def _forest(self, number: int, part: Sampling) -> Forest:
        if not part.guide:
            return plain_forest(self.problem, number, self.root_steps)._replace(chance=part.chance)
        events = self.problem.events
        tilts = tabulate(events, events.parts[number], part.guide, part.refresh)
        bulk, usual = -math.inf if part.bulk is None else part.bulk, max(part.tree_steps, 2e4)
        chain = chain_of(self.problem, number)
        return Forest(chain, tilts, part.burst, bulk, part.log_window, usual, part.chance)

    def warnings(self, tally: Tally, remedy: str) -> list[str]:
        found = super().warnings(tally, remedy) + long_run_warnings(
            self.problem, self.settled, tally
        )
        if not any(part.guide for part in self.parts):
            found += unseen_breakdowns(self.problem, self.settled, tally)
        for part, sampling in zip(self.problem.events.parts, self.parts, strict=True):
            if not sampling.found and tally.hits:
                found.append(
                    f"No pilot reached the event at {part.name}, so its share may be missing. To "
                    f"be sure, {remedy}."
                )
        if self.pilot and tally.hits:
            found += self.pilot.warnings(tally, remedy)
        return found


def _try_plainly(problem: Problem, number: int, found: Survey, pilots: Pilots) -> _Forecast | None:
    """None unless the event is so common that a plain run cannot be missing a rare cause of it."""
    pilots.say("trying plain simulation")
    forest = plain_forest(problem, number, found.root_steps)
    tables = forests(problem, [forest], found.settled, 0, found.root_steps)._replace(offered=1.0)
    seconds = max(0.01, 64 * found.root_steps * step_seconds(problem))
    tally = pilots.run(problem, tables, seconds, 100) if seconds < 5 else Tally()
    if not tally.hits or tally.effective_sample_size < 30:
        return None
    if found.settled and tally.relative_variance > 1:
        return None
    log_reward = tally.log10_mean * math.log(10) + math.log(tables.window or 1)
    return _Forecast(Sampling(None), log_reward, tally.relative_variance, found.root_steps)


def _guided(trial: Trial, found: Survey, pilots: Pilots) -> _Forecast:
    """Choose how many trees a root launches.

    With root and tree variances a and b for costs r and t, the best is to spend √(b·t·r/a) on
    trees. But replications must stay small enough for a run to have many.
    """
    bulk, each = trial.source.bulk, trial.steps / trial.launches
    root_cost = found.root_steps + trial.pace.burst
    root_variance = 0.03 if found.settled else 1.0 if math.isfinite(bulk) else 0.02
    per_precision = TILTED_COST * min(trial.cost, trial.steps)  # b·t
    best = math.sqrt(per_precision * root_cost / root_variance)
    tree_cost = min(best, max(per_precision / precision(pilots) ** 2 / 1024, root_cost))
    log_window = trial.source.log_mass - math.log(tree_cost / TILTED_COST / each)
    sampling = Sampling(
        trial.guide,
        *trial.pace,
        bulk=bulk if math.isfinite(bulk) else None,
        log_window=round(log_window, 3),
        tree_steps=round(tree_cost / TILTED_COST),
        found=math.isfinite(trial.log_total),
    )
    variance = root_variance + per_precision / tree_cost
    return _Forecast(sampling, trial.log_total, variance, root_cost + tree_cost)


def _share_out(parts: list[_Forecast], log_total: float) -> list[Sampling]:
    """Sample each part in proportion to its root mean square over the root of its cost."""
    needs = [
        math.exp(part.log_reward - log_total) * math.sqrt((1 + part.relative_variance) / part.cost)
        for part in parts
    ]
    chances = [min(2 * need / max(needs), 1) if max(needs) else 1 for need in needs]
    pairs = zip(parts, chances, strict=True)
    return [p.sampling._replace(chance=round(max(c, _LEAST_CHANCE), 3) * 1.0) for p, c in pairs]


def _witness(
    problem: Problem, found: Survey, learners: list[Learner], log_known: list[float]
) -> Witness | None:
    """What the pilots say, over all of their guides. None if that is too rough to be of use."""
    pooled = [(log, 0.01) for log in log_known] + [learner.pooled for learner in learners]
    logs, variances = np.array([each for each in pooled if math.isfinite(each[0])]).reshape(-1, 2).T
    if (
        not learners
        or not len(logs)
        or not (offered := found.offered or known_offered(problem.events))
    ):
        return None
    log_total = float(logsumexp(logs))
    error = math.sqrt(np.exp(2 * (logs - log_total)) @ variances + _PILOT_SLACK**2)
    log_answer = log_total - math.log(offered * (found.settled.window if found.settled else 1))
    return Witness(
        round(log_answer / math.log(10), 4), round(error, 3), "the pilots of the guided method"
    )
