"""Overflow probabilities and relative variances, by whichever solver suits the chain."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import softmax

from dynis_ray.errors import JobError, RunError
from dynis_ray.exact.general import Solved
from dynis_ray.exact.memory import require_memory
from dynis_ray.exact.ranked.chain import is_deep, origin, write_equations
from dynis_ray.exact.ranked.direct import solve_directly
from dynis_ray.exact.ranked.matrix_free import matrix_free_sweep
from dynis_ray.exact.ranked.series import Bounded, Progress, Series
from dynis_ray.exact.ranked.space import Space
from dynis_ray.exact.stationary import USEFUL
from dynis_ray.jackson.busy_period import Buffer, BusyPeriod
from dynis_ray.jackson.general import decay_rate
from dynis_ray.jackson.mixture import forward_law
from dynis_ray.jackson.reversal import reverse
from dynis_ray.jackson.scheme import Scheme
from dynis_ray.kernels.jackson.tables import Law
from dynis_ray.machine import available_bytes

TOLERANCE = 1e-10
_MOST_SWEEPS = 1_000_000
_MOST_BUSY = 15  # servers, in the mean


def suits(problem: BusyPeriod) -> bool:
    """Whether these solvers are the better ones.

    An LU of many states takes too much memory, and of many phases or nodes too long. Sweeps are
    slow to settle phases, so with those they are for problems that are very small or very large.
    """
    network, space = problem.network, Space(_truncated(problem, 1))
    if suits_lu(space):
        slow = (network.phases >= 100 or network.nodes > 2) and space.size * space.width**2 > 1e10
        return network.often_empty and space.size <= 200_000 and not slow
    return network.often_empty and not (network.modulated and 3e4 < space.size < 1e6)


def suits_lu(space: Space) -> bool:
    widest = 3_000 if space.problem.network.nodes <= 2 else 1_000
    return space.width <= widest and space.size < 2**22 and 2_000 * space.size < available_bytes()


def check_fits(problem: BusyPeriod, variance: bool) -> None:
    """Refuse a problem that is too large, or whose variance cannot be solved for."""
    if problem.certain:
        return
    if variance and len(problem.unlimited):
        raise JobError(
            "buffers",
            f"node {problem.labels[problem.unlimited[0]]} is in no buffer, so the state space is "
            "infinite, and a truncated one cannot show that a variance is finite. Give it a buffer",
        )
    if variance and (problem.network.loads @ problem.network.servers) > _MOST_BUSY:
        raise JobError(
            "network.servers",
            "this network is so seldom empty that rounding could pass for an infinite variance. "
            "Leave out --variance",
        )
    space = Space(_truncated(problem, 1))
    moves = problem.network.move_rates.shape[1]
    require_memory(space.size, 9 + 12 * moves if variance else 12 if is_deep(space) else 8)


def _moment(
    space: Space, law: Law | None, counted: np.ndarray, progress: Progress | None, sweeps: float
) -> tuple[Bounded, float]:
    """p, or a law's second moment, over the starts not in overflow. Also its log scale."""
    network, start = space.problem.network, origin(space, 2 if law else 1)
    if suits_lu(space):
        result = solve_directly(write_equations(space, law, counted))
        if math.isfinite(result.error) and (
            law or result.error <= USEFUL * result.value < math.inf
        ):
            return result, start.log_scale
    if law:
        series = Series.of(write_equations(space, law, counted))
    else:
        series = Series(matrix_free_sweep(space, counted), space.size, start)
    # Within one sweep, a value rests on at most this many others in a chain.
    depth = int(space.problem.capacities.sum()) * network.nodes + network.phases
    rounding = depth * (network.move_rates.shape[1] + 6) * 2.0**-53
    result = series.converge(1e-7 if law else TOLERANCE, rounding, sweeps, progress)
    if math.isinf(result.error) or not (law or result.error <= USEFUL * result.value < math.inf):
        raise RunError(f"the exact solve had no useful error bound after {series.sweeps:,} sweeps")
    return result, start.log_scale


def _solved(space: Space, result: Bounded, log_scale: float) -> Solved:
    """Add the starts that are in overflow already, for which p̂ is 1."""
    starts = space.problem.starts
    at_once = starts.probability[space.problem.overflows(starts.queues)].sum()
    if result.value < 1e-200 and not at_once:
        raise RunError("the exact value is too far below the subsolution's guess to solve for")
    with np.errstate(divide="ignore"):
        log_rest, log_error = np.log(result) + log_scale
        log_value = float(np.logaddexp(log_rest, np.log(at_once)))
    error = math.exp(log_error - log_value) if math.isfinite(log_value) else 0.0
    # The logarithm itself is rounded, which shows in a very small value.
    return Solved(log_value, error + 2.0**-50 * (1 + abs(log_value)), space.size)


def _truncated(problem: BusyPeriod, stretch: float) -> BusyPeriod:
    """The problem with a buffer at each node that has none, large enough to hardly matter."""
    network, extra = problem.network, []
    for node in problem.unlimited:
        capacity = sum(problem.start.queues) + 1.0
        if network.has_traffic[node]:
            depth = decay_rate(problem) * problem.n - math.log(TOLERANCE) + 3
            capacity += network.servers[node] - stretch * depth / math.log(network.loads[node])
        extra.append(Buffer((int(node),), math.ceil(capacity) + 1))
    return replace(problem, buffers=(*problem.buffers, *extra)) if extra else problem


def probability(
    problem: BusyPeriod,
    progress: Progress | None = None,
    most_sweeps: float = _MOST_SWEEPS,
    shares: bool = False,
) -> Solved:
    """Nodes with no limit are truncated, and the chance of meeting a truncation joins the bound."""
    if problem.certain:
        return Solved(0.0, 0.0, 0)
    real = ~np.isin(problem.network.jumps.target, problem.unlimited)
    stretch = 1.0
    while True:
        space = Space(_truncated(problem, stretch))
        check_fits(space.problem, variance=False)
        solved = _solved(space, *_moment(space, None, real, progress, most_sweeps))
        solved = solved._replace(log_value=min(solved.log_value, 0.0))
        if shares:
            solved = solved._replace(
                shares=_shares(space, len(problem.buffers), progress, most_sweeps)
            )
        if real.all():
            return solved
        cut, log_scale = _moment(space, None, ~real, progress, most_sweeps)
        log_gap = math.log(cut.value + cut.error + 1e-300) + log_scale - solved.log_value
        if log_gap < math.log(10 * TOLERANCE):
            return solved._replace(rel_error_bound=solved.rel_error_bound + math.exp(log_gap))
        if progress:  # an LU reports nothing itself
            progress(0, math.exp(min(log_gap, 1)))
        stretch *= 1.5


def _shares(
    space: Space, buffers: int, progress: Progress | None, sweeps: float
) -> tuple[float, ...]:
    """Of the first buffers. Each takes a solve in which only the jumps into it pay.

    There are none if no such solve has a bound.
    """
    problem, logs = space.problem, np.zeros(buffers)
    full = problem.starts.queues @ problem.membership.T >= problem.capacities
    for number, buffer in enumerate(problem.buffers[:buffers] if buffers > 1 else ()):
        result, log_scale = Bounded(0.0, 0.0), 0.0
        with suppress(RunError):  # it is too small beside the others to be bounded
            into = np.isin(problem.network.jumps.target, buffer.nodes)
            result, log_scale = _moment(space, None, into, progress, sweeps)
        at_once = problem.starts.probability[
            full.any(axis=1) & (full.argmax(axis=1) == number)
        ].sum()
        with np.errstate(divide="ignore"):
            logs[number] = np.logaddexp(np.log(result.value) + log_scale, np.log(at_once))
    return tuple(softmax(logs).tolist()) if logs.max() > -math.inf else ()


def relative_variance(
    problem: BusyPeriod,
    scheme: Scheme,
    log_p: float,
    progress: Progress | None = None,
    most_sweeps: float = _MOST_SWEEPS,
) -> float:
    """Var(p̂)/p² of one replication, from the tables that the kernel samples with."""
    if problem.certain:
        return 0.0
    if scheme.binomial:
        log_second = log_p + (reverse(problem).log_hit_value if scheme.method == "reversal" else 0)
    else:
        check_fits(problem, variance=True)
        space, every = Space(problem), np.ones(len(problem.network.jumps.source), bool)
        law = forward_law(problem, scheme)
        log_second = _solved(space, *_moment(space, law, every, progress, most_sweeps)).log_value
    excess = log_second - 2 * log_p
    return max(math.expm1(excess), 0.0) if excess < 709 else math.inf


def is_small(problem: BusyPeriod) -> bool:
    """Whether a variance can be solved for in some tens of milliseconds."""
    if len(problem.unlimited) or problem.network.loads @ problem.network.servers > _MOST_BUSY:
        return False
    space = Space(problem)
    slow_lu = suits_lu(space) and space.size * space.width > 5_000_000
    return space.size * problem.network.move_rates.shape[1] <= 250_000 and not slow_lu


@lru_cache(maxsize=64)
def quick_variance(problem: BusyPeriod, scheme: Scheme) -> float | None:
    """The exact relative variance, or None if it would take more than a fraction of a second."""
    if problem.certain or not is_small(problem):
        return None
    sweeps = 1e8 / (Space(problem).size * problem.network.move_rates.shape[1])
    try:
        log_p = probability(problem, None, sweeps).log_value
        return relative_variance(problem, scheme, log_p, None, sweeps)
    except RunError:
        return None
