"""Whether a job may go on from the run that a folder holds."""

import json

from dynis_ray.api.points import requests
from dynis_ray.errors import JobError
from dynis_ray.job.job import Job, read_job
from dynis_ray.job.question import QuestionSection
from dynis_ray.methods.method import Request
from dynis_ray.store.run import Manifest


def resolve(job: Job, stored: Manifest | None, where: str) -> tuple[Job, list[Request]]:
    """The job with its seed, and its requests. It must keep every stored point."""
    if not stored:
        return job.seeded(), requests(job)
    before = read_job(stored["job"])
    seed = stored["seed"] if job.seed is None else job.seed
    both = job.cross_check or (before.cross_check and job.method not in ("static", "crude"))
    job = job.model_copy(update={"seed": seed, "cross_check": both})
    old = [Request(**record["request"]) for record in stored["points"]]
    new = [kept for request in requests(job) for kept in _as_stored(request, old, before, job)]
    if field := _difference(before, job, old, new):
        was, now = (_quote(each, field) for each in (before, job))
        raise JobError(
            field,
            f"it is {now}, but the run stored in {where} has {was}. Nothing was changed. Use "
            "another --out, or delete that folder",
        )
    return job, list(dict.fromkeys(new))


def _as_stored(request: Request, old: list[Request], before: Job, job: Job) -> list[Request]:
    """What `auto` chose stays chosen, also when a cross-check is added."""
    chosen = [
        each
        for each in old
        if each.n == request.n and not each.epsilon
        if before.method == "auto" or each.method not in ("static", "crude")
        if each.method != "subsolution" or each.tilt == job.tilt
    ]
    if request.method == "auto":
        return chosen or [request]
    added = job.method == before.method == "auto" and job.cross_check
    return [request, *chosen] if added else [request]


def _difference(before: Job, job: Job, old: list[Request], new: list[Request]) -> str | None:
    keys = [f"network.{key}" for key in type(before.network).model_fields]
    keys += [key for key in QuestionSection.model_fields if key != "network"]
    for n in before.scales:
        try:
            same = before.problem(n).digest == job.problem(n).digest
        except JobError:
            same = False
        if not same:
            return next(key for key in keys if _at(before, key) != _at(job, key))
    for key in ("n", "method", "epsilon", "delta", "tilt"):
        if {getattr(request, key) for request in old} - {getattr(request, key) for request in new}:
            by_auto = key == "method" and before.method == job.method
            return ("tilt" if before.tilt != job.tilt else "epsilon") if by_auto else key
    if not set(old) <= set(new):
        return "delta" if before.method == job.method else "method"
    return "seed" if job.seed != before.seed else None


def _at(job: Job, field: str) -> object:
    value = job.model_dump(exclude_none=True)
    for key in field.split("."):
        value = value.get(key)  # type: ignore[assignment]
    return value


def _quote(job: Job, field: str) -> str:
    value = _at(job, field)
    while isinstance(value, list) and len(value) == 1:
        value = value[0]
    text = "not set" if value is None else json.dumps(value)
    return text if len(text) <= 80 else text[:77] + "..."
