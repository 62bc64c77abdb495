"""Making and dropping jobs, and the list of those that must still be seen to at this instant."""

from numba import int64

from dynis_ray.compiled import short
from dynis_ray.kernels.jobs import records as r
from dynis_ray.kernels.jobs.records import Net, State

JOB_BYTES = r.JOB.itemsize


@short
def put(s: State, j: int, status: int) -> None:
    job = r.job_in(s, j)
    job.status = status
    if not job.listed:
        _list(s, j)


@short
def _list(s: State, j: int) -> None:
    job = r.job_in(s, j)
    job.listed, job.agenda, r.job_in(s, s.last).agenda = 1, 0, j
    s.first, s.last = s.first or j, j


@short
def take(s: State) -> int:
    job, j = r.job_in(s, s.first), s.first
    s.first, s.last, job.listed = job.agenda, job.agenda and s.last, 0
    return j


@short
def new_job(net: Net, s: State, line: int) -> int:
    """It is about to be offered to a line. Past `room` there is some for a batch or a try."""
    j = int64(s.free)
    if j:
        s.free = r.job_in(s, j).next
    else:
        j = int64(s.size)
        s.size += JOB_BYTES
        s.status = r.CROWDED if s.size > net.room else s.status
    job = r.job_in(s, j)
    job.line, job.sender, job.born, job.row = line, r.NOWHERE, -1.0, s.row
    job.longest, job.work, job.place, job.fate = 0.0, 0.0, max(line, 0), r.DONE
    job.caller = job.callees = job.stale = 0
    s.jobs += 1
    job.status = r.OFFERED
    _list(s, j)
    return j


@short
def drop(net: Net, s: State, j: int) -> None:
    r.job_in(s, j).next, s.free, s.jobs = s.free, j, s.jobs - 1
    if s.cause and s.jobs <= net.usual_jobs and not s.disturbed:
        s.cause = 0
