"""Background chains built from independent parts: on/off sources and servers that fail."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Part:
    """A small Markov chain, and what each of its states does to the network's rates."""

    switching: np.ndarray  # [state, state]
    added_arrivals: np.ndarray  # [state, node]
    service_factor: np.ndarray  # [state, node]


def on_off_sources(
    nodes: int, node: int, count: int, rate: float, turn_on: float, turn_off: float
) -> Part:
    """Identical sources that feed a node. The state is the number that are on."""
    on = np.arange(count + 1)
    switching = np.diag((count - on[:-1]) * turn_on, 1) + np.diag(on[1:] * turn_off, -1)
    arrivals = np.zeros((count + 1, nodes))
    arrivals[:, node] = on * rate
    return Part(switching, arrivals, np.ones_like(arrivals))


def breakdown(nodes: int, node: int, failure_rate: float, repair_rate: float) -> Part:
    """A node that stops serving until it is repaired. State 0 is up and state 1 is down."""
    factor = np.ones((2, nodes))
    factor[1, node] = 0
    return Part(np.array([[0, failure_rate], [repair_rate, 0]]), np.zeros_like(factor), factor)


def combine(parts: Sequence[Part]) -> Part:
    """The product chain. Its states are in row-major order, so the last part's runs fastest."""
    sizes = [len(part.switching) for part in parts]
    states = np.unravel_index(np.arange(math.prod(sizes)), sizes)
    switching = np.zeros((1, 1))
    for part in parts:
        others, own = np.eye(len(switching)), np.eye(len(part.switching))
        switching = np.kron(switching, own) + np.kron(others, part.switching)
    pairs = list(zip(parts, states, strict=True))
    arrivals = np.sum([part.added_arrivals[state] for part, state in pairs], axis=0)
    factor = np.prod([part.service_factor[state] for part, state in pairs], axis=0)
    return Part(switching, arrivals, factor)


def phases_with(parts: Sequence[Part], states: Sequence[int | None]) -> tuple[int, ...]:
    """The product chain's states in which each part has the given state, or any for None."""
    sizes = [len(part.switching) for part in parts]
    grid = np.arange(math.prod(sizes)).reshape(sizes)
    return tuple(grid[tuple(slice(None) if s is None else s for s in states)].ravel().tolist())
