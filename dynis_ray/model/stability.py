"""Whether a network settles down: no deadlock, and no queue that grows without bound."""

import numpy as np

from dynis_ray.errors import JobError
from dynis_ray.model.graph import reachable
from dynis_ray.model.network import ROUNDING, Network


class Unstable(JobError):
    """A queue grows without bound. More servers or a smaller capacity upstream may cure that."""


def check_blocking(network: Network) -> None:
    """Refuse blocking whose order is undefined, and nodes that can hold each other up for ever."""
    blocks, repeats = network.refuses("block"), network.refuses("repeat")

    def names(nodes: np.ndarray) -> str:
        return ", ".join(network.nodes[node].name for node in np.flatnonzero(nodes)[:8])

    for node in np.flatnonzero(blocks.sum(axis=0) > 1).tolist():
        raise JobError(
            network.field(node, "when_full"),
            f"a node that blocks may have one sender, and this one has several: "
            f"{names(blocks[:, node])}. The order in which they would be let in is not modelled. "
            "Use repeat, which lets them compete",
        )
    # Take away the nodes that can always pass a job on. Those that remain can all be stuck.
    stuck = np.isfinite(network.column("capacity"))
    while True:
        elsewhere = (network.sends & ~(repeats & stuck)).any(axis=1) | (network.exits > 0)
        still = stuck & ((blocks & stuck).any(axis=1) | ~elsewhere) & network.sends.any(axis=1)
        if (still == stuck).all():
            break
        stuck = still
    if (circle := stuck & (blocks | repeats)[stuck].any(axis=0)).any():
        raise JobError(
            network.field(int(circle.argmax()), "when_full"),
            f"the nodes {names(circle)} can deadlock: they form a circle, and when all are full "
            "each waits for the next. Let one of them lose jobs, or take away its capacity",
        )


def unbounded(network: Network) -> np.ndarray:
    """The nodes where nothing but service keeps the queue short."""
    limited = np.isfinite(network.column("capacity")) | (network.column("abandon_rate") > 0)
    return network.has_traffic & ~limited & np.isfinite(network.column("servers"))


def _downstream(network: Network, origins: np.ndarray) -> np.ndarray:
    return reachable(network.routing, network.routing[origins].any(axis=0))


def _rerouted(network: Network) -> np.ndarray:
    """The nodes whose share of the jobs can change, because a refused job is routed afresh."""
    return _downstream(network, network.refuses("repeat").sum(axis=1) > 0)


def check_loads(network: Network) -> None:
    """Refuse a queue that the traffic equations show to grow."""
    thinned = _downstream(network, network.can_lose | network.can_abandon) | _rerouted(network)
    loads = np.where(unbounded(network) & ~thinned, network.loads, 0)
    if loads[node := int(loads.argmax())] >= 1 - ROUNDING:
        varies = len(network.phase_law) > 1 or network.sources or network.breakdowns
        raise Unstable(
            network.field(node, "service"),
            f"the network is unstable{' on average' if varies else ''}: node "
            f"{network.nodes[node].name} has load {loads[node]:.6g}, so its queue grows without "
            "bound. Give it more or faster servers, or a capacity, or ask about a time `within`",
        )


def in_doubt(network: Network) -> np.ndarray:
    """The unbounded nodes whose load depends on how often others are full.

    Only a simulation can tell whether those are stable.
    """
    most = network.column("servers") * network.service_rates
    flows = network.throughputs
    for _ in range(min(len(network), 50)):  # each round lowers an upper bound on the flows
        flows = network.arrival_rates + np.minimum(flows, most) @ network.routing
    slowed = network.refuses("block", "repeat").any(axis=1)
    return unbounded(network) & (slowed | _rerouted(network) | (flows >= most * (1 - ROUNDING)))
