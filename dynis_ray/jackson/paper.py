"""The three families of subsolutions in Dupuis, Sezer and Wang (2007)."""

import math

import numpy as np

from dynis_ray.jackson.busy_period import BusyPeriod
from dynis_ray.jackson.pieces import Pieces


def paper_pieces(problem: BusyPeriod) -> Pieces | None:
    """The paper's own pieces, or None for a problem outside its families."""
    network, nodes = problem.network, problem.network.nodes
    arrivals, services = network.arrival_rates[0], network.service_rates[0]
    feedback = float(network.routing[-1, 0])
    if network.modulated or (network.servers > 1).any() or not network.is_tandem:
        return None
    shared = bool(problem.membership[0].all())
    if shared and not feedback:
        return _shared_buffer(arrivals[0], services, problem.buffers[0].capacity)
    if nodes == 2 and shared:
        return _feedback(arrivals[0], services, feedback, problem.buffers[0].capacity)
    if nodes == len(problem.buffers) == 2 and not feedback:
        return _individual_buffers(arrivals[0], services, problem.capacities)
    return None


def _pieces(log_y: list | np.ndarray, depth: float, layer: list, family: str) -> Pieces:
    """Wₖ(x) = ⟨rₖ, x⟩ + 2γ − layerₖ δ, where depth is nγ."""
    count = len(layer)
    arrays = np.array(log_y), np.zeros((count, 1)), np.full(count, -depth), np.array(layer, float)
    return Pieces(*arrays, family=f"the paper's, {family}", boundary_laws="feedback" in family)


def _shared_buffer(arrival: float, services: np.ndarray, capacity: int) -> Pieces:
    """Section 4.3.2."""
    nodes, gamma = len(services), math.log(services.min() / arrival)
    log_y = gamma * np.tri(nodes + 1, nodes, k=-1)[::-1]
    return _pieces(log_y, capacity * gamma, [*range(1, nodes + 2)], "tandem with a shared buffer")


def _individual_buffers(arrival: float, services: np.ndarray, capacities: np.ndarray) -> Pieces:
    """Section 4.3.1 and Table 3."""
    first, second = np.log(services / arrival)
    log_y = [[min(first, second), second], [first, 0], [0, 0]]
    depth = (capacities * [first, second]).min()
    return _pieces(log_y, depth, [1, 2, 3], "two nodes with a buffer each")


def _feedback(arrival: float, services: np.ndarray, beta: float, capacity: int) -> Pieces:
    """Section 5.3."""
    first, second = services
    gamma = math.log((1 - beta) * services.min() / arrival)
    if first >= second:
        a = math.log(first / (first + arrival - (1 - beta) * second))
    else:
        a = math.log(first / (arrival + beta * first))
    log_y = [[gamma, gamma], [gamma, gamma - a], [0, 0]]
    return _pieces(log_y, capacity * gamma, [1, 2, 1 + 2 * gamma / a], "two nodes with feedback")
