"""Moving a path to its next look, and forcing the seldom events that it might have had on the way.

Before each step a *ghost* clock rings with a small chance. A copy of the state then takes that step
with one seldom event forced, and stands for the true chance of that event over the chance of the
ring. So the ghosts earn all that a seldom event earns at once, and a path that has one by itself
earns nothing in that step.
"""

import numpy as np

from dynis_ray.compiled import routine, short
from dynis_ray.kernels.jobs import records as r
from dynis_ray.kernels.jobs.draws import NOT_FORCED, exponential, hazard_at, time_at, uniform
from dynis_ray.kernels.jobs.events import RINGING
from dynis_ray.kernels.jobs.memory import address_of, call, copy_bytes
from dynis_ray.kernels.jobs.records import Net, Record, State
from dynis_ray.kernels.jobs.timers import earliest, set_timer
from dynis_ray.kernels.simd.floats import exp, log

SILENT = 2**62  # steps to a ring that never comes
_LOOKS_A_RING = 2  # a ghost costs about as much as a look
# The gap between looks shrinks where the level moves by more than the first of these, and grows
# where it moves by less than the second.
_ROUGH, _SMOOTH, _SHORTER, _LONGER = 1.0, 0.25, 2 / 3, 9 / 8
# Below the first of these levels a flat stretch may end in a cliff, so the gap stays short. It may
# grow with N from there, for so many levels. But a look never has more jobs for each event.
_SHALLOW, _DEEP, _JOBS_AN_EVENT = 3.0, 9.0, 16
_LEAST = 0.25  # a gap under 1 acts as 1, but takes more quiet looks to grow again
_BACKLOG = 2000  # jobs; so many more change too slowly to be worth such frequent looks


# A look and a copy are counted as steps too, so that the steps tell the time. A step takes as long
# as to look at so many jobs, to weigh so many features, or to copy so many bytes.
_JOBS, _FEATURES, _BYTES, _FIXED = 4, 6, 400, 2


@short
def look(net: Net, guide: Record, s: State) -> int:
    seen = call(net.look, net, s)
    net.steps += _FIXED + (seen + net.line_count) // _JOBS + guide.count // _FEATURES
    return seen


@short
def copy(net: Net, target: int, s: State) -> State:
    net.steps += 1 + s.size // _BYTES
    copy_bytes(target, address_of(s), s.size)
    return r.state_at(target, 0)


@short
def set_out(net: Net, guide: Record, s: State, gap: float, end: float, weight: float) -> None:
    """A look comes after so many events or their usual time, or a stuck server's age would leap."""
    gap = max(gap, 1.0)
    net.events, net.until = int(gap), min(s.now + np.ceil(gap / max(guide.pace, s.pace)), end)
    net.weight, net.leap_weight, net.earned, s.leapt = weight, 0.0, 0.0, 0
    net.ring = _steps_to_ring(net, gap) if net.seldom_count else SILENT


@short
def _steps_to_ring(net: Net, gap: float) -> int:
    return int(exponential(net) * _LOOKS_A_RING * gap)


@short
def _below_one(hazard: float) -> float:
    """1 − exp(−hazard)."""
    return hazard * (1 - hazard / 2) if hazard < 1e-5 else 1 - exp(-min(hazard, 40.0))


@routine
def next_ghost(net: Net, guide: Record, s: State, gap: float) -> float:
    """Advance to the next ring that gives a ghost, and return the paths that it stands for.

    The ghost is then at `guide.ghost`, and has been looked at. At the path's own look, return 0.
    """
    gap = max(gap, 1.0)
    while call(net.advance, net, s) == RINGING:
        events, weight, base, earned = net.events, net.weight, net.base_weight, net.earned
        rings = _below_one(1 / (_LOOKS_A_RING * gap)) / net.seldom_count
        net.forced, ghost = int(uniform(net) * net.seldom_count), copy(net, guide.ghost, s)
        chance = _force(net, ghost, r.seldom_at(net.seldoms, net.forced)) / rings
        if chance:
            net.events, net.ring, net.weight, net.base_weight = 1, SILENT, 0.0, 0.0
            net.leap_weight, net.earned = weight * chance, 0.0
            call(net.advance, net, ghost)
            if ghost.leapt:
                look(net, guide, ghost)
            guide.earned = net.earned
        net.events, net.weight, net.base_weight, net.earned = events, weight, base, earned
        net.forced, net.leap_weight, net.ring = NOT_FORCED, 0.0, 1 + _steps_to_ring(net, gap)
        if chance and ghost.leapt:
            return chance
    return 0.0


@routine
def first_ghost(net: Net, guide: Record) -> float:
    """A first state with a seldom mode, such as a node that is down. Return its chance, or 0.

    One with several such modes could have come from each, and so shares its chance among them.
    """
    if not net.start_count:
        return 0.0
    ghost, net.start = r.state_at(guide.ghost, 0), 1 + int(uniform(net) * net.start_count)
    call(net.begin, net, ghost)
    look(net, guide, ghost)
    mode, net.start = r.mode_at(net.modes, r.seldom_at(net.starts, net.start - 1).option), 0
    return mode.rare * net.start_count / net.rare_starts


@short
def _force(net: Net, ghost: State, seldom: Record) -> float:
    """Return the chance that the next step has this event, if it can."""
    if seldom.option >= 0:
        return r.option_at(net.options, seldom.option).chance
    clock = r.clock_in(ghost, r.switch_at(net.switches, seldom.switch).clock)
    mode = r.mode_at(net.modes, clock.mode)
    if mode.seldom < 0:
        return 0.0
    law, age = r.law_at(net.laws, mode.law), ghost.now - clock.since
    set_timer(net, ghost, net.wall + seldom.switch, np.inf)
    span = min(float(earliest(ghost) >> net.slot_bits), net.until) - ghost.now
    before = hazard_at(law, age) if law.count else 0.0
    chance = _below_one(hazard_at(law, age * (law.count > 0) + span) - before)
    share = uniform(net) * chance
    time = time_at(law, before + (share if share < 1e-5 else -log(1 - share))) - age * (
        law.count > 0
    )
    set_timer(net, ghost, net.wall + seldom.switch, ghost.now + max(min(time, span - 1), 0.0))
    return chance


@short
def leeway(net: Net, guide: Record, s: State) -> float:
    """The most events by which the next gap may pass the least.

    An outage or a stall has its own usual states. N is high there, but may be flat up to a cliff.
    """
    return s.jobs * guide.leeway if (s.disturbed or net.stalled) and not net.earned else np.inf


@short
def next_gap(
    guide: Record, gap: float, change: float, level: float, seen: int, leeway: float
) -> float:
    """A look goes through `seen` jobs, so the gap is soon about as many events, if it may be."""
    longer = 2.0 if _JOBS_AN_EVENT * gap < 2 * seen else _LONGER
    gap *= (
        min(_SHORTER, _ROUGH / abs(change))
        if abs(change) > _ROUGH
        else longer
        if abs(change) < _SMOOTH
        else 1.0
    )
    gap = min(gap, guide.least_gap * exp(min(max(level - _SHALLOW, 0.0), _DEEP)))
    gap = min(gap, guide.least_gap + leeway)
    return max(
        gap if level > 0 else guide.least_gap,
        _LEAST,
        seen / _JOBS_AN_EVENT - 1,
        (seen - _BACKLOG) / 2,
    )
