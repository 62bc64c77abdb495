"""Dividing a long-run question about jobs into its parts."""

import numpy as np

from dynis_ray.model.figures import means_needed
from dynis_ray.model.graph import reachable
from dynis_ray.model.network import Network
from dynis_ray.model.question import Fate, Question


def fates_of(network: Network, question: Question) -> list[Fate]:
    """Those that can happen. With none, the answer is 0."""
    if question.measure == "summary":
        return means_needed(network)
    at, delay = question.at, question.delay
    counted = network.has_traffic if at is None else network.has_traffic & network.mask([at])

    def each(kind: str, able: np.ndarray) -> list[Fate]:
        return [Fate(kind, node) for node in np.flatnonzero(able & counted).tolist()]

    early = {"loss": network.can_lose, "abandonment": network.can_abandon}
    if not delay:
        return each(question.measure, early[question.measure])
    if question.measure == "waiting_time":
        takes_time = network.column("servers") < network.column("capacity")
    else:
        takes_time = network.has_traffic if at is not None else last_nodes(network)
    if delay.is_mean:
        return [Fate("mean", at)] * bool((takes_time & counted).any())
    lost = [fate for kind in early for fate in each(kind, early[kind]) if delay.count_lost]
    return each("late", takes_time) + lost


def last_nodes(network: Network) -> np.ndarray:
    """One node of each set that jobs can go round in, but cannot go on from."""
    leads = np.array([reachable(network.routing, network.mask([i])) for i in range(len(network))])
    return ~(leads & ~leads.T).any(axis=1) & (leads.argmax(axis=1) == np.arange(len(network)))


def timed_nodes(network: Network, question: Question, fate: Fate) -> np.ndarray:
    """Those at which a part's time counts."""
    if fate.node is None:
        return network.has_traffic
    own = network.mask([fate.node])
    whole_way = fate.kind == "late" and question.at is None
    return network.has_traffic & reachable(network.routing.T, own) if whole_way else own


def destinations(network: Network) -> np.ndarray:
    """[node, last node]: the share of a job at one node that is put down to each last node."""
    used, visits = np.ix_(*[network.has_traffic] * 2), np.eye(len(network))
    visits[used] = np.linalg.inv(visits[used] - network.routing[used])
    ends = last_nodes(network)
    leads = np.array(
        [reachable(network.routing.T, network.mask([i])) & end for i, end in enumerate(ends)]
    )
    shares = np.where(leads.T, visits.clip(1e-300), 0)
    return shares / shares.sum(axis=1, keepdims=True)
