"""A job's points: what each one samples, and what its tally means."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from dynis_ray.compiled import short_hash
from dynis_ray.engine.sampler import Sampler, stream_key
from dynis_ray.job.job import Job
from dynis_ray.kernels.tables import Reversal
from dynis_ray.methods.reversal.tables import log_busy_period_rate, reverse
from dynis_ray.methods.subsolution.by_pilots import Effort
from dynis_ray.methods.subsolution.choose import Request, choose_scheme
from dynis_ray.methods.subsolution.mixture import forward_law
from dynis_ray.methods.subsolution.scheme import Scheme
from dynis_ray.model.busy_period import BusyPeriod
from dynis_ray.reports.rows import Estimate, as_double
from dynis_ray.stats import diagnostics
from dynis_ray.stats.interval import CERTAIN, interval
from dynis_ray.stats.tally import Tally


def requests(job: Job) -> list[Request]:
    methods = ["reversal", "subsolution"] if job.cross_check else [job.method]
    asked = (
        Request.resolve(job.problem(n), method, epsilon, job.delta, job.tilt)
        for n in job.scales
        for method in methods
        for epsilon in job.epsilon or [None]  # type: ignore[list-item]
    )
    return list(dict.fromkeys(asked))


def scheme_for(job: Job, request: Request, max_seconds: float | None = None) -> Scheme:
    effort = Effort(job.replications or math.inf, job.target_rel_error, max_seconds or math.inf)
    return choose_scheme(job.problem(request.n), request, effort)


@dataclass(frozen=True, eq=False)
class Point:
    job: Job
    seed: int
    request: Request
    id: str  # names its streams and its files; it depends on no other point
    scheme: Scheme

    @classmethod
    def plan(cls, job: Job, seed: int, request: Request, seconds: float | None = None) -> "Point":
        name = short_hash((job.problem(request.n).digest, *request))
        return cls(job, seed, request, name, scheme_for(job, request, seconds))

    @classmethod
    def from_record(cls, job: Job, seed: int, record: dict[str, Any]) -> "Point":
        keys: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in record["scheme"].items()}
        return cls(job, seed, Request(**record["request"]), record["point"], Scheme(**keys))

    def record(self) -> dict[str, Any]:
        """What the manifest keeps."""
        scheme = {k: list(v) if isinstance(v, tuple) else v for k, v in vars(self.scheme).items()}
        return {"point": self.id, "request": self.request._asdict(), "scheme": scheme}

    @property
    def problem(self) -> BusyPeriod:
        return self.job.problem(self.request.n)

    @cached_property
    def sampler(self) -> Sampler:
        problem, key = self.problem, stream_key(self.seed, self.id)
        scheme = Scheme("crude") if problem.certain else self.scheme
        tables = reverse(problem) if scheme.method == "reversal" else forward_law(problem, scheme)
        return Sampler(tables, key)

    @cached_property
    def exact_variance(self) -> float | None:
        if self.scheme.binomial:
            return None
        from dynis_ray.methods.subsolution.solver.solve import quick_variance

        return quick_variance(self.problem, self.scheme)

    @cached_property
    def _log10_busy_period_rate(self) -> float | None:
        if not self.problem.has_product_form:
            return None
        return log_busy_period_rate(self.problem.network) / math.log(10)

    @property
    def _remedy(self) -> str:
        if self.scheme.method != "reversal" and self.problem.has_product_form:
            return "use method: reversal"
        if not self.scheme.tuned:
            return "use method: subsolution with no epsilon, which is then tuned"
        return "compare several seeds, and check a smaller n with `dynis exact`"

    def estimate(self, tally: Tally, stop_reason: str) -> Estimate:
        job, scheme, tables = self.job, self.scheme, self.sampler.tables
        log_hit_value = tables.log_hit_value if isinstance(tables, Reversal) else 0.0
        if self.problem.certain:
            found, warnings = CERTAIN, []
        else:
            found = interval(tally, job.confidence, log_hit_value if scheme.binomial else None)
            warnings = diagnostics.warnings(
                tally, scheme.binomial, self.exact_variance, self._remedy
            )
        mean, low, high, variance, error = found
        row = Estimate(
            name=job.name,
            n=self.request.n,
            method=scheme.method,
            epsilon=scheme.epsilon,
            delta=scheme.delta,
            seed=self.seed,
            estimate=as_double(mean) if tally.replications else None,
            std_error=error and as_double(mean + math.log10(error)),
            ci_low=as_double(low),
            ci_high=as_double(high),
            confidence=job.confidence,
            log10_estimate=mean if tally.hits else None,
            rel_error=error,
            relative_variance=variance,
            replications=tally.replications,
            hits=tally.hits,
            steps=tally.steps,
            cpu_seconds=tally.cpu_seconds,
            stop_reason=stop_reason,
            warnings=warnings,
            point=self.id,
            tuned=scheme.tuned,
            log10_ci_low=low if math.isfinite(low) else None,
            log10_ci_high=high,
            exact_relative_variance=self.exact_variance,
        )
        if tally.hits and not scheme.binomial:
            size, share, index = tally.effective_sample_size, tally.largest_share, tally.tail_index
            row = replace(row, effective_sample_size=size, largest_share=share, tail_index=index)
        if tally.hits and (rate := self._log10_busy_period_rate) is not None:
            row = replace(
                row,
                mean_time_between_overflows=as_double(-mean - rate),
                log10_mean_time_between_overflows=-mean - rate,
            )
        return row


def cross_checked(rows: list[Estimate]) -> list[Estimate]:
    """Mark each row by whether its interval meets those of the other method at its n."""

    def low(row: Estimate) -> float:
        return -math.inf if row.log10_ci_low is None else row.log10_ci_low

    def checked(row: Estimate) -> Estimate:
        others = [o for o in rows if o.n == row.n and o.method != row.method and o.hits]
        if not others or not row.hits:
            return row
        if all(max(low(row), low(o)) <= min(row.log10_ci_high, o.log10_ci_high) for o in others):
            return replace(row, cross_check="agrees")
        warning = (
            "The two methods' intervals do not overlap. Trust reversal's, which is exact, and run "
            "more replications or another seed to tell chance from a heavy tail."
        )
        return replace(row, cross_check="disagrees", warnings=[*row.warnings, warning])

    return [checked(row) for row in rows]
