"""Dividing a long-run question about jobs into its parts."""

import numpy as np

from dynis_ray.model.figures import means_needed
from dynis_ray.model.graph import reachable
from dynis_ray.model.network import Network
from dynis_ray.model.question import Fate, Question


def asked_nodes(network: Network, question: Question) -> np.ndarray:
    """Those at which the jobs are that a question is about."""
    asked, at = network.has_traffic, question.at
    if question.job_class is not None:
        asked = asked & (network.column("job_class") == question.job_class)
    return (
        asked
        if at is None
        else asked & network.mask(network.layout.stations((at, *question.copies)))
    )


def share_counted(network: Network, question: Question, kind: str) -> np.ndarray:
    """Of the jobs that each node turns away, or that give up there.

    For the whole network, only those count that leave for good.
    """
    key = "overflow_to" if kind == "loss" else "abandon_to"
    return network.for_good(key) if question.at is None else np.ones(len(network))


def fates_of(network: Network, question: Question) -> list[Fate]:
    """Those that can happen. With none, the answer is 0."""
    if question.measure == "summary":
        return means_needed(network)
    at, delay, asked = question.at, question.delay, asked_nodes(network, question)

    def each(kind: str, able: np.ndarray) -> list[Fate]:
        return [Fate(kind, node) for node in np.flatnonzero(able & asked).tolist()]

    gives_up = network.can_abandon & (share_counted(network, question, "abandonment") > 0)
    early = {
        "loss": _losses(network, asked & (share_counted(network, question, "loss") > 0)),
        "abandonment": each("abandonment", gives_up),
    }
    early["loss"] += [x for x in each("loss", network.can_fail) if x not in early["loss"]]
    if not delay:
        return early[question.measure]
    if question.measure == "waiting_time":
        takes_time = network.layout.can_wait
    else:
        takes_time = network.has_traffic if at is not None else last_nodes(network)
    if delay.is_mean:
        return [Fate("mean", at)] * bool((takes_time & asked).any())
    return each("late", takes_time) + [f for own in early.values() for f in own if delay.count_lost]


def _losses(network: Network, counted: np.ndarray) -> list[Fate]:
    """One for each set of nodes that must fill for a job to be lost."""
    found: dict[tuple, list[int]] = {}
    for shared in network.layout.refusals:
        for node in np.flatnonzero(network.turns_away(shared) & counted).tolist():
            pool = network.layout.pool(node) if shared is None else ()
            found.setdefault((shared, pool), []).append(node)
    return [Fate("loss", first, (*rest,), key[0]) for key, (first, *rest) in found.items()]


def filling(network: Network, fate: Fate) -> tuple[tuple[int, ...], int]:
    """The nodes that must fill for a loss, and the jobs that they then hold."""
    assert fate.node is not None
    if fate.shared is not None:
        return network.shared[fate.shared]
    pool = network.layout.pool(fate.node)
    room = network.column("capacity")[[*pool]]
    pool, room = (pool, room) if np.isfinite(room).all() else ((fate.node,), room.min())
    return network.layout.stations(pool), int(room.sum())


def _ways_on(network: Network) -> np.ndarray:
    """The queues that a balancer compares grow together, so they count as one."""
    return network.layout.edges | network.layout.compared


def last_nodes(network: Network) -> np.ndarray:
    """One node of each set that jobs can go round in, but cannot go on from."""
    edges = _ways_on(network)
    leads = np.array([reachable(edges, network.mask([i])) for i in range(len(network))])
    return ~(leads & ~leads.T).any(axis=1) & (leads.argmax(axis=1) == np.arange(len(network)))


def timed_nodes(network: Network, question: Question, fate: Fate) -> np.ndarray:
    """Those at which a part's time counts, or its jobs are lost."""
    if fate.node is None or fate.kind == "mean":
        return asked_nodes(network, question)
    own = network.mask([fate.node, *fate.others])
    if fate.kind == "late" and question.at is None:
        return network.has_traffic & reachable(_ways_on(network).T, own) & ~network.layout.routers
    return own


def destinations(network: Network) -> np.ndarray:
    """[node, last node]: the share of a job at one node that is put down to each last node."""
    used, visits = np.ix_(*[network.has_traffic] * 2), np.eye(len(network))
    visits[used] = np.linalg.inv(visits[used] - network.routing[used])
    ends, edges = last_nodes(network), _ways_on(network).T
    leads = np.array([reachable(edges, network.mask([i])) & end for i, end in enumerate(ends)])
    shares = np.where(leads.T, visits.clip(1e-300), 0)
    return shares / shares.sum(axis=1, keepdims=True)


def risky_entries(network: Network) -> np.ndarray:
    """The nodes whose arrivals from outside may be turned away, there or further on."""
    full = np.any([refused[-1] for refused in network.layout.refusals.values()], axis=0)
    return reachable(network.layout.passes.T, full) & (network.arrival_rates > 0)
