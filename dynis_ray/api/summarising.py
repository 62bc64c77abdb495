"""The ordinary figures that people check first, whatever a job asks."""

import math
import secrets
from contextlib import suppress
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import numpy as np

from dynis_ray.errors import RunError
from dynis_ray.exact.solve import solve_ratios
from dynis_ray.job.job import Job, JobLike, read_job
from dynis_ray.machine import one_blas_thread
from dynis_ray.model.figures import ratios_of
from dynis_ray.model.problem import Problem
from dynis_ray.model.question import Origin, Question
from dynis_ray.progress import Listener, listening
from dynis_ray.reports.cells import NONE, Cells, digits_for, plain
from dynis_ray.reports.rows import Results, Row
from dynis_ray.survey.pilots import Pilots
from dynis_ray.survey.ratios import sample_ratios
from dynis_ray.survey.roots import seldom_met, unsettled
from dynis_ray.survey.survey import check_stability, survey

_MOST_STATES = 50_000  # a solve of more takes longer than simulating does
_REL_ERROR = 0.01  # unless the job asks for another
_DIGITS = 6  # at most


@dataclass(frozen=True, repr=False)
class Figure(Row):
    """One figure of one node, or with no node of the network."""

    node: str | None
    figure: str  # throughput, busy, mean jobs, mean wait, loss or mean response time
    value: float | None  # None where it was too seldom seen for more than an upper limit
    ci_low: float
    ci_high: float
    method: str  # exact, and then the interval is a bound; or crude
    confidence: float
    seed: int | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        """The value, with half the width of its interval if that shows."""
        if self.value is None or (not self.value and self.ci_high):
            return f"< {self.ci_high:.2g}"
        if (half := self.ci_high - self.value) <= 10**-_DIGITS * self.value:
            return f"{self.value:.{_DIGITS}g}"
        digits = min(digits_for(half / self.value), _DIGITS)
        return f"{plain(math.log10(self.value), digits)} ± {half:.2g}"

    def cells(self) -> Cells:
        where = {"n": str(self.n), "node": self.node or NONE}
        return where | {"figure": self.figure, "value": self.text, "method": self.method}

    def messages(self) -> list[str]:
        return [f"Warning (n={self.n}): {text}" for text in self.warnings if not self.node]


@one_blas_thread()
def summary(job: JobLike, *, progress: bool | Listener = False, **keys: Any) -> Results[Figure]:
    """At each n: every node's throughput, busy share, mean jobs, mean wait and loss, and the
    network's mean response time. A small network is solved, and a large one simulated.
    """
    with listening(progress, "reading the job") as listener:
        given, job = job, read_job(job, {"n": 1}, False, **keys)
        scales = read_job(given, None, False, **keys).scales if job.network.sized else [1]
        seed = secrets.randbits(32) if job.seed is None else job.seed
        rows = [row for n in scales for row in _figures(job, n, seed, listener)]
    return Results(rows, {"job": job.model_dump(exclude_none=True), "sized": job.network.sized})


def _figures(job: Job, n: int, seed: int, listener: Listener) -> list[Figure]:
    network, pilots = job.network.build(n), Pilots(listener=listener, label=f"n={n}: ")
    problem = Problem(network, Question("summary", Origin((0,) * len(network))), n)
    check_stability(problem, pilots)

    def rows(values: np.ndarray, halves: np.ndarray, bounds: np.ndarray, *how: Any) -> list[Figure]:
        found = []
        numbers = np.column_stack([values, halves, bounds]).tolist()
        for ratio, (value, half, bound) in zip(ratios_of(network), numbers, strict=True):
            node = None if ratio.node is None else network.nodes[ratio.node].name
            own = (value, max(value - half, 0.0), value + half)
            known = own if math.isnan(bound) else (None, 0.0, bound)
            found.append(Figure(job.name, n, node, ratio.figure, *known, *how))
        return found

    def solved(most_states: float) -> list[Figure]:
        values, errors = solve_ratios(problem, listener, most_states)
        return rows(values, errors, values * np.nan, "exact", 1.0)

    if job.method == "exact":
        return solved(math.inf)
    if job.method == "auto":
        with suppress(RunError):
            return solved(_MOST_STATES)
    found = sample_ratios(problem, pilots, seed, job.rel_error or _REL_ERROR, job.confidence)
    settled = survey(problem, pilots).settled
    assert settled
    warnings = unsettled(settled) + seldom_met(problem, settled, found.time, -math.inf)
    halves = -NormalDist().inv_cdf((1 - job.confidence) / 2) * found.errors
    return rows(found.values, halves, found.bounds, "crude", job.confidence, seed, warnings)
