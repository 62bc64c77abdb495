"""A subsolution for any network and any buffers.

Write (Py)ᵢ for the mean of y over where a job goes from node i, with 1 for leaving. A piece with
yᵢ = (Py)ᵢ leaves node i's total service rate unchanged, so it is as good on that node's boundary
as inside. `_settle` *raises* chosen nodes and makes that equation hold at all the others, up to a
cap. Each buffer has a top piece, with its own nodes raised as far as the caps allow, and one more
piece for each set of nodes that is raised to the top's values.

Without phases the cap is 1/ρᵢ, and ℍ ≥ 0 follows. With phases, a piece is pulled toward 1 until
its Perron root κ is at most 0.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from dynis_ray import limits
from dynis_ray.compiled import kernel
from dynis_ray.errors import JobError
from dynis_ray.jackson.busy_period import Buffer, BusyPeriod
from dynis_ray.jackson.hamiltonian import added_rate, perron
from dynis_ray.jackson.network import JacksonNetwork
from dynis_ray.jackson.pieces import Pieces

_SAME = 1e-8  # values of log y that are this close count as equal


@kernel
def _relax(y: np.ndarray, caps: np.ndarray, routes: tuple) -> None:
    """Raise y, in place, to the least fixed point of yᵢ = min(capᵢ, max(yᵢ, (Py)ᵢ))."""
    firsts, targets, chances = routes
    for _ in range(1_000_000):
        moved = False
        for node in range(len(caps) - 1, -1, -1):
            onward = 0.0
            for route in range(firsts[node], firsts[node + 1]):
                onward += chances[route] * y[targets[route]]
            onward = min(onward, caps[node])
            moved |= onward > y[node] * (1 + 1e-14)
            y[node] = max(y[node], onward)
        if not moved:
            break


@lru_cache(maxsize=4)
def _routes(network: JacksonNetwork) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The routing matrix in compressed rows, with a last column for the outside."""
    onward = np.column_stack([network.routing, network.exits])
    sources, targets = np.nonzero(onward)
    firsts = np.searchsorted(sources, np.arange(network.nodes + 1))
    return firsts, targets.copy(), onward[sources, targets]


def _settle(network: JacksonNetwork, raised: np.ndarray, caps: np.ndarray) -> np.ndarray:
    y = np.append(raised, 1.0)
    _relax(y, caps, _routes(network))
    return y[:-1]


def _kappa(network: JacksonNetwork, y: np.ndarray) -> tuple[float, np.ndarray]:
    return perron(network, added_rate(network, np.log(y)[None], [])[0])


def _reach(network: JacksonNetwork, y: np.ndarray) -> float:
    """The largest a ≤ 1 for which the piece 1 + a(y − 1) has κ ≤ 0."""
    if not network.modulated or _kappa(network, y)[0] <= 1e-9 * network.jumps.rate.max():
        return 1.0
    from scipy.optimize import brentq

    def kappa(log_a: float) -> float:
        return _kappa(network, 1 + math.exp(log_a) * (y - 1))[0]

    # κ is 0 at a = 0 and falls at first, because the network is stable.
    lows = (low for low in (-0.1, -1, -2, -4, -8, -16, -32, -64) if kappa(low) < 0)
    low = next(lows, None)
    return 0.0 if low is None else math.exp(brentq(kappa, low, 0, xtol=1e-10))


@lru_cache(maxsize=4)
def caps_of(network: JacksonNetwork) -> np.ndarray:
    """The most that each node can be raised alone: e to the decay rate of its own queue."""
    caps = np.full(network.nodes, np.inf)
    uncapped = caps.copy()
    for node in np.flatnonzero(network.has_traffic):
        caps[node] = max(1 / network.loads[node], 1)
        if network.modulated:
            alone = np.where(np.arange(network.nodes) == node, 2 * caps[node], 1.0)
            reach = _reach(network, _settle(network, alone, uncapped))
            caps[node] = 1 + reach * (alone[node] - 1)
    return caps


def top_of(network: JacksonNetwork, buffer: Buffer, t: float, caps: np.ndarray) -> np.ndarray:
    raised = np.where(np.isin(np.arange(network.nodes), buffer.nodes), t, 1.0)
    return _settle(network, raised, caps)


def ceilings(problem: BusyPeriod) -> Iterator[tuple[Buffer, float]]:
    """Each buffer that arrivals can fill, and the t that its top piece takes on its nodes."""
    for buffer in problem.buffers:
        t = caps_of(problem.network)[list(buffer.nodes)].min()
        if 1 < t < np.inf:
            yield buffer, t


def pieces_under(network: JacksonNetwork, top: np.ndarray, caps: np.ndarray) -> list[np.ndarray]:
    """The distinct pieces under a top, found by raising one node at a time."""
    found, seen = [np.ones(network.nodes)], {_key(np.ones(network.nodes))}
    for y in found:
        for node in np.flatnonzero(np.log(top / y) > _SAME):
            raised = y.copy()
            raised[node] = top[node]
            raised = _settle(network, raised, caps)
            if (key := _key(raised)) not in seen:
                seen.add(key)
                found.append(raised)
        _check_count(len(found))
    return found


def _key(y: np.ndarray) -> bytes:
    return np.rint(np.log(y) / _SAME).astype(np.int64).tobytes()


def _check_count(pieces: int) -> None:
    if pieces > limits.PIECES:
        raise JobError(
            "method",
            f"this network's subsolution has more than {limits.PIECES:,} pieces. Use "
            "method: reversal or method: guided, which have no such limit",
        )


def _family(network: JacksonNetwork, buffer: Buffer, t: float) -> tuple[float, list[np.ndarray]]:
    """A buffer's pieces, all with κ ≤ 0, and the t that they end up with."""
    caps = caps_of(network)
    family = pieces_under(network, top_of(network, buffer, t, caps), caps)
    outside = ~np.isin(np.arange(network.nodes), buffer.nodes)
    # Nodes that fill together can outrun each one alone. Then t itself is too high.
    free = [y for y in family if (y < caps * (1 - _SAME))[outside].all()]
    reach = min((_reach(network, y) for y in free), default=1.0)
    if 0 < reach < 1:
        t = 1 + reach * (t - 1)
        family = pieces_under(network, top_of(network, buffer, t, caps), caps)
    return t, [1 + _reach(network, y) * (y - 1) for y in family]


def _assemble(
    problem: BusyPeriod, rows: list[tuple[np.ndarray, int, float]], family: str
) -> Pieces:
    """Pieces from (y, capacity, t) triples. With none, the one piece is the true law."""
    network = problem.network
    rows = rows or [(np.ones(network.nodes), 0, math.e)]
    y, capacity, t = (np.array(column) for column in zip(*rows, strict=True))
    log_y, log_phi = np.log(y), np.array([_kappa(network, row)[1] for row in y])
    height = -capacity * np.log(t) - log_y @ (network.servers - 1)
    return Pieces(log_y, log_phi, height, -log_y.sum(axis=1) / np.log(t), family)


@lru_cache(maxsize=4)
def general_pieces(problem: BusyPeriod) -> Pieces:
    rows: dict[bytes, tuple[np.ndarray, int, float]] = {}
    families = [(b.capacity, *_family(problem.network, b, t)) for b, t in ceilings(problem)]
    # Where two buffers give the same piece, the one that overflows more easily keeps it.
    for capacity, t, family in sorted(families, key=lambda f: f[0] * math.log(f[1])):
        for y in family:
            rows.setdefault(_key(y), (y, capacity, t))
    _check_count(len(rows))
    return _assemble(problem, list(rows.values()), "general")


@lru_cache(maxsize=4)
def top_pieces(problem: BusyPeriod) -> Pieces:
    """Each buffer's top piece. Their maximum is a rough guess at the overflow probability."""
    rows = []
    for buffer, t in ceilings(problem):
        top = top_of(problem.network, buffer, t, caps_of(problem.network))
        reach = _reach(problem.network, top) or 1.0
        rows.append((1 + reach * (top - 1), buffer.capacity, 1 + reach * (t - 1)))
    return _assemble(problem, rows, "top")


def decay_rate(problem: BusyPeriod) -> float:
    """γ, for which the overflow probability falls roughly as exp(−γn)."""
    tops = top_pieces(problem)
    return float(-(tops.height + tops.log_y @ (problem.network.servers - 1)).max() / problem.n)


def static_piece(problem: BusyPeriod) -> Pieces:
    """Section 3.1: swap the arrival rate with the service rate of the (last) bottleneck."""
    network, rows = problem.network, []
    for buffer, t in sorted(ceilings(problem), key=lambda c: c[0].capacity * math.log(c[1]))[:1]:
        slowest = [node for node in buffer.nodes if caps_of(network)[node] <= t * (1 + _SAME)]
        y = top_of(network, Buffer((slowest[-1],), buffer.capacity), t, caps_of(network))
        rows.append((1 + _reach(network, y) * (y - 1), buffer.capacity, t))
    return _assemble(problem, rows, "static")


def true_piece(problem: BusyPeriod) -> Pieces:
    """No change of measure at all."""
    return _assemble(problem, [], "crude")
