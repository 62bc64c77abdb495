"""The ordinary figures of a network. Each is a ratio of long-run means of the state.

A problem with the measure `summary` has a part for each of those means.
"""

import math
from typing import NamedTuple

import numpy as np

from dynis_ray.model.network import Network
from dynis_ray.model.question import Fate

Terms = dict[Fate, float]
_ONE = Fate("one", None)


class Ratio(NamedTuple):
    figure: str
    node: int | None  # None stands for the network
    above: Terms
    below: Terms


def ratios_of(network: Network) -> list[Ratio]:
    """For the nodes that hold jobs. A closed network has no response time."""
    found, nodes = [], np.flatnonzero(network.has_traffic & ~network.layout.routers).tolist()
    for i in nodes:
        node, waiting, admitted = network.nodes[i], Fate("waiting", i), Fate("admitted", i)
        queues, refuses = (
            network.layout.can_wait[i],
            network.can_turn_away[i] or network.can_fail[i],
        )
        own: dict[str, tuple[Terms, Terms]] = {
            "throughput": ({admitted: 1, waiting: -node.abandon_rate}, {_ONE: 1}),
            "busy": ({Fate("busy", i): 1}, {_ONE: node.servers}),
            "mean jobs": ({Fate("held", i): 1}, {_ONE: 1}),
            "mean wait": ({Fate("unserved", i): 1} if queues else {}, {admitted: 1}),
            "loss": ({Fate("refused", i): 1} if refuses else {}, {Fate("offered", i): 1}),
        }
        if math.isinf(node.servers):
            del own["busy"]
        found += [Ratio(figure, i, *sums) for figure, sums in own.items()]
    held: Terms = {Fate("held", i): 1 for i in nodes}
    whole = Ratio("mean response time", None, held, {Fate("entering", None): 1})
    return found if network.closed else [*found, whole]


def means_needed(network: Network) -> list[Fate]:
    return [*dict.fromkeys(x for ratio in ratios_of(network) for x in (*ratio.above, *ratio.below))]


def as_matrices(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """[ratio, mean]: the coefficients above the line, and those below it."""
    means, ratios = means_needed(network), ratios_of(network)
    above = [[ratio.above.get(mean, 0.0) for mean in means] for ratio in ratios]
    below = [[ratio.below.get(mean, 0.0) for mean in means] for ratio in ratios]
    return np.array(above), np.array(below)
