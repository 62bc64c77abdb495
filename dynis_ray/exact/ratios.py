"""The ordinary figures of a network, solved for."""

import math

import numpy as np
from scipy.special import logsumexp

from dynis_ray.exact.cuts import count_states, first_cut, log_time_beyond
from dynis_ray.exact.explore import explore
from dynis_ray.exact.general import TooLarge
from dynis_ray.exact.stationary import USEFUL, evaluate, log_mean, log_means, stationary_law
from dynis_ray.markov.ladder import Ladder
from dynis_ray.markov.view import events_of
from dynis_ray.model.figures import as_matrices
from dynis_ray.model.problem import Problem
from dynis_ray.progress import Listener, Status

_LONGER = 1.5  # each cut, over the one before
_ENOUGH = 1e-7  # a relative change between two cuts that no printed digit shows


def solve_ratios(problem: Problem, listener: Listener, most_states: float) -> np.ndarray:
    """[3, ratio]: the values, bounds on their errors, and the relative errors of the laws."""
    if not problem.approximate:
        return np.pad(_solve(problem, listener, most_states), ((0, 1), (0, 0)))
    ladder = Ladder(problem)
    values, errors = np.stack([_solve(x, listener, most_states) for x in ladder.rungs], axis=2)
    with np.errstate(divide="ignore"):
        found = [*map(ladder.combine, np.log(values), errors / values.clip(1e-300))]
    log_values, errors, law_errors, _ = np.transpose(found)
    return np.array([np.exp(log_values), np.exp(log_values) * errors, law_errors])


def _solve(problem: Problem, listener: Listener, most_states: float) -> np.ndarray:
    above, below = as_matrices(problem.network)
    rewards, cut = [part.reward for part in events_of(problem).parts], first_cut(problem, 20)
    previous = np.full(len(above), np.inf)

    def check(states: int) -> None:
        if states > most_states:
            raise TooLarge

    def report(fraction: float) -> None:
        listener(Status("solving for the figures", fraction))

    while True:
        check(count_states(problem, cut))
        chain = explore(events_of(problem), True, cut, check)
        sums = evaluate(events_of(problem), chain.states, rewards)
        log_law, error = stationary_law(chain, report)
        log_law -= logsumexp(log_law)
        means = np.exp(log_means(log_law, sums))
        beyond = math.exp(min(log_mean(log_law, chain.escape) + log_time_beyond(problem, cut), 0))
        # A figure that is 0 within the cut has no largest value yet to bound it by.
        unseen = (means == 0) & [len(own.constant) > 0 for own in rewards]
        doubtful = unseen.any() or (beyond * sums.max(axis=1).toarray() > USEFUL * means).any()
        values = above @ means / (below @ means)
        moved = abs(values - previous) if len(cut.length) else 0 * values
        if (moved <= (_ENOUGH + 2 * error) * values).all() and not (beyond and doubtful):
            rounding = (error + 1e-13) * (abs(above) @ means) / (below @ means)
            underflow = np.finfo(float).tiny * above.any(axis=1)
            return np.array([values, moved + rounding + underflow])
        cut, previous = cut.longer(_LONGER), values
