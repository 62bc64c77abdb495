"""The paths that a burst moves together, and the rows in which it keeps their numbers."""

from typing import Any, NamedTuple

import numpy as np

from dynis_ray.compiled import inline
from dynis_ray.kernels.events.tables import Chain, Tilts
from dynis_ray.kernels.events.vectors import (
    load,
    rows,
    store,
)

# The rows of `Lanes.real`. A burst reads the first three, and writes all.
TILTED, GOING, TIME_LEFT, LOG_RATIO, LOG_GUIDE, REWARD, OFFERED, TIME = range(8)
ASLEEP = 8  # steps that a lane is to skip
TIME_VARIANCE = 9  # the long run adds up mean holding times, and this is what that leaves out
THRESHOLD, CHOSEN_RATE, CHOSEN_OFFER, PRESSURE = range(10, 14)
LOW, HIGH, EVENT = range(3)  # the rows of `Lanes.words`


class Lanes(NamedTuple):
    """A path in each lane, and room to compute with them. Each array is [row, lane]."""

    values: np.ndarray
    real: np.ndarray
    words: np.ndarray
    offers: np.ndarray  # [event] the constant of its rate, times its tilt
    cumulative: np.ndarray  # [event] the tilted rates before it; infinite past the last
    weights: np.ndarray  # [feature] its weights times the ramps, and then [curve] its height
    ramps: np.ndarray  # [ramp] its height, and then [ramp] what it adds to log V when full
    tilts: np.ndarray  # [move]

    @classmethod
    def of(cls, chain: Chain, tilts: Tilts) -> "Lanes":
        values = rows(chain.counters + len(chain.gauges) + 2 + len(tilts.backlog_ends), np.float32)
        values[0] = 1
        sizes = len(tilts.features) + len(tilts.curves), 2 * len(tilts.knots), len(tilts.move_ends)
        scratch = (rows(size, np.float32) for size in sizes)
        offers, cumulative = rows(len(tilts.order)), rows(2 * len(chain.rates))
        cumulative[1:] = np.inf
        return cls(values, rows(14), rows(3, np.uint64), offers, cumulative, *scratch)


@inline
def add(real: np.ndarray, row: int, amount: Any) -> None:
    store(real, row, load(real, row) + amount)
