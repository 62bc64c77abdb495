"""Looking for the ways to the event with no theory, and so with none of its blind spots.

Scouts are a weighted ensemble that tilts nothing but the seldom causes, which it biases. They are
sorted into *modes*, by their marks and by which unusual limits they are at, such as a node that is
down or jammed. In each mode they are pushed two ways at once: up the progress, and out along
whichever counter is furthest from its ordinary range. The second keeps alive a backlog upstream,
before the progress shows that it matters.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dynis_ray.kernels.events.population import Moved, Paths
from dynis_ray.markov.tracking import CHANCE
from dynis_ray.methods.guided.biasing import biasable, needs, shortfalls
from dynis_ray.methods.guided.ensemble import Ensemble, Peaks, Size, run_ensemble
from dynis_ray.methods.guided.first_guess import ramp_knots
from dynis_ray.methods.guided.ground import Ground
from dynis_ray.methods.guided.guide import Feature, Guide
from dynis_ray.methods.guided.modes import BINS, Modes
from dynis_ray.methods.guided.pacing import longest_burst, probe
from dynis_ray.methods.guided.settings import SETTINGS
from dynis_ray.methods.guided.tables import ASTRAY


class Report(NamedTuple):
    ensemble: Ensemble
    bins: np.ndarray  # [node] its mode and level of progress, as a number from 0
    seconds: float  # by a formula
    thorough: bool  # whether the furthest of them could add next to nothing


def blank_guide(ground: Ground) -> Guide:
    """V is 1 everywhere."""
    knots = ramp_knots(ground.part, ground.progress(ground.sample))
    return Guide(knots, (Feature(ground.part.progress),), np.zeros((1, len(knots))), 0.0, math.inf)


def log_most_reward(ground: Ground) -> float:
    """Roughly the most that a path earns before it is ordinary again."""
    if not (settled := ground.survey.settled):
        return 0.0
    if ground.problem.tracks:
        return -math.log(CHANCE)
    counted = ground.problem.question.measure == "abandonment"  # each job that waits adds to it
    jobs = sum(jobs for _, jobs in ground.part.goals) if counted else 1
    away = max(settled.slowest.warm_up, settled.aftermath)
    return math.log((ground.part.reward.constant.sum() or 1) * away * jobs)


def scout(
    ground: Ground,
    share: int,
    seconds: float,
    log_known: float,
    further: bool,
    leader: Guide | None = None,
) -> Report:
    """With `share` paths in a bin, for at most about so long. The answer is over `log_known`.

    With `further`, causes are also biased beyond what the way needs. Where the event is too deep
    for plain paths, a `leader` can tilt them towards it.
    """
    # A progress that soon falls back seems slow over many steps, and its peaks would go unseen.
    modes, blank = Modes(ground), blank_guide(ground)
    filling = probe(ground, blank, ground.sample, None, SETTINGS.glance)[1]
    burst = max(
        SETTINGS.steps_a_level * modes.width / filling,
        SETTINGS.scout_steps_a_counter * ground.chain.counters,
    )
    burst = max(round(min(burst, longest_burst(ground))), SETTINGS.shortest_burst)
    guide, log_needed = _biasing(ground, burst, further, leader)
    mover, (paths, looks, returns) = ground.mover(guide, burst), ground.looks(burst)
    at_rest = paths.take(modes.sort(paths).at_rest & returns)
    source = ground.launching(mover, at_rest, looks / max(len(paths.states), 1), 0.0)
    log_floor = log_known + math.log(SETTINGS.negligible) - log_most_reward(ground)
    log_floor += SETTINGS.shortfall * min(log_known, 0)
    steps, spent = seconds / ground.pilot_seconds(burst), 0.0
    for factor in SETTINGS.if_quick:
        keeper = _Keeper(
            modes,
            own := share * factor,
            returns,
            log_floor,
            log_needed,
            steps / burst / SETTINGS.scout_rounds,
        )
        size = Size(
            own,
            SETTINGS.scout_launches * own,
            SETTINGS.most_scout_entries / ground.chain.counters,
            steps,
        )
        ensemble = run_ensemble(mover, source, keeper, burst, size, ground.random, ground.pilots)
        spent += ground.seconds(ensemble, burst)
        if spent > SETTINGS.fair_trial:
            break
    bins = np.unique(modes.sort(ensemble.paths).ahead, return_inverse=True)[1]
    going = np.isfinite(ensemble.log_in)  # one that has ended says nothing of what others could do
    furthest = ensemble.log_in[going][_furthest(ground, ensemble.paths.take(going))]
    thorough = bool(furthest.max(initial=-math.inf) <= log_floor + SETTINGS.near_the_floor)
    # Scouts that bias no more than the way needs may be light where more causes would do better.
    return Report(ensemble, bins, spent, thorough and (further or not biasable(ground)))


def _furthest(ground: Ground, paths: Paths) -> np.ndarray:
    """Of those that have met the way's jams. If none has, it is those that came nearest to one."""
    events, way, progress = ground.problem.events, ground.problem.way, ground.progress(paths)
    jobs = {events.counters[at].node: at for at in events.positions("jobs")}
    causes = zip(events.positions("cause"), way.causes, way.least, strict=True) if way else ()
    for mark, ((kind, node, _), *_), least in causes:
        if least and kind == "jam":
            met = paths.states[:, mark] > 0
            progress = np.where(met, progress, -1) if met.any() else paths.states[:, jobs[node]]
    return progress >= progress.max(initial=0)


def _biasing(
    ground: Ground, burst: int, further: bool, leader: Guide | None
) -> tuple[Guide, float]:
    """A guide that reads only marks, and its logarithm once the way has all that it needs.

    A leader has that much already, and gets only the further causes added.
    """
    guide, needed = replace(blank_guide(ground), fitted=True), needs(ground)
    boosts = {mark: own.in_guide for mark, own in shortfalls(ground, guide, burst).items()}
    fewer = math.log(SETTINGS.further / max(len(needed), 1)) if further else -math.inf
    again = {Feature(mark, needed[mark]): max(boost + fewer, 0) for mark, boost in boosts.items()}
    if leader:
        ceiling = leader.ceiling + SETTINGS.led_causes * max(again.values(), default=0)
        return replace(leader.plus(again), ceiling=ceiling), -math.inf
    for mark, boost in boosts.items():
        guide = guide.plus({Feature(mark): boost}).plus({Feature(mark, needed[mark]): -boost})
    return guide.plus(again), math.fsum(needed[mark] * boost for mark, boost in boosts.items())


@dataclass
class _Keeper:
    modes: Modes
    share: int
    returns: bool  # whether a path ends when it is at rest again
    log_floor: float  # the least weight that is wanted of a path which has met its causes
    log_needed: float
    most_paths: float  # in a round, as far as every bin can keep one

    def __post_init__(self) -> None:
        self._ahead, self._aside = Peaks(BINS), Peaks(BINS)
        self._share_aside = (
            self.share
            * SETTINGS.sideways
            / max(self.modes.counters.sideways.sum(), SETTINGS.sideways)
        )

    def judge(self, moved: Moved, log_weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        on_way, own = moved.going & (moved.log_guide > -ASTRAY / 2), self.modes.sort(moved.paths)
        alive = np.flatnonzero(on_way & ~(own.at_rest & self.returns))
        ahead, aside, log_guide = own.ahead[alive], own.aside[alive], moved.log_guide[alive]
        log_size, out = log_weight[alive] + log_guide, aside >= 0
        wanted = self._ahead.at(ahead, log_size) - math.log(self.share)
        sideways = self._aside.at(aside[out], log_size[out]) - math.log(self._share_aside)
        wanted[out] = np.minimum(wanted[out], sideways)
        log_least = self.log_floor + np.maximum(log_guide, self.log_needed)
        crowd = np.exp(log_size - np.maximum(wanted, log_least)).sum() / self.most_paths
        wanted = np.maximum(wanted + math.log(np.clip(crowd, 1, self.share)), log_least)
        order = np.argsort(ahead, kind="stable")  # so that each bin is thinned evenly
        return alive[order], (log_size - wanted)[order]
