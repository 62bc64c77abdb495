"""The whole law of a delay, from the stationary law and from the chain of a tracked job.

The stationary law says in which states tracked jobs begin. Their chain is then uniformised, as in
`transient`: if Sₖ is the share that is still going after k ticks, then the share that is later than
t is Σₖ Sₖ · Prob(k ticks by t). So one pass gives every time, and every percentile.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array, diags_array
from scipy.special import gammaln, softmax, xlogy

from dynis_ray.engine.pilots import Memo
from dynis_ray.exact.cuts import Cut, count_states, first_cut, log_time_beyond
from dynis_ray.exact.explore import Chain, bytes_per_state, explore
from dynis_ray.exact.general import Solved, TooLarge, is_deep_enough
from dynis_ray.exact.memory import require_memory
from dynis_ray.exact.product_form import log_product_form
from dynis_ray.exact.stationary import evaluate, log_mean, log_means, stationary_law
from dynis_ray.exact.transient import Ticks, log_poisson_tails
from dynis_ray.markov.events import ONE, Products
from dynis_ray.markov.view import events_of
from dynis_ray.model.problem import OutOfReach, Problem
from dynis_ray.progress import Listener, Status

_LONGER = 1.4  # each cut, over the one before
_NEGLIGIBLE = 1e-14  # of a sum
_LEFT_OVER = 1e-40  # of the jobs that wait to be let in; it may matter only to a far deeper answer
_LEAST_ROOM = 1e-9  # by which the lost jobs must fall short of what a percentile allows
_NEARBY = 0.01  # of a time, to find the slope of the curve there
_MOST_TICKS = 2e7  # each is kept, and takes about 100 bytes
_WORK = 2e7  # entries of the matrix, between two reports


class TooLong(TooLarge):
    def __str__(self) -> str:
        return (
            f"the time is too long for an exact solve, which follows a job for {_MOST_TICKS:,.0f} "
            "events at most. Ask about a shorter one"
        )


class Curve:
    """For the states within one cut."""

    def __init__(
        self,
        problem: Problem,
        cut: Cut,
        explored: Callable[[int], None],
        report: Callable[[float], None],
    ) -> None:
        events, stopwatch = events_of(problem), events_of(problem).dynamics.stopwatch
        chain = explore(events, True, cut, explored)
        self.size, self._report = chain.size, report
        rates = csr_array((chain.rate, chain.target, chain.first), (chain.size,) * 2)
        tracked = chain.states[:, stopwatch.tracked] > 0
        plain, within = rates[~tracked][:, ~tracked], rates[tracked][:, tracked]
        rest = (own[~tracked] for own in chain[4:])
        untracked = Chain(
            chain.states[~tracked],
            plain.indptr.astype(np.int64),
            plain.indices.astype(np.int32),
            plain.data.copy(),
            *rest,
        )
        lost = evaluate(events, untracked.states, [part.reward for part in events.parts])
        guess = log_product_form(problem, untracked.states)
        log_law, self.error = stationary_law(untracked, report, guess=guess)
        log_law -= log_mean(log_law, untracked.offered)
        self.log_lost = log_means(log_law, lost)  # [part]
        # Beyond the cut every job may be late, and jobs may come as fast as they ever do.
        self._log_escape = log_mean(log_law, untracked.escape) + math.log(untracked.offered.max())
        self._log_stay = log_time_beyond(problem, cut)

        flags = [Products.of([(1.0, flag, ONE)]) for flag in stopwatch[1:]]
        values = evaluate(
            events, chain.states[tracked], [*flags, *(p.late for p in events.parts)]
        ).toarray()
        (running, over, due), late = values[:3] > 0, values[3:]
        outflow = within.sum(axis=1)
        jumps = diags_array(1 / outflow.clip(1e-300)) @ within
        log_first = _log_product(log_law, rates[~tracked][:, tracked])
        if (held_back := ~running & ~over).any():  # a blocked job's time starts when it is let in
            start = np.exp(log_first - log_first.max())
            waited = _series(diags_array(1.0 * held_back) @ jumps.T, start * held_back, _LEFT_OVER)
            with np.errstate(divide="ignore"):
                log_first = np.logaddexp(log_first, np.log(jumps.T @ waited) + log_first.max())
        earned = _series(diags_array(1.0 * ~due) @ jumps, (late * due).T, _NEGLIGIBLE).T
        self._ticks = Ticks(
            within[running][:, running], outflow[running], log_first[running], earned[:, running]
        )
        self._log_going = self._ticks.advance(2)  # [tick, part]

    def log_parts(self, time: float) -> np.ndarray:
        mean = self._ticks.rate * time
        if mean > _MOST_TICKS:
            raise TooLong
        while True:
            ticks = np.arange(len(self._log_going))
            log_chances = xlogy(ticks, mean) - mean - gammaln(ticks + 1)
            log_late = np.logaddexp.reduce(self._log_going + log_chances[:, None])
            log_rest = log_poisson_tails(ticks[-1:] + 1, mean)[0] if mean else -np.inf
            if log_rest + self._log_going[-1].max() <= log_late.max() + math.log(_NEGLIGIBLE):
                return np.logaddexp(log_late, self.log_lost)
            self._report(min(len(ticks) / mean, 1))
            wanted = max(mean - len(ticks), len(ticks) / 8, 32)
            self._log_going += self._ticks.advance(
                int(min(wanted, max(_WORK / self._ticks.entries, len(ticks) / 64, 2)))
            )

    def share(self, time: float) -> Solved:
        log_value = float(np.logaddexp.reduce(log_parts := self.log_parts(time)))
        if log_value == -math.inf:
            return Solved(log_value, 0.0, self.size)
        error = self.error + len(self._log_going) * 2.0**-46 * (1 - log_value / 64) + _NEGLIGIBLE
        return Solved(min(log_value, 0.0), error, self.size, tuple(softmax(log_parts).tolist()))

    def log_beyond(self, time: float) -> float:
        """Of the share of jobs that come while the chain is beyond the cut, or see it get there."""
        return self._log_escape + math.log(math.exp(self._log_stay) + time)

    def percentile(self, percentile: float) -> Solved:
        """Its bound spans the times at which the share is within its own bound of that allowed."""
        log_share = math.log1p(-percentile / 100)
        log_lost, rounding = np.logaddexp.reduce(self.log_lost), 2.0**-50 / (1 - percentile / 100)
        if log_lost >= log_share - 4 * (self.error + rounding) - _LEAST_ROOM:
            raise OutOfReach.of(percentile, math.exp(log_lost))
        at_once = self.share(0)
        if at_once.log_value <= log_share + at_once.rel_error_bound + rounding:
            return Solved(-math.inf, 0.0, self.size)
        found = self.share(time := self._time_of(log_share))
        latest = self._time_of(log_share - found.rel_error_bound - rounding)
        return found._replace(log_value=math.log(time), rel_error_bound=latest / time - 1 + 1e-13)

    def _time_of(self, log_share: float) -> float:
        def excess(time: float) -> float:
            return self.share(time).log_value - log_share

        high = 1 / self._ticks.rate
        while excess(high) > 0:
            high *= _LONGER
        return brentq(excess, 0, high, xtol=1e-300, rtol=1e-14)


def _log_product(log_vector: np.ndarray, matrix: csr_array) -> np.ndarray:
    entries, found = matrix.tocoo(), np.full(matrix.shape[1], -np.inf)
    np.logaddexp.at(found, entries.col, log_vector[entries.row] + np.log(entries.data))
    return found


def _series(matrix: csr_array, term: np.ndarray, negligible: float) -> np.ndarray:
    """Σ matrixᵏ · term. Nothing is subtracted."""
    total, least = term.copy(), negligible * term.sum() / max(len(term), 1)
    while (term := matrix @ term).max(initial=0) > least:
        total += term
    return total


def solve(problem: Problem, listener: Listener, most_states: float, memo: Memo) -> Solved:
    """Move the cut out until what lies beyond cannot matter. `memo` has curves for other times."""
    delay, cut, previous = problem.question.delay, first_cut(problem.longer_than(0.0)), math.inf
    assert delay

    def say(text: str, fraction: float | None = None) -> None:
        listener(Status(text, fraction))

    def explored(states: int) -> None:
        if states > most_states:
            raise TooLarge
        say(f"listing states, {states:,} so far")

    any_time, kept = problem.longer_than(0.0), memo.of(Curve)
    for stale in [key for key in kept if key[0] != any_time]:
        del kept[stale]
    while True:
        if (key := (any_time, cut.length.tobytes())) not in kept:
            if (states := count_states(problem, cut)) > 4 * most_states:
                raise TooLarge
            require_memory(states, bytes_per_state(events_of(problem)))
            kept[key] = Curve(problem, cut, explored, partial(say, "following a job"))
        curve = kept[key]
        if delay.percentile:
            found, log_share = (
                curve.percentile(delay.percentile),
                math.log1p(-delay.percentile / 100),
            )
            time = math.exp(found.log_value)
        else:
            found = curve.share(time := delay.longer_than or 0.0)
            log_share = found.log_value
        if (log_beyond := curve.log_beyond(time)) == -math.inf:
            return found
        doubt, error = math.exp(min(log_beyond - log_share, 1)), found.rel_error_bound
        moved = 0.0 if found.log_value == previous else abs(found.log_value - previous)
        if delay.percentile and time:  # a doubt about the share, as one about the time
            doubt *= _NEARBY / max(curve.share((1 - _NEARBY) * time).log_value - log_share, 1e-300)
        if is_deep_enough(doubt, moved, error):
            return found._replace(rel_error_bound=error + min(doubt, moved + error))
        cut, previous = cut.longer(_LONGER), found.log_value
