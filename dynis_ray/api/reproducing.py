"""The tables of Dupuis, Sezer and Wang (2007), beside what this package finds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from dynis_ray.api.running import run
from dynis_ray.api.solving import solve_job
from dynis_ray.errors import JobError
from dynis_ray.progress import Listener
from dynis_ray.reports.cells import NONE, Cells, short
from dynis_ray.reports.rows import Results, Row


class Table(NamedTuple):
    title: str
    job: dict[str, Any]
    published: tuple[float, ...]  # the paper's theoretical value; in Table 7, its benchmark


def _job(arrival: float, services: list[float], feedback: float = 0.0, **keys: Any) -> dict:
    network = {"arrival_rates": arrival, "service_rates": services, "feedback": feedback}
    return {
        "network": network,
        "n": [20, 30, 40],
        "method": "subsolution",
        "replications": 20_000,
    } | keys


def _each(first: float, second: float) -> list[dict]:
    return [{"nodes": [1], "size": first}, {"nodes": [2], "size": second}]


TABLES = {
    1: Table(
        "two nodes, three values of epsilon",
        _job(0.1, [0.45, 0.45], n=20, epsilon=[0.01, 0.02, 0.03]),
        (6.0e-12, 6.0e-12, 6.0e-12),
    ),
    2: Table(
        "two nodes with a shared buffer",
        _job(0.1, [0.45, 0.45], n=[30, 40, 50], epsilon=0.02),
        (2.63e-18, 1.03e-24, 3.80e-31),
    ),
    4: Table(
        "a buffer for each node, the first node faster",
        _job(0.1, [0.5, 0.4], buffers=_each(0.9, 1), epsilon=0.01),
        (4.81e-12, 3.97e-18, 3.47e-24),
    ),
    5: Table(
        "a buffer for each node, the second node faster",
        _job(0.05, [0.35, 0.6], buffers=_each(1, 0.6), epsilon=0.1),
        (1.44e-12, 4.82e-19, 1.61e-25),
    ),
    6: Table(
        "four nodes",
        _job(0.04, [0.24] * 4, n=[20, 25, 30], epsilon=0.1),
        (2.04e-12, 5.02e-16, 1.10e-19),
    ),
    7: Table(
        "nine nodes",
        _job(0.01, [0.11] * 9, n=[20, 25, 30], epsilon=0.12, replications=100_000),
        (3.18e-14, 9.41e-19, 2.16e-23),
    ),
    8: Table(
        "feedback, the first node faster",
        _job(0.1, [0.5, 0.4], 0.1, epsilon=0.02),
        (9.60e-11, 2.66e-16, 7.27e-22),
    ),
    9: Table(
        "feedback, the second node faster",
        _job(0.1, [0.43, 0.47], 0.2, epsilon=0.02),
        (4.39e-10, 2.13e-15, 9.60e-21),
    ),
}
_SLOW = 7


@dataclass(frozen=True, repr=False)
class Comparison(Row):
    table: int
    epsilon: float
    published: float
    exact: float | None
    estimate: float
    std_error: float | None
    ci_low: float
    ci_high: float
    replications: int
    seed: int
    relative_variance: float | None
    exact_relative_variance: float | None
    warnings: list[str]

    def cells(self) -> Cells:
        return {
            "n": str(self.n),
            "epsilon": f"{self.epsilon:g}",
            "published": f"{self.published:.2e}",
            "exact": NONE if self.exact is None else f"{self.exact:.4e}",
            "estimate": f"{self.estimate:.2e}" + ("*" if self.warnings else ""),
            "95% interval": f"[{self.ci_low:.2e}, {self.ci_high:.2e}]",
            "true rel. var.": short(self.exact_relative_variance, 4).replace("inf", "infinite"),
        }


def reproduce(
    tables: Sequence[int | str] = (),
    *,
    slow: bool = False,
    progress: bool | Listener = False,
    **keys: Any,
) -> Results[Comparison]:
    """Some tables, or all. `slow` solves Table 7 too. Keywords, such as `seed`, go to `run`."""
    names, rows = {str(number): number for number in TABLES}, []
    asked = [str(table).lower().removeprefix("table") for table in tables or TABLES]
    if unknown := [name for name in asked if name not in names]:
        raise JobError("table", f"{unknown[0]!r} is not one of {', '.join(names)}")
    for number in dict.fromkeys(names[name] for name in asked):
        _, job, published = TABLES[number]
        job = job | {"name": f"table {number}", "seed": 1}
        estimates = run(job, progress=progress, **keys)
        exact = {}
        if slow or number != _SLOW:
            exact = {row.n: row.exact for row in solve_job(job, progress=progress)}
        for row, value in zip(estimates, published, strict=True):
            shared = {k: v for k, v in vars(row).items() if k in Comparison.__dataclass_fields__}
            rows.append(Comparison(table=number, published=value, exact=exact.get(row.n), **shared))
    return Results(rows)
