"""Pieces for long networks, whose heights come from the product form and need no tuning.

Pilots cannot find the heights of dozens of pieces. They matter, since the ways to share a buffer's
jobs among d equal nodes multiply p by about nᵈ. Two facts fix them instead.

1. Weight each state by y^x. If the top piece has the y at which the buffer then holds its capacity
   in the mean, the pieces count those ways in the right proportions.
2. A piece decays at a rate |H| while its nodes are busy, and regains as much where one is idle.
   There it equals a lower piece, whose own decay cancels that gain if both have the same *flux*,
   |H| × E[y^X], under the stationary law. The constant piece's flux is the rate of emptying.

So each piece is divided by its flux. The sum of the pieces is then nearly proportional to the
chance of overflow, and a mixture of sharpness 1 samples by that sum.
"""

from functools import lru_cache

import numpy as np

from dynis_ray.jackson.busy_period import Buffer, BusyPeriod
from dynis_ray.jackson.general import caps_of, ceilings, pieces_under, top_of
from dynis_ray.jackson.hamiltonian import added_rate, hamiltonian
from dynis_ray.jackson.network import JacksonNetwork
from dynis_ray.jackson.pieces import Pieces
from dynis_ray.jackson.reversal import log_busy_period_rate

LONG = 12  # a network with more nodes than this is too long to tune


def suits(problem: BusyPeriod) -> bool:
    """The formulas are for one buffer, and single servers that no phase affects."""
    network = problem.network
    plain = not network.modulated and (network.servers == 1).all() and network.has_traffic.all()
    return (
        bool(plain)
        and network.nodes > LONG
        and len(list(ceilings(problem))) == len(problem.buffers) == 1
    )


def _log_means(network: JacksonNetwork, y: np.ndarray) -> np.ndarray:
    """log E[y^X], for each row of y."""
    return (np.log1p(-network.loads) - np.log1p(-network.loads * y)).sum(axis=-1)


def _family(network: JacksonNetwork, buffer: Buffer, ceiling: float) -> np.ndarray:
    """Each piece's y, with the constant one first. The top has y = t on the buffer's nodes."""
    from scipy.optimize import brentq  # it takes longer to load than a small run takes

    caps = 1 + (caps_of(network) - 1) * (1 - 1 / (buffer.capacity + 2))

    def room(t: float) -> float:
        loads = network.loads[list(buffer.nodes)] * t
        return buffer.capacity - (loads / (1 - loads)).sum()

    least, most = 1 + (ceiling - 1) / 100, caps[list(buffer.nodes)].min()
    t = least if room(least) <= 0 else most if room(most) >= 0 else brentq(room, least, most)
    return np.array(pieces_under(network, top_of(network, buffer, t, caps), caps))


@lru_cache(maxsize=4)
def balanced_pieces(problem: BusyPeriod) -> Pieces:
    network, ((buffer, ceiling),) = problem.network, ceilings(problem)
    y = _family(network, buffer, ceiling)
    log_y = np.log(y)
    decay = np.abs(added_rate(network, log_y[1:], [])[:, 0]).clip(1e-300)
    log_flux = np.append(log_busy_period_rate(network), np.log(decay) + _log_means(network, y[1:]))
    height = -log_flux - hamiltonian(network, log_y, []) / 2  # the mixture adds the second again
    return Pieces(log_y, np.zeros((len(y), 1)), height.round(6), 0 * height, "balanced")
