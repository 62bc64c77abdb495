"""From tuned guides to replications, and the warnings that go with them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from dynis_ray.kernels.events.tables import Forest, Forests
from dynis_ray.methods.guided.ensemble import Windows
from dynis_ray.methods.guided.guide import Guide
from dynis_ray.methods.guided.learner import TILTED_COST, Learner
from dynis_ray.methods.guided.tables import tabulate
from dynis_ray.methods.guided.tuning import outspent, precision, tune
from dynis_ray.methods.method import Plan, Request, Witness
from dynis_ray.model.problem import Problem
from dynis_ray.stats.tally import Tally
from dynis_ray.survey.pilots import Pilots
from dynis_ray.survey.roots import long_run_warnings, plain_forests, roots_of, unseen_breakdowns
from dynis_ray.survey.survey import Settled, check_stability, step_seconds, survey
from dynis_ray.survey.tables import chain_of, known_offered

_CHEAP = 2e-5  # relative variance × seconds: 1% in a fifth of a second, which no tuning can beat
_LEAST_CHANCE = 1 / 32  # that a replication samples a part, however small it seems
_SMALL_TREES = 2e4  # steps in a replication
_PILOT_SLACK = 0.06  # a pilot's own relative error, from its finite sample of ordinary states


class Sampling(NamedTuple):
    """How one part is sampled: see `Forest`. With no guide, it is simulated plainly."""

    settled: Settled | None
    root_steps: float
    guide: Guide | None = None
    burst: int = 0
    refresh: int = 0
    hold: int = 1
    bulk: float | None = None
    log_window: float = 0.0
    windows: Windows = Windows(0.0, 1.0, [0.0, 0.0])
    odds: Sequence[list[float]] = ()
    tree_steps: float = 0.0
    chance: float = 1.0
    found: bool = True  # whether any pilot reached the event

    def record(self) -> dict[str, Any]:
        settled, guide = self.settled and self.settled._asdict(), self.guide and self.guide.record()
        return self._asdict() | {
            "settled": settled,
            "guide": guide,
            "odds": list(self.odds),
            "windows": self.windows._asdict(),
        }

    @classmethod
    def restore(cls, record: dict[str, Any]) -> "Sampling":
        guide = record["guide"] and Guide.restore(record["guide"])
        settled, windows = Settled.restore(record["settled"]), Windows(**record["windows"])
        return cls(**record)._replace(settled=settled, guide=guide, windows=windows)

    def taken(self, chance: float) -> "Sampling":
        """With about this chance. A part that hardly matters gets small trees too."""
        fewer = max(self.tree_steps / _SMALL_TREES, 1) if chance < _LEAST_CHANCE**2 else 1
        return self._replace(
            chance=round(max(chance, _LEAST_CHANCE), 3) * 1.0,
            tree_steps=round(self.tree_steps / fewer),
            log_window=round(self.log_window + math.log(fewer), 3),
        )

    def seconds(self, share: Problem) -> float:
        return (self.root_steps + self.burst + TILTED_COST * self.tree_steps) * step_seconds(share)

    def forest(self, share: Problem) -> Forest:
        if not self.guide:
            (plain,) = plain_forests(share, self.settled, self.root_steps).parts
            return plain._replace(chance=self.chance)
        return Forest(
            chain=chain_of(share),
            roots=roots_of(share, self.settled, self.odds),
            tilts=tabulate(
                share.events, share.events.parts[0], self.guide, self.refresh, self.hold
            ),
            burst=self.burst,
            bulk=-math.inf if self.bulk is None else self.bulk,
            log_window=self.log_window,
            lift_levels=self.windows[:2],
            lifts=np.array(self.windows.lifts),
            usual_steps=max(self.tree_steps, _SMALL_TREES),
            chance=self.chance,
        )


class _Forecast(NamedTuple):
    """What one replication of a part is expected to give."""

    sampling: Sampling
    log_reward: float
    relative_variance: float
    seconds: float

    @property
    def cost(self) -> float:
        return self.relative_variance * self.seconds


@dataclass(eq=False)
class Guided(Plan):
    problem: Problem
    parts: list[Sampling]
    exponent: int
    pilot: Witness | None
    cut_short: bool = False
    method = "guided"

    @classmethod
    def make(cls, problem: Problem, request: Request, pilots: Pilots) -> Self:
        check_stability(problem, pilots)
        plain = {share: _try_plainly(share, pilots) for share in problem.shares}
        cheap = {share: tried for share, tried in plain.items() if tried and tried.cost < _CHEAP}
        learners = [Learner(s, pilots, request.tilt == "apart") for s in plain if s not in cheap]
        log_known = float(np.logaddexp.reduce([tried.log_reward for tried in cheap.values()]))
        tune(learners, log_known, pilots)
        guided = {learner.problem: with_trees(learner, pilots) for learner in learners}
        chosen = [min(filter(None, (plain[s], guided.get(s))), key=lambda f: f.cost) for s in plain]
        log_total = float(
            np.nan_to_num(np.logaddexp.reduce([f.log_reward for f in chosen]), neginf=0)
        )
        witness = _witness(learners, log_known)
        parts, exponent = _share_out(chosen, log_total), round(log_total / math.log(2))
        return cls(problem, parts, exponent, witness, outspent(learners, pilots))

    @classmethod
    def restore(cls, problem: Problem, record: dict[str, Any]) -> Self:
        parts, pilot = [Sampling.restore(part) for part in record["parts"]], record["pilot"]
        return cls(problem, parts, record["exponent"], pilot and Witness(*pilot))

    def record(self) -> dict[str, Any]:
        parts, pilot = [part.record() for part in self.parts], self.pilot and list(self.pilot)
        return {"method": self.method, "parts": parts, "exponent": self.exponent, "pilot": pilot}

    @cached_property
    def tables(self) -> Forests:
        pairs = list(zip(self.parts, self.problem.shares, strict=True))
        return Forests(
            parts=tuple(part.forest(share) for part, share in pairs),
            offered=known_offered(self.problem.events),
            exponent=self.exponent,
            cost=sum(part.chance * part.seconds(share) for part, share in pairs),
            steps=sum(p.chance * (p.root_steps + p.burst + p.tree_steps) for p in self.parts),
        )

    def warnings(self, tally: Tally, remedy: str) -> list[str]:
        found = super().warnings(tally, remedy)
        for part, share in zip(self.parts, self.problem.shares, strict=True):
            found += long_run_warnings(share, part.settled, tally)
            found += [] if part.guide else unseen_breakdowns(share, part.settled, tally)
            if not part.found and tally.hits:
                found.append(
                    f"No pilot reached the event at {share.events.parts[0].name}, so its share "
                    f"may be missing. To be sure, {remedy}."
                )
        found += self.pilot.warnings(tally, remedy) if self.pilot else []
        return list(dict.fromkeys(found))


def _try_plainly(share: Problem, pilots: Pilots) -> _Forecast | None:
    """None unless the event is so common that a plain run cannot be missing a rare cause of it."""
    found = survey(share, pilots)
    pilots.say("trying plain simulation")
    sampling = Sampling(found.settled, round(found.root_steps, 1))
    tables = plain_forests(share, found.settled, found.root_steps)._replace(offered=1.0)
    if tables.cost >= 0.1:
        return None
    tally = pilots.run(share, tables, max(0.01, 64 * tables.cost), 100)
    if not tally.hits or tally.effective_sample_size < 30:
        return None
    if found.settled and tally.relative_variance > 1:
        return None
    return _Forecast(
        sampling, tally.log10_mean * math.log(10), tally.relative_variance, tables.cost
    )


def with_trees(learner: Learner, pilots: Pilots) -> _Forecast:
    """Choose how many trees a root launches.

    With root and tree variances a and b for costs r and t, the best is to spend √(b·t·r/a) on
    trees. But replications must stay small enough for a run to have many.
    """
    trial, found = learner.best, learner.survey
    bulk, each = trial.source.bulk, trial.bursts_each * trial.pace.burst
    root_cost = found.root_steps + trial.pace.burst
    root_variance = 0.03 if found.settled else 1.0 if math.isfinite(bulk) else 0.02
    per_precision = TILTED_COST * min(trial.cost, trial.steps)  # b·t
    best = math.sqrt(per_precision * root_cost / root_variance)
    tree_cost = min(best, max(per_precision / precision(pilots) ** 2 / 2048, root_cost))
    log_launches = math.log(tree_cost / TILTED_COST / each)
    sampling = Sampling(
        found.settled,
        round(found.root_steps, 1),
        trial.guide,
        *trial.pace,
        bulk=bulk if math.isfinite(bulk) else None,
        log_window=round(trial.source.log_mass + found.log_time - log_launches, 3),
        windows=trial.windows,
        odds=trial.source.odds,
        tree_steps=round(tree_cost / TILTED_COST),
        found=math.isfinite(trial.log_total),
    )
    variance = root_variance + per_precision / tree_cost
    return _Forecast(sampling, trial.log_total, variance, sampling.seconds(learner.problem))


def _share_out(parts: list[_Forecast], log_total: float) -> list[Sampling]:
    """Sample each part in proportion to its root mean square over the root of its cost."""
    needs = [
        math.exp(part.log_reward - log_total)
        * math.sqrt((1 + part.relative_variance) / part.seconds)
        for part in parts
    ]
    chances = [min(2 * need / max(needs), 1) if max(needs) else 1 for need in needs]
    return [part.sampling.taken(chance) for part, chance in zip(parts, chances, strict=True)]


def _witness(learners: list[Learner], log_known: float) -> Witness | None:
    """What the pilots say, over all of their guides."""
    pooled = [(log_known, 0.01), *(learner.trials.pooled for learner in learners)]
    logs, variances = np.array([each for each in pooled if math.isfinite(each[0])]).reshape(-1, 2).T
    if not learners or not len(logs):
        return None
    if not (offered := known_offered(learners[0].problem.events) or learners[0].survey.offered):
        return None
    log_total = float(np.logaddexp.reduce(logs))
    error = math.sqrt(np.exp(2 * (logs - log_total)) @ variances + _PILOT_SLACK**2)
    log10 = (log_total - math.log(offered)) / math.log(10)
    return Witness(round(log10, 4), round(error, 3), "the guide's pilots")
