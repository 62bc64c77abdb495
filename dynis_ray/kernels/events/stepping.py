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
    at,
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

_BLOCKS = 56  # at most; to scan half as many more would take longer than to bisect once more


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
    """The differences, and those others that the event of some lane may have changed."""
    count, values = U(len(chain.gauges)), lanes.values
    for index in range(U(len(chain.differences))):
        own = chain.differences[index]
        total = load(values, own.plus) - load(values, own.minus) + own.constant
        store(values, own.value, minimum(total, own.high))
    for first in range(U(0), count, U(64)):
        stale, disturbed = U(0), chain.disturbed[first // U(64) % U(GAUGE_WORDS)]
        for lane in range(U(LANES)):
            stale |= disturbed[lanes.words.flat[at(EVENT, lane)]]
        while stale and first + trailing_zeros(stale) < count:
            _fill_gauge(chain, values, first + trailing_zeros(stale))
            stale &= stale - U(1)


@inline
def _product(term: Any, values: np.ndarray) -> Any:
    left = load(values, term.left)
    return left * load(values, term.right) if term.right else left


@inline
def sum_of(products: np.ndarray, values: np.ndarray) -> Any:
    """Joined terms are whole numbers, so single precision adds them up exactly."""
    total, left = double(0.0), U(len(products))
    while left:
        left -= U(1)
        alike = _product(products[left], values)
        while products[left].joined:
            left -= U(1)
            alike += _product(products[left], values)
        total += double(alike) * products[left].constant
    return total


@inline
def add_up_true(chain: Chain, lanes: Lanes) -> Any:
    """Fill in the cumulative true rates, and return their sum."""
    total, event = double(0.0), U(0)
    while event < U(len(chain.rates) - 1):
        running = double(_product(chain.rates[event], lanes.values))
        while True:
            total += running * chain.rates[event].constant
            event += U(1)
            store(lanes.cumulative, event, total)
            if not chain.rates[event].joined:
                break
    return total


@inline
def add_up_tilted(chain: Chain, lanes: Lanes, most: Any) -> Any:
    """The same for the tilted rates, of which none is over `most`.

    An event that is possible adds 1 to the last digit too, so that rounding cannot hide it.
    """
    total, events = single(0.0), U(len(chain.rates) - 1)
    digits = reinterpret(total)  # apart from the total, so that neither sum waits for the other
    for event in range(events):
        running = _product(chain.rates[event], lanes.values)
        total += minimum(running * load(lanes.offers, event), most)
        digits = where(running > 0, digits + 1, digits)
        store(lanes.tilted, event + U(1), reinterpret(reinterpret(total) + digits))
    return load(lanes.tilted, events)


@inline
def rounded_down(number: Any) -> Any:
    nearest = single(number)
    return where(double(nearest) > number, reinterpret(reinterpret(nearest) - 1), nearest)


@inline
def choose(chain: Chain, lanes: Lanes, cumulative: np.ndarray, threshold: Any, moving: Any) -> None:
    """Find the event on which each moving lane's threshold falls. Others get the idle event.

    All lanes at once find its block of events, and each then bisects its own block.
    """
    events, block, chosen = U(len(chain.rates) - 1), U(1), lanes.words.flat
    last = len(cumulative) - 1
    while events > block * U(_BLOCKS):
        block *= U(2)
    first = reinterpret(threshold) * 0 + (events - U(1)) // block  # as wide as the threshold
    for row in range(block, events, block):
        first -= where(threshold < load(cumulative, row), first * 0 + 1, 0)
    store(cumulative, last, threshold)
    store(lanes.words, EVENT, words(first * block))
    while block > U(1):
        block >>= U(1)
        for lane in range(U(LANES)):
            event = chosen[at(EVENT, lane)]
            passed = cumulative.flat[at(event + block, lane)] <= cumulative.flat[at(last, lane)]
            chosen[at(EVENT, lane)] = event + (block & -U(passed))
    store(lanes.words, EVENT, where(moving, load(lanes.words, EVENT), events))


@inline
def chosen_ratio(chain: Chain, lanes: Lanes) -> Any:
    """The true rate of each lane's event, over what it was really offered at."""
    values, tilted, real = lanes.values.flat, lanes.tilted.flat, lanes.real.flat
    for lane in range(U(LANES)):
        event = lanes.words.flat[at(EVENT, lane)]
        rate, before = chain.rates[event], np.float64(tilted[at(event, lane)])
        running = values[at(rate.left, lane)] * values[at(rate.right, lane)]
        real[at(CHOSEN_OFFER, lane)] = tilted[at(event + U(1), lane)] - before
        real[at(CHOSEN_RATE, lane)] = running * rate.constant
    return load(lanes.real, CHOSEN_RATE) / (load(lanes.real, CHOSEN_OFFER) * chain.unit)


@inline
def fire(chain: Chain, lanes: Lanes) -> None:
    for slot in range(U(len(chain.changes))):
        for lane in range(U(LANES)):
            change = chain.changes[slot, lanes.words.flat[at(EVENT, lane)]]
            lanes.values.flat[at(change.value, lane)] += change.amount
    for lane in range(U(LANES * (len(chain.copies) > 0))):
        event = lanes.words[EVENT, lane]
        for entry in range(chain.copy_ends[event], chain.copy_ends[event + U(1)]):
            copy = chain.copies[entry]
            lanes.values[copy.counter, lane] += copy.amount * lanes.values[copy.gauge, lane]
