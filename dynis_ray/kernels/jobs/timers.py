"""What happens next.

Each station, switch and stream has a *slot* in a tournament tree, whose root is the earliest. A
key is a time with the slot in its low bits, so ties go to the lower slot.

A station has a clock of *work*, which runs at the pace at which each of its jobs is served. Their
services end at fixed amounts of work, so an outage or a shared processor costs nothing for each
job. They wait in a pairing heap. The *wall* is one more such station, whose clock is the time: it
holds every patience, timeout and back-off.
"""

import numpy as np
from numba import int64

from dynis_ray.compiled import routine, short
from dynis_ray.kernels.jobs import records as r
from dynis_ray.kernels.jobs.memory import either
from dynis_ray.kernels.jobs.records import Net, Record, State

_POOL_BYTES = r.POOL.itemsize


@short
def earliest(s: State) -> int:
    return r.whole_in(s, r.TREE + 8).value


@short
def time_of(net: Net, s: State, slot: int) -> float:
    return float(r.whole_in(s, r.TREE + 8 * (net.leaves + slot)).value >> net.slot_bits)


@short
def set_timer(net: Net, s: State, slot: int, time: float) -> None:
    key = int64(min(time + 0.5, float(net.horizon))) << net.slot_bits | slot
    node = net.leaves + slot
    while node:
        r.whole_in(s, r.TREE + 8 * node).value = key
        other = r.whole_in(s, r.TREE + 8 * (node ^ 1)).value
        key, node = either(other < key, other, key), node >> 1


@short
def pool_of(net: Net, s: State, station: int) -> Record:
    return r.pool_in(s, net.pools + station * _POOL_BYTES)


@short
def touch(net: Net, s: State, index: int) -> Record:
    """A station's pool, with its work up to date. It is seen to before time moves on."""
    pool = pool_of(net, s, index)
    if not pool.dirty:
        passed, pool.at = s.now - pool.at, s.now
        pool.work += passed * pool.pace
        pool.dirty, s.dirty = s.dirty + 1, index + 1
    return pool


@short
def retime(net: Net, s: State, station: Record, pool: Record) -> None:
    pace = 0.0 if pool.down else pool.speed
    if station.discipline == r.SHARING and pool.serving > pool.servers:
        pace *= pool.servers / pool.serving
    if station.fastest:
        pace *= r.real_at(station.speeds, min(pool.serving, station.fastest)).value
    due = r.job_in(s, pool.heap).due
    if due == pool.due and pace == pool.pace:
        return
    left, pool.pace, pool.due = max(due - pool.work, 0.0), pace, due
    if pace != 1:
        left = left / pace if pace else np.inf
    set_timer(net, s, station.slot, s.now + left)


@short
def _meld(s: State, one: int, other: int) -> int:
    swap = r.job_in(s, other).due < r.job_in(s, one).due
    first, second = either(swap, other, one), either(swap, one, other)
    top, below = r.job_in(s, first), r.job_in(s, second)
    r.job_in(s, top.child).up = second
    below.sibling, below.up, top.child = top.child, first, second
    return first


@short
def start_timer(s: State, pool: Record, j: int, left: float) -> None:
    job = r.job_in(s, j)
    job.due, job.child = pool.work + left, 0
    pool.heap = _meld(s, int64(pool.heap), j) if pool.heap else j


@short
def stop_timer(s: State, pool: Record, j: int) -> None:
    job = r.job_in(s, j)
    if j == pool.heap and not job.child:
        pool.heap = 0
    else:
        _take_out(s, pool, j)


@routine
def _take_out(s: State, pool: Record, j: int) -> None:
    """Its children are melded in pairs, and then those from the last to the first."""
    job, pairs = r.job_in(s, j), 0
    one = int64(job.child)
    while one and r.job_in(s, one).sibling:
        other = int64(r.job_in(s, one).sibling)
        following = int64(r.job_in(s, other).sibling)
        pair = _meld(s, one, other)
        r.job_in(s, pair).sibling, pairs, one = pairs, pair, following
    if not one and pairs:
        one, pairs = pairs, int64(r.job_in(s, pairs).sibling)
    while pairs:
        following = int64(r.job_in(s, pairs).sibling)
        one, pairs = _meld(s, one, pairs), following
    if j != pool.heap:
        above = r.job_in(s, job.up)
        if above.child == j:
            above.child = job.sibling
        else:
            above.sibling = job.sibling
        r.job_in(s, job.sibling).up = job.up
        one = _meld(s, int64(pool.heap), one) if one else int64(pool.heap)
    pool.heap = one


@routine
def start_on_wall(net: Net, s: State, j: int, left: float) -> None:
    r.job_in(s, j).since = s.now
    start_timer(s, touch(net, s, net.wall), j, left)
