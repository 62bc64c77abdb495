"""Listing the states that can be reached, and the transitions between them.

State 0 is the *hub*. For a long-run measure it is the empty network. For overflow it stands for
"between two paths": it leads to the first states, and every path that ends leads back to it. A
transition that passes the cut leads to the hub too, and so does the end of a tracked job's time.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from dynis_ray.compiled import inline, kernel
from dynis_ray.exact.cuts import Cut
from dynis_ray.exact.memory import require_memory
from dynis_ray.markov.events import Dynamics, Events, Products

U = np.uint64
_CHUNK = 2**18  # transitions that are tried between two reports


class Chain(NamedTuple):
    """State i has the transitions from first[i] up to first[i + 1]."""

    states: np.ndarray  # [state, value]: the value 1, and the counters
    first: np.ndarray
    target: np.ndarray
    rate: np.ndarray
    reward: np.ndarray  # [state]; the answer is the mean of this
    offered: np.ndarray  # [state]; over the mean of this
    escape: np.ndarray  # [state]: the rate of passing the cut

    @property
    def size(self) -> int:
        return len(self.reward)

    def forget_transitions(self) -> None:
        """Free their memory, and that of the states if none is at a cut."""
        for array in (self.first, self.target, self.rate, *[self.states] * (not self.escape.any())):
            array.resize(0, refcheck=False)


def bytes_per_state(events: Events) -> int:
    """For exploring and solving. About half of the events are possible in a state."""
    return 180 + 4 * events.dynamics.counters + 16 * len(events.dynamics.rates.constant)


def explore(events: Events, long_run: bool, cut: Cut, report: Callable[[int], None]) -> Chain:
    rewards = zip(*(part.reward for part in events.parts), strict=True)
    measured = Products(*map(np.concatenate, rewards)), events.offered
    chain, done = _beginning(events, long_run), 0 if long_run else 1
    found, slots = len(chain.states), np.empty(0, np.int32)
    most = len(events.dynamics.rates.constant) + 1
    batch, scratch = max(_CHUNK // most, 1), np.zeros((2, events.size))
    while done < found:
        _resize(chain, found + batch * most, done + batch, chain.first[done] + batch * most)
        if 2 * len(chain.states) > len(slots):
            require_memory(found, bytes_per_state(events), at_least=True)
            slots = np.full(2 ** (3 * len(chain.states)).bit_length(), -1, np.int32)
            _index(chain.states, slots, found)
        done, found = _expand(events.dynamics, measured, cut, chain, (slots, scratch), done, found)
        report(found)
    _resize(chain, found, found, chain.first[found])
    if not long_run:
        chain.offered[:] = np.arange(found) == 0  # paths begin at the rate of the hub's probability
    return chain


def _resize(chain: Chain, found: int, expanded: int, transitions: int) -> None:
    """In place, so that no second copy is ever held."""
    sizes = found, expanded + 1, transitions, transitions, expanded, expanded, expanded
    for array, size in zip(chain, sizes, strict=True):
        array.resize((size, *array.shape[1:]), refcheck=False)


def _beginning(events: Events, long_run: bool) -> Chain:
    """The hub. For overflow, also its transitions to the states in which a path can begin."""
    states, chances = [events.start * long_run], []
    for picks in () if long_run else product(*(np.flatnonzero(d.chance) for d in events.draws)):
        state, chance = events.start.copy(), 1.0
        for draw, pick in zip(events.draws, picks, strict=True):
            state[draw.counter[pick]] += draw.amount[pick]
            chance *= draw.chance[pick]
        if chance > 0:
            states.append(state)
            chances.append(chance)
    first, targets = np.array([0, len(chances)]), np.arange(1, len(states), dtype=np.int32)
    edges = first, targets, np.array(chances)
    return Chain(np.array(states, np.int32), *edges, np.zeros(1), np.zeros(1), np.zeros(1))


@inline
def fill_gauges(dynamics: Dynamics, values: np.ndarray) -> None:
    first, column, amount = dynamics.gauges
    for gauge in range(len(dynamics.low)):
        total = 0.0
        for entry in range(first[gauge], first[gauge + 1]):
            total += amount[entry] * values[column[entry]]
        clipped = min(max(total, dynamics.low[gauge]), dynamics.high[gauge])
        if dynamics.times[gauge] or dynamics.over[gauge]:
            clipped *= values[dynamics.times[gauge]] / max(values[dynamics.over[gauge]], 1.0)
        values[1 + dynamics.counters + gauge] = clipped


@inline
def _sum(terms: Products, values: np.ndarray) -> float:
    total = 0.0
    for term in range(len(terms.constant)):
        total += terms.constant[term] * values[terms.left[term]] * values[terms.right[term]]
    return total


@inline
def _find(states: np.ndarray, slots: np.ndarray, row: int) -> int:
    """The number of the state that is written in a row. If it is new, that row becomes it."""
    word = U(0)
    for column in range(states.shape[1]):
        word = (word + U(states[row, column])) * U(0x9E3779B97F4A7C15)
        word ^= word >> U(29)
    for _ in range(len(slots)):
        slot = word & U(len(slots) - 1)
        if slots[slot] < 0:
            slots[slot] = row
        other, same = slots[slot], True
        for column in range(states.shape[1]):
            same &= states[other, column] == states[row, column]
        if same:
            break
        word += U(1)
    return other


@kernel
def _index(states: np.ndarray, slots: np.ndarray, found: int) -> None:
    for row in range(found):
        _find(states, slots, row)


@kernel
def _expand(
    dynamics: Dynamics,
    measured: tuple,
    cut: Cut,
    chain: Chain,
    memory: tuple,
    done: int,
    found: int,
) -> tuple[int, int]:
    """Find the transitions of as many more states as `chain` has room for."""
    (slots, scratch), (states, first, target, rates, reward, offered, escape) = memory, chain
    here, there, changes, copies = scratch[0], scratch[1], dynamics.changes, dynamics.copies
    state, used, width = done, first[done], states.shape[1]
    while state < min(found, len(reward)):
        for column in range(width):
            here[column] = states[state, column]
        fill_gauges(dynamics, here)
        reward[state], offered[state] = _sum(measured[0], here), _sum(measured[1], here)
        to_hub, stopwatch = here[dynamics.hit], dynamics.stopwatch
        if stopwatch.tracked:
            to_hub = here[stopwatch.over]
        for event in range(0 if to_hub else len(dynamics.rates.constant)):
            left, right = dynamics.rates.left[event], dynamics.rates.right[event]
            rate = dynamics.rates.constant[event] * here[left] * here[right]
            if rate == 0:
                continue
            for column in range(width):
                there[column] = here[column]
            for entry in range(changes.first[event], changes.first[event + 1]):
                there[changes.column[entry]] += changes.amount[entry]
            for entry in range(copies.first[event], copies.first[event + 1]):
                there[copies.counter[entry]] += copies.amount[entry] * here[copies.gauge[entry]]
            for counter in dynamics.forgotten:
                there[counter] *= 1 - there[stopwatch.tracked]
            if dynamics.alive and here[dynamics.alive] == 1:
                fill_gauges(dynamics, there)
                if there[dynamics.alive] == 0 and there[dynamics.hit] == 0:
                    to_hub += rate
                    continue
            depth = 0.0
            for node in range(len(cut.counter)):
                depth += max(there[cut.counter[node]] - cut.base[node], 0) / cut.length[node]
            if depth > 1:
                to_hub, escape[state] = to_hub + rate, escape[state] + rate
                continue
            for column in range(width):
                states[found, column] = there[column]
            target[used], rates[used] = _find(states, slots, found), rate
            found, used = found + (target[used] == found), used + 1
        if to_hub and state:
            target[used], rates[used], used = 0, to_hub, used + 1
        first[state + 1], state = used, state + 1
    return state, found
