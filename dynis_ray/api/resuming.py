"""Whether a job may go on from the run that a folder holds."""

import json

from dynis_ray.api.points import requests
from dynis_ray.errors import JobError
from dynis_ray.job.job import Job, read_job
from dynis_ray.store.run import Manifest


def resolve(job: Job, stored: Manifest | None, where: str) -> Job:
    """The job with its seed. It must have every point of a stored run, and may add more."""
    if not stored:
        return job.seeded()
    before = read_job(stored["job"])
    seed = stored["seed"] if job.seed is None else job.seed
    both = job.cross_check or (before.cross_check and job.method not in ("static", "crude"))
    job = job.model_copy(update={"seed": seed, "cross_check": both})
    if field := _difference(before, job):
        old, new = (_quote(each, field) for each in (before, job))
        raise JobError(
            field,
            f"it is {new}, but the run stored in {where} has {old}. Nothing was changed. Use "
            "another --out, or delete that folder",
        )
    return job


def _difference(before: Job, job: Job) -> str | None:
    if any(before.problem(n).digest != job.problem(n).digest for n in before.scales):
        keys = [f"network.{key}" for key in type(before.network).model_fields]
        return next(key for key in (*keys, "buffers", "start") if _at(before, key) != _at(job, key))
    old, new = requests(before), requests(job)
    for key in ("n", "method", "epsilon", "delta", "tilt"):
        if {getattr(request, key) for request in old} - {getattr(request, key) for request in new}:
            by_auto = key == "method" and before.method == job.method
            return "epsilon" if by_auto else key
    if not set(old) <= set(new):
        return "delta"
    return "seed" if job.seed != before.seed else None


def _at(job: Job, field: str) -> object:
    value = job.model_dump()
    for key in field.split("."):
        value = value[key]
    return value


def _quote(job: Job, field: str) -> str:
    value = _at(job, field)
    while isinstance(value, list) and len(value) == 1:
        value = value[0]
    text = "not set" if value is None else json.dumps(value)
    return text if len(text) <= 80 else text[:77] + "..."
