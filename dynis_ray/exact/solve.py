"""The one way in to an exact solve. It chooses between two solvers.

The solver for counters and events takes any problem. The ranked solver takes only the Jackson
view, and loses its digits where the network is seldom empty. But it stores no matrix, so it
reaches over twenty times as many states in the same memory.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from dynis_ray.engine.pilots import Memo, Pilots
from dynis_ray.errors import JobError, RunError
from dynis_ray.exact import delays, formulas, general
from dynis_ray.exact.cuts import Cut, first_cut
from dynis_ray.exact.general import Solved
from dynis_ray.exact.memory import format_count, out_of_memory
from dynis_ray.exact.ranked import solve as ranked
from dynis_ray.exact.ranked.series import Progress
from dynis_ray.exact.ranked.space import count_states
from dynis_ray.exact.ratios import solve_ratios
from dynis_ray.jackson.view import busy_period_of, jackson_of
from dynis_ray.markov import ladder
from dynis_ray.markov.view import why_not_markov
from dynis_ray.model.problem import OutOfReach, Problem
from dynis_ray.progress import Listener, Status
from dynis_ray.survey.stability import check_stability

__all__ = [
    "Solved",
    "check_fits",
    "cut_of",
    "describe_states",
    "expected_states",
    "solve",
    "solve_ratios",
]

_PATIENT_SWEEPS = 1_500  # of the ranked solver, where the other could take over
# A ladder is refined at most so often, while its error is above this and it has so few states.
_LEVELS, _SMALL_LAW_ERROR, _QUICK_STATES = 4, 0.02, 10_000


def _fits(problem: Problem) -> bool:
    with suppress(JobError):
        general.check_fits(problem)
        return True
    return False


def expected_states(problem: Problem) -> int:
    problem = formulas.simplified(problem)
    return 0 if formulas.has_formula(problem) else general.expected_states(problem)


def _prefers_ranked(problem: Problem) -> bool:
    view = busy_period_of(problem)
    return view is not None and (view.certain or not _fits(problem) or ranked.suits(view))


def check_fits(problem: Problem) -> None:
    """Refuse at once a problem that is too large for memory."""
    if problem.never:
        return
    problem = formulas.simplified(problem)
    if formulas.has_formula(problem):
        return
    if why := why_not_markov(problem):
        raise JobError("method", f"{why}. Use `dynis run`, which can simulate it")
    with _blaming(problem):
        if _prefers_ranked(problem):
            ranked.check_fits(jackson_of(problem), variance=False)
        else:
            general.check_fits(problem)


@contextmanager
def _blaming(problem: Problem) -> Iterator[None]:
    """Too large a solve is put down to n only if the job has one."""
    try:
        yield
    except JobError as error:
        if error.field == "n" and problem.n == 1 and not problem.question.buffers:
            delay = problem.question.delay
            error.field = "longer_than" if delay and delay.longer_than else "network"
        raise


def cut_of(problem: Problem, listener: Listener, jobs: int | None) -> Cut:
    """Where the solver cuts the queues that have no end. With `jobs`, it solves nothing."""
    if jobs or not len(first_cut(problem).counter):
        return first_cut(problem)
    check_stability(problem, Pilots(listener=listener))
    return general.solve_with_cut(problem, listener, math.inf)[1]


def describe_states(problem: Problem) -> str:
    if problem.never or formulas.has_formula(problem):
        return "none are needed"
    if why_not_markov(problem):
        return "it is no Markov chain"
    if busy_period_of(problem):
        states = count_states(jackson_of(problem))
        return "infinite" if states is None else format_count(states)
    unbounded = len(first_cut(ladder.finest(problem)).counter)
    return "infinite" if unbounded else f"about {format_count(expected_states(problem))}"


def solve(
    problem: Problem, listener: Listener, most_states: float = math.inf, memo: Memo | None = None
) -> Solved:
    """`most_states` raises a RunError where cutting the queues takes more states than that.

    `memo` carries the law of a delay from one time or percentile to the next.
    """
    if problem.never:
        return Solved(-math.inf, 0.0, 0)
    if formulas.has_formula(problem := formulas.simplified(problem)):
        return formulas.by_formula(problem)
    if problem.approximate:
        return _solve_ladder(problem, listener, most_states)
    try:
        if _prefers_ranked(problem) and (solved := _solve_ranked(problem, listener)):
            return solved
        check_stability(problem, Pilots(listener=listener))
        own, memo = general.pieces(problem), Memo() if memo is None else memo
        with _blaming(problem):
            found = {x: _solve_piece(x, listener, most_states, memo) for x in dict.fromkeys(own)}
        solved = found[problem] if own == [problem] else _added([found[piece] for piece in own])
    except MemoryError:
        raise out_of_memory("an exact solve has run out of memory") from None
    states = count_states(jackson_of(problem)) if busy_period_of(problem) else None
    return solved._replace(states=states or solved.states)


def _solve_piece(problem: Problem, listener: Listener, most_states: float, memo: Memo) -> Solved:
    if problem.tracks:
        return delays.solve(problem, listener, most_states, memo)
    solved = general.solve(problem, listener, most_states)
    if (delay := problem.question.delay) and delay.percentile:  # only lost jobs are late
        if solved.log_value >= math.log1p(-delay.percentile / 100):
            raise OutOfReach.of(delay.percentile, math.exp(solved.log_value))
        return Solved(-math.inf, 0.0, solved.states)
    return solved


def _added(places: list[Solved]) -> Solved:
    logs, errors, states, *_ = zip(*places, strict=True)
    if (log_value := float(np.logaddexp.reduce(logs))) == -math.inf:
        return places[0]
    shares = np.exp(np.subtract(logs, log_value))
    return Solved(min(log_value, 0.0), float(shares @ errors), max(states), (*shares.tolist(),))


def _solve_ladder(problem: Problem, listener: Listener, most_states: float) -> Solved:
    """Take more stages for as long as the error of the laws shows, and the solves are quick."""
    known: dict[Problem, Solved] = {}
    for level in range(_LEVELS):
        own = ladder.Ladder(problem, level)
        for rung in own.rungs:
            known[rung] = known.get(rung) or solve(rung, listener, most_states)
        solved = [known[rung] for rung in own.rungs]
        logs, errors = [x.log_value for x in solved], [x.rel_error_bound for x in solved]
        found = own.combine(logs, errors)
        quick = min(_QUICK_STATES * (5 if ladder.warnings(found.law_error) else 1), most_states / 3)
        if found.law_error < _SMALL_LAW_ERROR or solved[0].states > quick:
            break
    bound = float(abs(ladder.weights(len(errors))) @ errors)
    return Solved(found.log_value, bound, solved[0].states, solved[0].shares, found.law_error)


def _solve_ranked(problem: Problem, listener: Listener) -> Solved | None:
    """None if the general solver can do better."""
    view, alone, progress = (
        jackson_of(problem),
        not _fits(problem),
        reporter(listener, "solving"),
    )
    with suppress(*(() if alone else (RunError,))):
        solved = ranked.probability(
            view, progress, 10**6 if alone else _PATIENT_SWEEPS, shares=True
        )
        if alone or solved.rel_error_bound < 1e-7:
            # The view has its own numbers for the nodes, and its own order of the buffers.
            share_at = {
                view.labels[b.nodes[0]] - 1: x
                for b, x in zip(view.buffers, solved.shares, strict=False)
            }
            shares = (
                math.fsum(share_at.get(node, 0.0) for node in b.nodes) for b in problem.buffers
            )
            return solved._replace(shares=tuple(shares))
    return None


def reporter(listener: Listener, what: str) -> Progress:
    """The bar shows the share of the digits that are known."""
    listener(Status(what))

    def report(sweeps: int, error: float) -> None:
        known = error < 1
        fraction = math.log(max(error, ranked.TOLERANCE), ranked.TOLERANCE) if known else 0.0
        within = f", within {error:.0e}" if known else ""
        listener(Status(f"{what}, sweep {sweeps}{within}", fraction))

    return report
