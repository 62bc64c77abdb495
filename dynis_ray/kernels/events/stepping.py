"""One step of every lane: finding gauges and rates, choosing an event and firing it."""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from dynis_ray.compiled import inline
from dynis_ray.kernels.events.lanes import (
    CHOSEN_OFFER,
    CHOSEN_RATE,
    EVENT,
    Lanes,
)
from dynis_ray.kernels.events.tables import GAUGE_WORDS, Chain
from dynis_ray.kernels.events.vectors import (
    LANES,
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

U = np.uint64

_BLOCKS = 96  # at most; to scan half as many more would take longer than to bisect once more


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
def fill_gauges(chain: Chain, values: np.ndarray) -> None:
    for index in range(U(len(chain.gauges))):
        _fill_gauge(chain, values, index)


@inline
def update_gauges(chain: Chain, lanes: Lanes) -> None:
    """Only those that the event of some lane may have changed."""
    count = U(len(chain.gauges))
    for first in range(U(0), count, U(64)):
        stale, disturbed = U(0), chain.disturbed[first // U(64) % U(GAUGE_WORDS)]
        for lane in range(U(LANES)):
            stale |= disturbed[lanes.words[EVENT, lane]]
        while stale and first + trailing_zeros(stale) < count:
            _fill_gauge(chain, lanes.values, first + trailing_zeros(stale))
            stale &= stale - U(1)


@inline
def _product(term: Any, values: np.ndarray) -> Any:
    return load(values, term.left) * load(values, term.right)


@inline
def sum_of(products: np.ndarray, values: np.ndarray) -> Any:
    """Joined terms are whole numbers, so single precision adds them up exactly."""
    total, alike = double(0.0), single(0.0)
    for back in range(U(len(products))):
        term = products[U(len(products) - 1) - back]
        alike += _product(term, values)
        if not term.joined:
            total, alike = total + double(alike) * term.constant, single(0.0)
    return total


@inline
def add_up_true(chain: Chain, lanes: Lanes) -> Any:
    """Fill in the cumulative true rates, and return their sum."""
    total = double(0.0)
    for event in range(U(len(chain.rates) - 1)):
        rate = chain.rates[event]
        total += double(_product(rate, lanes.values)) * rate.constant
        store(lanes.cumulative, event + U(1), total)
    return total


@inline
def add_up_tilted(chain: Chain, lanes: Lanes, most: Any) -> Any:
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
def rounded_down(number: Any) -> Any:
    nearest = single(number)
    return where(double(nearest) > number, reinterpret(reinterpret(nearest) - 1), nearest)


@inline
def choose(chain: Chain, lanes: Lanes, cumulative: np.ndarray, threshold: Any, moving: Any) -> None:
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
def chosen_ratio(chain: Chain, lanes: Lanes) -> Any:
    """The true rate of each lane's event, over what it was really offered at."""
    for lane in range(U(LANES)):
        event = lanes.words[EVENT, lane]
        rate, before = chain.rates[event], np.float64(lanes.tilted[event, lane])
        running = lanes.values[rate.left, lane] * lanes.values[rate.right, lane]
        lanes.real[CHOSEN_RATE, lane] = running * rate.constant
        lanes.real[CHOSEN_OFFER, lane] = lanes.tilted[event + U(1), lane] - before
    return load(lanes.real, CHOSEN_RATE) / (load(lanes.real, CHOSEN_OFFER) * chain.unit)


@inline
def fire(chain: Chain, lanes: Lanes) -> None:
    for slot in range(U(chain.changes.shape[1])):
        for lane in range(U(LANES)):
            change = chain.changes[lanes.words[EVENT, lane], slot]
            lanes.values[change.value, lane] += change.amount
    for lane in range(U(LANES * (len(chain.copies) > 0))):
        event = lanes.words[EVENT, lane]
        for entry in range(chain.copy_ends[event], chain.copy_ends[event + U(1)]):
            copy = chain.copies[entry]
            lanes.values[copy.counter, lane] += copy.amount * lanes.values[copy.gauge, lane]
