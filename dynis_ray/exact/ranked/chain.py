"""The chain's equations, written out, and scaled so that deep values do not underflow.

Each unknown is kept as a multiple of 2**exponent(z), a rough guess from the subsolution. Powers of
two scale without rounding.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from dynis_ray.exact.ranked.space import Space
from dynis_ray.jackson.general import top_pieces
from dynis_ray.jackson.mixture import evaluate
from dynis_ray.kernels.jackson.tables import Law

CHUNK = 2**16  # states handled at a time


class Origin(NamedTuple):
    """The answer is ⟨weight, unknowns[states]⟩ × exp(log_scale), for starts not in overflow."""

    states: np.ndarray
    weight: np.ndarray
    log_scale: float


class Equations(NamedTuple):
    """unknowns[z] = Σₘ coefficient[z, m] · unknowns[target[z, m]], with 1 past the last state."""

    target: np.ndarray
    coefficient: np.ndarray
    origin: Origin

    def matrix(self) -> csr_array:
        """The coefficients, with a last column for overflow."""
        size, moves = self.target.shape
        entries = self.coefficient.ravel(), self.target.ravel(), np.arange(size + 1) * moves
        matrix = csr_array(entries, shape=(size, size + 1), copy=True)
        matrix.eliminate_zeros()
        return matrix


def is_deep(space: Space) -> bool:
    return bool(top_pieces(space.problem).height.max() < -100)


def exponents(space: Space, queues: np.ndarray) -> np.ndarray:
    if not is_deep(space):
        return np.zeros(len(queues), np.int32)
    tops = top_pieces(space.problem)
    guess = (queues @ tops.log_y.T + tops.height).max(axis=1)
    return np.minimum(guess / math.log(2), 0).astype(np.int32)


def origin(space: Space, power: float) -> Origin:
    starts = space.problem.starts
    index = space.index(starts.queues, starts.phase)
    going = index < space.size
    scale = power * exponents(space, starts.queues[going])
    weight = starts.probability[going] * np.exp2(scale - scale.max())
    return Origin(index[going], weight, float(scale.max()) * math.log(2))


class Block:
    """A range of states, with where each move leads and its true probability."""

    def __init__(self, space: Space, first: int, end: int) -> None:
        network = space.problem.network
        self.queues, self.phases = queues, phases = space.states(first, end)
        rates = network.rates_at(queues, phases)
        self.probability = rates / rates.sum(axis=1, keepdims=True)
        self.target = np.empty(rates.shape, np.int64)
        self.rescale = np.zeros(rates.shape, np.int32)
        own, jumps = exponents(space, queues), len(network.jumps.source)
        for jump, vector in enumerate(network.jumps.vector):
            after = queues + vector
            self.target[:, jump] = space.index(after, phases)
            going = self.target[:, jump] < space.size
            self.rescale[:, jump] = exponents(space, after) * going - own
        same_queues = np.arange(first, first + len(phases)) - phases
        self.target[:, jumps:] = same_queues[:, None] + network.switches[0][phases]
        # Nothing is counted from the empty network, or on the way into it.
        self.probability[(self.target < network.phases) | (queues.sum(axis=1) == 0)[:, None]] = 0
        self.target[self.probability == 0] = 0

    def coefficients(self, sampled: np.ndarray | None, power: float) -> np.ndarray:
        """For the moment of this power under the `sampled` probabilities, or for p itself."""
        values = self.probability
        with np.errstate(over="ignore"):
            if sampled is not None:
                values = values * (values / np.where(values > 0, sampled, 1)) ** (power - 1)
            scale = np.exp2((power * self.rescale).clip(max=1000)) if self.rescale.any() else 1
            return values * scale


def write_equations(space: Space, law: Law | None, counted: np.ndarray) -> Equations:
    """For p, or for the second moment under a law. Only `counted` jumps into overflow pay."""
    shape, power = (space.size, space.problem.network.move_rates.shape[1]), 2 if law else 1
    target, coefficient = np.empty(shape, np.uint32), np.empty(shape)
    rows = max(1, CHUNK * 16 // max(16, shape[1], len(law.slope) if law else 0))
    for first in range(0, space.size, rows):
        block, chunk = Block(space, first, first + rows), slice(first, first + rows)
        sampled = evaluate(law, block.queues, block.phases).probabilities if law else None
        target[chunk], coefficient[chunk] = block.target, block.coefficients(sampled, power)
        for jump in np.flatnonzero(~counted):
            coefficient[chunk, jump] *= block.target[:, jump] < space.size
    equations = Equations(target, coefficient, origin(space, power))
    coefficient[unreachable(space, equations)] = 0
    return equations


def unreachable(space: Space, equations: Equations) -> np.ndarray:
    """The states that no path visits. Their moments could be infinite while the answer is not."""
    problem, missed = space.problem, np.zeros(space.size, bool)
    if problem.capacities.min() == 1 or not problem.network.has_traffic.all():
        edges = equations.matrix()
        edges.resize(space.size + 1, space.size + 1)
        missed[:] = True
        for start in equations.origin.states:
            if missed[start]:
                seen = breadth_first_order(edges, start, return_predecessors=False)
                missed[seen[seen < space.size]] = False
    return missed
