"""Jackson's law, which is a good first guess for a chain that is close to a Jackson network."""

import numpy as np

from dynis_ray.markov.view import events_of
from dynis_ray.model.problem import Problem


def log_product_form(problem: Problem, states: np.ndarray) -> np.ndarray | None:
    """[state], but for a constant. None if a state holds more than the jobs at each node."""
    network, events, found = problem.network, events_of(problem), np.zeros(len(states))
    for position, (kind, node, _, _) in events.counters.items():
        if not (jobs := states[:, position]).any():
            continue
        if kind != "jobs" or node is None or not problem.question.long_run:
            return None
        busy = np.minimum(np.arange(1, jobs.max() + 1), network.nodes[node].servers)
        ratios = network.throughputs[node] / network.service_rates[node] / busy
        found += np.append(0, np.log(ratios.clip(1e-300, 1e300)).cumsum())[jobs]
    return found
