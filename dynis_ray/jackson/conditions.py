"""Whether some pieces form a subsolution: Definition 3.3, and Lemma 5.2 on the boundaries.

ℍ is concave, and mollification averages gradients. So it is enough to check each piece, in the
region where it is the least. That is done on the fluid scale, where φ and extra servers vanish.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from dynis_ray.jackson.busy_period import BusyPeriod
from dynis_ray.jackson.hamiltonian import hamiltonian
from dynis_ray.jackson.pieces import Pieces

_SLACK = 1e-7


class Conditions(NamedTuple):
    interior: bool  # ℍ(rₖ) ≥ 0 for every piece
    exit: bool  # W ≤ 0 wherever a buffer is full
    boundary: bool  # where a node is empty, a piece with a negative ℍ there is never the least


def conditions(problem: BusyPeriod, pieces: Pieces, n_delta: float) -> Conditions:
    network, log_y = problem.network, pieces.log_y
    heights = pieces.height + log_y @ (network.servers - 1)
    layered = heights + pieces.layer * n_delta / 2
    least_on_exit = min(
        _least_maximum(problem, log_y, heights, full=buffer)
        for buffer in range(len(problem.buffers))
    )
    return Conditions(
        interior=bool((hamiltonian(network, log_y, []) >= -_SLACK).all()),
        exit=bool(least_on_exit >= _SLACK * heights.min()),
        boundary=all(
            _outweighed(problem, log_y - log_y[piece], layered - layered[piece], node)
            for node in range(network.nodes)
            for piece in np.flatnonzero(hamiltonian(network, log_y, [node]) < -_SLACK)
        ),
    )


def _outweighed(problem: BusyPeriod, slopes: np.ndarray, heights: np.ndarray, node: int) -> bool:
    """Whether some affine function is positive at each state in which the node is empty."""
    never_falls = (np.delete(slopes, node, axis=1) >= -_SLACK).all(axis=1)
    if (never_falls & (heights > _SLACK)).any():
        return True
    return _least_maximum(problem, slopes, heights, empty=node) > _SLACK


def _least_maximum(
    problem: BusyPeriod,
    slopes: np.ndarray,
    heights: np.ndarray,
    full: int | None = None,
    empty: int | None = None,
) -> float:
    """min over states z of maxₖ ⟨slopesₖ, z⟩ + heightsₖ, with a buffer full or a node empty."""
    held = np.pad(problem.membership.astype(float), ((0, 0), (0, 1)))
    left = np.vstack([np.column_stack([slopes, -np.ones(len(slopes))]), held])
    right = np.append(-heights, problem.capacities)
    if full is not None:
        left, right = np.vstack([left, -held[full]]), np.append(right, -problem.capacities[full])
    nodes = problem.network.nodes
    bounds = [*((0, 0 if node == empty else None) for node in range(nodes)), (None, None)]
    solution = linprog(np.eye(nodes + 1)[-1], left, right, bounds=bounds)
    return float(solution.fun) if solution.success else -np.inf
