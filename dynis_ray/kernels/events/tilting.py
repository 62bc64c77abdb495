"""Reading a guide in every lane: log V, and the tilt that it gives to each move."""

from typing import Any

import numpy as np

from dynis_ray.compiled import inline
from dynis_ray.kernels.events.lanes import (
    EVENT,
    LOG_GUIDE,
    PRESSURE,
    TIME_LEFT,
    Lanes,
    add,
)
from dynis_ray.kernels.events.tables import LARGEST_RATE, Chain, Tilts
from dynis_ray.kernels.events.vectors import (
    LANES,
    double,
    load,
    maximum,
    minimum,
    reinterpret,
    single,
    store,
    where,
)

U = np.uint64

# A job that is nearly late may be so whatever happens, as when a repair comes just too late. No
# guide can show that in time, so in its last stride no event is sampled at under this share.
_LEAST_AT_THE_END = 0.25


@inline
def last_stride(chain: Chain, tilts: Tilts) -> float:
    """The time left from which a tracked job is nearly late. It is 0 where no job is tracked."""
    return tilts.stride * chain.stopwatch.limit


@inline
def has_leapt(tilts: Tilts, lanes: Lanes) -> bool:
    """Whether the last event of any lane has made its tilts useless."""
    found = False
    for lane in range(U(LANES * (len(tilts.leaps) > 0))):
        found |= tilts.leaps[lanes.words[EVENT, lane]]
    return found


@inline
def fill_backlogs(tilts: Tilts, values: np.ndarray) -> None:
    first, count = np.uint32(0), U(len(tilts.backlog_ends))
    for index in range(count):
        total = single(0.0)
        for entry in range(first, tilts.backlog_ends[index]):
            term = tilts.backlog_terms[entry]
            total += load(values, term.value) * term.amount
        store(values, U(len(values)) - count + index, total)
        first = tilts.backlog_ends[index]


@inline
def read_guide(chain: Chain, tilts: Tilts, lanes: Lanes, tilting: bool) -> None:
    """Find log V. For `tilting`, find each feature's weight at this progress too.

    With all else as it is now, the ramps make a function of the progress that bends at their knots.
    The last features get the weights of those bends.
    """
    values = lanes.values
    ramps = lanes.ramps
    count = len(tilts.knots)
    last = len(tilts.features) - count
    time = 1 + chain.counters + len(chain.gauges)
    fill_backlogs(tilts, values)
    if chain.time_limit:
        store(values, time, single(load(lanes.real, TIME_LEFT) / chain.time_limit))
    elif chain.stopwatch.running:
        spent = chain.stopwatch.limit - maximum(load(lanes.real, TIME_LEFT), 0)
        store(values, time, single(spent * chain.stopwatch.levels_per_time))
    progress = load(values, tilts.features[last].value)
    store(ramps, 0, 1.0)
    store(ramps, count, 0.0)
    for ramp in range(1, count):
        above, width = progress - tilts.knots[ramp - 1], tilts.knots[ramp] - tilts.knots[ramp - 1]
        store(ramps, ramp, minimum(maximum(above, 0), width) * (1 / width))
        store(ramps, count + ramp, 0.0)
    log_guide, pressure, first = single(0.0), single(0.0), np.uint32(0)
    for index in range(U(last)):
        feature, weight = tilts.features[index], single(0.0)
        size = maximum(load(values, feature.value) - feature.knot, 0) * load(values, feature.times)
        for entry in range(first, feature.end):
            term = tilts.weights[entry]
            weight += load(ramps, term.value) * term.amount
            if tilting:
                add(ramps, U(count) + term.value, size * term.amount)
        log_guide += size * weight
        if tilting:
            store(lanes.weights, index, weight)
            if feature.value == time:
                pressure += where(size > 0, weight, 0)
        first = feature.end
    below = single(0.0)
    for ramp in range(1, count):
        slope = load(ramps, count + ramp) * (1 / (tilts.knots[ramp] - tilts.knots[ramp - 1]))
        store(lanes.weights, last + ramp - 1, slope - below)
        below = slope
    store(lanes.weights, last + count - 1, below * -1.0)
    store(lanes.real, PRESSURE, double(maximum(pressure, 0)))
    store(lanes.real, LOG_GUIDE, minimum(double(log_guide) + tilts.constant, tilts.ceiling))


@inline
def _power_of_two(x: Any, most: float) -> Any:
    """2**x to four digits, in single precision."""
    x = minimum(maximum(x, -most), most)
    shifted = x + (1.5 * 2**23 + 127)
    rest = x - (shifted - (1.5 * 2**23 + 127))
    series = ((rest * 0.0550089 + 0.242211) * rest + 0.693283) * rest + 1
    return series * reinterpret(reinterpret(shifted) << 23)


@inline
def _trace_curves(tilts: Tilts, lanes: Lanes) -> None:
    first = np.uint32(0)
    for index in range(U(len(tilts.curves))):
        curve, height = tilts.curves[index], single(0.0)
        value = load(lanes.values, curve.value)
        for entry in range(first, curve.steps_end):
            bend = tilts.bends[entry]
            height += where(value > bend.knot, load(lanes.weights, bend.feature), 0)
        for entry in range(curve.steps_end, curve.end):
            bend = tilts.bends[entry]
            height += maximum(value - bend.knot, 0) * load(lanes.weights, bend.feature)
        store(lanes.weights, U(len(tilts.features)) + index, height)
        first = curve.end


@inline
def _tilt_moves(tilts: Tilts, lanes: Lanes, strength: Any) -> None:
    first = np.uint32(0)
    for move in range(U(len(tilts.move_ends))):
        total = single(0.0)
        for entry in range(first, tilts.move_ends[move]):
            gain = tilts.gains[entry]
            height = load(lanes.weights, gain.row) * gain.amount
            if gain.times:
                height *= load(lanes.values, gain.times) + gain.shift
            total += height
        store(lanes.tilts, move, _power_of_two(total * strength, tilts.most_tilt))
        first = tilts.move_ends[move]


@inline
def tilt_events(chain: Chain, tilts: Tilts, lanes: Lanes, strength: Any) -> None:
    """Find the tilted constant of each event's rate.

    An event that ends a path is never made more likely. V may favour the state that follows it,
    as when a path that has yet to begin can be in that state too. It gets its least tilt unless
    that is kept for several steps, in which the event may cease to be the end.
    """
    _trace_curves(tilts, lanes)
    _tilt_moves(tilts, lanes, strength)
    per_unit, ending = 1 / chain.unit, load(lanes.real, TIME_LEFT) < last_stride(chain, tilts)
    least = where(ending, single(_LEAST_AT_THE_END * (chain.stopwatch.limit > 0)), 0)
    for event in range(U(len(tilts.moves))):
        tilt = load(lanes.tilts, tilts.moves[event, 0])
        for slot in range(U(1), U(tilts.moves.shape[1])):
            tilt *= load(lanes.tilts, tilts.moves[event, slot])
        tilt = minimum(maximum(tilt, maximum(least, tilts.floors[event])), tilts.caps[event])
        if tilts.leeway[event]:
            most = min(tilts.floors[event], 1.0) if tilts.hold == 1 else 1.0
            tilt = where(load(lanes.values, tilts.leeway[event]) > 1, tilt, minimum(tilt, most))
        offer = tilt * (chain.rates[event].constant * per_unit)
        store(lanes.offers, event, minimum(offer, LARGEST_RATE))
