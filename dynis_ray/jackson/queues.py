"""The description of the queues that both kernels read."""

import numpy as np

from dynis_ray.jackson.busy_period import BusyPeriod
from dynis_ray.kernels.jackson.tables import Queues


def tabulate_queues(
    problem: BusyPeriod, source: np.ndarray, target: np.ndarray, size: np.ndarray, floor: float
) -> Queues:
    """Paths end when a buffer fills, or when ⟨size, queues⟩ falls to `floor`."""
    gauge, ceiling = problem.membership.astype(float), problem.capacities.astype(float)
    if (size == size[0]).all() and gauge[0].all():  # one gauge can watch both ends
        gauge, ceiling = gauge * size[0], ceiling * size[0]
    else:
        gauge, ceiling = np.vstack([size, gauge]), np.append(np.inf, ceiling)
    servers = problem.network.servers.astype(float)
    return Queues(source, target, servers, np.ascontiguousarray(gauge), ceiling, float(floor))
