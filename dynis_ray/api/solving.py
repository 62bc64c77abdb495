"""Exact answers for a job's points."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from dynis_ray.api.points import requests, scheme_for
from dynis_ray.job.job import JobLike, read_job, read_point
from dynis_ray.job.network import Network
from dynis_ray.methods.subsolution.solver.series import Progress
from dynis_ray.methods.subsolution.solver.solve import (
    TOLERANCE,
    check_fits,
    probability,
    relative_variance,
)
from dynis_ray.progress import Listener, Status, listening
from dynis_ray.reports.rows import Results, Solution, as_double


def solve(
    network: Network | Mapping[str, Any],
    *,
    variance: bool = False,
    progress: bool | Listener = False,
    **keys: Any,
) -> Solution:
    """Solve one point exactly. The keywords are a job's keys."""
    return solve_job(read_point(network, keys), variance=variance, progress=progress)[0]


def solve_job(
    job: JobLike, *, variance: bool = False, progress: bool | Listener = False, **keys: Any
) -> Results[Solution]:
    """Solve every point of a job. `variance` adds the true relative variance of its method."""
    job = read_job(job, **keys)
    asked, solved, rows = requests(job), {}, []
    for request in asked:
        check_fits(job.problem(request.n), variance and request.method in ("subsolution", "static"))
    with listening(progress) as listener:
        for request in asked:
            n, problem = request.n, job.problem(request.n)
            if n not in solved:
                solved[n] = probability(problem, _reporter(listener, f"n={n}: solving"))
            log_p, bound, states = solved[n]
            log10 = log_p / math.log(10)
            row = Solution(
                job.name, n, as_double(log10), log10, states, bound, None, request.epsilon
            )
            if variance:
                scheme = scheme_for(job, request)
                reporter = _reporter(listener, f"n={n}: solving for the variance")
                found = relative_variance(problem, scheme, log_p, reporter)
                row = replace(row, method=scheme.method, epsilon=scheme.epsilon, delta=scheme.delta)
                row = replace(row, relative_variance=found)
            rows.append(row)
    return Results(list(dict.fromkeys(rows)), {"job": job.model_dump(exclude_none=True)})


def _reporter(listener: Listener, what: str) -> Progress:
    """The bar shows the share of the digits that are known."""
    listener(Status(what))

    def report(sweeps: int, error: float) -> None:
        known = error < 1
        fraction = math.log(max(error, TOLERANCE), TOLERANCE) if known else 0.0
        within = f", within {error:.0e}" if known else ""
        listener(Status(f"{what}, sweep {sweeps}{within}", fraction))

    return report
