"""A job's calls. It keeps a list of its callees, in which those of tries that ended are `stale`."""

import numpy as np

from dynis_ray.compiled import routine, short
from dynis_ray.kernels.jobs import measures as m
from dynis_ray.kernels.jobs import records as r
from dynis_ray.kernels.jobs.agenda import new_job, put
from dynis_ray.kernels.jobs.draws import choose, rest
from dynis_ray.kernels.jobs.records import Net, Record, State
from dynis_ray.kernels.jobs.timers import start_on_wall, stop_timer, touch


@routine
def begin_try(net: Net, s: State, j: int) -> None:
    job = r.job_in(s, j)
    call, place = r.call_at(net.calls, job.call), net.line_count + job.call
    job.status, job.since, job.out, job.need = r.CALLING, s.now, call.last - call.first, call.need
    m.figure(net, place, m.CALLS, 1.0 * (job.tries == 0))
    m.figure(net, place, m.TRIES, 1.0)
    job.tries += 1
    if call.timeout:
        start_on_wall(net, s, j, call.timeout)
    for k in range(call.first, call.last):
        c = new_job(net, s, choose(net, s, r.whole_at(net.callees, k).value))
        callee = r.job_in(s, c)
        callee.caller, callee.asked_by, callee.younger, callee.elder = j, job.call, 0, job.callees
        r.job_in(s, job.callees).younger, job.callees = c, c


@routine
def stop_timers(net: Net, s: State, j: int) -> None:
    """Of a job that is on no agenda."""
    job = r.job_in(s, j)
    line = r.line_at(net.lines, job.line)
    if job.status == r.SERVING:
        pool = touch(net, s, line.station)
        pool.serving, job.work = pool.serving - 1, job.work + pool.work - job.began
        stop_timer(s, pool, j)
    elif is_on_wall(net, job, line):
        stop_timer(s, touch(net, s, net.wall), j)


@short
def is_on_wall(net: Net, job: Record, line: Record) -> bool:
    if job.status == r.CALLING:
        return r.call_at(net.calls, job.call).timeout > 0
    return job.status == r.PAUSING or (job.status == r.WAITING and line.patience >= 0)


@routine
def let_go(net: Net, s: State, job: Record, cancel: bool, for_good: bool) -> None:
    """A try has ended, or the job has. Callees that are cancelled go on the agenda."""
    c = np.int64(job.callees)
    while c:
        callee = r.job_in(s, c)
        if cancel and (for_good or not callee.stale):
            if not callee.listed:
                stop_timers(net, s, c)
            callee.inside = (
                callee.status != r.OFFERED if callee.status != r.DOOMED else callee.inside
            )
            put(s, c, r.DOOMED)
        callee.stale, callee.caller, c = 1, 0 if for_good else callee.caller, callee.elder


@short
def backoff_law(net: Net, job: Record) -> int:
    call = r.call_at(net.calls, job.call)
    return call.backoff + min(job.tries, call.backoffs) - 1


@routine
def end_try(net: Net, s: State, j: int, succeeded: bool) -> None:
    job = r.job_in(s, j)
    call = r.call_at(net.calls, job.call)
    stop_timers(net, s, j)
    let_go(net, s, job, bool(call.cancel), False)
    if succeeded or job.tries == call.attempts:
        put(s, j, r.ANSWERED if succeeded else r.FAILED)
        return
    pause = rest(net, backoff_law(net, job), 0.0) if call.backoffs else 0.0
    m.note_stage(job, net.line_count + job.call, s.now - job.since + pause)
    if pause:
        job.status = r.PAUSING
        start_on_wall(net, s, j, pause)
    else:
        put(s, j, r.RETRYING)


@routine
def answer(net: Net, s: State, c: int) -> None:
    """A job that was called has left the network."""
    callee = r.job_in(s, c)
    place, j = net.line_count + callee.asked_by, np.int64(callee.caller)
    m.figure(net, place, m.WORK, callee.work)
    m.figure(net, place, m.WASTED, callee.work * (callee.stale or callee.fate != r.DONE))
    if not j:
        return
    job = r.job_in(s, j)
    r.job_in(s, callee.elder).younger, r.job_in(s, callee.younger).elder = (
        callee.younger,
        callee.elder,
    )
    job.callees, job.work = (
        callee.elder if job.callees == c else job.callees,
        job.work + callee.work,
    )
    if not callee.stale and job.status == r.CALLING:
        job.out, job.need = job.out - 1, job.need - (callee.fate == r.DONE)
        if not job.need or job.out < job.need:
            m.note_stage(job, callee.place, callee.longest)
            end_try(net, s, j, not job.need)
