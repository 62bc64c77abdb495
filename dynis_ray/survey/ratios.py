"""The ordinary figures of a network, from independent plain paths.

Each path is looked at after every so many steps. A look is weighted by the mean time that its state
lasts, so the sums are over time.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.stats import gamma

from dynis_ray.engine.pilots import Pilots
from dynis_ray.kernels.events.population import Paths
from dynis_ray.markov.view import events_of
from dynis_ray.model.figures import as_matrices, ratios_of
from dynis_ray.model.problem import Problem
from dynis_ray.survey.survey import affordable, plain_mover, step_seconds, survey

_PATHS = 256  # enough for their spread to give a normal interval
_SEEN = 0.5  # the share of paths that must show a figure for that; a rarer one gets only a bound
_LOOKS_A_MEMORY, _STEPS_A_VALUE = 4, 2  # at most; and at least, so that looks cost no more
_SECONDS = 10.0  # by a formula, after which no new round begins


class Sampled(NamedTuple):
    """For each ratio."""

    values: np.ndarray
    errors: np.ndarray
    bounds: np.ndarray  # upper ones where it was too seldom seen, and else nan
    time: float  # of all paths together


def sample_ratios(
    problem: Problem, pilots: Pilots, seed: int, rel_error: float, confidence: float
) -> Sampled:
    """In rounds of doubling length, until every figure that is not rare has that precision."""
    events, settled = events_of(problem), survey(problem, pilots).settled
    assert settled
    settled = settled.patient
    mover, count = plain_mover(problem, ("figures", seed)), affordable(problem, _PATHS, 16)
    remembered = settled.memory * settled.steps_per_time
    stride = math.ceil(max(remembered / _LOOKS_A_MEMORY, _STEPS_A_VALUE * events.size))
    states = np.resize(np.array(settled.states, np.float32), (count, len(events.start)))
    paths = Paths(states, np.zeros(count))
    paths = mover.move(paths, math.ceil(settled.warm_up * settled.steps_per_time)).paths
    (above, below), sums = as_matrices(problem.network), [part.reward for part in events.parts]
    totals, time, looks = np.zeros((len(sums), count)), 0.0, 8 * _LOOKS_A_MEMORY
    while True:
        pilots.say("simulating the figures")
        for _ in range(looks):
            moved = mover.move(paths, stride)
            paths, values = moved.paths, events.values(moved.paths.states)
            rate, *means = (
                (values[:, a] * values[:, b]) @ c for c, a, b in (events.dynamics.rates, *sums)
            )
            totals, time = totals + np.array(means) / rate, time + moved.time.sum()
            pilots.tick()
        top, bottom = above @ totals, below @ totals
        size = bottom.mean(axis=1).clip(1e-300)
        ratios = top.mean(axis=1) / size
        errors = (top - ratios[:, None] * bottom).std(axis=1, ddof=1) / size / math.sqrt(count)
        seen = (top > 0).sum(axis=1)
        common = (seen >= _SEEN * count) | ~above.any(axis=1)
        spent = mover.steps * step_seconds(problem)
        if (errors <= rel_error * ratios)[common].all() or spent > _SECONDS / 2:
            break
        looks *= 2
    # The episodes that show a rare figure are about Poisson, and one may go by between two looks.
    lasting = max(settled.warm_up, stride / settled.steps_per_time)
    share = gamma.ppf(confidence, 1) * lasting / time
    waits = np.array([ratio.figure == "mean wait" for ratio in ratios_of(problem.network)])
    unseen = share * np.where(waits, settled.warm_up, 1)
    bounds = np.where(common, np.nan, 2 * ratios + 4 * errors + unseen)
    return Sampled(ratios, errors, bounds, time)
