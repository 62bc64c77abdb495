"""States in which the nodes are as full as the rules allow."""

import numpy as np

from dynis_ray.markov.events import Events
from dynis_ray.markov.queues import in_service
from dynis_ray.model.network import Network


def full_state(
    network: Network, events: Events, wanted: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """With up to the `wanted` jobs at each node. They get shared room in a random order."""
    layout, state = network.layout, events.start.copy()
    jobs = np.zeros(len(network), int)
    for index in random.permutation(len(network)).tolist():
        free = (room - jobs[[*nodes]].sum() for nodes, room, _ in layout.limits(index))
        most = layout.population - jobs.sum() if network.closed else wanted[index]
        jobs[index] = max(min(most, layout.most_jobs(index), *free), 0) * (wanted[index] > 0)
    if network.closed and jobs.sum() < layout.population:
        return state
    for at in events.positions("jobs", "begun"):
        kind, node = events.counters[at].kind, events.counters[at].node or 0
        state[at] = jobs[node] if kind == "jobs" else in_service(network, jobs.tolist(), node)
    return state
