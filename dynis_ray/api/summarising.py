"""The ordinary figures that people check first, whatever a job asks."""

import math
import secrets
from contextlib import suppress
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from dynis_ray.engine.pilots import Pilots
from dynis_ray.errors import RunError
from dynis_ray.exact.solve import solve_ratios
from dynis_ray.job.job import Job, JobLike, read_job
from dynis_ray.job.parameters import Setting
from dynis_ray.job.slips import slips
from dynis_ray.machine import one_blas_thread
from dynis_ray.markov import ladder
from dynis_ray.markov.ladder import finest
from dynis_ray.model.figures import ratios_of
from dynis_ray.model.problem import Problem
from dynis_ray.model.question import Question
from dynis_ray.progress import Listener, listening
from dynis_ray.reports.cells import NONE, Cells, digits_for, plain
from dynis_ray.reports.rows import Results, Row
from dynis_ray.survey.ratios import sample_ratios
from dynis_ray.survey.roots import seldom_met, unsettled
from dynis_ray.survey.stability import check_stability
from dynis_ray.survey.survey import survey
from dynis_ray.units import readable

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
    scaled: bool = True
    parameters: dict[str, float | str] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    time_unit: str | None = None
    law_error: float | None = None  # relative; the interval includes it

    @property
    def text(self) -> str:
        """The value, with half the width of its interval if that shows."""
        if self.value is None or (not self.value and self.ci_high):
            return f"< {self.ci_high:.2g}"
        value, half, unit = self.value, self.ci_high - self.value, ""
        if self.time_unit and self.figure == "throughput":
            unit = f"/{self.time_unit}"
        elif self.time_unit and value and self.figure in ("mean wait", "mean response time"):
            shown, gain = readable(math.log10(value), self.time_unit)
            value, half, unit = value * 10**gain, half * 10**gain, f" {shown}"
        if half <= 10**-_DIGITS * value:
            return f"{value:.{_DIGITS}g}{unit}"
        digits = min(digits_for(half / value), _DIGITS)
        return f"{plain(math.log10(value), digits)} ± {half:.2g}{unit}"

    def cells(self) -> Cells:
        where = self.point_cells() | {"node": self.node or NONE}
        return where | {"figure": self.figure, "value": self.text, "method": self.method}

    def messages(self) -> list[str]:
        label = ", ".join([*self.point_words, self.method])
        return [f"Warning ({label}): {text}" for text in self.warnings]


@one_blas_thread()
def summary(job: JobLike, *, progress: bool | Listener = False, **keys: Any) -> Results[Figure]:
    """At each point: every node's throughput, busy share, mean jobs, mean wait and loss, and the
    network's mean response time. A small network is solved, and a large one simulated.
    """
    with listening(progress, "reading the job") as listener:
        job = read_job(job, None, False, **keys)
        if job.sized:
            job.require_n()
        seed = secrets.randbits(32) if job.seed is None else job.seed
        points = [(n, x) for x in job.settings for n in (job.fixed(x).scales if job.sized else [1])]
        rows = [row for point in points for row in _figures(job, *point, seed, listener)]
    metadata = {"job": job.record(), "sized": job.sized}
    return Results(rows, metadata, slips=slips(job))


def _figures(job: Job, n: int, setting: Setting, seed: int, listener: Listener) -> list[Figure]:
    own, pilots = job.fixed(setting, n), Pilots(listener=listener, label=job.label(n, setting))
    true = Problem(own.network.build(n), Question("summary", own.long_run_origin(n)), n)
    problem = finest(true)
    network, point = problem.network, job.columns(n, setting)
    point["scaled"] = bool(job.sized)
    check_stability(problem, pilots)

    def rows(values: np.ndarray, halves: np.ndarray, bounds: np.ndarray, *how: Any) -> list[Figure]:
        found = []
        numbers = np.column_stack([values, halves, bounds]).tolist()
        for ratio, (value, half, bound) in zip(ratios_of(network), numbers, strict=True):
            node = None if ratio.node is None else network.nodes[ratio.node].title
            own = (value, max(value - half, 0.0), value + half)
            known = own if math.isnan(bound) else (None, 0.0, bound)
            found.append(replace(Figure(job.name, n, node, ratio.figure, *known, *how), **point))
        return found

    def solved(most_states: float) -> list[Figure]:
        values, errors, laws = solve_ratios(true, pilots.tick, most_states)
        found = rows(values, errors + values * laws.clip(max=1e300), values * np.nan, "exact", 1.0)
        return [
            replace(row, law_error=x or None, warnings=ladder.warnings(x))
            for row, x in zip(found, laws.tolist(), strict=True)
        ]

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
