"""Tuning a large problem on pilot runs, by a few steps of Newton's method.

Let S be a path's score: the gradient in θ of the logarithm of its sampling probability. The
gradient of log E[p̂^a] is −(a − 1) times the mean of S over paths weighted by p̂^a. Each round runs
a pilot, draws some paths by that weight, and replays them to get their scores. This sees which way
to move from the paths that matter, long before a sample variance could tell two schemes apart.
"""

import math

import numpy as np

from dynis_ray.engine.pilots import Effort
from dynis_ray.engine.sampler import Fuse, Sampler, stream_key
from dynis_ray.jackson.mixture import evaluate
from dynis_ray.kernels.jackson.forward import ForwardWalk, Trace
from dynis_ray.kernels.jackson.tables import Law
from dynis_ray.methods.subsolution.family import Family

POWERS = (1, 1, 1, 1, 1.25, 1.5, 1.5, 1.5)  # a, by round; 1 is the cross-entropy method
BUDGET_SECONDS, MOST_SECONDS = 1.0, 120.0
_ENTRY_SECONDS = 6e-8  # to replay one step, for each piece and each move
_LEAST_PILOT, _AMPLE_PILOT, _MOST_PILOT = 128, 4096, 2**15  # replications


def tune_by_pilots(family: Family, effort: Effort) -> np.ndarray:
    """Where even one small round is past the budget, the first guess stands."""
    problem, count, spent, budget = family.problem, _LEAST_PILOT, 0.0, BUDGET_SECONDS
    thickness = 0.5 + 0.75 * math.log1p(problem.capacities.max() / problem.network.nodes)
    history = [family.even(0.9, thickness, taper=1)]
    for number, power in enumerate(POWERS):
        theta, law = history[-1], family.law(history[-1])
        sampler, walk = Sampler(law, stream_key("pilot", problem.digest, number)), ForwardWalk(law)
        fuse = Fuse(4 * budget / sampler.tables.sizes.step_seconds)
        total, mantissas, exponents = walk.run(sampler.key, np.arange(count), fuse.last_clock)
        if total <= 0 or not mantissas.any():
            break
        values, steps = _relative(mantissas, exponents), total / count
        run_one = steps * sampler.tables.sizes.step_seconds
        replay_one = steps * (len(law.slope) + problem.network.move_rates.shape[1]) * _ENTRY_SECONDS
        # Only a problem too slow for ample pilots within a second draws on the run's length.
        variance = min(values.var() / values.mean() ** 2, 30)
        ample = 2 * len(POWERS) * _AMPLE_PILOT * run_one
        budget = max(BUDGET_SECONDS, min(ample, effort.tenth(variance, run_one), MOST_SECONDS))
        half_round = budget / len(POWERS) / 2
        paths = int(np.clip(min(half_round, 0.6) / replay_one, 16, 2048))
        spent += count * run_one + paths * replay_one
        if spent > 1.5 * budget or paths * replay_one > 2:
            break
        chosen, weights = _resample(values**power, paths)
        trace = walk.trace(sampler.key, chosen, int(4 * steps * paths) + 1)
        history.append(family.moved(theta, _newton_step(family, theta, law, trace, weights, power)))
        count = int(np.clip(half_round / run_one, _LEAST_PILOT, _MOST_PILOT))
    return np.mean(history[-max(1, len(history) // 3) :], axis=0)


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
