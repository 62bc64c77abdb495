"""A look at a state: it counts how far its jobs have aged, and lists its features.

A feature is a number of at least 0 that reads only the past, such as a queue or an age. Each part
has the place of each of its own in a table. Parts that are alike share a place, which then holds
their largest value, the next largest, the least and the sum.
"""

import numpy as np

from dynis_ray.compiled import kernel, routine, short
from dynis_ray.kernels.jobs import measures as m
from dynis_ray.kernels.jobs import records as r
from dynis_ray.kernels.jobs.records import Net, Record, State
from dynis_ray.kernels.jobs.timers import pool_of

LEVELS = 24  # that an age passes on the way to a limit; a queue passes about as many
POOLED = 4  # numbers at each place
# A job is *due* at its age plus the time of those ahead of it. On the way to being late that is
# longer than usual, by about this factor.
_SLOWER = 1.3
OF_A_LINE = "jobs", "oldest", "due", "longest service", "services", "longest wait", "call", "tries"
HELD, OLDEST, DUE, LONGEST, SERVICES, WAIT, CALL, TRIES = range(len(OF_A_LINE))
OF_THE_STATE = "jobs", "oldest", "disturbed", "time left"


@short
def _note(net: Net, table: int, which: int, value: float) -> None:
    place = r.whole_at(net.places, table + which).value
    if place >= 0:
        top, second = r.real_at(net.features, place), r.real_at(net.features, place + 1)
        least, total = r.real_at(net.features, place + 2), r.real_at(net.features, place + 3)
        second.value, top.value = max(second.value, min(top.value, value)), max(top.value, value)
        least.value, total.value = min(least.value, value), total.value + value


@kernel
def look(net_address: int, state_address: int) -> int:
    """Return how many jobs it has gone through."""
    net, s = r.net_at(net_address, 0), r.state_at(state_address, 0)
    for k in range(net.feature_count):
        r.real_at(net.features, k).value = np.inf if k % POOLED == 2 else 0.0
    oldest, seen, s.pace, net.stalled = 0.0, 0, 0.0, 0
    for index in range(net.line_count):
        line = r.line_at(net.lines, index)
        if line.station >= 0:
            own, jobs = _look_at_line(net, s, index, line)
            oldest, seen = max(oldest, own), seen + jobs
    for index in range(net.stream_count):
        stream = r.stream_at(net.streams, index)
        _note(net, stream.features, 0, (s.now - r.clock_in(s, stream.clock).since) * stream.per_gap)
    for index in range(net.switch_count):
        switch = r.switch_at(net.switches, index)
        clock = r.clock_in(s, switch.clock)
        mode = r.mode_at(net.modes, clock.mode)
        _note(net, switch.features, 0, mode.level)
        _note(net, switch.features, 1, mode.offset + (s.now - clock.since) * mode.per_time)
    _note(net, 0, 0, float(s.jobs))
    _note(net, 0, 1, oldest)
    _note(net, 0, 2, float(s.disturbed))
    _note(net, 0, 3, LEVELS * max(1 - s.now / net.within, 0.0))
    m.figure(net, r.NOWHERE, m.LOOKS, 1.0)
    s.looked = s.now
    return seen


@routine
def _look_at_line(net: Net, s: State, index: int, line: Record) -> tuple[float, int]:
    """Return the age of its oldest job that is not yet late too."""
    queue, station = r.queue_in(s, line.queue), r.station_at(net.stations, line.station)
    pool, is_timed = pool_of(net, s, line.station), net.measure >= r.WAIT
    work, j, seen = pool.work + (s.now - pool.at) * pool.pace, np.int64(queue.first), 0
    oldest = due = longest = services = call = tries = busy = 0.0
    each = _SLOWER / (line.per_service * max(pool.servers, 1.0)) if line.per_service else 0.0
    while j and (j != queue.waiting or (is_timed and (net.whole or line.asked))):
        job = r.job_in(s, j)
        if is_timed and job.born >= 0:
            age = s.now - job.born
            m.count_age(net, s, job, age)
            if age <= net.limit:
                ahead = (seen - busy + 1) * (job.status == r.WAITING)
                oldest, due = max(oldest, age), max(due, age + ahead * each)
        if job.status == r.SERVING:
            longest, services = max(longest, work - job.began), services + work - job.began
        elif job.status == r.CALLING or job.status == r.PAUSING:
            age = (s.now - job.since) * r.call_at(net.calls, job.call).per_time
            own = job.tries - 1 + (age if job.status == r.CALLING else 1.0)
            call, tries = max(call, own), tries + own
        j, seen, busy = job.next, seen + 1, busy + (job.status != r.WAITING)
    if longest > line.stall:
        s.cause, net.stalled = max(s.cause, line.cause), 1
    waited = s.now - r.job_in(s, queue.waiting).since if queue.waiting else 0.0
    _note(net, line.features, HELD, float(queue.held))
    _note(net, line.features, OLDEST, LEVELS * oldest / max(net.limit, 1.0))
    _note(net, line.features, DUE, LEVELS * due / max(net.limit, 1.0))
    # Ages stand still in an outage. A net would tell paths apart by them, and learn their luck.
    _note(net, line.features, LONGEST, longest * line.per_service * (not pool.down))
    _note(net, line.features, SERVICES, services * line.per_service * (not pool.down))
    _note(net, line.features, WAIT, LEVELS * waited * line.per_patience)
    _note(net, line.features, CALL, LEVELS * call)
    _note(net, line.features, TRIES, tries)
    shared = station.discipline == r.SHARING and pool.held > pool.servers
    s.pace += min(busy, pool.servers) * line.per_service * is_timed
    m.figure(net, index, m.HELD, float(queue.held))
    m.figure(net, index, m.BUSY, busy * (pool.servers / pool.held if shared else 1.0))
    return LEVELS * oldest / max(net.limit, 1.0), seen
