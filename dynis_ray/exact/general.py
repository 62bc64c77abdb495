"""From a problem to its exact answer, with a bound on the relative error."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from dynis_ray.errors import RunError
from dynis_ray.exact.cuts import Cut, count_states, deeper, first_cut
from dynis_ray.exact.elimination import Band
from dynis_ray.exact.explore import Chain, bytes_per_state, explore
from dynis_ray.exact.memory import available_bytes, require_memory
from dynis_ray.exact.newton import Balance, solve_by_newton
from dynis_ray.exact.transient import solve_within
from dynis_ray.model.problem import Problem
from dynis_ray.progress import Listener, Status

TOLERANCE = 2e-9  # what each source of error is driven down to
USEFUL = 1e-4  # no value with a wider bound is ever called exact
_QUICK_ELIMINATION, _SLOW_ELIMINATION = 2e9, 3e11  # operations


class Solved(NamedTuple):
    log_value: float
    rel_error_bound: float
    states: int


class TooLarge(RunError):
    """A solve needs more states than its caller allowed."""


class _Truncated(NamedTuple):
    """The answer within one cut."""

    log_value: float
    error: float
    log_doubt: float  # how much of the answer may lie beyond the cut, relative to it
    log_law: np.ndarray


def expected_states(problem: Problem) -> int:
    """About how many states a solve will need. Where queues are cut, it may be many more."""
    return count_states(problem, first_cut(problem, 25))


def check_fits(problem: Problem) -> None:
    require_memory(expected_states(problem), bytes_per_state(problem.events))


def solve(problem: Problem, listener: Listener, most_states: float = math.inf) -> Solved:
    """Move the cut out until what lies beyond it cannot matter, or the answer no longer moves."""
    cut, previous = first_cut(problem), -math.inf

    def explored(states: int) -> None:
        if states > most_states:
            raise TooLarge
        listener(Status(f"n={problem.n}: listing states, {states:,} so far"))

    while True:
        if (states := count_states(problem, cut)) > 4 * most_states:
            raise TooLarge
        require_memory(states, bytes_per_state(problem.events))
        chain = explore(problem.events, problem.question.long_run, cut, explored)
        if not chain.reward.any():
            if not chain.escape.any():
                raise RunError("no state that can be reached has the event, so the answer is 0")
            cut = cut.longer(2)
            continue
        log_value, error, log_doubt, log_law = _solve_cut(problem, chain, cut, listener)
        doubt, moved = math.exp(min(log_doubt, 1)), abs(log_value - previous)
        if doubt < TOLERANCE or (moved < TOLERANCE + 2 * error and doubt < 1):
            error += min(doubt, moved + error) + 2.0**-50 * (1 + abs(log_value))
            return Solved(min(log_value, 0.0), error, chain.size)
        log_escape = np.logaddexp.reduce(log_law[chain.escape > 0])
        log_chance = log_escape - log_doubt + math.log(TOLERANCE) - 3
        cut, previous = deeper(cut, chain.states, log_law, log_chance), log_value


def _solve_cut(problem: Problem, chain: Chain, cut: Cut, listener: Listener) -> _Truncated:
    def report(fraction: float) -> None:
        listener(Status(f"n={problem.n}: solving for {chain.size:,} states", fraction))

    if problem.question.within:
        log_hit, log_escape, error, log_law = solve_within(chain, problem.question.within, report)
        return _Truncated(log_hit, error, log_escape - log_hit, log_law)
    log_law, error = _stationary_law(chain, report)
    log_law -= logsumexp(log_law)
    reward, offered, escape = (_log_mean(log_law, x) for x in chain[4:])
    if problem.question.long_run and len(cut.length):
        # An escape stands for a visit that takes this long to drain, at the highest reward.
        network = problem.network
        draining = (network.service_rates * (1 - network.loads).clip(1e-3)).min()
        time = 1 / network.speeds.min() + cut.length.sum() / draining
        escape += math.log(chain.reward.max() * time)
    return _Truncated(reward - offered, error, escape - reward, log_law)


def _log_mean(log_law: np.ndarray, values: np.ndarray) -> float:
    used = values > 0
    return float(logsumexp(log_law[used] + np.log(values[used]))) if used.any() else -math.inf


def _stationary_law(chain: Chain, report: Callable[[float], None]) -> tuple[np.ndarray, float]:
    """Its logarithm, and a bound on the relative error of the ratio of two means under it."""
    band = Band(chain)
    if band.operations <= _QUICK_ELIMINATION and band.bytes <= 3e8:
        return band.solve(report), band.error
    can_eliminate = band.operations <= _SLOW_ELIMINATION and band.bytes < 0.8 * available_bytes()
    balance = Balance(chain)
    if not can_eliminate:
        chain.forget_transitions()

    def digits(imbalance: float) -> None:
        report(math.log(np.clip(imbalance, 1e-12, 1), 1e-12))

    log_law, errors = solve_by_newton(balance, TOLERANCE, digits)
    if errors.max() < (USEFUL / 100 if can_eliminate else USEFUL / 2):
        return log_law, 2 * float(errors.max())
    if can_eliminate:
        return band.solve(report), band.error
    raise RunError(
        f"the exact solve of {chain.size:,} states found no useful bound on its error, as the "
        "chain mixes too slowly. Estimate the answer with method: guided"
    )
