"""Plain compiled loops that the kernels are measured against.

`paper_loop` is the paper's algorithm as one would write it in numba: one replication at a time,
weights by `exp` at each step, constants hoisted, and fictitious jumps simulated.
"""

import time

import numpy as np
from numba import njit

from dynis_ray.model.problem import Problem
from dynis_ray.schemes.hamiltonian import log_tilts
from dynis_ray.schemes.scheme import Scheme


@njit(error_model="numpy")
def paper_loop(tables, buffers, start, replications, generator):
    """Return Σ p̂, Σ p̂² and the steps taken."""
    levels, slopes, laws, true_law, source, target, following = tables
    buffer_of, capacities = buffers
    pieces, nodes = slopes.shape
    moves, jumps = true_law.shape[1], len(source)
    weights, mixed = np.empty(pieces), np.empty(moves)
    queues, held = np.empty(nodes), np.empty(len(capacities), np.int64)
    total = squares = 0.0
    steps = 0
    for _ in range(replications):
        queues[:], held[:] = 0, 0
        queues[start[0]], held[buffer_of[start[0]]] = 1, 1
        phase, population, ratio = start[1], 1, 1.0
        while population > 0:
            largest = -np.inf
            for piece in range(pieces):
                exponent = levels[phase, piece]
                for node in range(nodes):
                    exponent += slopes[piece, node] * queues[node]
                weights[piece] = exponent
                largest = max(largest, exponent)
            norm = 0.0
            for move in range(moves):
                mixed[move] = 0.0
            for piece in range(pieces):
                weight = np.exp(weights[piece] - largest)
                norm += weight
                for move in range(moves):
                    mixed[move] += weight * laws[phase, piece, move]
            rest, move = generator.random() * norm - mixed[0], 0
            while rest >= 0 and move < moves - 1:
                move += 1
                rest -= mixed[move]
            ratio *= true_law[phase, move] * norm / mixed[move]
            steps += 1
            if move >= jumps:
                phase = following[phase, move - jumps]
                continue
            sender, receiver = source[move], target[move]
            if sender < nodes:
                if queues[sender] == 0:
                    continue
                queues[sender] -= 1
                held[buffer_of[sender]] -= 1
                population -= 1
            if receiver < nodes:
                queues[receiver] += 1
                held[buffer_of[receiver]] += 1
                population += 1
                if held[buffer_of[receiver]] == capacities[buffer_of[receiver]]:
                    total += ratio
                    squares += ratio * ratio
                    break
    return total, squares, steps


def run_paper_loop(problem: Problem, scheme: Scheme, replications: int, seed: int = 1):
    """Return (estimate, relative variance, steps, CPU seconds).

    For single servers, every node in a buffer, and a start with one job in one phase.
    """
    network, pieces, starts = problem.network, scheme.pieces(problem), problem.starts
    assert len(starts.phase) == starts.queues.sum() == network.servers.max() == 1
    sharpness, following = 2 / (problem.n * scheme.epsilon), network.switches[0]
    levels = sharpness * pieces.levels(problem.n * scheme.delta).T
    of_jumps = np.tile(log_tilts(network, pieces.log_y), (network.phases, 1, 1))
    of_switches = (pieces.log_phi[:, following] - pieces.log_phi[:, :, None]).transpose(1, 0, 2)
    laws = network.move_rates[:, None] * np.exp(np.concatenate([of_jumps, of_switches], axis=2))
    true_law = network.move_rates / network.move_rates.sum(axis=1, keepdims=True)
    arrays = levels, sharpness * pieces.log_y, laws / laws.sum(axis=2, keepdims=True), true_law
    tables = tuple(map(np.ascontiguousarray, (*arrays, *network.jumps[:2], following)))
    buffers = problem.membership.argmax(axis=0), problem.capacities
    start = int(starts.queues.argmax()), int(starts.phase[0])
    paper_loop(tables, buffers, start, 0, np.random.default_rng(seed))  # compile
    began = time.thread_time()
    total, squares, steps = paper_loop(
        tables, buffers, start, replications, np.random.default_rng(seed)
    )
    seconds = time.thread_time() - began
    return total / replications, squares * replications / total**2 - 1, steps, seconds
