"""How jobs move: into a line, into service, and on. `settle` does all that follows an event."""

import numpy as np
from numba import int64

from dynis_ray.compiled import routine, short
from dynis_ray.kernels.jobs import calls
from dynis_ray.kernels.jobs import measures as m
from dynis_ray.kernels.jobs import records as r
from dynis_ray.kernels.jobs.agenda import drop, put, take
from dynis_ray.kernels.jobs.draws import choose, fresh, rest
from dynis_ray.kernels.jobs.memory import either
from dynis_ray.kernels.jobs.records import Net, Record, State
from dynis_ray.kernels.jobs.timers import pool_of, retime, start_on_wall, start_timer, touch

UNSTARTED, IN_SERVICE, PUSHED_OUT = range(3)  # a job's `started`


@short
def settle(net: Net, s: State) -> None:
    """Jobs move first, and then free servers are given out. So a job that comes round competes."""
    while True:
        while s.first and s.status != r.CROWDED:
            _see_to(net, s, take(s))
        if not s.dirty or s.status == r.CROWDED:
            return
        station = r.station_at(net.stations, s.dirty - 1)
        pool = pool_of(net, s, s.dirty - 1)
        if pool.blocked and _fits(net, s, r.job_in(s, pool.blocked).call, r.NOWHERE):
            j, pool.blocked = pool.blocked, r.job_in(s, pool.blocked).sibling
            put(s, j, r.RELEASED)
            continue
        if _fill(net, s, station, pool):  # the wall is now seen to first, and this one again
            continue
        s.dirty, pool.dirty = pool.dirty - 1, 0
        retime(net, s, station, pool)


@short
def _see_to(net: Net, s: State, j: int) -> None:
    job = r.job_in(s, j)
    if job.status != r.OFFERED:
        here = int64(job.line)
        line, target = r.line_at(net.lines, here), r.NOWHERE
        if job.status == r.SERVED and line.first_call == line.last_call:
            job.fate = r.DONE
        elif _goes_on_calling(net, s, j, line):
            return
        if job.status == r.SERVED:
            target = _route(net, s, j, line)
            if job.status != r.SERVED:
                return
        elif job.status == r.RELEASED:
            target = job.call
        if job.status != r.DOOMED or job.inside:
            _leave(net, s, job, line)
        if job.status == r.GIVING_UP:
            target = choose(net, s, line.retreat)
        job.status, job.sender = r.OFFERED, here
    else:
        target = int64(job.line)
    while target >= 0:
        line, job.line = r.line_at(net.lines, target), target
        if line.station < 0:
            job.fate, target = r.DONE, choose(net, s, line.to)
        elif _is_let_in(net, s, job, line):
            enter(net, s, j, line)
            return
        else:
            job.fate, target = r.LOST, choose(net, s, line.overflow)
    _end(net, s, j)


@routine
def _goes_on_calling(net: Net, s: State, j: int, line: Record) -> bool:
    """If not, it is about to leave its line, and has its fate."""
    job = r.job_in(s, j)
    if job.status == r.SERVED or job.status == r.ANSWERED:
        if job.status == r.SERVED:
            m.note_stage(job, job.line, s.now - job.entered)
        job.call, job.tries = line.first_call if job.status == r.SERVED else job.call + 1, 0
        job.status = r.RETRYING if job.call < line.last_call else r.SERVED
    if job.status == r.RETRYING:
        calls.begin_try(net, s, j)
        return True
    fate = r.LOST if job.status == r.FAILED else r.GAVE_UP if job.status == r.GIVING_UP else r.DONE
    job.fate = r.CANCELLED if job.status == r.DOOMED else fate
    counts = net.measure == (r.LOSS if fate == r.LOST else r.ABANDONMENT) and fate != r.DONE
    if counts and line.asked and not net.whole:
        m.earn(net, s, job.row, job.line, 1.0)
    if fate == r.LOST:
        m.figure(net, job.line, m.REFUSED, 1.0)
    return False


@short
def _route(net: Net, s: State, j: int, line: Record) -> int:
    """A balancer does not count the job itself. One that is held up gets another status."""
    job, pool, choice = (
        r.job_in(s, j),
        pool_of(net, s, line.station),
        r.choice_at(net.choices, line.to),
    )
    target = int64(choice.only)
    if choice.rule != r.ONLY:
        pool.held -= 1
        target = choose(net, s, line.to)
        pool.held += 1
    if (
        target >= 0
        and r.line_at(net.lines, target).when_full
        and not _has_room(net, s, target, job.line)
    ):
        _hold_up(net, s, j, line, target)
    return target


@routine
def _hold_up(net: Net, s: State, j: int, line: Record, target: int) -> None:
    job, full = r.job_in(s, j), r.line_at(net.lines, target)
    if full.when_full == r.REPEAT:
        job.began = 0.0
        _serve(net, s, j, line, touch(net, s, line.station))
        return
    pool = pool_of(net, s, full.station)
    job.status, job.call, job.sibling = r.BLOCKED, target, 0
    r.job_in(s, pool.last if pool.blocked else 0).sibling = j
    pool.blocked, pool.last = pool.blocked or j, j


@short
def _has_room(net: Net, s: State, target: int, sender: int) -> bool:
    """It settles the usual case without a call."""
    line = r.line_at(net.lines, target)
    is_under = pool_of(net, s, line.station).held < r.queue_in(s, line.queue).capacity
    return (is_under and not line.shares) or _fits(net, s, target, sender)


@routine
def _fits(net: Net, s: State, target: int, sender: int) -> bool:
    """A job that comes from among a capacity's own nodes always does."""
    line = r.line_at(net.lines, target)
    station = r.station_at(net.stations, line.station)
    origin = r.line_at(net.lines, sender).station if sender >= 0 else net.wall
    if (
        pool_of(net, s, line.station).held >= r.queue_in(s, line.queue).capacity
        and origin != line.station
    ):
        return False
    for link in range(station.first_link, station.last_link):
        group = r.group_at(net.groups, r.whole_at(net.links, link).value)
        is_full = group.shared and r.count_in(s, group.count).value >= group.level
        if is_full and not r.whole_at(group.members, origin).value:
            return False
    return True


@short
def _is_let_in(net: Net, s: State, job: Record, line: Record) -> bool:
    if not line.limited and net.whole and net.measure != r.FIGURES:
        return True
    fits = not line.limited or _has_room(net, s, job.line, job.sender)
    m.figure(net, job.line, m.OFFERED, 1.0)
    m.figure(net, job.line, m.ADMITTED if fits else m.REFUSED, 1.0)
    if line.asked and not net.whole:
        job.row, is_timed = s.row, net.measure >= r.WAIT
        m.add_base(net, s.row, 1.0 * (fits or net.count_lost or not is_timed))
        if is_timed:
            job.born, job.longest, job.place = s.now, 0.0, job.line
            if not fits:
                m.stop_clock(net, s, job, True)
        elif not fits and net.measure == r.LOSS:
            m.earn(net, s, s.row, job.line, 1.0)
    return fits


@short
def _count(net: Net, s: State, line: Record, pool: Record, change: int) -> None:
    station = r.station_at(net.stations, line.station)
    pool.held += change
    r.queue_in(s, line.queue).held += change
    for link in range(station.first_link, station.last_link):
        group = r.group_at(net.groups, r.whole_at(net.links, link).value)
        count = r.count_in(s, group.count)
        r.count_in(s, group.flag).value += change * (count.value + (change > 0) == group.level)
        count.value += change


@short
def enter(net: Net, s: State, j: int, line: Record) -> None:
    """A line lists all of its jobs in order, and those that wait come last."""
    job, queue = r.job_in(s, j), r.queue_in(s, line.queue)
    _count(net, s, line, touch(net, s, line.station), 1)
    job.status, job.started, job.entered, job.began = r.WAITING, UNSTARTED, s.now, 0.0
    job.previous, job.next, r.job_in(s, queue.last).next = queue.last, 0, j
    queue.first, queue.last = either(queue.first > 0, queue.first, j), j
    queue.waiting = either(queue.waiting > 0, queue.waiting, j)
    if line.patience >= 0:
        start_on_wall(net, s, j, rest(net, line.patience, 0.0))


@short
def _leave(net: Net, s: State, job: Record, line: Record) -> None:
    queue, pool = r.queue_in(s, line.queue), touch(net, s, line.station)
    _count(net, s, line, pool, -1)
    if job.started == IN_SERVICE:
        pool.busy -= 1
    elif r.job_in(s, queue.waiting).next == job.next:
        queue.waiting = job.next
    r.job_in(s, job.previous).next, r.job_in(s, job.next).previous = job.next, job.previous
    queue.first = either(job.previous > 0, queue.first, job.next)
    queue.last = either(job.next > 0, queue.last, job.previous)
    if net.threshold_count and (line.first_call == line.last_call or job.started != IN_SERVICE):
        m.note_stage(job, job.line, s.now - job.entered)
    m.figure(net, job.line, m.SERVED, 1.0 * (job.fate == r.DONE))
    m.figure(net, job.line, m.WAITED, (s.now - job.entered) * (job.started == UNSTARTED))
    if line.asked and not net.whole:
        m.stop_clock(net, s, job, job.fate == r.LOST or job.fate == r.GAVE_UP)


@short
def _end(net: Net, s: State, j: int) -> None:
    job = r.job_in(s, j)
    if job.born >= 0:  # it came from outside, and the whole network is asked about
        if net.measure >= r.WAIT:
            if job.fate == r.LOST and job.sender < 0 and not net.count_lost:  # it was turned away
                m.add_base(net, job.row, -1.0)
            m.stop_clock(net, s, job, job.fate != r.DONE)
        elif job.fate == (r.LOST if net.measure == r.LOSS else r.GAVE_UP):
            m.earn(net, s, job.row, job.line, 1.0)
    if job.callees:
        calls.let_go(net, s, job, job.fate == r.CANCELLED, True)
    if job.caller or job.stale:
        calls.answer(net, s, j)
    drop(net, s, j)


@short
def _fill(net: Net, s: State, station: Record, pool: Record) -> bool:
    """Give out its free servers. Return whether that has left more to do first."""
    dirty, endless = s.dirty, station.discipline == r.SHARING
    always = endless or station.discipline == r.PREEMPTIVE
    while (pool.held > pool.busy) & (always | (pool.busy < pool.servers)):
        first = int64(station.first_line)
        if station.last_line > first + 1:
            first = _next_line(net, s, station, pool)
        if pool.busy >= pool.servers and not endless:
            break
        line = r.line_at(net.lines, first)
        queue = r.queue_in(s, line.queue)
        j, job = int64(queue.waiting), r.job_in(s, queue.waiting)
        if line.patience >= 0:
            calls.stop_timers(net, s, j)
        if job.started == UNSTARTED:
            m.figure(net, first, m.WAITED, s.now - job.entered)
            if net.measure == r.WAIT:
                m.stop_clock(net, s, job, False)
        queue.waiting, job.started, pool.busy = job.next, IN_SERVICE, pool.busy + 1
        _serve(net, s, j, line, pool)
    return s.first != 0 or s.dirty != dirty


@short
def _serve(net: Net, s: State, j: int, line: Record, pool: Record) -> None:
    job = r.job_in(s, j)
    if line.service < 0:
        put(s, j, r.SERVED)
        return
    left = rest(net, line.service, job.began) if job.began else fresh(net, line.service)
    start_timer(s, pool, j, left)
    job.status, job.began, pool.serving = r.SERVING, pool.work - job.began, pool.serving + 1


@routine
def _next_line(net: Net, s: State, station: Record, pool: Record) -> int:
    """The one whose first waiting job is next. Under preemption, a server is freed for that."""
    best, since = 0, np.inf
    for index in range(station.first_line, station.last_line):
        j = r.queue_in(s, r.line_at(net.lines, index).queue).waiting
        entered = r.job_in(s, j).entered if station.discipline == r.FIRST_COME else 0.0
        if j and entered < since:
            best, since = index, entered
    index = station.last_line - 1
    while station.discipline == r.PREEMPTIVE and pool.busy == pool.servers and index > best:
        line, index = r.line_at(net.lines, index), index - 1
        queue = r.queue_in(s, line.queue)
        j = int64(r.job_in(s, queue.waiting).previous if queue.waiting else queue.last)
        if j:
            job = r.job_in(s, j)
            calls.stop_timers(net, s, j)
            job.status, job.started, job.began = r.WAITING, PUSHED_OUT, pool.work - job.began
            queue.waiting, pool.busy = j, pool.busy - 1
            if line.patience >= 0:
                start_on_wall(net, s, j, rest(net, line.patience, 0.0))
    return best
