"""A job's points: what each one samples, and what its tally means."""

import math
import time
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from dynis_ray.compiled import short_hash
from dynis_ray.engine.pilots import Effort, Pilots
from dynis_ray.engine.sampler import Sampler, stream_key
from dynis_ray.errors import JobError
from dynis_ray.jackson.reversal import log_busy_period_rate
from dynis_ray.jackson.view import busy_period_of, identity, is_certain
from dynis_ray.job.job import Job
from dynis_ray.methods import auto, lookup
from dynis_ray.methods.method import Plan, Request, Witness
from dynis_ray.model.problem import OutOfReach, Problem
from dynis_ray.model.stability import Unstable
from dynis_ray.reports.rows import Estimate, as_double
from dynis_ray.stats.interval import CERTAIN, UNKNOWN
from dynis_ray.stats.tally import Tally

_NOT_RUN = {
    "interrupted": "Nothing was run: no replication had finished when the run was stopped.",
    "max_seconds": "Nothing was run: the time was up before the first replications had finished.",
}
_ROUGH = "The time was up before the run had an estimate, so this one is from a short plain look."
_NOT_TUNED = {
    "interrupted": "Nothing was run: the run was stopped before this point was tuned or solved.",
    "max_seconds": "Nothing was run: the time was up before tuning had ended. Allow more time.",
}


def requests(job: Job) -> list[Request]:
    """A request for each row. Those for `auto` are resolved when they are planned."""
    asked: list[Request] = []
    for setting in job.settings:
        for n in job.fixed(setting).scales:
            for delay in job.fixed(setting, n).delays:
                point = Request(n, job.method, None, job.delta, job.tilt, parameters=setting)
                if delay:
                    point = point._replace(longer_than=delay[0], percentile=delay[1])
                asked += _requests_at(job, point)
                if not refusal_of(job, point):
                    for change in job.changes(*point.where[:-1]):
                        asked += _requests_at(job, point._replace(change=change))
    return list(dict.fromkeys(asked))


def _requests_at(job: Job, point: Request) -> Iterable[Request]:
    if refusal_of(job, point):
        return [point]
    return auto.requests_at(
        job.problem(*point.where), point, job.cross_check, job.epsilon or [None]
    )


def forgiven(job: Job, request: Request) -> tuple[type[JobError], ...]:
    """The refusals that leave one row empty, and do not stop the others."""
    return (JobError,) if request.change else (Unstable, OutOfReach) * job.is_by_time_of_day


def refusal_of(job: Job, request: Request) -> JobError | None:
    try:
        job.problem(*request.where)
    except forgiven(job, request) as error:
        return error
    return None


def no_answer(refusal: JobError) -> str:
    return f"It has no answer: {refusal.reason.rstrip('.')}."


def effort_of(job: Job, max_seconds: float | None = None) -> Effort:
    """In a what-if, a ratio has the errors of two points."""
    wanted = job.target_rel_error
    wanted = wanted / math.sqrt(2) if wanted and job.what_if is not None else wanted
    return Effort(job.replications or math.inf, wanted, max_seconds or math.inf)


def _name(plan: Plan, request: Request) -> str:
    own = (plan.sample_name,) if plan.sample_name else (identity(plan.problem), *request[:5])
    return short_hash((*own, *request.parameters))


@dataclass(frozen=True, eq=False)
class Point:
    job: Job
    seed: int
    request: Request
    id: str  # names its streams and its files; points that share a sample have one
    plan: Plan | None  # None if the time ran out before there was one
    witness: Witness | None = None
    warned: tuple[str, ...] = ()  # the methods that `auto` has run here, and moved on from
    tuning_seconds: float | None = None
    refusal: str | None = None  # why it has no answer, and so no plan

    @classmethod
    def make(
        cls, job: Job, seed: int, request: Request, pilots: Pilots, avoid: Collection[str] = ()
    ) -> "Point":
        began, pilots.delays = time.process_time(), job.fixed(request.parameters, request.n).delays
        try:
            request, plan, witness, *_ = auto.make(
                job.problem(*request.where), request, pilots, avoid
            )
        except forgiven(job, request) as error:
            return cls(job, seed, request, "", None, refusal=no_answer(error))
        seconds = time.process_time() - began
        return cls(job, seed, request, _name(plan, request), plan, witness, (*avoid,), seconds)

    def like(self, other: "Point", pilots: Pilots) -> "Point":
        """With the tuning of the point that it is a change of, if that will do."""
        began = time.process_time()
        with suppress(JobError):
            if other.plan and not self.problem.never:
                plan = other.plan.adapted(self.problem, pilots)
                if plan:
                    request, seconds = self.request.by(plan.method), time.process_time() - began
                    name = _name(plan, request)
                    return Point(self.job, self.seed, request, name, plan, tuning_seconds=seconds)
        return self

    @classmethod
    def from_record(cls, job: Job, seed: int, record: dict[str, Any]) -> "Point":
        request, witness = Request.restore(record["request"]), record["witness"]
        problem = job.problem(*request.where)
        plan = lookup.restore(request, problem, record["scheme"])
        rest = witness and Witness(*witness), tuple(record["warned"]), record["tuning_seconds"]
        return cls(job, seed, request, record["point"], plan, *rest)

    def record(self) -> dict[str, Any]:
        """What the manifest keeps."""
        assert self.plan
        return {
            "point": self.id,
            "request": self.request.record(),
            "scheme": self.plan.record(),
            "witness": self.witness and list(self.witness),
            "warned": list(self.warned),
            "tuning_seconds": self.tuning_seconds,
        }

    @property
    def problem(self) -> Problem:
        return self.job.problem(*self.request.where)

    @property
    def label(self) -> str:
        change = f"{self.request.change}: " if self.request.change else ""
        return self.job.label(self.request.n, self.request.parameters) + change

    @cached_property
    def sampler(self) -> Sampler | None:
        tables = self.plan.tables if self.plan else None
        return Sampler(tables, stream_key(self.seed, self.id)) if tables else None

    @cached_property
    def _log10_busy_period_rate(self) -> float | None:
        view = busy_period_of(self.problem)
        if not view or not view.has_product_form:
            return None
        return log_busy_period_rate(view.network) / math.log(10)

    @cached_property
    def _remedy(self) -> str:
        assert self.plan
        return auto.remedy(self.plan)

    def _warnings(self, plan: Plan | None, tally: Tally, stop_reason: str) -> list[str]:
        if not plan:
            return [self.refusal or _NOT_TUNED[stop_reason]]
        if self.sampler and not tally.replications:
            why = _NOT_RUN.get(stop_reason, _NOT_RUN["interrupted"])
            return [f"{why} If more time does not help, its paths are very long: {self._remedy}."]
        found = plan.warnings(tally, self._remedy)
        return found + (self.witness.warnings(tally, self._remedy) if self.witness else [])

    def rows(self, tally: Tally, stop_reason: str) -> list[Estimate]:
        """Those of a schedule's intervals, and then that of the whole answer."""
        return [
            self._row(own, tally, stop_reason) for own in (self.plan.rows if self.plan else [None])
        ]

    def rough_rows(self, pilots: Pilots) -> list[Estimate] | None:
        """For a point that the time has left with no estimate: those of a short plain run."""
        pilots.delays = self.job.fixed(self.request.parameters, self.request.n).delays
        if not (found := auto.last_resort(self.problem, self.request, pilots)):
            return None
        rows = replace(self, request=self.request.by(found[0].method), id="", plan=found[0]).rows(
            found[1], "max_seconds"
        )
        return [*rows[:-1], replace(rows[-1], warnings=[_ROUGH, *rows[-1].warnings])]

    def _row(self, plan: Plan | None, tally: Tally, stop_reason: str) -> Estimate:
        job, hits = self.job, plan.cell(tally).hits if plan else 0
        is_a_time = job.measure.endswith("_time") and self.request.longer_than is None
        if plan and is_certain(self.problem):
            found, warnings = CERTAIN, []
        else:
            found = (
                plan.interval(tally, job.confidence)
                if plan
                else UNKNOWN._replace(log10_high=math.inf if is_a_time else 0.0)
            )
            warnings = self._warnings(plan, tally, stop_reason)
        mean, low, high, variance, error = found
        solved = plan is not None and not self.sampler
        known = solved or mean > -math.inf or high == -math.inf
        row = Estimate(
            **job.columns(self.request.n, self.request.parameters),
            method=self.request.method,
            epsilon=None,
            delta=None,
            seed=self.seed,
            estimate=as_double(mean) if known or tally.replications else None,
            std_error=error and as_double(mean + math.log10(error)),
            ci_low=as_double(low),
            ci_high=as_double(high),
            confidence=job.confidence,
            log10_estimate=mean if known and mean > -math.inf else None,
            rel_error=error,
            relative_variance=variance,
            replications=tally.replications,
            hits=hits,
            steps=tally.steps,
            cpu_seconds=tally.cpu_seconds,
            stop_reason="solved" if solved else "refused" if self.refusal else stop_reason,
            warnings=warnings,
            point=self.id,
            tuned=False,
            log10_ci_low=low if math.isfinite(low) else None,
            log10_ci_high=high,
            measure=job.measure,
            longer_than=self.request.longer_than,
            percentile=self.request.percentile,
            starts_at=plan.starts_at if plan else None,
            tuning_seconds=self.tuning_seconds,
            change=self.request.change,
        )
        if self.request.change:
            row = replace(row, node=job.changes(*self.request.where[:-1])[self.request.change].node)
        if known and (rate := self._log10_busy_period_rate) is not None:
            row = replace(
                row,
                mean_time_between_overflows=as_double(-mean - rate),
                log10_mean_time_between_overflows=-mean - rate,
            )
        return replace(row, **plan.columns(tally)) if plan else row


def fingerprint(job: Job) -> str:
    """A few characters that tell its first problem from others. Default folders are named by it."""
    return identity(job.problem(job.scales[0]))[:6]


def cross_checked(rows: list[Estimate]) -> list[Estimate]:
    """Mark each row by whether it agrees with the other method's rows at its point."""

    def low(row: Estimate) -> float:
        return -math.inf if row.log10_ci_low is None else row.log10_ci_low

    def agree(one: Estimate, other: Estimate) -> bool:
        if "solved" in (one.stop_reason, other.stop_reason):
            # An interval misses a point one time in twenty, so allow three standard errors.
            gap = abs((one.log10_estimate or 0) - (other.log10_estimate or 0)) * math.log(10)
            laws = (one.law_error or 0) + (other.law_error or 0)
            return gap <= 3 * ((one.rel_error or 0) + (other.rel_error or 0)) + laws
        return max(low(one), low(other)) <= min(one.log10_ci_high, other.log10_ci_high)

    def checked(row: Estimate) -> Estimate:
        here = (
            o
            for o in rows
            if (o.where, o.labels, o.starts_at) == (row.where, row.labels, row.starts_at)
        )
        known = [o for o in here if o.log10_estimate is not None]
        others = [o for o in known if o is not row and not o.method == row.method == "subsolution"]
        if not others or row.log10_estimate is None:
            return row
        if all(agree(row, other) for other in others):
            return replace(row, cross_check="agrees")
        sure = [o.method for o in known if o.method in ("exact", "reversal")]
        trusted = f"{sure[0]}'s, whose interval is exact" if sure else "the higher one"
        warning = (
            f"The two estimates do not agree. Trust {trusted}, and run more replications or "
            "another seed to tell chance from a heavy tail."
        )
        warnings = [*row.warnings, warning] if row.method != "exact" else row.warnings
        return replace(row, cross_check="disagrees", warnings=warnings)

    return [checked(row) for row in rows]
