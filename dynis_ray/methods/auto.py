"""Choosing a method.

The methods are tried from the cheapest to set up to the dearest. A pilot of each forecasts its CPU
time to a relative error of 1%, and a pilot that warns counts as endless. The first method that
would take only a few seconds is kept, since trying another would cost more than it could save.
Otherwise the least forecast wins. No clock and no seed enters the choice.
"""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from dynis_ray.engine.pilots import OutOfTime, Pilots
from dynis_ray.engine.sampler import Sampler, stream_key
from dynis_ray.errors import JobError, RunError
from dynis_ray.jackson.view import busy_period_of, identity, is_certain
from dynis_ray.markov.ladder import finest
from dynis_ray.markov.view import events_of
from dynis_ray.methods.exact import Exact
from dynis_ray.methods.lookup import method, planner, require
from dynis_ray.methods.method import Plan, Request, Witness
from dynis_ray.model.problem import OutOfReach, Problem
from dynis_ray.model.stability import Unstable
from dynis_ray.stats.diagnostics import replications_needed
from dynis_ray.stats.tally import Tally
from dynis_ray.survey.stability import check_stability
from dynis_ray.survey.survey import survey

QUICK_SECONDS = 5.0
_INSTANT_SECONDS = 0.5  # a solve that takes no longer needs no rival
_PLAIN_SECONDS = 15.0  # a plain run that takes no longer is hardly ever beaten by a guided one
_COMMON = 1e-3  # of a survey's states; where fewer earn anything, plain simulation is not tried
_MANY_BUSY = 12
_A_FAIR_TRY = 400  # replications
_SECONDS_A_JOB = 1e-4  # that a sampler needs at least, as thousands of paths last until the limit


class Choice(NamedTuple):
    request: Request
    plan: Plan
    witness: Witness | None = None
    seconds: float = 0.0


def resolve(request: Request, name: str) -> Request:
    """A request for one method, without the keys that it ignores."""
    if name != "subsolution":
        return request.by(name)
    epsilon, delta = request.epsilon, request.delta
    if epsilon and delta is None:
        delta = -epsilon * math.log(epsilon)
    return request._replace(method=name, delta=delta)


def requests_at(
    problem: Problem, point: Request, cross_check: bool, epsilons: Sequence[float | None]
) -> Iterator[Request]:
    """One for each row. `point` has the job's method, δ and tilt. An ε asks for the paper's way."""
    if problem.never:
        yield point.by("exact")
        return
    by_paper = point.method == "auto" and any(epsilons) and busy_period_of(problem)
    if (name := "subsolution" if by_paper else point.method) != "auto":
        require(name, problem)
    for own in pair(problem, point.by(name)) if cross_check else [point.by(name)]:
        if own.method == "subsolution":
            yield from (resolve(point._replace(epsilon=x), own.method) for x in epsilons)
        else:
            yield own._replace(tilt=point.tilt) if own.method == "auto" else own


def checks_others(name: str) -> bool:
    """Whether a cross-check that was not asked for this method can have it."""
    return name not in ("static", "crude")


def should_move_on(warned: bool, replications: int, stop_reason: str) -> bool:
    """With very few replications any sampler warns, and another would only do so again."""
    return warned and stop_reason in ("rel_error", "replications") and replications >= _A_FAIR_TRY


def make(problem: Problem, request: Request, pilots: Pilots, avoid: Collection[str] = ()) -> Choice:
    """The plan for a request, which may be for `auto`."""
    if request.method == "auto":
        return _choose(problem, request, pilots, avoid)
    key, plans = (problem, request, pilots.effort.rel_error), pilots.memo.of(Plan)  # type: ignore[type-abstract]
    plan = plans.get(key) or planner(request, problem).make(problem, request, pilots)
    if not plan.cut_short:
        plans[key] = plan
    return Choice(request, plan, witness_for(plan, pilots))


def _seldom_ends(problem: Problem) -> bool:
    """Whether so many servers are busy that a path may take millions of steps to empty them."""
    network = problem.network
    busy = np.minimum(network.throughputs / network.service_rates, network.column("servers"))
    return busy[list(problem.question.until_empty)].sum() > _MANY_BUSY


def _is_common(problem: Problem, pilots: Pilots) -> bool:
    """Whether the states of a survey often have the jobs that the event takes."""
    check_stability(problem, pilots)
    if not problem.question.long_run:
        return problem.approximate
    own = finest(problem)
    values, parts = events_of(own).values(survey(own, pilots).ordinary.states), events_of(own).parts
    levels = [values[:, part.progress] / sum(jobs for _, jobs in part.goals) for part in parts]
    return bool(np.mean(np.max(levels, axis=0) >= 1) > _COMMON)


def _suits(name: str, problem: Problem) -> bool:
    return method(name).suits(problem)


def likely(problem: Problem) -> str:
    """What `auto` will try first."""
    for name in ("reversal", "subsolution"):
        if _suits(name, problem):
            return name
    return "exact" if Exact.solving_seconds(problem) < QUICK_SECONDS / 2 else "guided"


def pair(problem: Problem, request: Request) -> list[Request]:
    """The two methods of a cross-check, of which one is the request's unless that is `auto`."""
    name, by, reversible = request.method, request.by, _suits("reversal", problem)
    if reversible and name in ("auto", "reversal", "subsolution"):
        return [by("reversal"), by("subsolution")]
    if name not in ("auto", "guided"):
        return [by(name), by("guided")]
    if reversible or _suits("subsolution", problem):
        return [by(likely(problem)), by("guided")]
    if Exact.solving_seconds(problem) < 4 * QUICK_SECONDS:
        return [by("guided"), by("exact")]
    return [by("guided"), by("guided", "apart")]


def remedy(plan: Plan) -> str:
    """What to do about a warning, as the end of a sentence."""
    if plan.method != "reversal" and _suits("reversal", plan.problem):
        return "use method: reversal"
    if plan.method != "guided":
        return "use method: guided, or `dynis exact`"
    return "add --cross-check, or compare a smaller n with `dynis exact`"


def witness_for(plan: Plan, pilots: Pilots) -> Witness | None:
    """A short run of another method, for a plan that cannot vouch for itself."""
    if pilots.hurried or not plan.wants_witness:
        return None
    name = "reversal" if _suits("reversal", plan.problem) else "guided"
    with suppress(JobError, OutOfTime), pilots.against(2 * QUICK_SECONDS):
        other = make(plan.problem, Request(plan.problem.n, name), pilots).plan
        assert other.tables
        pilots.say(f"getting a second opinion from {name}")
        if (tally := pilots.run(identity(plan.problem), other.tables, 1.0, 4_000)).hits:
            return Witness(
                round(tally.log10_mean, 5), round(tally.rel_error, 4), f"a short run of {name}"
            )
    return None


def _choose(problem: Problem, request: Request, pilots: Pilots, avoid: Collection[str]) -> Choice:
    best: Choice | None = None
    refusal = JobError("method", "every method has warned")
    for attempt in _attempts(problem, request, pilots, avoid):
        try:
            tried = attempt(best)
        except (Unstable, OutOfReach):
            raise
        except OutOfTime:
            if best:
                break
            raise
        except JobError as error:
            tried, refusal = None, error
        if tried and (not best or tried.seconds <= best.seconds):
            best = tried
        if best and (best.seconds <= QUICK_SECONDS or (pilots.hurried and best.seconds < math.inf)):
            break
    if not best:
        raise refusal
    return best


def _attempts(
    problem: Problem, request: Request, pilots: Pilots, avoid: Collection[str]
) -> Iterator[Callable[[Choice | None], Choice | None]]:
    """Each is given the best choice so far. A job that names `replications` wants a sample."""
    endless = _seldom_ends(problem)
    sampled = math.isfinite(pilots.effort.replications) and not endless

    def sample(name: str, best: Choice | None) -> Choice:
        rival = 4 * Exact.solving_seconds(problem) if endless else math.inf
        if best:
            rival = best.seconds * (0.01 / (pilots.effort.rel_error or 0.01)) ** 2
        with pilots.against(max(rival, QUICK_SECONDS)):
            return _forecast(make(problem, resolve(request, name), pilots), pilots)

    def solve_if_instant(best: Choice | None) -> Choice | None:
        return None if sampled else _solve(problem, request, pilots, _INSTANT_SECONDS)

    def sample_if_common(best: Choice | None) -> Choice | None:
        """It is for what no solve does at once, and for laws that only it takes as they are."""
        if busy_period_of(problem) or endless or problem.tracks or not _is_common(problem, pilots):
            return None
        tried = sample("crude", best)
        seconds = tried.seconds * (0.01 / (pilots.effort.rel_error or 0.01)) ** 2
        solving = math.inf if sampled or "exact" in avoid else Exact.solving_seconds(problem)
        if seconds < min(solving / 2, _PLAIN_SECONDS):
            return tried._replace(seconds=0.0)
        return None if solving < QUICK_SECONDS / 2 else tried

    def solve_if_quick(best: Choice | None) -> Choice | None:
        jobs = problem.network.throughputs.sum() * (problem.question.within or 0)
        most = max(QUICK_SECONDS / 2, jobs * _SECONDS_A_JOB)
        return None if sampled else _solve(problem, request, pilots, most)

    def solve_if_better(best: Choice | None) -> Choice | None:
        most = best.seconds / 2 if best else math.inf
        if sampled and best and best.seconds < math.inf:
            return None
        return _solve(
            problem, request, pilots, QUICK_SECONDS if sampled and (best or avoid) else most
        )

    attempts: list[tuple[str, Callable]] = [
        *((name, partial(sample, name)) for name in ("reversal", "subsolution")),
        ("exact", solve_if_instant),
        ("crude", sample_if_common),
        ("exact", solve_if_quick),
        ("guided", partial(sample, "guided")),
        ("exact", solve_if_better),
    ]
    return (attempt for name, attempt in attempts if name not in avoid and _suits(name, problem))


def _solve(
    problem: Problem, request: Request, pilots: Pilots, most_seconds: float
) -> Choice | None:
    # A solve gives every digit at once, so it is worth more where the run wants many.
    most_seconds *= max(1.0, min(0.01 / (pilots.effort.rel_error or 0.01), 10)) ** 2
    if Exact.solving_seconds(problem) > most_seconds:
        return None
    with suppress(RunError):
        plan = Exact.make(problem, request, pilots, 2 * most_seconds)
        return Choice(resolve(request, "exact"), plan)
    return None


def _forecast(choice: Choice, pilots: Pilots) -> Choice:
    plan = choice.plan
    if is_certain(plan.problem) or not plan.tables or pilots.hurried:
        return choice
    pilots.say(f"trying {plan.method}")
    most = min(QUICK_SECONDS, pilots.effort.seconds) / 4
    key = plan.problem, repr(plan.record()), most  # a closer look may have the same plan
    try:
        tally = pilots.memo.of(Tally).get(key) or pilots.run(
            identity(plan.problem), plan.tables, most, 400
        )
    except OutOfTime:
        return choice
    pilots.memo.of(Tally)[key] = tally
    if not tally.hits:
        return choice._replace(seconds=math.inf)
    sampler = Sampler(plan.tables, stream_key())
    each = (tally.steps / tally.replications + 10) * sampler.tables.sizes.step_seconds
    seconds = each * replications_needed(tally, plan.precision(0.01), sampler.tables.sizes.least)
    doubts = plan.warnings(tally, "") if tally.effective_sample_size >= 400 else []
    doubts += choice.witness.warnings(tally, "") if choice.witness else []
    # A pilot that is short of hits may have seen only part of its variance.
    short = 10 if tally.effective_sample_size < 100 and plan.wants_witness else 1
    return choice._replace(seconds=math.inf if doubts else short * seconds)
