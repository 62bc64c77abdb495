"""Whether a network settles down: no deadlock, and no queue that grows without bound."""

import math

import numpy as np

from dynis_ray.errors import JobError
from dynis_ray.model.graph import reachable
from dynis_ray.model.network import ROUNDING, Network

_ABSURD = 10  # a load that a slip explains better than a design does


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
    stuck = (blocks | repeats).any(axis=0) | np.isfinite(network.column("capacity"))
    while True:
        elsewhere = (network.sends & ~(repeats & stuck)).any(axis=1) | (network.exits > 0)
        still = stuck & ((blocks & stuck).any(axis=1) | ~elsewhere) & network.sends.any(axis=1)
        if (still == stuck).all():
            break
        stuck = still
    circle = stuck & (blocks | repeats)[stuck].any(axis=0)
    if circle.any() and _could_all_be_full(network, circle, blocks | repeats):
        raise JobError(
            network.field(int(circle.argmax()), "when_full"),
            f"the nodes {names(circle)} can deadlock: they form a circle, and when all are full "
            "each waits for the next. Let one of them lose jobs, or take away its capacity",
        )


def _could_all_be_full(network: Network, stuck: np.ndarray, waits: np.ndarray) -> bool:
    """In a closed network it takes enough jobs to fill the smallest circle."""
    if not network.closed:
        return True
    from scipy.sparse.csgraph import shortest_path

    room = np.array([network.layout.most_jobs(i) for i in np.flatnonzero(stuck).tolist()])
    costs = waits[np.ix_(stuck, stuck)] * room
    round_trips = np.where(costs > 0, costs + shortest_path(costs).T, np.inf)
    return bool(network.shared) or round_trips.min() <= network.layout.population


def unbounded(network: Network) -> np.ndarray:
    """The nodes where nothing but service keeps the queue short."""
    limited = np.isfinite([network.layout.most_jobs(i) for i in range(len(network))])
    limited |= network.column("abandon_rate") > 0
    return network.has_traffic & ~limited & np.isfinite(network.column("servers"))


def _downstream(network: Network, origins: np.ndarray) -> np.ndarray:
    return reachable(network.layout.edges, network.layout.edges[origins].any(axis=0))


def _rerouted(network: Network) -> np.ndarray:
    """The nodes whose share of the jobs depends on the queues."""
    layout = network.layout
    moved = network.refuses("repeat").any(axis=1) | layout.detours.any(axis=1)
    compared = np.array(layout.compared.any(axis=0))
    return _downstream(network, np.array(moved)) | reachable(layout.edges, compared)


def _with_stations(network: Network, nodes: np.ndarray) -> np.ndarray:
    return network.mask(network.layout.stations(np.flatnonzero(nodes).tolist()))


def _thinned(network: Network) -> np.ndarray:
    """The nodes that may get fewer jobs than the traffic equations say."""
    cancels = np.array([any(call.cancel for call in node.calls) for node in network.nodes])
    losing = network.can_turn_away | network.can_abandon | network.can_fail | cancels
    beside = _with_stations(network, losing) & ~losing
    return (
        _with_stations(network, _downstream(network, losing) | _rerouted(network))
        | beside
        | network.can_fail
    )


def paced(network: Network) -> np.ndarray:
    """The nodes that keep up at a load of 1, as nothing at them or before them is random."""
    jolted = reachable(network.layout.edges, network.has_traffic & ~network.is_steady)
    return ~jolted & (abs(network.loads - 1) <= ROUNDING) & unbounded(network)


def grows(network: Network, node: int, surely: bool) -> Unstable:
    """For a queue that only a simulation shows to."""
    how = "grows" if surely else "has a load too close to 1 to tell if it grows"
    return Unstable(
        network.field(node, "service"),
        f"the network is unstable: with blocking, routing and losses counted, the queue at node "
        f"{network.nodes[node].title} {how} without bound. Give it more or faster servers, or a "
        "capacity, or ask about a time `within`",
    )


def may_collapse(network: Network) -> bool:
    """Whether a backlog may bring more work, or slow the work down, and so keep itself up."""
    layout, repeats = network.layout, network.refuses("repeat").any()
    retries = any(
        reachable(layout.edges, row)[i] for i, row in enumerate(layout.detours) if row.any()
    )
    slows = any(
        np.diff([k * share for k, share in x.speed]).min(initial=0) < 0 for x in network.nodes
    )
    tries = any(call.attempts > 1 for node in network.nodes for call in node.calls)
    return bool(repeats or retries or slows or (tries and network.loads_with_all_tries.max() >= 1))


def longest_overload(network: Network) -> float:
    """Under a schedule, the longest time for which a backlog lasts if all flows are steady."""
    if not (schedule := network.schedule) or math.isinf(schedule.period):
        return 0.0
    endless = np.isinf([network.layout.most_jobs(i) for i in range(len(network))])
    spare = (network.servers_by_row - network.busy_by_row)[:, endless].clip(max=1e9)
    backlog, since, longest = np.zeros(endless.sum()), np.zeros(endless.sum()), 0.0
    for length, own in zip(2 * schedule.lengths, np.tile(spare, (2, 1)), strict=True):
        time = np.where(own > 0, np.minimum(backlog / own.clip(1e-9), length), length)
        longest = max(longest, (since + time).max(initial=0))
        backlog = (backlog - own * length).clip(0)
        since = (since + length) * (backlog > 0)
    return float(longest)


def check_loads(network: Network) -> None:
    """Refuse a queue that the traffic equations show to grow."""
    loads = np.where(unbounded(network) & ~_thinned(network) & ~paced(network), network.loads, 0)
    if loads[node := int(loads.argmax())] >= 1 - ROUNDING:
        varies = (
            len(network.phase_law) > 1 or network.sources or network.breakdowns or network.schedule
        )
        raise Unstable(
            network.field(node, "service"),
            f"the network is unstable{' on average' if varies else ''}: node "
            f"{network.nodes[node].name} has load {loads[node]:.6g}, so its queue grows without "
            "bound. Give it more or faster servers, or a capacity, or ask about a time `within`"
            + ". A bare number is a rate; write a time as 40ms or {mean: T}"
            * bool(loads[node] > _ABSURD),
        )


def in_doubt(network: Network) -> np.ndarray:
    """The unbounded nodes whose load depends on the other queues.

    Only a simulation can tell whether those are stable.
    """
    if not unbounded(network).any():
        return unbounded(network)
    most = network.column("servers") * network.service_rates
    flows = network.throughputs
    for _ in range(min(len(network), 50)):  # each round lowers an upper bound on the flows
        flows = network.arrival_rates + np.minimum(flows, most) @ network.routing
    loads = [(flows / most)[[*network.layout.lines(i)]].sum() for i in range(len(network))]
    unknown = network.refuses("block", "repeat").any(axis=1) | _rerouted(network)
    unknown |= network.layout.calls | network.layout.is_called
    return unbounded(network) & (
        _with_stations(network, unknown) | (np.array(loads) >= 1 - ROUNDING)
    )


def retry_loops(network: Network) -> list[np.ndarray]:
    """The sets of nodes that retries go round in, and in which they can pile up without bound."""
    layout, found = network.layout, dict[bytes, np.ndarray]()
    endless = np.isinf([layout.most_jobs(i) for i in range(len(network))])
    kept = [(layout.overflows, "overflow_to"), (layout.retreats, "abandon_to")]
    retries = np.any([x.any(axis=1) & (network.for_good(key) == 0) for x, key in kept], axis=0)
    for index in np.flatnonzero(retries & network.has_traffic).tolist():
        own = network.mask([index])
        loop = reachable(layout.edges, layout.detours[index]) & reachable(layout.edges.T, own)
        if (loop := loop & endless).any():
            found[loop.tobytes()] = loop
    return list(found.values())
