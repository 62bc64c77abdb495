"""The schemes that tuning chooses from, as a vector θ, and how a step's law depends on θ.

θ[0] is the logarithm of the sharpness s = 2/(nε), θ[1] is the taper and θ[2:4] is the lean. The
rest moves the pieces up and down: each on its own, and where they are many, a node's at a time.
"""

import math

import numpy as np

from dynis_ray.jackson.busy_period import BusyPeriod
from dynis_ray.jackson.general import general_pieces
from dynis_ray.jackson.mixture import Mixed, forward_law
from dynis_ray.jackson.scheme import Scheme
from dynis_ray.kernels.jackson.tables import Law

_FEW_PIECES, _MANY_PIECES = 32, 400
_LOG_SHARPNESS = (math.log(0.2), math.log(20))


class Family:
    def __init__(self, problem: BusyPeriod, tilt: str) -> None:
        self.problem, self.tilt = problem, tilt
        self.pieces = pieces = general_pieces(problem)
        raised = pieces.log_y / pieces.log_y.max(axis=0).clip(1e-9)
        own = np.eye(len(pieces), len(pieces) if len(pieces) <= _MANY_PIECES else 0)
        self.basis = own if len(pieces) <= _FEW_PIECES else np.hstack([raised / 2, own])

    def even(self, sharpness: float, thickness: float, taper: float = 0.0) -> np.ndarray:
        """The θ whose layers all have one thickness, nδ/2, as in the paper."""
        # The pieces leave room for every server to be busy. Take back what the tilt never uses.
        network, log_y = self.problem.network, self.pieces.log_y
        busy = np.exp(log_y) * network.loads * network.servers
        unused = (log_y * (network.servers - 1 - busy).clip(0)).sum(axis=1)
        heights = np.linalg.lstsq(self.basis, self.pieces.layer * thickness + unused)[0]
        return np.append([math.log(sharpness), taper, 0, taper / 4], heights).round(3)

    def moved(self, theta: np.ndarray, direction: np.ndarray, length: float = 1.0) -> np.ndarray:
        """A step of limited size. Rounding keeps the last bits of a BLAS out of the result."""
        size = max(1.0, np.abs(direction[1:]).max() / 1.5, abs(direction[0]) / 0.3)
        theta = theta + direction * length / size
        return np.append(np.clip(theta[0], *_LOG_SHARPNESS), theta[1:]).round(3)

    def scheme(self, theta: np.ndarray) -> Scheme:
        """δ is the even thickness that fits θ best. The offsets are what remains."""
        n, layer, heights = self.problem.n, self.pieces.layer, self.basis @ theta[4:]
        fit = np.linalg.lstsq(np.column_stack([layer, np.ones(len(layer))]), heights)[0]
        epsilon = float(f"{2 / n / math.exp(theta[0]):.4g}")
        delta = float(f"{2 / n * fit[0].round(6):.4g}")
        offsets = (heights - n * delta / 2 * layer - fit[1]).round(4) + 0.0
        taper, *lean = theta[1:4].round(3).tolist()
        shape = tuple(offsets.tolist()), taper, (lean[0], lean[1])
        return Scheme("subsolution", epsilon, delta, self.tilt, True, *shape)

    def law(self, theta: np.ndarray) -> Law:
        return forward_law(self.problem, self.scheme(theta))

    def scores(
        self, theta: np.ndarray, law: Law, states: tuple, mixed: Mixed, counts: np.ndarray
    ) -> np.ndarray:
        """[state, θ]: the gradient of Σₘ counts[state, m] · log (the chance of sampling move m)."""
        (queues, phases), pieces, jumps = states, self.pieces, law.log_tilt.shape[1]
        surplus = counts - counts.sum(axis=1, keepdims=True) * mixed.probabilities
        per_tilt = surplus / mixed.tilts
        filling = self.problem.network.jumps.vector @ self.problem.fill
        if law.gradient:
            pull, sway = surplus[:, :jumps] @ law.log_tilt.T, surplus[:, :jumps] @ filling[:, None]
        else:
            tilts = np.exp(law.log_tilt)
            pull, sway = per_tilt[:, :jumps] @ tilts.T, per_tilt[:, :jumps] @ (tilts * filling).T
        by_lean = -(sway * mixed.weights) @ pieces.leaning
        if law.switch_tilt.size:
            pull += np.einsum("zs,kzs->zk", per_tilt[:, jumps:], law.switch_tilt[:, phases])
        if law.gradient:
            pull -= (pull * mixed.weights).sum(axis=1, keepdims=True)
        by_height = pull * mixed.weights * math.exp(theta[0])
        levels = (pieces.levels(0.0).T + self.basis @ theta[4:])[phases] + queues @ pieces.log_y.T
        filled = queues @ self.problem.fill
        levels -= theta[1] * np.outer(filled, pieces.layer)
        by_sharpness = np.einsum("zk,zk->z", by_height, levels - levels[:, :1])
        by_taper = -filled * (by_height @ pieces.layer)
        return np.column_stack([by_sharpness, by_taper, by_lean, by_height @ self.basis])
