"""The mixtures of classes that counts of jobs cannot describe."""

import numpy as np

from dynis_ray.model.graph import reachable
from dynis_ray.model.network import Network
from dynis_ray.model.question import Question


def why_not_counted(network: Network, question: Question) -> str | None:
    if network.closed and len(set(network.column("job_class")[network.has_traffic])) > 1:
        return "this closed network has several classes"
    for index in np.flatnonzero(network.has_traffic).tolist():
        node = network.nodes[index]
        mixed = node.discipline == "fifo" and network.layout.can_wait[[*node.lines]].any()
        if mixed and _order_matters(network, question, node.lines):
            return f"counts of jobs cannot say the order of the classes that wait at {node.name}"
    return None


def _order_matters(network: Network, question: Question, lines: tuple[int, ...]) -> bool:
    """It does not if the classes fare alike from here on, and none is asked about afterwards."""
    edges, own = network.layout.edges, network.mask(lines)
    later = reachable(edges, edges[own].any(axis=0))
    stations = np.array([network.layout.lines(i)[0] for i in range(len(network))])

    def conduct(i: int) -> tuple:
        node, law, layout = network.nodes[i], network.nodes[i].service, network.layout
        routes = (
            np.bincount(stations, x[i])
            for x in (network.routing, layout.overflows * later[i], layout.retreats)
        )
        rules = node.abandon_rate, later[i] and node.capacity, node.balancer and node.balancer[::2]
        return law.rates.tobytes(), law.true, *rules, *(row.tobytes() for row in routes)

    on = np.flatnonzero(own | later).tolist()
    if len({(stations[i], conduct(i)) for i in on}) > len(set(stations[on])):
        return True
    if question.measure == "summary" or (question.delay and not question.delay.is_mean):
        return True
    at_the_door = question.measure == "loss" and not (later & network.can_turn_away).any()
    return question.job_class is not None and not at_the_door
