"""Counting what is asked. Everything that a path earns is multiplied by `net.weight`.

The answer is a ratio of `sums` to `bases`, for each row of a schedule. A delay has a sum for each
of its *thresholds*. A job counts at one when its age passes it, and not when it leaves. That is
found late, at the job's end or at the next look, which is the same as long as the weight is.
A few thresholds are *foci*, whose rewards are also kept by place and cause.
"""

import numpy as np
from numba import int64

from dynis_ray.compiled import routine, short
from dynis_ray.kernels.jobs import records as r
from dynis_ray.kernels.jobs.records import Net, Record, State
from dynis_ray.kernels.simd.floats import as_word

OFFERED, REFUSED, ADMITTED, SERVED, WAITED, HELD, BUSY = range(len(r.LINE_FIGURES))
CALLS, TRIES, TIMEOUTS, WORK, WASTED = range(len(r.CALL_FIGURES))
LOOKS, STAYED = range(len(r.OWN_FIGURES))
EACH = len(r.LINE_FIGURES)
_OCTAVES, _BITS = 62, 7  # ages are looked up by their exponent, and by so many more bits


def passed_table(thresholds: np.ndarray) -> np.ndarray:
    """How many are below the least age of each entry. The first also has the ages below 1."""
    entries = np.arange((_OCTAVES << _BITS) + 1) + (1023 << _BITS)
    return np.searchsorted(thresholds, (entries << (52 - _BITS)).view(float)) * (
        entries > entries[0]
    )


@short
def figure(net: Net, place: int, which: int, amount: float) -> None:
    """The places are the lines and then the calls. `NOWHERE` stands for the network."""
    if net.measure == r.FIGURES:
        r.real_at(net.figures, (place + 1) * EACH + which).value += amount * net.weight


@short
def add_base(net: Net, row: int, amount: float) -> None:
    r.real_at(net.bases, row).value += amount * net.base_weight


@short
def _attribute(net: Net, s: State, focus: int, place: int, amount: float) -> None:
    part = (focus * net.place_count + place) * net.cause_count + s.cause
    r.real_at(net.parts, part).value += amount * net.weight
    net.earned += amount * net.weight * (focus == 0)


@routine
def earn(net: Net, s: State, row: int, place: int, amount: float) -> None:
    """For a measure that has no thresholds."""
    r.real_at(net.sums, row).value += amount * net.weight
    _attribute(net, s, 0, place, amount)


@routine
def earn_for_buffers(net: Net, s: State, amount: float) -> None:
    """It is put down to the first that is full."""
    first = 0
    while (
        r.count_in(s, r.group_at(net.groups, first).count).value
        < r.group_at(net.groups, first).level
    ):
        first += 1
    earn(net, s, s.row if net.measure == r.TAIL else net.stage, first, amount)


@short
def _passed(net: Net, age: float) -> int:
    """How many thresholds are below an age."""
    entry = np.int64(as_word(min(max(age, 1.0), 2.0**_OCTAVES)) >> np.uint64(52 - _BITS))
    at = r.whole_at(net.passed, entry - (1023 << _BITS)).value
    while at < net.threshold_count and r.real_at(net.thresholds, at).value < age:
        at += 1
    return at


@short
def count_age(net: Net, s: State, job: Record, age: float) -> None:
    """Count how far a job's age has come since the last look."""
    before = max(s.looked - job.born, 0.0)
    if net.threshold_count:
        _count_thresholds(net, s, job, before, age)
    else:
        figure(net, r.NOWHERE, STAYED, age - before)
        r.real_at(net.sums, job.row).value += (age - before) * net.weight
        _attribute(net, s, 0, 0, age - before)


@routine
def _count_thresholds(net: Net, s: State, job: Record, before: float, age: float) -> None:
    first, passed = job.row * net.threshold_count, _passed(net, age)
    if before:
        for threshold in range(_passed(net, before), passed):
            r.real_at(net.sums, first + threshold).value += net.weight
    else:  # these are added up afterwards
        r.real_at(net.stops, first + job.row + passed).value += net.weight
    for focus in range(net.focus_count):
        if before <= r.real_at(net.foci, focus).value < age:
            _attribute(net, s, focus, job.line if age == np.inf else _holder(net, s, job), 1.0)


@short
def stop_clock(net: Net, s: State, job: Record, lost: bool) -> None:
    if job.born >= 0:
        count_age(net, s, job, np.inf if lost and net.count_lost else s.now - job.born)
        job.born = -1.0


@short
def note_stage(job: Record, place: int, time: float) -> None:
    longer = time > job.longest
    job.longest, job.place = (time, place) if longer else (job.longest, job.place)


@routine
def _holder(net: Net, s: State, job: Record) -> int:
    """The line or the call at which a job has spent longest, or one that it is waiting for has."""
    place, longest = int64(job.place), -1.0
    while True:
        if job.longest > longest:
            place, longest = job.place, job.longest
        callee = job.callees if job.status == r.CALLING else 0
        if not callee or r.job_in(s, callee).stale:
            break
        job = r.job_in(s, callee)
    return job.line if job.status <= r.BLOCKED and s.now - job.entered > longest else place
