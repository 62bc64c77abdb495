"""A first guide for a job that is late by one long service of its own, with no wait.

Where a law has a long tail, that is the likeliest way, and Chernoff's bound in `lateness` is far
too high for it. Here V is the chance that a service outlasts the time left: the one that is under
way, from its phase, or the longest of those that may still come.
"""

import math

import numpy as np
from scipy.linalg import expm

from dynis_ray.markov.tracking import CHANCE, LEVELS
from dynis_ray.methods.guided.first_guess import ramp_knots
from dynis_ray.methods.guided.guide import Feature, Guide
from dynis_ray.methods.guided.settings import SETTINGS
from dynis_ray.methods.guided.stratum import Stratum
from dynis_ray.model.graph import reachable

_TINY = 1e-290


def _log_survivals(problem: Stratum, node: int, times: np.ndarray) -> np.ndarray:
    """[time, phase], without the first jumps that the way bars."""
    rates = problem.network.nodes[node].service.rates.copy()
    never = problem.way.never if problem.way else ()
    rates[0, [item for kind, at, item in never if (kind, at) == ("own", node) and item]] = 0
    return np.log(np.array([expm(rates * time).sum(axis=1) for time in times]).clip(_TINY, 1))


def long_service_guess(problem: Stratum) -> Guide | None:
    """None unless the tracked job may come to a service with a long tail."""
    events, network, limit = problem.events, problem.network, problem.question.time_limit
    if not events.positions("own"):
        return None
    knots = ramp_knots(events.parts[0], np.zeros(1))
    logs = {
        node: _log_survivals(problem, node, limit * (1 - knots / LEVELS))
        for node in np.flatnonzero(problem.places).tolist()
    }
    longest = max(x[0, 0] + limit * network.service_rates[i] for i, x in logs.items())
    if longest < SETTINGS.long_tail or not SETTINGS.own_service:
        return None
    anywhere = np.max([x[:, 0] for x in logs.values()], axis=0)
    edges = network.layout.edges & (problem.question.at is None)

    def still_to_come(nodes: np.ndarray) -> np.ndarray:
        later = [x[:, 0] for i, x in logs.items() if reachable(edges, nodes)[i]]
        return np.max([anywhere - SETTINGS.by_waiting, *later], axis=0)

    heights = {}
    for at, (kind, node, item, _) in events.counters.items():
        if node is not None and kind in ("here", "own"):
            heights[at] = here = still_to_come(network.mask([node]))
            if kind == "own":
                heights[at] = np.maximum(logs[node][:, item], still_to_come(edges[node])) - here
        elif kind == "tracked" and item:
            heights[at] = np.full(len(knots), -SETTINGS.by_waiting)
    boost = math.log(SETTINGS.tagged / CHANCE) - anywhere[0]
    heights[events.dynamics.stopwatch.tracked] = np.full(len(knots), boost)
    weights = np.diff([*heights.values()], prepend=0)
    features = tuple(map(Feature, heights))
    return Guide(knots, features, weights, -boost, SETTINGS.own_ceiling).rounded()
