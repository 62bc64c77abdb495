"""Sharing a replication's work between roots and trees, and among the parts of the answer."""

import math
from typing import NamedTuple

import numpy as np

from dynis_ray.engine.pilots import Pilots
from dynis_ray.methods.guided.ground import TILTED_COST, on_way
from dynis_ray.methods.guided.learner import Learner
from dynis_ray.methods.guided.sampling import Sampling
from dynis_ray.methods.guided.settings import SETTINGS
from dynis_ray.methods.guided.stratum import Stratum
from dynis_ray.methods.guided.tuning import precision
from dynis_ray.survey.roots import plain_forests
from dynis_ray.survey.survey import survey


class Forecast(NamedTuple):
    """What one replication of a part is expected to give."""

    problem: Stratum
    sampling: Sampling
    log_reward: float
    relative_variance: float

    @property
    def seconds(self) -> float:
        return self.sampling.seconds(self.problem)

    @property
    def cost(self) -> float:
        return self.relative_variance * self.seconds

    @property
    def cheap(self) -> bool:
        return self.cost < SETTINGS.cheap


def try_plainly(problem: Stratum, pilots: Pilots) -> Forecast | None:
    """None unless the event is common."""
    found = survey(problem.on(problem.way and problem.way.whole), pilots)
    pilots.say("trying plain simulation")
    tables = plain_forests(problem, found.settled, found.root_steps)._replace(offered=1.0)
    if tables.cost >= SETTINGS.slowest_plain:
        return None
    tally = pilots.run(
        problem.digest,
        tables,
        max(SETTINGS.plain_seconds, 64 * tables.cost),
        SETTINGS.plain_sample[1],
    )
    if not tally.hits or tally.effective_sample_size < SETTINGS.plain_sample[0]:
        return None
    if found.settled and tally.relative_variance > 1:
        return None
    sampling = Sampling(found.settled, round(found.root_steps, 1))
    return Forecast(problem, sampling, tally.log10_mean * math.log(10), tally.relative_variance)


def with_trees(learner: Learner, pilots: Pilots) -> Forecast:
    """Choose how many trees a root launches.

    With root and tree variances a and b for costs r and t, the best is to spend √(b·t·r/a) on
    trees. But replications must stay small enough for a run to have many.
    """
    trial, trials, found = learner.best, learner.trials, learner.ground.survey
    bulk, each = trial.source.bulk, trial.bursts_each * trial.pace.burst
    root_cost = found.root_steps + trial.pace.burst
    root_variance = SETTINGS.root_variances[0 if found.settled else 1 if math.isfinite(bulk) else 2]
    per_precision = TILTED_COST * min(trial.likely_cost, trial.steps)  # b·t
    best = math.sqrt(per_precision * root_cost / root_variance)
    usual, most = (
        per_precision / precision(pilots) ** 2 / count for count in SETTINGS.run_replications
    )
    tree_cost = min(best, max(usual, min(SETTINGS.over_a_root * root_cost, most), root_cost))
    log_launches = math.log(tree_cost / TILTED_COST / each)
    log_most = trials.log_most(learner.ground.log_certain)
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
        found=math.isfinite(trials.log_largest) or trials.ruled_out,
        log_expected=round(trials.log_least, 3) if math.isfinite(trials.log_least) else None,
        sure=bool(trial.sure),
        doubtful=not trials.settled,
        log_most=round(log_most, 3) if math.isfinite(log_most) else None,
    )
    variance = root_variance + per_precision / tree_cost
    sampling = _with_grace(learner, sampling)
    if sampling.grace == 1 and _wanders_blindly(learner):
        sampling = _with_bulk(learner, sampling, SETTINGS.bulk_if_fed)
    return Forecast(learner.problem, sampling, trials.log_largest, variance)


def _wanders_blindly(learner: Learner) -> bool:
    """Trees that wander among many slow queues by a rough V have a heavy tail. A root has none."""
    settled = learner.ground.survey.settled
    if not settled or learner.problem.cause or learner.trials.proven:
        return False
    looks = settled.memory * settled.steps_per_time / learner.best.pace.burst
    return learner.ground.is_fed and looks >= SETTINGS.graces[0]


def _with_bulk(learner: Learner, sampling: Sampling, share: float) -> Sampling:
    """With a bulk that holds at least this share of a root's states."""
    log_guide = learner.ground.mover(learner.best.guide).log_guide(learner.ground.survey.ordinary)
    bulk = round(float(np.quantile(on_way(log_guide), share)), 3)
    return sampling._replace(bulk=max(bulk, learner.best.source.bulk))


def _with_grace(learner: Learner, sampling: Sampling) -> Sampling:
    """Where the state wanders slowly, most of the variance is from paths that happen to return.

    So they get about one memory to leave the bulk in, and the cheaper root does more of the way.
    """
    ground, settled, guide = learner.ground, sampling.settled, learner.best.guide
    if (
        not settled
        or ground.problem.way
        or ground.problem.tracks
        or not (guide.fitted and sampling.sure)
    ):
        return sampling
    steps = min(settled.memory * settled.steps_per_time, learner.best.cost / SETTINGS.over_a_grace)
    if (looks := steps / sampling.burst) < SETTINGS.graces[0] or not SETTINGS.grace:
        return sampling
    lifts = [sampling.windows.lifts[1], *sampling.windows.lifts[1:]]  # the first is low by returns
    return _with_bulk(learner, sampling, SETTINGS.bulk_with_grace)._replace(
        grace=math.ceil(min(looks, SETTINGS.graces[1])),
        windows=sampling.windows._replace(lifts=lifts),
    )


def share_out(parts: list[Forecast], log_total: float) -> list[Sampling]:
    """Sample each part in proportion to its root mean square over the root of its cost."""
    shares = np.exp([part.log_reward - log_total for part in parts])
    needs = shares * [math.sqrt((1 + part.relative_variance) / part.seconds) for part in parts]
    chances = (SETTINGS.generous * needs / needs.max()).clip(max=1) if needs.any() else needs + 1
    return [
        part.sampling.taken(float(chance))._replace(
            place=part.problem.share or 0, way=part.problem.way
        )
        for part, chance in zip(parts, chances, strict=True)
    ]
