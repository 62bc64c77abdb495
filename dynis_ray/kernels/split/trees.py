"""The estimator: RESTART with continuous levels.

1. A path is looked at now and then. What it earns until the next look is divided by N.
2. It has a *label* below N, and dies when N falls under that. A root's label is 0.
3. When N rises from a to b it makes b/a − 1 copies in the mean, with labels uniform in (a, b).
4. A ghost makes those copies for a seldom event, and so a path that has one by itself makes none.
   That holds for a seldom first state too.

The labels in any state are then uniform in (0, N), so the estimate is unbiased for any N, even one
that depends on the path's past. A weight depends only on the level, so none can run away.

In the long run, a window answers for the copies that are born in it. That covers every label only
if N keeps coming back to 1, which at a long rush hour it does not. So the labels below a *usual*
level stand for the root itself: they are all made when the window begins, and end with it.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dynis_ray.compiled import kernel, routine, short
from dynis_ray.kernels.jobs import records as r
from dynis_ray.kernels.jobs import roots
from dynis_ray.kernels.jobs.draws import uniform
from dynis_ray.kernels.jobs.memory import call, layout, table
from dynis_ray.kernels.jobs.records import Net, Record, State
from dynis_ray.kernels.jobs.roots import BLOWN, DONE, NO_ROOM, PlainWalk, Roots
from dynis_ray.kernels.jobs.simulator import Simulator
from dynis_ray.kernels.simd.floats import exp, log
from dynis_ray.kernels.split.levels import GUIDE, WIDE, guide_at, level_of
from dynis_ray.kernels.split.moves import (
    SILENT,
    copy,
    first_ghost,
    leeway,
    look,
    next_gap,
    next_ghost,
    set_out,
)

# Copies that wait on the stack, after their state. One of them is the path that is being moved.
_BROOD = layout(f8="low high level gap label", i8="copies size")
_brood_at, _BROOD_BYTES = table(_BROOD), _BROOD.itemsize
_STACK = 8  # times the room of one state
_MOST_COPIES = 2.0**40


@dataclass(frozen=True, eq=False, kw_only=True)
class Trees(Roots):
    weights: np.ndarray
    numbers: dict[str, float]  # as in `levels.GUIDE`
    walk: ClassVar[str] = "split.trees:TreeWalk"


class Guide:
    """The memory that splitting needs beside a simulator's."""

    def __init__(
        self, simulator: Simulator, weights: np.ndarray, numbers: dict[str, float]
    ) -> None:
        inputs, self._guide = simulator.model.inputs, np.zeros(1, GUIDE)
        self.ghost, self.path = simulator.new_state(), simulator.new_state()
        self._arrays = {"weights": weights, "inputs": inputs, "ghost": self.ghost}
        self._arrays["units"] = np.ones(2 * len(inputs) + 2 * WIDE + 2, np.float32)
        self._arrays["stack"] = stack = np.empty(_STACK * int(simulator.net["room"]), np.uint8)
        addresses = {name: array.ctypes.data for name, array in self._arrays.items()}
        sizes = {"count": len(inputs), "stack_end": stack.ctypes.data + len(stack)}
        for name, value in (numbers | addresses | sizes).items():
            self._guide[name] = value
        self.address = self._guide.ctypes.data


class TreeWalk(PlainWalk):
    roots: Trees

    def __init__(self, trees: Trees) -> None:
        super().__init__(trees)
        self.guide = Guide(self.simulator, trees.weights, trees.numbers)

    def grow(self) -> None:
        super().grow()
        self.guide = Guide(self.simulator, self.roots.weights, self.roots.numbers)

    def replicate(self, *arguments: Any) -> int:
        simulator, guide = self.simulator, self.guide
        states = simulator.memory.ctypes.data, guide.path.ctypes.data
        return _replicate(
            simulator.address, guide.address, *states, np.zeros(2, _BROOD), *arguments
        )


@routine
def _spawn(
    net: Net, guide: Record, s: State, path: Record, level: float, chance: float, most: float
) -> None:
    """Copies of a state for the rise from a path's level to this one, with labels up to `most`."""
    low, high = exp(max(path.level, 0.0)), exp(max(min(level, most), 0.0))
    copies = int(min(chance * (high / low - 1), _MOST_COPIES) + uniform(net)) if high > low else 0
    if copies and not s.status:
        if guide.height + s.size + _BROOD_BYTES > guide.stack_end:
            s.status = r.CROWDED
            return
        copy(net, guide.height, s)
        brood = _brood_at(guide.height + s.size, 0)
        brood.low, brood.high, brood.level, brood.gap = low, high, level, path.gap
        brood.copies, brood.size = copies, s.size
        guide.height += s.size + _BROOD_BYTES


@routine
def _move(net: Net, guide: Record, s: State, path: Record, end: float, weight: float) -> bool:
    """From one look to the next. Return whether the path lives."""
    set_out(net, guide, s, path.gap, end, weight * exp(-max(path.level, 0.0)))
    while True:
        chance, ghost = next_ghost(net, guide, s, path.gap), r.state_at(guide.ghost, 0)
        if not chance:
            break
        _spawn(
            net,
            guide,
            ghost,
            path,
            max(level_of(net, guide), path.level - guide.fall),
            chance,
            np.inf,
        )
        s.status = r.CROWDED if ghost.status == r.CROWDED else s.status
    if s.status:
        return False
    seen = look(net, guide, s)
    wanted = level_of(net, guide)
    # So that a hole in the net hides nothing, a level falls slowly, and not while the path earns.
    level = max(wanted, path.level - guide.fall * (s.leapt or not net.earned))
    if level <= 0 and not s.disturbed:
        s.cause = 0
    path.gap = next_gap(guide, path.gap, wanted - path.level, level, seen, leeway(net, guide, s))
    lives = path.label <= max(level, 0.0)
    if not s.leapt:
        _spawn(net, guide, s, path, level, 1.0, np.inf)
    path.level = level
    return lives and not s.status


@short
def _follow_copies(
    net: Net,
    guide: Record,
    address: int,
    path: Record,
    stage_end: float,
    end: float,
    weight: float,
    last_clock: np.ndarray,
) -> int:
    """Each to its death, the latest first. Those of a family that grows without end are dropped."""
    last_step, net.base_weight = net.steps + guide.most_events, 0.0
    while guide.height > guide.stack:
        brood = _brood_at(guide.height - _BROOD_BYTES, 0)
        s = copy(net, address, r.state_at(guide.height - _BROOD_BYTES - brood.size, 0))
        path.label = log(brood.low + uniform(net) * (brood.high - brood.low))
        path.level, path.gap, brood.copies = brood.level, brood.gap, brood.copies - 1
        guide.height -= (brood.size + _BROOD_BYTES) * (brood.copies == 0)
        call(net.redraw, net, s)
        until = stage_end if path.label < guide.usual else end
        while s.now < until and net.steps < last_step and not roots.is_blown(net, last_clock):
            # A second stage stands for all the time `within`, and this much of that is too late.
            missed = max(s.now - stage_end, 0.0) / (net.within - stage_end) if net.stage else 0.0
            if not _move(net, guide, s, path, until, weight * (1 - missed)):
                break
        if s.status == r.CROWDED or roots.is_blown(net, last_clock):
            return NO_ROOM if s.status == r.CROWDED else BLOWN
        if net.steps >= last_step:
            r.real_at(net.parts, net.focus_count * net.place_count * net.cause_count).value += 1
            guide.height = guide.stack
    return DONE


@kernel
def _replicate(
    net_address: int,
    guide_address: int,
    root_address: int,
    copy_address: int,
    pair: np.ndarray,
    stages: np.ndarray,
    paths: int,
    lead: int,
    key: np.ndarray,
    first: int,
    last_clock: np.ndarray,
    values: np.ndarray,
    totals: np.ndarray,
) -> int:
    """A replication is its roots' stages, and all that springs from those until it dies."""
    net, guide, s = (
        r.net_at(net_address, 0),
        guide_at(guide_address, 0),
        r.state_at(root_address, 0),
    )
    root, guide.height = pair[0], guide.stack
    last = stages[0, 0] if len(stages) == 1 else min(net.horizon - 1.0, np.floor(net.within))
    for k in range(len(values)):
        roots.open_replication(
            net, key, first + k, max(len(totals) - 1, 1), max(net.threshold_count, 1)
        )
        for _ in range(paths):
            root.label, root.level, root.gap = -1.0, 0.0, guide.least_gap
            chance, ghost = first_ghost(net, guide), r.state_at(guide.ghost, 0)
            if chance:
                _spawn(net, guide, ghost, root, level_of(net, guide), chance, np.inf)
                if ghost.status == r.CROWDED:
                    return NO_ROOM
            call(net.begin, net, s)
            if net.rare_starts:
                call(net.look, net, s)
                root.level = level_of(net, guide)
            for stage in range(len(stages)):
                weight, end = roots.open_stage(net, stages, stage), stages[stage, 0]
                if not weight:
                    net.ring = SILENT
                    if not roots.walk_plainly(net, s, last_clock):
                        return BLOWN
                    call(net.look, net, s)
                    level = level_of(net, guide)  # higher copies belong to earlier windows
                    if guide.usual:
                        _spawn(net, guide, s, root, level, 1.0, guide.usual)
                    root.level = level
                while s.now < end and not s.status:
                    net.base_weight = 1.0
                    _move(net, guide, s, root, end, weight)
                    ended = _follow_copies(
                        net, guide, copy_address, pair[1], end, last, weight, last_clock
                    )
                    if ended != DONE or roots.is_blown(net, last_clock):
                        return ended or BLOWN
                if s.status == r.CROWDED:
                    return NO_ROOM
                roots.close_stage(net, s, stages, stage)
        roots.close_replication(net, lead, values[k], totals)
    return DONE
