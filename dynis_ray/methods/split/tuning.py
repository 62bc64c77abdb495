"""Rounds of exploring, fitting and trying, until more would cost more than it could save."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dynis_ray.engine.pilots import Pilots
from dynis_ray.kernels.split.trees import Trees
from dynis_ray.methods.split.net import Net
from dynis_ray.methods.split.pilot import Look, Pilot, targets
from dynis_ray.methods.split.settings import Settings
from dynis_ray.stats.tally import Tally

_FIT_SECONDS = 3e-4  # for a step; by a formula, as all times here are
_MOST_SECONDS = 120.0
_DEEPEST = 250.0  # level; the square of a smaller weight is too small for a double


class Levels(NamedTuple):
    """An importance function."""

    weights: np.ndarray
    shift: float
    top: float


class Trial(NamedTuple):
    levels: Levels
    tally: Tally
    seconds: float  # that it took
    round: int

    @property
    def sample(self) -> float:
        return self.tally.effective_sample_size if self.tally.hits else 0.0

    def cost(self, rel_error: float, settings: Settings) -> float:
        """The seconds of a run. A trial with few families has seen only part of its variance."""
        if not self.tally.hits:
            return math.inf
        runs = max(settings.sample / self.sample, (self.tally.rel_error / rel_error) ** 2)
        return self.seconds * runs * (1 + 2 / math.sqrt(self.sample))


def tune(
    pilot: Pilot, tables: Callable[[Levels], Trees], name: str, settings: Settings, pilots: Pilots
) -> list[Trial]:
    """One trial for each round that reached the event."""
    trials, looks, net, spent = list[Trial](), list[Look](), None, 0.0
    rel_error, (least, most) = pilots.effort.rel_error or 0.01, settings.rounds
    for number in range(most):
        pilots.say(f"learning where to split, round {number + 1}")
        began, count = pilot.seconds, int(settings.looks * settings.growth[: number + 1][-1])
        looks = [*looks, *(pilot.look() for _ in range(count))][-settings.replay * count :]
        late, steps = looks[len(looks) // 2 :], settings.fit_steps * len(looks) // settings.looks
        spent += (seconds := pilot.seconds - began + steps * _FIT_SECONDS)
        if rate := float(np.mean([x.before @ x.earned for x in late])):
            if not net:
                features, logs = targets(looks, net, rate, settings)
                (net := Net(features, logs, pilot.random)).fit(features, logs, steps, settings)
            for _ in range(settings.sweeps):
                net.fit(*targets(looks, net, rate, settings), steps // settings.sweeps, settings)
            pilot.use(*net.packed(), net.highest)
            pilots.tick()
            if number + 1 >= least:
                trees = tables(levels := _levels(net, late, settings))
                time = settings.trial * max(seconds, spent / 4)
                tally = pilots.run(f"{name} {number}", trees, time, settings.sample)
                time = tally.steps * trees.sizes.step_seconds or time
                trials, spent = [*trials, Trial(levels, tally, time, number)], spent + time
        cost = min((trial.cost(rel_error, settings) for trial in trials), default=math.inf)
        worth = settings.worth * (settings.stalled if _has_stalled(trials, settings) else 1)
        enough = spent > min(worth * cost * pilots.runs, _MOST_SECONDS, pilots.rival_seconds / 2)
        if (enough and (trials or spent > _MOST_SECONDS)) or (pilots.hurried and trials):
            break
    return trials


def _has_stalled(trials: list[Trial], settings: Settings) -> bool:
    *earlier, last = [x.sample / x.seconds for x in trials] or [0.0]
    is_proven = bool(earlier) and trials[-1].sample >= settings.proven
    return is_proven and last < settings.progress * max(earlier)


def _levels(net: Net, looks: list[Look], settings: Settings) -> Levels:
    """N is V, scaled so that the root has its share of the work. It is 1 in ordinary states."""
    logs = [net(look.features) for look in looks]
    pairs = [*zip(looks, looks[1:], logs, strict=False)]
    values = np.concatenate([own[look.kept] for look, _, own in pairs])
    earned = np.concatenate([after.before * after.earned for _, after, _ in pairs])
    work = np.concatenate(
        [
            x.before * np.bincount(x.found["parent"], x.found["steps"], len(x.before))
            for _, x, _ in pairs
        ]
    )
    low = _quantile(values, work, settings.ordinary)
    top = _quantile(values, earned, settings.top)
    # Once a path earns, its reward is no longer rare, and more copies of it only cost more.
    firsts = np.concatenate([after.before * after.is_first for _, after, _ in pairs])
    if firsts.any():
        top = min(
            top, _quantile(values, (firsts > 0) * earned + firsts * np.exp(values), settings.top)
        )
    high = top = max(top, low)
    for _ in range(40):
        shift = (low + high) / 2
        copies = work @ np.exp((values.clip(max=top) - shift).clip(0, 600)) / work.sum()
        low, high = (shift, high) if copies * settings.root_share > 1 else (low, shift)
    weights, above = net.packed()
    return Levels(weights, round(high - above, 4), round(min(top - high, _DEEPEST), 4))


def _quantile(values: np.ndarray, weights: np.ndarray, share: float) -> float:
    order = np.argsort(values, kind="stable")
    return float(values[order[np.searchsorted(weights[order].cumsum(), share * weights.sum())]])
