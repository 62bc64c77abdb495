"""Moving every lane by a few steps, each chosen in proportion to its rate times its tilt.

With A the sum of the true rates and B the sum of the tilted ones, a step multiplies the likelihood
ratio by B / (A · tilt), and lasts for its mean time 1 / A. Under a time limit it lasts for a time
t that is drawn at a rate R, and the factor is (B / R) · exp((R − A)t) / tilt. R is B where the
guide is right, as V then falls at the rate B − A while time passes. Elsewhere that would give a
heavy tail, so R is at most 4A/3 plus the rate at which V does fall, which is called the *pressure*.

The tilt of an event is close to V(after) / V(before). It need not be exact, because the ratio uses
the tilt that was really sampled from. So tilted rates are found in single precision, and true ones
in double.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from dynis_ray.compiled import inline, kernel
from dynis_ray.kernels.events.lanes import (
    ASLEEP,
    CHOSEN_OFFER,
    CHOSEN_RATE,
    EVENT,
    GOING,
    HIGH,
    LOG_GUIDE,
    LOG_RATIO,
    LOW,
    OFFERED,
    PRESSURE,
    REWARD,
    TILTED,
    TIME,
    TIME_LEFT,
    TIME_VARIANCE,
    Lanes,
    add,
)
from dynis_ray.kernels.events.tables import LARGEST_RATE, Chain, Tilts
from dynis_ray.kernels.events.tilting import fill_backlogs, read_guide, tilt_events
from dynis_ray.kernels.events.vectors import (
    LANES,
    any_lane,
    counts,
    double,
    load,
    maximum,
    minimum,
    reinterpret,
    single,
    store,
    where,
    words,
)
from dynis_ray.kernels.simd.floats import exp, log
from dynis_ray.kernels.simd.streams import draw

U = np.uint64

_BLOCKS = 96  # at most; to scan half as many more would take longer than to bisect once more


@inline
def _uniform(lanes: Lanes) -> Any:
    uniform, low, high = draw(load(lanes.words, LOW), load(lanes.words, HIGH))
    store(lanes.words, LOW, low)
    store(lanes.words, HIGH, high)
    return uniform


@inline
def _fill_gauge(chain: Chain, values: np.ndarray, index: Any) -> None:
    gauge = chain.gauges[index]
    one, other = chain.gauge_terms[gauge.first], chain.gauge_terms[gauge.first + U(1)]
    total = gauge.constant + load(values, one.value) * one.amount
    total += load(values, other.value) * other.amount
    for entry in range(gauge.first + U(2), U(gauge.end)):
        term = chain.gauge_terms[entry]
        total += load(values, term.value) * term.amount
    total = minimum(maximum(total, gauge.low), gauge.high)
    if gauge.times:
        total *= load(values, gauge.times)
    if gauge.over:
        total = total / maximum(load(values, gauge.over), 1)
    store(values, U(1 + chain.counters) + index, total)


@inline
def _fill_gauges(chain: Chain, values: np.ndarray) -> None:
    for index in range(U(len(chain.gauges))):
        _fill_gauge(chain, values, index)


@inline
def _update_gauges(chain: Chain, lanes: Lanes) -> None:
    """Only those that the event of some lane may have changed."""
    for word in range(U(len(chain.disturbed))):
        stale = U(0)
        for lane in range(U(LANES)):
            stale |= chain.disturbed[word, lanes.words[EVENT, lane]]
        while stale:
            _fill_gauge(chain, lanes.values, word * U(64) + trailing_zeros(stale))
            stale &= stale - U(1)


@inline
def _product(term: Any, values: np.ndarray) -> Any:
    return load(values, term.left) * load(values, term.right)


@inline
def _sum(products: np.ndarray, values: np.ndarray) -> Any:
    """Joined terms are whole numbers, so single precision adds them up exactly."""
    total, alike = double(0.0), single(0.0)
    for back in range(U(len(products))):
        term = products[U(len(products) - 1) - back]
        alike += _product(term, values)
        if not term.joined:
            total, alike = total + double(alike) * term.constant, single(0.0)
    return total


@inline
def _add_up_true(chain: Chain, lanes: Lanes) -> Any:
    """Fill in the cumulative true rates, and return their sum."""
    total = double(0.0)
    for event in range(U(len(chain.rates) - 1)):
        rate = chain.rates[event]
        total += double(_product(rate, lanes.values)) * rate.constant
        store(lanes.cumulative, event + U(1), total)
    return total


@inline
def _add_up_tilted(chain: Chain, lanes: Lanes, most: Any) -> Any:
    """The same for the tilted rates, of which none is over `most`.

    An event that is possible adds 1 to the last digit too, so that rounding cannot hide it.
    """
    total = running = single(0.0)
    for event in range(U(len(chain.rates) - 1)):
        if not chain.rates[event].joined:
            running = _product(chain.rates[event], lanes.values)
        total += minimum(running * load(lanes.offers, event), most)
        total = reinterpret(reinterpret(total) + counts(running > 0))
        store(lanes.tilted, event + U(1), total)
    return total


@inline
def _rounded_down(number: Any) -> Any:
    nearest = single(number)
    return where(double(nearest) > number, reinterpret(reinterpret(nearest) - 1), nearest)


@inline
def _choose(
    chain: Chain, lanes: Lanes, cumulative: np.ndarray, threshold: Any, moving: Any
) -> None:
    """Find the event on which each moving lane's threshold falls. Others get the idle event.

    All lanes at once find its block of events, and each then bisects its own block.
    """
    events, block, before = U(len(chain.rates) - 1), U(1), counts(0)
    while events > block * U(_BLOCKS):
        block *= U(2)
    for event in range(block, events, block):
        before += counts(load(cumulative, event) <= threshold)
    store(cumulative, len(cumulative) - 1, threshold)
    store(lanes.words, EVENT, words(before * block))
    while block > U(1):
        block >>= U(1)
        for lane in range(U(LANES)):
            middle = lanes.words[EVENT, lane] + block
            passed = cumulative[middle, lane] <= cumulative[U(len(cumulative) - 1), lane]
            lanes.words[EVENT, lane] += block & -U(passed)
    store(lanes.words, EVENT, where(moving, load(lanes.words, EVENT), events))


@inline
def _chosen_ratio(chain: Chain, lanes: Lanes) -> Any:
    """The true rate of each lane's event, over what it was really offered at."""
    for lane in range(U(LANES)):
        event = lanes.words[EVENT, lane]
        rate, before = chain.rates[event], np.float64(lanes.tilted[event, lane])
        running = lanes.values[rate.left, lane] * lanes.values[rate.right, lane]
        lanes.real[CHOSEN_RATE, lane] = running * rate.constant
        lanes.real[CHOSEN_OFFER, lane] = lanes.tilted[event + U(1), lane] - before
    return load(lanes.real, CHOSEN_RATE) / (load(lanes.real, CHOSEN_OFFER) * chain.unit)


@inline
def _fire(chain: Chain, lanes: Lanes) -> None:
    for slot in range(U(chain.changes.shape[1])):
        for lane in range(U(LANES)):
            change = chain.changes[lanes.words[EVENT, lane], slot]
            lanes.values[change.value, lane] += change.amount
    for lane in range(U(LANES * (len(chain.copies) > 0))):
        event = lanes.words[EVENT, lane]
        for entry in range(chain.copy_ends[event], chain.copy_ends[event + U(1)]):
            copy = chain.copies[entry]
            lanes.values[copy.counter, lane] += copy.amount * lanes.values[copy.gauge, lane]


@inline
def _tilted(tilts: Tilts, real: np.ndarray) -> Any:
    """The share of its tilt that each path has now."""
    return where(load(real, REWARD) > 0, tilts.after_reward, load(real, TILTED))


@inline
def _end_paths(chain: Chain, lanes: Lanes, ratio: Any, alive_before: Any) -> None:
    """Stop the overflow paths that have hit, or have emptied."""
    going, hit = load(lanes.real, GOING), load(lanes.values, chain.hit)
    if any_lane(hit > 0):
        add(lanes.real, REWARD, going * ratio * _sum(chain.reward, lanes.values))
    emptied = minimum(alive_before, 1) - minimum(load(lanes.values, chain.alive), 1)
    store(lanes.real, GOING, going * double(1 - maximum(emptied, hit)))


@inline
def _wait(
    chain: Chain, lanes: Lanes, moving: Any, true: Any, offered: Any, pause: Any
) -> tuple[Any, Any, Any]:
    """Where a tracked job's time counts, draw the holding time.

    It is cut short where the time left falls to `pause`, and the job is late if that is 0.
    Return which lanes then have an event, the time, and the factor of the likelihood ratio.
    """
    left, true = load(lanes.real, TIME_LEFT), maximum(true, 1e-300)
    timing = where(left < 0, 0, moving * double(load(lanes.values, chain.stopwatch.running))) > 0
    pace = minimum(offered, true * (4 / 3))
    drawn = log(1.0 - _uniform(lanes)) * -1.0 / pace
    in_time, waited = (
        where(drawn < left - pause, moving, 0),
        minimum(drawn, maximum(left - pause, 0)),
    )
    factor = exp(maximum((pace - true) * waited, -700)) * where(in_time > 0, offered / pace, 1)
    after = where(in_time > 0, left - waited, where(pause > 0, pause, -1))
    store(lanes.real, TIME_LEFT, where(timing, after, left))
    untimed = where(moving > 0, offered / true, 1)
    return (
        where(timing, in_time, moving),
        where(timing, waited, moving / true),
        where(timing, factor, untimed),
    )


@inline
def _end_tracked(chain: Chain, lanes: Lanes, ratio: Any) -> None:
    """Stop the paths whose tracked job is late and due, or whose time is over."""
    going, due = load(lanes.real, GOING), double(load(lanes.values, chain.stopwatch.due))
    paid = where(load(lanes.real, TIME_LEFT) < 0, going * due, 0)
    if any_lane(paid > 0):
        add(lanes.real, REWARD, paid * ratio * _sum(chain.late, lanes.values))
    store(lanes.real, GOING, (going - paid) * double(1 - load(lanes.values, chain.stopwatch.over)))


@kernel
def burst(chain: Chain, tilts: Tilts, lanes: Lanes, steps: int, tilting: bool) -> None:
    """Half of the lanes, at random, skip one more step. So no period of the chain can show.

    The rewards are relative to the weight that each path had before the burst. A tracked job that
    is late but not yet due goes on, untilted, until it is or is lost: no guide could value it.
    """
    values, real, guided = lanes.values, lanes.real, len(tilts.features) > 1
    ratio, strength, per_unit = double(1.0), single(0.0), 1 / chain.unit
    for row in (REWARD, OFFERED, TIME, TIME_VARIANCE):
        store(real, row, 0.0)
    _fill_gauges(chain, values)
    if not chain.long_run:
        _end_paths(chain, lanes, ratio, single(0.0))
    asleep = load(real, ASLEEP) + where(_uniform(lanes) < 0.5, 0.0, 1.0)
    age = tilts.refresh  # of the ramps, in steps
    tracking = chain.stopwatch.running > 0 and (
        tilting or any_lane(load(values, chain.stopwatch.running) > 0)
    )
    pause = maximum(load(real, TIME_LEFT) - tilts.stride * chain.stopwatch.limit, 0)
    for step in range(2**62 if tracking else steps):
        going, overdue = load(real, GOING), double(0.0)
        if tracking:
            overdue = where(load(real, TIME_LEFT) < 0, going, 0)
            paused = where(pause > 0, where(load(real, TIME_LEFT) > pause, 0, going), 0)
            going = going - paused if step < steps else overdue
        if not any_lane(going > 0):
            break
        moving = where(asleep > step, 0, going) if step < steps else going
        if tracking and any_lane(overdue > 0):
            age = tilts.refresh
        if tilting:
            if age == tilts.refresh:
                read_guide(chain, tilts, lanes, True)
                free = load(real, LOG_GUIDE) < tilts.ceiling
                share = where(overdue > 0, 0, _tilted(tilts, real))
                strength, age = single(where(free, share / np.log(2), 0)), 0
            if age % tilts.hold == 0:
                if age:
                    fill_backlogs(tilts, values)
                tilt_events(chain, tilts, lanes, strength)
            true, age = _sum(chain.total, values), age + 1
            most = single(minimum(true * (tilts.most_rate * per_unit), LARGEST_RATE))
            offered = double(_add_up_tilted(chain, lanes, most)) * chain.unit
        else:
            true = offered = _add_up_true(chain, lanes)
        if tracking:
            moving, time, factor = _wait(chain, lanes, moving, true, offered, pause)
        elif chain.time_limit:
            pace = minimum(offered, true * (4 / 3) + load(real, PRESSURE) / chain.time_limit)
            time = log(1.0 - _uniform(lanes)) * (-1.0 * moving) / pace
            left = load(real, TIME_LEFT) - time
            store(real, TIME_LEFT, left)
            store(real, GOING, where(left > 0, load(real, GOING), 0))
            moving, factor = where(left > 0, moving, 0), exp(maximum((pace - true) * time, -700))
            factor = where(moving > 0, factor * offered / pace, 1)
        else:
            time = moving / true
            factor = where(moving > 0, offered * time, 1)
        add(real, TIME, time)
        if chain.long_run:
            add(real, TIME_VARIANCE, time * time)
            add(real, REWARD, ratio * time * _sum(chain.reward, values))
            if len(chain.offered):
                add(real, OFFERED, time * _sum(chain.offered, values))
        alive = load(values, chain.alive)
        threshold = _uniform(lanes) * offered
        if not tilting:
            _choose(chain, lanes, lanes.cumulative, threshold, moving > 0)
        else:
            _choose(chain, lanes, lanes.tilted, _rounded_down(threshold * per_unit), moving > 0)
            factor = factor * where(moving > 0, _chosen_ratio(chain, lanes), 1)
            ratio = minimum(maximum(ratio * factor, 1e-250), 1e250)
        _fire(chain, lanes)
        _update_gauges(chain, lanes)
        if not chain.long_run:
            _end_paths(chain, lanes, ratio, alive)
        elif tracking:
            _end_tracked(chain, lanes, ratio)
    if tilting:
        store(real, LOG_RATIO, log(ratio))
        store(real, TILTED, _tilted(tilts, real))
    if guided:
        read_guide(chain, tilts, lanes, False)
