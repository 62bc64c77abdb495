"""Plain compiled loops that the kernels are measured against: one replication at a time.

Each returns (Σ p̂, Σ p̂², steps) for so many replications.
"""

import numpy as np
from numba import njit

from dynis_ray.jackson.hamiltonian import log_tilts
from dynis_ray.jackson.view import jackson_of


@njit(error_model="numpy", inline="always")
def _mix(levels, slopes, laws, queues, weights, mixed):
    """Fill `mixed` with Σₖ weightₖ · laws[k], and return the sum of the weights."""
    largest = -np.inf
    for piece in range(len(weights)):
        exponent = levels[piece]
        for node in range(slopes.shape[1]):
            exponent += slopes[piece, node] * queues[node]
        weights[piece] = exponent
        largest = max(largest, exponent)
    norm = 0.0
    for move in range(len(mixed)):
        mixed[move] = 0.0
    for piece in range(len(weights)):
        weight = np.exp(weights[piece] - largest)
        norm += weight
        for move in range(len(mixed)):
            mixed[move] += weight * laws[piece, move]
    return norm


@njit(error_model="numpy", inline="always")
def _choose(offers, rest):
    move, rest = 0, rest - offers[0]
    while rest >= 0 and move < len(offers) - 1:
        move += 1
        rest -= offers[move]
    return move


@njit(error_model="numpy")
def _paper_loop(levels, slopes, laws, true_law, n, replications, generator):
    nodes = slopes.shape[1]
    weights, mixed, queues = np.empty(len(levels)), np.empty(nodes + 1), np.empty(nodes)
    total, squares, steps = 0.0, 0.0, 0
    for _ in range(replications):
        queues[:] = 0
        queues[0], population, ratio = 1, 1, 1.0
        while 0 < population < n:
            norm = _mix(levels, slopes, laws, queues, weights, mixed)
            move = _choose(mixed, generator.random() * norm)
            ratio *= true_law[move] * norm / mixed[move]
            steps += 1
            if move == 0:
                queues[0] += 1
                population += 1
            elif queues[move - 1] > 0:  # otherwise the jump is fictitious
                queues[move - 1] -= 1
                if move < nodes:
                    queues[move] += 1
                else:
                    population -= 1
        if population:
            total += ratio
            squares += ratio * ratio
    return total, squares, steps


def paper_loop(point, replications, generator):
    """The paper's algorithm for a tandem: `exp` at each step, and fictitious jumps simulated."""
    problem, scheme = jackson_of(point.problem), point.plan.scheme
    pieces, rates = scheme.pieces(problem), problem.network.move_rates[0]
    sharpness = 2 / (problem.n * scheme.epsilon)
    levels = sharpness * pieces.levels(problem.n * scheme.delta)[:, 0]
    laws = np.ascontiguousarray(rates * np.exp(log_tilts(problem.network, pieces.log_y)))
    laws /= laws.sum(axis=1, keepdims=True)
    tables = levels, sharpness * pieces.log_y, laws, rates / rates.sum()
    return _paper_loop(*tables, problem.n, replications, generator)


@njit(error_model="numpy")
def _twin_loop(law, levels, tilts, rates, n, replications, generator):
    source, target, nodes = law.queues.source, law.queues.target, law.slope.shape[1]
    weights, queues = np.empty(len(law.slope)), np.empty(nodes + 1)
    mixed, offers = np.empty(rates.shape[1]), np.empty(rates.shape[1])
    total, squares, steps = 0.0, 0.0, 0
    for _ in range(replications):
        start = np.searchsorted(law.start_cumulative[:-1], generator.random())
        queues[:nodes], phase, ratio = law.start_queues[start], law.start_phase[start], 1.0
        population = queues[:nodes].sum()
        while population < n:
            _mix(levels[phase], law.slope, tilts[phase], queues, weights, mixed)
            true_total = offered = 0.0
            for move in range(len(offers)):
                rate = rates[phase, move]
                if move < len(source) and source[move] < nodes:
                    rate *= min(queues[source[move]], law.queues.servers[source[move]])
                empties = population == 1 and move < len(source) and target[move] == nodes
                offers[move] = 0.0 if empties else rate * mixed[move]
                true_total += rate
                offered += offers[move]
            move = _choose(offers, generator.random() * offered)
            ratio *= offered / (true_total * mixed[move])
            steps += 1
            if move < len(source):
                queues[source[move]] -= 1
                queues[target[move]] += 1
                population += (source[move] == nodes) - (target[move] == nodes)
            else:
                phase = law.next_phase[phase, move - len(source)]
        total += ratio
        squares += ratio * ratio
    return total, squares, steps


def twin_loop(point, replications, generator):
    """The forward kernel's own algorithm, for a tuned scheme and one shared buffer."""
    law, network = point.sampler.tables, jackson_of(point.problem).network
    of_jumps = np.tile(np.exp(law.log_tilt), (network.phases, 1, 1))
    tilts = np.concatenate([of_jumps, law.switch_tilt.transpose(1, 0, 2)], axis=2)
    tables = map(np.ascontiguousarray, (law.log_weight.T, tilts, network.move_rates))
    return _twin_loop(law, *tables, point.problem.n, replications, generator)
