"""Replications of plain paths. Each is a few *roots*, which go through the same stages.

A replication's sums are added to `totals`, which has for each row of a schedule and then for the
whole period: Σy and Σy² of its base y; and for each threshold the hits, Σx, Σx² and Σxy.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dynis_ray.compiled import kernel, short
from dynis_ray.kernels.jobs import records as r
from dynis_ray.kernels.jobs.memory import call
from dynis_ray.kernels.jobs.records import Net, State
from dynis_ray.kernels.jobs.simulator import Model, Simulator, Stage
from dynis_ray.kernels.simd.layout import WIDTH
from dynis_ray.kernels.simd.streams import open_stream
from dynis_ray.kernels.sizes import Sizes

OF_A_ROW, OF_A_THRESHOLD = 2, 4
DONE, BLOWN, NO_ROOM = range(3)
_PIECE = 2**16  # events between two looks at the fuse


@dataclass(frozen=True, eq=False)
class Roots:
    model: Model
    stages: tuple[Stage, ...]
    paths: int  # in a replication
    lead: int  # the threshold whose sums over the whole period are a replication's own value
    sizes: Sizes
    units: tuple[float, float] | None = None  # of that value and its base, if those are to be all
    walk: ClassVar[str] = "jobs.roots:PlainWalk"


class PlainWalk:
    def __init__(self, roots: Roots) -> None:
        self.roots, self.simulator = roots, Simulator(roots.model)
        self.stages = np.array(roots.stages, float)

    def replicate(self, *arguments: Any) -> int:
        return _replicate(self.simulator.address, self.simulator.memory.ctypes.data, *arguments)

    def grow(self) -> None:
        self.simulator.grow()

    def run(self, key: np.ndarray, replications: np.ndarray, last_clock: np.ndarray) -> tuple:
        """The steps, each value as a mantissa and an exponent, its base, and all further sums."""
        roots, model, simulator = self.roots, self.roots.model, self.simulator
        shape = model.rows + (model.rows > 1), OF_A_ROW + OF_A_THRESHOLD * model.width
        while True:
            totals, values = np.zeros(shape), np.zeros((len(replications), 2))
            simulator.net["steps"] = simulator.tables["parts"][:] = 0
            fixed = self.stages, roots.paths, roots.lead, key, int(replications[0]), last_clock
            if (ended := self.replicate(*fixed, values, totals)) != NO_ROOM:
                break
            self.grow()
        values *= roots.units or 1
        mantissas, exponents = np.frexp(values[:, 0])
        steps = int(simulator.net["steps"]) if ended == DONE else -1
        found = steps, 2 * mantissas, exponents.astype(np.int64) - 1
        if roots.units:
            return *found, values[:, 1] if roots.units[1] else None, np.zeros(0)
        return *found, values[:, 1], np.zeros(0), np.append(totals, simulator.tables["parts"])


@short
def is_blown(net: Net, last_clock: np.ndarray) -> bool:
    return net.steps // WIDTH >= last_clock[0]


@short
def walk_plainly(net: Net, s: State, last_clock: np.ndarray) -> bool:
    """To the end of the stage. Return whether the fuse has held."""
    while s.now < net.until and not s.status:
        if is_blown(net, last_clock):
            return False
        net.events, s.leapt = _PIECE, 0
        call(net.advance, net, s)
    return True


@short
def open_replication(net: Net, key: np.ndarray, number: int, rows: int, width: int) -> None:
    net.low, net.high = open_stream(key, number)
    for k in range(rows * (width + 1)):
        r.real_at(net.stops, k).value = r.real_at(net.sums, min(k, rows * width - 1)).value = 0.0
    for row in range(rows):
        r.real_at(net.bases, row).value = 0.0


@short
def open_stage(net: Net, stages: np.ndarray, stage: int) -> float:
    """Return its weight."""
    net.until, net.stage = stages[stage, 0], stage
    net.weight = net.leap_weight = stages[stage, 1]
    net.base_weight = 1.0 * (stages[stage, 1] > 0)
    return stages[stage, 1]


@short
def close_stage(net: Net, s: State, stages: np.ndarray, stage: int) -> None:
    """Under overflow, the base is the paths. In a second stage it is the share of that they saw."""
    if net.measure == r.OVERFLOW:
        first = stages[0, 0]
        seen = max(s.now - first, 0.0) / (stages[stage, 0] - first) if stage else 1.0
        r.real_at(net.bases, stage).value += seen


@short
def close_replication(net: Net, lead: int, value: np.ndarray, totals: np.ndarray) -> None:
    """The first row's sums become those of the whole period."""
    rows, width = max(len(totals) - 1, 1), (totals.shape[1] - OF_A_ROW) // OF_A_THRESHOLD
    for row in range(len(totals)):
        own, beyond = row % rows, 0.0
        y = r.real_at(net.bases, own).value
        totals[row, 0] += y
        totals[row, 1] += y * y
        for k in range(width - 1, -1, -1):
            beyond += r.real_at(net.stops, own * (width + 1) + k + 1).value * (row < rows)
            x, at = (
                r.real_at(net.sums, own * width + k).value + beyond,
                OF_A_ROW + OF_A_THRESHOLD * k,
            )
            totals[row, at] += x > 0
            totals[row, at + 1] += x
            totals[row, at + 2] += x * x
            totals[row, at + 3] += x * y
            r.real_at(net.sums, k).value = x + r.real_at(net.sums, k).value * (own > 0)
        r.real_at(net.bases, 0).value += y * (own > 0 and net.measure != r.OVERFLOW)
    value[0], value[1] = r.real_at(net.sums, lead).value, r.real_at(net.bases, 0).value


@kernel
def _replicate(
    net_address: int,
    state_address: int,
    stages: np.ndarray,
    paths: int,
    lead: int,
    key: np.ndarray,
    first: int,
    last_clock: np.ndarray,
    values: np.ndarray,
    totals: np.ndarray,
) -> int:
    net, s = r.net_at(net_address, 0), r.state_at(state_address, 0)
    for k in range(len(values)):
        open_replication(net, key, first + k, max(len(totals) - 1, 1), max(net.threshold_count, 1))
        for _ in range(paths):
            call(net.begin, net, s)
            for stage in range(len(stages)):
                open_stage(net, stages, stage)
                if not walk_plainly(net, s, last_clock):
                    return BLOWN
                if s.status == r.CROWDED:
                    return NO_ROOM
                if net.measure >= r.WAIT:
                    call(net.look, net, s)
                close_stage(net, s, stages, stage)
        close_replication(net, lead, values[k], totals)
    return DONE
