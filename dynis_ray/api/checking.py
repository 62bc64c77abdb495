"""What can be said of a job without running it."""

import math
from dataclasses import dataclass, replace
from typing import Any

from dynis_ray.api.points import requests
from dynis_ray.errors import JobError
from dynis_ray.exact.memory import format_count
from dynis_ray.job.job import Job, JobLike, read_job
from dynis_ray.methods.reversal.tables import log_tandem_formula
from dynis_ray.methods.subsolution.choose import Request
from dynis_ray.methods.subsolution.conditions import conditions
from dynis_ray.methods.subsolution.general import decay_rate
from dynis_ray.methods.subsolution.hamiltonian import hamiltonian
from dynis_ray.methods.subsolution.scheme import Scheme
from dynis_ray.methods.subsolution.solver.space import count_states
from dynis_ray.reports.cells import NONE, Cells, scientific, short
from dynis_ray.reports.rows import Results, Row

_THIN_LAYER = 0.01  # nδ for a job that gives none; the conditions are about a small δ > 0


@dataclass(frozen=True, repr=False)
class Check(Row):
    """One point. The piece fields are empty where there are too many pieces to list."""

    method: str
    epsilon: float | None
    throughputs: list[float]
    loads: list[float]
    bottleneck: int
    phases: int
    decay_rate: float
    states: str  # as text: it may be "infinite", or past a 64-bit integer
    log10_tandem_approximation: float | None
    family: str
    piece_nodes: list[int] | None = None  # the nodes that jobs can reach
    gradients: list[list[float]] | None = None
    hamiltonians: list[float] | None = None
    meets_interior: bool | None = None
    meets_exit: bool | None = None
    meets_boundary: bool | None = None

    def cells(self) -> Cells:
        formula = self.log10_tandem_approximation
        return {
            "n": str(self.n),
            "method": self.method,
            "epsilon": short(self.epsilon, 6),
            "decay rate γ": f"{self.decay_rate:.6g}",
            "states": self.states,
            "tandem formula (an approximation)": NONE
            if formula is None
            else scientific(formula, 6),
        }

    def node_cells(self) -> list[Cells]:
        return [
            {"node": str(node), "throughput": f"{throughput:.6g}", "load": f"{load:.6g}"}
            for node, (throughput, load) in enumerate(
                zip(self.throughputs, self.loads, strict=True), 1
            )
        ]

    def piece_cells(self) -> list[Cells]:
        pairs = zip(self.gradients or [], self.hamiltonians or [], strict=True)
        return [
            {"piece": str(k), "gradient r": ", ".join(f"{x:.4g}" for x in r), "H(r)": f"{h:.4g}"}
            for k, (r, h) in enumerate(pairs, 1)
        ]


def check(job: JobLike, **keys: Any) -> Results[Check]:
    """Loads, decay rate, state count and the subsolution's conditions, for each point."""
    job = read_job(job, **keys)
    return Results([_check(job, request) for request in requests(job)])


def _check(job: Job, request: Request) -> Check:
    problem, network = job.problem(request.n), job.model
    states, formula = count_states(problem), log_tandem_formula(problem)
    row = Check(
        name=job.name,
        n=request.n,
        method=request.method,
        epsilon=request.epsilon,
        throughputs=network.throughputs.tolist(),
        loads=network.loads.tolist(),
        bottleneck=network.bottleneck + 1,
        phases=network.phases,
        decay_rate=decay_rate(problem) + 0.0,
        states="infinite" if states is None else format_count(states),
        log10_tandem_approximation=None if formula is None else formula / math.log(10),
        family="",
    )
    method = "static" if request.method == "static" else "subsolution"
    try:
        pieces = Scheme(method, tuned=not request.epsilon).pieces(problem)
    except JobError as error:
        return replace(row, family=error.reason)
    met = conditions(
        problem, pieces, _THIN_LAYER if request.delta is None else request.n * request.delta
    )
    return replace(
        row,
        family=pieces.family,
        piece_nodes=list(problem.labels),
        gradients=((-2 * pieces.log_y).round(12) + 0.0).tolist(),
        hamiltonians=(hamiltonian(problem.network, pieces.log_y, []).round(8) + 0.0).tolist(),
        meets_interior=met.interior,
        meets_exit=met.exit,
        meets_boundary=met.boundary,
    )
