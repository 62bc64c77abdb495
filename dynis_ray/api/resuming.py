"""Whether a job may go on from the run that a folder holds."""

import json
from contextlib import suppress
from typing import Any

import numpy as np

from dynis_ray.api.points import requests
from dynis_ray.errors import JobError
from dynis_ray.jackson.view import identity
from dynis_ray.job.document import Place, field_name
from dynis_ray.job.job import Job
from dynis_ray.job.question import QuestionSection
from dynis_ray.job.reading import read_job
from dynis_ray.methods import auto
from dynis_ray.methods.method import Request
from dynis_ray.model.problem import Problem
from dynis_ray.store.run import Manifest

_LISTS = "network", "longer_than", "percentile"  # these may differ and still be the same job
_ITEMS = "nodes", "sources", "breakdowns"  # the keys of a network whose items have keys


def resolve(job: Job, stored: Manifest | None, where: str) -> tuple[Job, list[Request]]:
    """The job with its seed, and its requests. It must keep every stored point."""
    if not stored:
        return job.seeded(), requests(job)
    before = read_job(stored["job"])
    if (before.what_if is None) != (job.what_if is None):
        kind = "a what-if" if job.what_if is None else "a run that is no what-if"
        raise JobError("--out", f"{where} holds {kind}. Nothing was changed. Use another folder")
    seed = stored["seed"] if job.seed is None else job.seed
    both = job.cross_check or (before.cross_check and auto.checks_others(job.method))
    job = job.model_copy(update={"seed": seed, "cross_check": both})
    job = _in_stored_order(before, job)
    old = [Request.restore(record["request"]) for record in stored["points"]]
    new = [kept for request in requests(job) for kept in _as_stored(request, old, before, job)]
    if field := _difference(before, job, old, new):
        was, now = (_quote(_at(each, field)) for each in (before, job))
        raise JobError(
            field_name(field),
            f"it is {now}, but the run stored in {where} has {was}. Nothing was changed. Use "
            "another --out, or delete that folder",
        )
    return job, list(dict.fromkeys(new))


def _in_stored_order(before: Job, job: Job) -> Job:
    """A guide counts nodes by their places, so nodes that have only been moved are put back."""
    network = job.record().get("network", {})
    names, nodes = list(before.network.nodes or ()), network.get("nodes")
    if not nodes or list(nodes) == names or set(nodes) != set(names):
        return job
    network |= {"nodes": {name: nodes[name] for name in names}}
    moved, n = read_job(job, network=network), job.scales[0]
    return moved if _by_name(moved.problem(n)) == _by_name(job.problem(n)) else job


def _by_name(problem: Problem) -> tuple:
    """All that a job may say of a node by its number, which a move would change."""
    network, question = problem.network, problem.question
    name = network.column("name").tolist().__getitem__
    routes = {(name(i), name(j), network.routing[i, j]) for i, j in np.argwhere(network.routing)}
    sets = (*(b.nodes for b in question.buffers), question.until_empty, question.origin.down or ())
    single = (
        *(s.node for s in network.sources),
        *(b.node for b in network.breakdowns),
        question.at,
    )
    queues = {name(i): jobs for i, jobs in enumerate(question.origin.queues)}
    return (
        routes,
        [set(map(name, own)) for own in sets],
        [i is None or name(i) for i in single],
        queues,
    )


def _as_stored(request: Request, old: list[Request], before: Job, job: Job) -> list[Request]:
    """What was chosen stays chosen: by `auto`, or for a cross-check, or before one is added."""
    pair = [each for each in old if each.where == request.where and each.method != "subsolution"]
    if before.cross_check and before.method == job.method and len(pair) == 2 and not job.epsilon:
        return pair
    chosen = [
        each
        for each in old
        if each.where == request.where and not each.epsilon
        if before.method == "auto" or auto.checks_others(each.method)
        if each.method != "subsolution" or each.tilt == job.tilt
    ]
    if request.method == "auto":
        return chosen or [request]
    added = job.method == before.method == "auto" and job.cross_check
    return [request, *chosen] if added else [request]


def _difference(before: Job, job: Job, old: list[Request], new: list[Request]) -> Place | None:
    if {request.parameters for request in old} - set(job.settings):
        return ("parameters",)
    if {request.change for request in old} - {
        request.change for request in new
    } and job.what_if != before.what_if:
        return ("what_if",)
    points = (x for x in old or requests(before) if not x.change)
    for where in {(x.n, x.parameters): x.where for x in points}.values():
        with suppress(JobError):
            if identity(before.problem(*where)) == identity(job.problem(*where)):
                continue
        return _changed_key(before, job)
    for key in ("n", "longer_than", "percentile", "method", "epsilon", "delta", "tilt"):
        if {getattr(request, key) for request in old} - {getattr(request, key) for request in new}:
            by_auto = key == "method" and before.method == job.method
            return (("tilt" if before.tilt != job.tilt else "epsilon") if by_auto else key,)
    if not set(old) <= set(new):
        return ("delta" if before.method == job.method else "method",)
    return ("seed",) if job.seed != before.seed else None


def _changed_key(before: Job, job: Job) -> Place:
    """The first key of a node, a source, the network or the question that differs."""
    places: list[Place] = []
    for key in type(before.network).model_fields:
        was, now = (_at(each, ("network", key)) for each in (before, job))
        if key in _ITEMS and was and now and len(was) == len(now):
            items = was if isinstance(was, dict) else range(len(was))
            if key != "nodes" or set(was) == set(now):
                places += [("network", key, k, own) for k in items for own in was[k] | now[k]]
        places.append(("network", key))
    places += [(key,) for key in QuestionSection.written_keys() if key not in _LISTS]
    places += [(key,) for key in _LISTS[1:]]
    jobs = [each.model_dump(exclude_none=True, by_alias=True) for each in (before, job)]
    return next((p for p in places if _in(jobs[0], p) != _in(jobs[1], p)), ("network", "nodes"))


def _at(job: Job, place: Place) -> Any:
    points = {"parameters": [dict(setting) for setting in job.settings if setting] or None}
    return _in(job.model_dump(exclude_none=True, by_alias=True) | points, place)


def _in(value: Any, place: Place) -> Any:
    for key in place:
        value = value[key] if isinstance(key, int) else value.get(key)
    return value


def _quote(value: Any) -> str:
    """Nodes are given by their names alone."""
    while isinstance(value, list) and len(value) == 1:
        value = value[0]
    if (
        isinstance(value, dict)
        and value
        and all(isinstance(x, dict) and "service" in x for x in value.values())
    ):
        value = list(value)
    text = "not set" if value is None else json.dumps(value, ensure_ascii=False)
    text = text.replace('"', "") if isinstance(value, dict) else text  # as a job has it
    return text if len(text) <= 80 else text[:77] + "..."
