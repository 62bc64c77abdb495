"""Tuning a large problem on pilot runs, by a few steps of Newton's method.

Let S be a path's score: the gradient in θ of the logarithm of its sampling probability. The
gradient of log E[p̂^a] is −(a − 1) times the mean of S over paths weighted by p̂^a. Each round runs
a pilot, draws some paths by that weight, and replays them to get their scores. This sees which way
to move from the paths that matter, long before a sample variance could tell two schemes apart.
"""

import math

import numpy as np

from dynis_ray.engine.sampler import Fuse, Sampler, stream_key
from dynis_ray.kernels.forward import ForwardWalk, Trace
from dynis_ray.kernels.tables import Law
from dynis_ray.schemes.mixture import evaluate
from dynis_ray.tuning.family import Family

POWERS = (1, 1, 1, 1.25, 1.5, 1.75, 2, 2)  # a, by round; 1 is the cross-entropy method
PILOT_SECONDS = 0.05
REPLAY_ENTRIES = 800_000  # steps × (pieces + moves), in one round
LEAST_PATHS, MOST_PATHS = 32, 2048


def tune_by_pilots(family: Family) -> np.ndarray:
    """Where even a small pilot is past the budget, the first guess stands."""
    problem, count = family.problem, 4 * LEAST_PATHS
    history = [family.even(1, 0.75 * math.log1p(problem.capacities.max() / problem.network.nodes))]
    for number, power in enumerate(POWERS):
        theta, law = history[-1], family.law(history[-1])
        sampler, walk = Sampler(law, stream_key("pilot", problem.digest, number)), ForwardWalk(law)
        budget = PILOT_SECONDS / sampler.step_seconds
        total, *values = walk.run(sampler.key, np.arange(count), Fuse(8 * budget).last_clock)
        if total <= 0 or not values[0].any():
            break
        steps, width = total / count, len(law.slope) + problem.network.move_rates.shape[1]
        paths = int(np.clip(REPLAY_ENTRIES / steps / width, LEAST_PATHS, MOST_PATHS))
        if paths * steps * width > 8 * REPLAY_ENTRIES:
            break
        chosen, weights = _resample(_relative(*values) ** power, paths)
        trace = walk.trace(sampler.key, chosen, int(4 * steps * paths) + 1)
        history.append(family.moved(theta, _newton_step(family, theta, law, trace, weights, power)))
        count = int(np.clip(budget / steps, 4 * LEAST_PATHS, 2**15))
    return np.mean(history[-3:], axis=0)


def _relative(mantissas: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    return np.ldexp(mantissas, (exponents - exponents[mantissas > 0].max()).clip(-400, 0))


def _resample(weights: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Systematic resampling: the distinct paths drawn, and the share of the draws that each got."""
    cumulative = np.cumsum(weights)
    drawn = np.searchsorted(cumulative, (np.arange(count) + 0.5) / count * cumulative[-1])
    chosen, times = np.unique(drawn, return_counts=True)
    return chosen, times / count


def _newton_step(
    family: Family, theta: np.ndarray, law: Law, trace: Trace, weights: np.ndarray, power: float
) -> np.ndarray:
    mixed = evaluate(law, trace.queues, trace.phase)
    taken = np.arange(mixed.tilts.shape[1]) == trace.move[:, None]
    scores = family.scores(theta, law, (trace.queues, trace.phase), mixed, taken)
    of_paths = np.array([np.bincount(trace.path, s, len(weights)) for s in scores.T]).T
    mean = weights @ of_paths
    fisher = scores.T @ (scores * weights[trace.path, None])
    spread = (of_paths - mean).T @ ((of_paths - mean) * weights[:, None])
    return np.linalg.solve(fisher + (power - 1) * spread + 0.02 * np.eye(len(theta)), mean)
