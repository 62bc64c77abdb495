"""How often a path is looked at, and how long its ramps and tilts are kept.

Each of those costs time, and each leaves more variance if it is done less often. Short probes from
the last pilot's states measure that variance.
"""

import math
from dataclasses import replace

import numpy as np

from dynis_ray.kernels.events.population import Mover, Paths
from dynis_ray.markov.tracking import LEVELS
from dynis_ray.methods.guided.ensemble import Ensemble
from dynis_ray.methods.guided.ground import Ground
from dynis_ray.methods.guided.guide import Guide
from dynis_ray.methods.guided.settings import SETTINGS
from dynis_ray.methods.guided.tables import ASTRAY
from dynis_ray.methods.guided.trials import Pace


def longest_burst(ground: Ground) -> float:
    """So that a root is looked at often enough."""
    if ground.problem.question.within:
        return min(ground.survey.root_steps / SETTINGS.looks_at_a_root[1], SETTINGS.longest_burst)
    watched = ground.survey.watched_steps if ground.survey.settled else math.inf
    return min(watched / SETTINGS.looks_at_a_root[0], SETTINGS.longest_burst)


def probe(
    ground: Ground,
    guide: Guide,
    paths: Paths,
    chances: np.ndarray | None,
    steps: int = SETTINGS.probe_steps,
) -> tuple[float, float, float]:
    """For a plain step: the mean square changes of log V and the progress, and the rate of ends."""
    paths = paths.take(ground.random.choice(len(paths.states), SETTINGS.probes, p=chances))
    mover = ground.mover(replace(guide, ceiling=math.inf))
    moved = mover.move(paths, steps)
    change = abs(moved.log_guide - mover.log_guide(paths))[moved.going]
    change = np.minimum(change[change < ASTRAY / 2], SETTINGS.largest_change)
    filling = np.mean((ground.progress(moved.paths) - ground.progress(paths)) ** 2) / steps
    if ground.problem.tracks and (settled := ground.survey.settled):  # time has a steady drift
        life = ground.problem.question.time_limit * settled.steps_per_time
        filling = LEVELS / max(life, LEVELS)
    spread = np.mean(change**2) / steps if len(change) else 1.0
    ending = -math.log(max(moved.going.mean(), 1 / SETTINGS.probes)) / steps
    return spread, filling + 1 / SETTINGS.longest_burst, ending


def first_pace(ground: Ground, guide: Guide, last: Ensemble | None) -> Pace:
    """From how fast log V and the progress change where the last pilot's paths have been."""
    if last and (going := np.isfinite(last.log_out)).any():
        spread, filling, ending = probe(ground, guide, last.paths, going / going.sum())
    else:  # plain paths stay where V is flat, so use its slope at the top
        (spread, filling, _), ending = probe(ground, guide, ground.sample, None), 0.0
        top, value = sum(jobs for _, jobs in ground.part.goals), ground.part.progress
        own = [feature.value == value and feature.knot < top for feature in guide.features]
        slope = 0 if ground.problem.tracks else guide.weights[own, 0].sum()
        spread = max(spread, slope**2 * filling)
    span = guide.knots[-1] - guide.knots[0]
    longest = min(span**2 / filling / SETTINGS.looks_on_the_way, longest_burst(ground))
    for_memory = min(
        SETTINGS.burst_a_counter[0] * ground.chain.counters, SETTINGS.burst_a_counter[1]
    )
    steps = max(SETTINGS.burst_variance / (spread + 1e-9), for_memory)
    fair = min(SETTINGS.fair_burst, span / filling / SETTINGS.fewest_bursts, longest_burst(ground))
    if ending * fair > 1 and not ground.problem.tracks:  # tilts cannot keep up with paths that end
        fair = 1 / ending
    burst = round(max(min(steps, longest), fair, SETTINGS.shortest_burst))
    refresh = int(np.clip(span / filling / SETTINGS.refreshes, 2, burst))
    return Pace(burst, _evenly(burst, refresh))


def held_pace(ground: Ground, mover: Mover, pace: Pace, last: Ensemble | None) -> Pace:
    """Old tilts cost less, and add variance in proportion to their age.

    That is measured on weight × V over a burst, where the last pilot earned its reward.
    """
    if not last or not (earned := last.earned).any() or not SETTINGS.holding:
        return pace
    paths = last.paths.take(
        ground.random.choice(len(earned), SETTINGS.probes, p=earned / earned.sum())
    )
    fresh, old = (_growth(ground, mover, paths, pace.burst, hold) for hold in (1, pace.refresh))
    added = max(old.var() - fresh.var(), 1e-9) / pace.refresh
    hold = _evenly(
        pace.refresh,
        math.sqrt(SETTINGS.update_cost * (fresh.var() + SETTINGS.unseen_variance) / added),
    )
    return pace._replace(hold=hold)


def _growth(ground: Ground, mover: Mover, paths: Paths, burst: int, hold: int) -> np.ndarray:
    """As logarithms. It counts as 0 for a path that ends or reaches the event."""
    own = replace(mover, tilts=mover.tilts._replace(hold=hold), key=ground.new_key())
    moved = own.move(paths, burst, np.ones(len(paths.states)))
    growth = moved.log_ratio + moved.log_guide - own.log_guide(paths)
    seen = moved.going & (moved.reward == 0) & (moved.log_guide < mover.tilts.ceiling)
    return np.where(seen, growth, 0).clip(-SETTINGS.largest_change, SETTINGS.largest_change)


def _evenly(steps: int, wanted: float) -> int:
    """The length of equal shares of so many steps, that are each about as long as is wanted."""
    return math.ceil(steps / max(round(steps / max(wanted, 1)), 1))
