"""Moving many separate paths by one burst each, for pilot runs."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynis_ray.compiled import inline, kernel
from dynis_ray.kernels.events import burst as rows
from dynis_ray.kernels.events.burst import Lanes, burst
from dynis_ray.kernels.events.tables import Chain, Tilts
from dynis_ray.kernels.events.vectors import LANES
from dynis_ray.kernels.streams import open_stream

U = np.uint64
_WORTH_A_THREAD = 2_000_000  # steps × events


class Paths(NamedTuple):
    states: np.ndarray  # [path, value]: the value 1 and the counters, in single precision
    time_left: np.ndarray

    def take(self, which: np.ndarray | slice) -> "Paths":
        return Paths(self.states[which], self.time_left[which])

    @classmethod
    def join(cls, groups: list["Paths"]) -> "Paths":
        return cls(*map(np.concatenate, zip(*groups, strict=True)))


class Moved(NamedTuple):
    """For each path, what a burst did. The reward is relative to the weight before it."""

    paths: Paths
    going: np.ndarray
    log_ratio: np.ndarray
    log_guide: np.ndarray
    reward: np.ndarray
    offered: np.ndarray
    time: np.ndarray


@inline
def open_lanes(lanes: Lanes, key: np.ndarray, first: int) -> None:
    for lane in range(LANES):
        lanes.words[0, lane], lanes.words[1, lane] = open_stream(key, first + lane)


@dataclass
class Mover:
    """Paths move in groups, each on new streams of one family. So threads change no bit."""

    chain: Chain
    tilts: Tilts
    key: np.ndarray
    threads: int = 1
    steps: int = 0  # made so far, in all lanes

    def __post_init__(self) -> None:
        self._lanes, self._groups = (
            [Lanes.of(self.chain, self.tilts) for _ in range(self.threads)],
            0,
        )

    def move(self, paths: Paths, steps: int, tilted: np.ndarray | None = None) -> Moved:
        states, real = paths.states.copy(), np.zeros((rows.TIME + 1, len(paths.states)))
        real[rows.TILTED], real[rows.TIME_LEFT] = 0 if tilted is None else tilted, paths.time_left
        work = len(states) * steps * len(self.chain.rates)
        threads = min(self.threads, 1 + work // _WORTH_A_THREAD)

        def move_some(thread: int) -> None:
            which, stream = (thread, threads), (self.key, self._groups)
            fixed = self.chain, self.tilts, self._lanes[thread]
            _move(*fixed, stream, which, steps, tilted is not None, states, real)

        if threads > 1:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(move_some, range(threads)))
        else:
            move_some(0)
        groups = -(-len(states) // LANES)
        self._groups, self.steps = self._groups + groups, self.steps + steps * groups * LANES
        log_ratio = real[rows.LOG_RATIO] * (tilted is not None)
        going, moved = real[rows.GOING] > 0, Paths(states, real[rows.TIME_LEFT])
        return Moved(moved, going, log_ratio, *real[rows.LOG_GUIDE :])

    def log_guide(self, paths: Paths) -> np.ndarray:
        return self.move(paths, 0).log_guide


@kernel
def _move(
    chain: Chain,
    tilts: Tilts,
    lanes: Lanes,
    stream: tuple[np.ndarray, int],
    which: tuple[int, int],
    steps: int,
    tilting: bool,
    states: np.ndarray,
    real: np.ndarray,
) -> None:
    """Move every `which[1]`-th group of paths, from group `which[0]` on."""
    for first in range(which[0] * LANES, len(states), which[1] * LANES):
        open_lanes(lanes, stream[0], stream[1] * LANES + first)
        count = min(LANES, len(states) - first)
        for lane in range(U(LANES)):
            path = U(first + min(int(np.int64(lane)), count - 1))
            for value in range(U(states.shape[1])):
                lanes.values[value, lane] = states[path, value]
            lanes.real[rows.TILTED, lane] = real[rows.TILTED, path]
            lanes.real[rows.TIME_LEFT, lane] = real[rows.TIME_LEFT, path]
            lanes.real[rows.GOING, lane] = lane < count
        burst(chain, tilts, lanes, steps, tilting)
        for lane in range(U(count)):
            for value in range(U(states.shape[1])):
                states[U(first) + lane, value] = lanes.values[value, lane]
            for row in range(U(len(real))):
                real[row, U(first) + lane] = lanes.real[row, lane]
