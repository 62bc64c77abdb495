"""What can be said of a job without running it."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dynis_ray import limits
from dynis_ray.api.points import requests
from dynis_ray.catalogue import METHODS
from dynis_ray.engine.pilots import Pilots
from dynis_ray.errors import JobError
from dynis_ray.exact.solve import describe_states
from dynis_ray.jackson.busy_period import BusyPeriod
from dynis_ray.jackson.conditions import conditions
from dynis_ray.jackson.general import decay_rate
from dynis_ray.jackson.hamiltonian import hamiltonian
from dynis_ray.jackson.reversal import log_tandem_formula
from dynis_ray.jackson.scheme import Scheme
from dynis_ray.jackson.view import busy_period_of, jackson_of
from dynis_ray.job.job import Job
from dynis_ray.job.reading import JobLike, read_job
from dynis_ray.job.slips import slips
from dynis_ray.machine import one_blas_thread
from dynis_ray.methods import auto, lookup
from dynis_ray.methods.method import Request
from dynis_ray.progress import Listener, listening
from dynis_ray.reports.cells import NONE, Cells, as_heading, scientific, short
from dynis_ray.reports.rows import Results, Row
from dynis_ray.survey.stability import check_stability
from dynis_ray.units import clock_text, rate_text

_SOME_N = 16  # where a job that has none is first tried
_THIN_LAYER = 0.01  # nδ for a job that gives none; the conditions are about a small δ > 0


@dataclass(frozen=True, repr=False)
class Check(Row):
    """One point. Throughputs and loads are those that would hold if no job were lost.

    The decay rate and the fields about pieces are filled only for the overflow of a Jackson
    network, and the latter only where the pieces are few enough to list.
    """

    method: str  # for `auto`, the one that it will try first
    epsilon: float | None
    throughputs: list[float]
    loads: list[float]
    bottleneck: int
    phases: int
    decay_rate: float | None
    states: str  # as text: it may be "infinite", or past a 64-bit integer
    log10_tandem_approximation: float | None = None
    family: str = ""
    piece_nodes: list[int] | None = None  # the nodes that jobs can reach
    gradients: list[list[float]] | None = None
    hamiltonians: list[float] | None = None
    meets_interior: bool | None = None
    meets_exit: bool | None = None
    meets_boundary: bool | None = None
    measure: str = "overflow"
    nodes: list[str] = field(default_factory=list)  # their names
    servers: list[int | None] = field(default_factory=list)  # None stands for infinity
    capacities: list[int | None] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)  # those that apply
    obstacles: list[str] = field(default_factory=list)  # why each of the others does not
    scaled: bool = True
    parameters: dict[str, float | str] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    time_unit: str | None = None
    notes: list[str] = field(default_factory=list)  # on keys that may not ask what was meant
    files: list[str] = field(default_factory=list)  # what was read from each
    loads_with_all_tries: list[float] | None = None  # if some call has several
    interval_starts: list[float] | None = None  # of the schedule's intervals
    loads_by_interval: list[list[float]] | None = None  # of each node, in each of those

    def cells(self) -> Cells:
        formula = self.log10_tandem_approximation
        return {
            **self.point_cells(),
            "method": self.method,
            "epsilon": short(self.epsilon, 6),
            "decay rate γ": NONE if self.decay_rate is None else f"{self.decay_rate:.6g}",
            "states": self.states,
            "tandem formula (an approximation)": NONE
            if formula is None
            else scientific(formula, 6),
        }

    def node_cells(self) -> list[Cells]:
        columns = self.nodes, self.throughputs, self.loads, self.servers, self.capacities
        retried = self.loads_with_all_tries or [math.nan] * len(self.nodes)
        return [
            {
                "node": name,
                "throughput": rate_text(throughput, self.time_unit),
                "load": f"{load:.6g}",
                **({} if math.isnan(most) else {"with every try": f"{most:.6g}"}),
                "most servers" if self.interval_starts else "servers": str(servers or "inf"),
                "capacity": str(capacity or "inf"),
            }
            for name, throughput, load, servers, capacity, most in zip(
                *columns, retried, strict=True
            )
        ]

    def interval_cells(self) -> list[Cells]:
        """For the nodes that have a load at some time."""
        rows = np.array(self.loads_by_interval or [[]])
        shown = np.flatnonzero(rows.any(axis=0))
        return [
            {"from": clock_text(start, self.time_unit)}
            | {as_heading(self.nodes[i]): f"{row[i]:.3g}" for i in shown}
            for start, row in zip(self.interval_starts or (), rows, strict=False)
        ]

    def piece_cells(self) -> list[Cells]:
        pairs = zip(self.gradients or [], self.hamiltonians or [], strict=True)
        return [
            {"piece": str(k), "gradient r": ", ".join(f"{x:.4g}" for x in r), "H(r)": f"{h:.4g}"}
            for k, (r, h) in enumerate(pairs, 1)
        ]


@one_blas_thread()
def check(job: JobLike, *, progress: bool | Listener = False, **keys: Any) -> Results[Check]:
    """For each point: the nodes' loads, the state count and the methods that apply.

    For the overflow of a Jackson network it adds the decay rate and the subsolution's conditions.
    """
    with listening(progress, "reading the job") as listener:
        given = read_job(job, None, False, **keys)
        job = _at_some_n(given) if given.lacks_n else read_job(given)
        rows = [_check(job, request, listener) for request in requests(job)]
    notes = slips(job)
    if given.lacks_n:
        notes.append(f"Note (n): the job has none yet, so it is checked at n = {job.scales[0]}.")
    distinct = [row for k, row in enumerate(rows) if row not in rows[:k]]  # delays may be alike
    rows = [replace(row, notes=notes, files=job.files) for row in distinct]
    return Results(rows, {"job": job.record()}, slips=notes)


def _at_some_n(job: Job) -> Job:
    """The first that makes sense, of a usual n, ever larger ones and then smaller ones."""
    larger = (int(_SOME_N * 2 ** (k / 2)) for k in range(2 * limits.CAPACITY.bit_length()))
    for n in (*larger, *range(_SOME_N - 1, 0, -1)):
        with suppress(JobError):
            return read_job(job, n=n)
    return read_job(job, n=_SOME_N)


def _check(job: Job, request: Request, listener: Listener) -> Check:
    pilots = Pilots(listener=listener, label=job.label(request.n, request.parameters))
    say = pilots.say
    say("checking that the network is stable")
    problem = job.problem(*request.where)
    network = problem.network
    check_stability(problem, pilots)
    say("finding the methods that apply")
    obstacles = {name: lookup.obstacle(name, problem) for name in METHODS}

    def counts(key: str) -> list[int | None]:
        return [int(x) if math.isfinite(x) else None for x in network.column(key)]

    row = Check(
        **job.columns(request.n, request.parameters),
        method=auto.likely(problem) if request.method == "auto" else request.method,
        epsilon=request.epsilon,
        throughputs=network.throughputs.tolist(),
        loads=network.loads.tolist(),
        bottleneck=int(np.argmax(network.loads)) + 1,
        phases=jackson_of(problem).network.phases
        if busy_period_of(problem)
        else len(network.phase_law),
        decay_rate=None,
        states=describe_states(problem),
        measure=job.measure,
        nodes=[node.title for node in network.nodes],
        servers=counts("servers"),
        capacities=counts("capacity"),
        methods=[name for name, obstacle in obstacles.items() if not obstacle],
        obstacles=[f"{name}: {obstacle}" for name, obstacle in obstacles.items() if obstacle],
    )
    if any(call.attempts > 1 for node in network.nodes for call in node.calls):
        row = replace(row, loads_with_all_tries=network.loads_with_all_tries.tolist())
    if schedule := network.schedule:
        loads = network.loads_by_row.tolist()
        row = replace(row, interval_starts=[*schedule.starts], loads_by_interval=loads)
    if busy_period_of(problem):
        say("checking the subsolution")
        return _with_subsolution(row, jackson_of(problem), request)
    return row


def _with_subsolution(row: Check, view: BusyPeriod, request: Request) -> Check:
    formula = log_tandem_formula(view)
    row = replace(
        row,
        decay_rate=decay_rate(view) + 0.0,
        log10_tandem_approximation=None if formula is None else formula / math.log(10),
    )
    method = "static" if request.method == "static" else "subsolution"
    try:
        pieces = Scheme(method, tuned=not request.epsilon).pieces(view)
    except JobError as error:
        return replace(row, family=error.reason)
    met = conditions(
        view, pieces, _THIN_LAYER if request.delta is None else request.n * request.delta
    )
    return replace(
        row,
        family=pieces.family,
        piece_nodes=list(view.labels),
        gradients=((-2 * pieces.log_y).round(12) + 0.0).tolist(),
        hamiltonians=(hamiltonian(view.network, pieces.log_y, []).round(8) + 0.0).tolist(),
        meets_interior=met.interior,
        meets_exit=met.exit,
        meets_boundary=met.boundary,
    )
