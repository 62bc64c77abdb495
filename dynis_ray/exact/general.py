"""From a problem to its exact answer, with a bound on the relative error."""

import math
import pickle
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import logsumexp, softmax

from dynis_ray.errors import RunError
from dynis_ray.exact.cuts import Cut, count_states, deeper, first_cut, log_time_beyond
from dynis_ray.exact.explore import Chain, bytes_per_state, explore
from dynis_ray.exact.memory import require_memory
from dynis_ray.exact.product_form import log_product_form
from dynis_ray.exact.stationary import (
    TOLERANCE,
    USEFUL,
    evaluate,
    log_mean,
    log_means,
    stationary_law,
)
from dynis_ray.exact.transient import solve_within
from dynis_ray.markov.ladder import finest
from dynis_ray.markov.view import events_of
from dynis_ray.model.problem import Problem
from dynis_ray.progress import Listener, Status

# A cut is made this much deeper than seems needed, as its middle is often likelier than its ends.
# That costs far less than one more solve.
_DEEPER = 1.2
_FAR_TOO_SMALL = -3.0  # the logarithm of a doubt that no rough law would show for a useful cut
_FAR_FEWER = 2  # times the states, for places to be worth a solve each


class Solved(NamedTuple):
    log_value: float
    rel_error_bound: float
    states: int
    shares: tuple[float, ...] = ()  # of each of the problem's parts
    law_error: float | None = None  # where laws are approximated; it comes on top of the bound


class TooLarge(RunError):
    """A solve needs more states than its caller allowed."""


class _Truncated(NamedTuple):
    """The answer within one cut."""

    log_value: float
    error: float
    log_doubt: float  # how much of the answer may lie beyond the cut, relative to it
    log_law: np.ndarray
    log_parts: np.ndarray  # in proportion to each part's share


def is_deep_enough(doubt: float, moved: float, error: float) -> bool:
    """Given how much may lie beyond a cut, and how far the answer has moved since the last cut.

    The first is a bound that is mostly far too high. The second alone proves nothing, as two cuts
    that are both far too small agree.
    """
    return doubt < TOLERANCE or (moved < TOLERANCE + 2 * error and doubt < USEFUL)


def _states(problem: Problem) -> int:
    return count_states(problem, first_cut(problem, 25))


def _form(share: Problem) -> bytes:
    """It is the same for places that are alike."""
    events, (part,) = events_of(share), events_of(share).parts
    return pickle.dumps((events.dynamics, events.offered, part.reward, part.late))


@lru_cache(maxsize=4)
def pieces(problem: Problem) -> list[Problem]:
    """Its places, if each needs far fewer nodes. The first of alike places stands for them all."""
    delay = problem.question.delay
    if len(problem.fates) < 2 or (delay and delay.percentile):
        return [problem]
    known: dict[bytes, Problem] = {}
    found = [known.setdefault(_form(share), share) for share in problem.shares]
    return found if _FAR_FEWER * sum(map(_states, known.values())) < _states(problem) else [problem]


def expected_states(problem: Problem) -> int:
    """About how many states a solve will need. Where queues are cut, it may be many more."""
    return sum(map(_states, set(pieces(finest(problem)))))


def check_fits(problem: Problem) -> None:
    largest = max(set(pieces(finest(problem))), key=_states)
    require_memory(_states(largest), bytes_per_state(events_of(largest)))


def solve(problem: Problem, listener: Listener, most_states: float = math.inf) -> Solved:
    return solve_with_cut(problem, listener, most_states)[0]


def solve_with_cut(problem: Problem, listener: Listener, most_states: float) -> tuple[Solved, Cut]:
    """Move the cut out until what lies beyond it cannot matter, or the answer no longer moves."""
    cut, previous = first_cut(problem), -math.inf

    def explored(states: int) -> None:
        if states > most_states:
            raise TooLarge
        listener(Status(f"listing states, {states:,} so far"))

    while True:
        if (states := count_states(problem, cut)) > 4 * most_states:
            raise TooLarge
        require_memory(states, bytes_per_state(events_of(problem)))
        chain = explore(events_of(problem), problem.question.long_run, cut, explored)
        if not chain.reward.any():
            if not chain.escape.any():
                return Solved(-math.inf, 0.0, chain.size), cut
            cut = cut.longer(2)
            continue
        log_value, error, log_doubt, log_law, log_parts = _solve_cut(problem, chain, cut, listener)
        doubt, moved = math.exp(min(log_doubt, 1)), abs(log_value - previous)
        if is_deep_enough(doubt, moved, error):
            error += min(doubt, moved + error) + 2.0**-50 * (1 + abs(log_value))
            log_value = log_value if problem.question.is_a_time else min(log_value, 0.0)
            shares = softmax(log_parts).tolist() if log_parts.max() > -math.inf else ()
            return Solved(log_value, error, chain.size, tuple(shares)), cut
        log_escape = np.logaddexp.reduce(log_law[chain.escape > 0])
        log_chance = _DEEPER * (log_escape - log_doubt + math.log(TOLERANCE)) - 3
        cut, previous = deeper(problem, cut, chain.states, log_law, log_chance), log_value


def _solve_cut(problem: Problem, chain: Chain, cut: Cut, listener: Listener) -> _Truncated:
    def report(fraction: float) -> None:
        listener(Status(f"solving for {chain.size:,} states", fraction))

    rewards = [part.reward for part in events_of(problem).parts]
    parts = (
        evaluate(events_of(problem), chain.states, rewards)
        if rewards[1:]
        else csr_array([chain.reward])
    )
    if problem.question.within:
        found = solve_within(chain, parts, problem.question.within, report)
        log_hit = float(logsumexp(found.log_hits))
        return _Truncated(
            log_hit, found.error, found.log_escape - log_hit, found.log_law, found.log_hits
        )

    def is_too_small(log_law: np.ndarray) -> bool:
        """A rough law is enough to place the next cut."""
        return _log_doubt(problem, chain, cut, log_law) > _FAR_TOO_SMALL

    guess = log_product_form(problem, chain.states)
    log_law, error = stationary_law(chain, report, is_too_small, guess)
    log_law -= logsumexp(log_law)
    log_value = log_mean(log_law, chain.reward) - log_mean(log_law, chain.offered)
    log_doubt = _log_doubt(problem, chain, cut, log_law)
    return _Truncated(log_value, error, log_doubt, log_law, log_means(log_law, parts))


def _log_doubt(problem: Problem, chain: Chain, cut: Cut, log_law: np.ndarray) -> float:
    log_escape = log_mean(log_law, chain.escape)
    if problem.question.long_run and len(cut.length):
        log_escape += log_time_beyond(problem, cut) + math.log(chain.reward.max())
    return log_escape - log_mean(log_law, chain.reward)
