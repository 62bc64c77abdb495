"""A plain network that is roughly like another, for first guesses to be made from.

So no rule needs a theory of its own. What the guess gets wrong, scouts and fits put right.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from dynis_ray.methods.guided.settings import SETTINGS
from dynis_ray.methods.guided.stratum import Stratum
from dynis_ray.model.laws import exponential
from dynis_ray.model.network import Network
from dynis_ray.model.nodes import Node

_INSTANT = 1e6  # a router's rate, over the fastest


def home_of(problem: Stratum) -> int:
    """A closed network is cut open at the node that most likely holds the spare jobs."""
    network = problem.network
    pools = network.throughputs / network.service_rates * (network.loads == 0)
    spare = np.where(problem.places | network.layout.routers, -1, network.loads + pools)
    return int(np.where(network.has_traffic, spare, -2).argmax())


@lru_cache(maxsize=8)
def stand_in(problem: Stratum) -> Network:
    """Balancers split evenly, and each line has the share of the servers that others leave."""
    if (network := problem.network).plain:
        return network
    instant, layout = exponential(_INSTANT * network.speeds.max()), network.layout
    nodes = [
        Node(*node[:8])._replace(service=instant if node.is_router else node.service)
        for node in network.nodes
    ]
    speeds = network.phases.service_speed.copy()
    for index, node in enumerate(network.nodes):
        others = [
            i for i in node.lines if i < index or (i > index and node.discipline == "sharing")
        ]
        speeds[:, index] *= max(1 - network.own_loads[others].sum(), SETTINGS.least_speed)
    detours = SETTINGS.detours * (layout.overflows + layout.retreats)
    routing = network.routing * (1 - detours.sum(axis=1, keepdims=True)) + detours
    if network.closed:
        home = home_of(problem)
        routing[:, home] = 0
        nodes[home] = nodes[home]._replace(arrivals=exponential(network.throughputs[home]))
    phases = network.phases._replace(service_speed=speeds)
    return replace(network, nodes=tuple(nodes), routing=routing, phases=phases, shared=())


@lru_cache(maxsize=8)
def visits(problem: Stratum) -> np.ndarray:
    """[i, j]: how often a job at node i of the stand-in will be at node j, if none is lost."""
    found, own = np.eye(len(problem.network)), np.ix_(problem.visited, problem.visited)
    found[own] = np.linalg.inv(found[own] - stand_in(problem).routing[own])
    return found
