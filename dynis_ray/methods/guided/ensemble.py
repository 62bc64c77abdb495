"""The pilot: a weighted ensemble of tilted paths, whose family trees are kept.

Paths are sorted into bins of log V. After each burst they are split or thinned, so that a bin's
paths have about equal weight × V and no bin holds more than its share of the ensemble (Huber and
Kim, 1996). The bins find their own probabilities, so V need only point the right way.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from dynis_ray.compiled import kernel
from dynis_ray.engine.pilots import Pilots
from dynis_ray.kernels.events.population import Moved, Mover, Paths
from dynis_ray.kernels.events.trees import BULK_DEPTH, MOST_COPIES, ROULETTE_BELOW, SPLIT_ABOVE
from dynis_ray.kernels.simd.floats import exp, log
from dynis_ray.methods.guided.settings import SETTINGS
from dynis_ray.methods.guided.starts import Odds

_BINS, _NARROWEST = 256, 0.7  # of log V; a path seldom crosses a narrower bin in several bursts
_SORTED = 16  # places in a bin; paths in order of V are thinned evenly
_TINY = 1e-307  # near the least number that `log` takes
_NO_DIGIT = 60.0  # as a logarithm; terms so far below the largest change no digit of a sum


def logsumexp(logs: np.ndarray) -> float:
    """scipy's takes five times as long, which was a tenth of all tuning."""
    top = float(logs.max(initial=-math.inf))
    return (
        top + math.log(np.exp(logs[logs > top - _NO_DIGIT] - top).sum()) if top > -math.inf else top
    )


class Size(NamedTuple):
    share: int  # paths that a bin keeps
    launches: int
    most_nodes: float  # the run is cut off at either of these
    most_steps: float


class Source(NamedTuple):
    """The states from which one replication launches trees, each with its mean number of visits."""

    paths: Paths
    log_weight: np.ndarray
    log_guide: np.ndarray
    bulk: float
    odds: Odds  # by which the first states among them were drawn

    @property
    def log_urge(self) -> np.ndarray:
        """Trees are launched in proportion to this."""
        return np.maximum(self.log_guide, self.bulk - BULK_DEPTH)

    @property
    def log_mass(self) -> float:
        return logsumexp(self.log_weight + self.log_urge)


class Windows(NamedTuple):
    """What trees add to log V before they split by it, at evenly spaced levels of log V."""

    lowest: float
    spacing: float
    lifts: list[float]


@dataclass(frozen=True, eq=False)
class Ensemble:
    """A *node* is a path at its launch or at the end of a burst. Arrays have an item for each."""

    paths: Paths
    parent: np.ndarray  # -1 at a launch
    family: np.ndarray  # which launch it descends from
    log_guide: np.ndarray
    log_in: np.ndarray  # its weight; −inf if it has hit, emptied or run out of time
    log_out: np.ndarray  # the weight of its copies that went on
    log_reward: np.ndarray  # weight × reward, in the burst that led to it
    time: np.ndarray  # which that burst took
    rounds: list[int]  # where each round's nodes end
    steps: int
    finished: bool

    @cached_property
    def log_total(self) -> float:
        """The estimate of one replication's reward."""
        return logsumexp(self.log_reward)

    def shares(self) -> np.ndarray:
        """Each launch's share of that."""
        hits = np.flatnonzero(self.log_reward > -np.inf)
        rewards = np.exp(self.log_reward[hits] - self.log_total)
        return np.bincount(self.family[hits], rewards, self.rounds[0])

    @cached_property
    def rel_variance(self) -> float:
        """Of the estimate. It is infinite with no hit."""
        shares = self.shares()
        return (
            max(shares @ shares - 1 / len(shares), 0.05 / len(shares)) if shares.any() else math.inf
        )

    @cached_property
    def earned(self) -> np.ndarray:
        """Each node's share of the reward, by its descendants."""
        if not math.isfinite(self.log_total):
            return np.zeros(len(self.parent))
        reward = np.exp(self.log_reward - self.log_total)
        return (self.add_children(reward) - reward).clip(0)

    def halves(self, generations: int) -> np.ndarray:
        """Split the nodes in two, so that relatives within so many rounds mostly stay together."""
        half = np.arange(len(self.parent)) % 2
        for turn, (first, end) in enumerate(pairwise(self.rounds), start=1):
            if turn % generations:
                half[first:end] = half[self.parent[first:end]]
        return half

    def add_children(self, own: np.ndarray, discount: float = 1.0) -> np.ndarray:
        """Each node's own amount, plus the discounted sums of its descendants."""
        total = own.copy()
        _add_to_parents(total, self.parent, discount)
        return total

    def calibration(self, bulk: float) -> tuple[np.ndarray, np.ndarray]:
        """Some levels of log V, and by how much it is too low at each for what was earned there.

        Both are empty if nothing was earned from outside the bulk.
        """
        nodes = np.flatnonzero(np.isfinite(self.log_out) & (self.log_guide > bulk))
        if not len(nodes) or not math.isfinite(log_total := self.log_total):
            return np.zeros(0), np.zeros(0)
        earned, level = self.earned[nodes], self.log_guide[nodes]
        bins = ((level - level.min()) / max(1.0, np.ptp(level) / 100)).astype(int)
        log_size = self.log_out[nodes] + level - log_total
        largest = np.full(bins.max() + 1, -np.inf)
        np.maximum.at(largest, bins, log_size)
        size = np.exp(log_size - largest[bins])
        sums, sizes, middles = (np.bincount(bins, x) for x in (earned, size, size * level))
        seen = sums > max(1e-6 * sums.max(), 0)
        return middles[seen] / sizes[seen], np.log(sums[seen] / sizes[seen]) - largest[seen]

    def windows(self, source: Source) -> tuple[Windows, float]:
        """For trees, and the bursts that a launch's tree will make with them."""
        levels, shifts = self.calibration(source.bulk)
        if len(levels) < 2:
            return Windows(0.0, 1.0, [0.0, 0.0]), len(self.parent) / self.rounds[0]
        at_launch = self.log_total - source.log_mass + SETTINGS.more_launches
        grid = np.linspace(levels[0], levels[-1], len(levels))
        lifts = np.interp(grid, levels, shifts) - at_launch
        log_size = self.log_out + self.log_guide + np.interp(self.log_guide, grid, lifts)
        log_bursts = logsumexp(log_size[self.log_guide > source.bulk]) - source.log_mass
        bursts = 1 + math.exp(min(log_bursts, _NO_DIGIT))
        ends = round(grid[0], 3), round(grid[1] - grid[0], 4) + 1e-4
        return Windows(float(ends[0]), float(ends[1]), lifts.round(2).tolist()), float(bursts)


@kernel
def _add_to_parents(total: np.ndarray, parent: np.ndarray, discount: float) -> None:
    for node in range(len(total) - 1, -1, -1):
        if parent[node] >= 0:
            total[parent[node]] += discount * total[node]


def _copies(means: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Whole numbers with these means, by systematic sampling."""
    passed = (means.cumsum() + random.random()).astype(int)
    passed[1:] -= passed[:-1].copy()
    return passed


class Keeper(Protocol):
    def judge(self, moved: Moved, log_weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The paths that go on, and by how much each is over the size that its bin wants."""


class Peaks:
    """The most that each bin has held, as a logarithm."""

    def __init__(self, bins: int) -> None:
        self._logs, self._top = np.full((2, bins), -np.inf)
        self._held = np.zeros(bins)

    def at(self, bins: np.ndarray, log_size: np.ndarray) -> np.ndarray:
        """Count what the bins hold now, and return the peak of each path's bin."""
        _raise_peaks(bins, log_size, self._logs, self._top, self._held)
        return self._logs[bins]


@kernel
def _raise_peaks(
    bins: np.ndarray, log_size: np.ndarray, peaks: np.ndarray, top: np.ndarray, held: np.ndarray
) -> None:
    """`top` and `held` are scratch, and are left as they were: −inf and 0."""
    for path, own in enumerate(bins):
        top[own] = max(top[own], log_size[path])
    for path, own in enumerate(bins):
        held[own] += exp(max(log_size[path] - top[own], -700.0))
    for own in bins:
        if held[own] > 0:
            peaks[own] = max(peaks[own], top[own] + log(held[own]))
        top[own], held[own] = -np.inf, 0.0


class ByGuide:
    """Bins of log V.

    A path keeps the weight × V of a launch, as counted trees do, unless its bin would then never
    hold `size.share` paths, or would hold several times that. Bins next to the bulk are spared
    the second rule: most of their paths are soon over.
    """

    def __init__(self, source: Source, ceiling: float, size: Size) -> None:
        self._bulk, self._log_start = source.bulk, source.log_mass - math.log(size.launches)
        self._lowest = min(max(source.bulk, source.log_guide.min()), ceiling)
        self._width = max(_NARROWEST, (ceiling - self._lowest) / (_BINS - 1))
        crowd, spared = (
            SETTINGS.crowd * size.share,
            np.arange(_BINS) * self._width < SETTINGS.next_to_the_bulk,
        )
        self._log_room = np.log(np.where(spared, max(size.launches, crowd), crowd))
        self._log_share, self._peaks = math.log(size.share), Peaks(_BINS)

    def judge(self, moved: Moved, log_weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (alive, bins), log_size = (
            np.empty((2, len(log_weight)), np.int64),
            np.empty(len(log_weight)),
        )
        levels, places = (self._bulk, self._lowest, self._width), np.zeros(_BINS * _SORTED + 1, int)
        count = _sort(
            moved.going, moved.log_guide, log_weight, levels, places, alive, bins, log_size
        )
        alive, bins, log_size = alive[:count], bins[:count], log_size[:count]
        peak = self._peaks.at(bins, log_size)
        wanted = np.maximum(peak - self._log_room[bins], self._log_start)
        return alive, log_size - np.minimum(wanted, peak - self._log_share)


@kernel
def _sort(
    going: np.ndarray,
    log_guide: np.ndarray,
    log_weight: np.ndarray,
    levels: tuple[float, float, float],
    places: np.ndarray,
    alive: np.ndarray,
    bins: np.ndarray,
    log_size: np.ndarray,
) -> int:
    """List the paths that are outside the bulk in order of V, by counting. Return how many."""
    bulk, lowest, width = levels
    for listing in (False, True):
        for path, level in enumerate(log_guide):
            if going[path] and level > bulk:
                key = int(min(max((level - lowest) / width, 0), _BINS - 1) * _SORTED)
                if listing:
                    at = places[key]
                    alive[at], bins[at] = path, key // _SORTED
                    log_size[at] = log_weight[path] + level
                places[key + (not listing)] += 1
        for key in range(0 if listing else len(places) - 1):
            places[key + 1] += places[key]
    return places[-1]


@kernel
def _weigh(moved: tuple, log_weight: np.ndarray, logs: np.ndarray) -> None:
    """Fill in `log_in`, `log_out` and `log_reward` after a burst, as if no path went on."""
    going, log_ratio, _, reward = moved
    for path, before in enumerate(log_weight):
        logs[0, path] = before + log_ratio[path] if going[path] else -np.inf
        logs[1, path] = -np.inf
        logs[2, path] = before + log(max(reward[path], _TINY)) if reward[path] > 0 else -np.inf


@kernel
def _resample(
    alive: np.ndarray,
    excess: np.ndarray,
    carry: float,
    logs: np.ndarray,
    copies: np.ndarray,
    log_each: np.ndarray,
) -> None:
    """Split or thin each path that is outside its window, by systematic sampling."""
    for place, path in enumerate(alive):
        mean = 1.0
        if not ROULETTE_BELOW < excess[place] < SPLIT_ABOVE:
            mean = min(exp(min(max(excess[place], -600.0), 600.0)), MOST_COPIES)
            mean = np.rint(mean) if mean > 1 else mean
        copies[place] = int(carry + mean)
        carry += mean - copies[place]
        if copies[place]:
            log_each[path] = logs[0, path] - (log(mean) if mean != 1 else 0.0)
            logs[1, path] = max(logs[0, path], log_each[path])


def run_ensemble(
    mover: Mover,
    source: Source,
    keeper: Keeper,
    burst: int,
    size: Size,
    random: np.random.Generator,
    pilots: Pilots,
) -> Ensemble:
    """Run until no path is left."""
    log_start = source.log_mass - math.log(size.launches)
    means = np.exp(source.log_weight + source.log_urge - log_start)
    picked = random.permutation(np.repeat(np.arange(len(means)), _copies(means, random)))
    paths, log_guide, count = source.paths.take(picked), source.log_guide[picked], len(picked)
    log_weight, tilted = log_start - source.log_urge[picked], np.ones(count)
    family = parent = np.arange(count)
    none, no_parent = np.full(count, -np.inf), np.full(count, -1)
    seen = paths.packed()
    nodes = [(seen, no_parent, family, log_guide, log_weight, log_weight, none, np.zeros(count))]
    rounds, began = [count], mover.steps
    while len(parent) and mover.steps - began < size.most_steps and rounds[-1] < size.most_nodes:
        moved = mover.move(paths, burst, tilted)
        log_in, log_out, log_reward = logs = np.empty((3, len(parent)))
        _weigh(moved[1:5], log_weight, logs)
        alive, excess = keeper.judge(moved, log_in)
        copies, log_each = np.empty(len(alive), np.int64), np.empty(len(log_in))
        _resample(alive, excess, random.random(), logs, copies, log_each)
        seen, kept = moved.paths.packed(), np.repeat(alive, copies)
        nodes.append(
            (seen, parent, family, moved.log_guide, log_in, log_out, log_reward, moved.time)
        )
        paths, log_weight = seen.take(kept), log_each[kept]
        tilted = np.where(moved.reward > 0, mover.tilts.after_reward, tilted)[kept]
        family, parent = family[kept], rounds[-1] + kept
        rounds.append(rounds[-1] + len(log_in))
        pilots.tick()
    nodes[-1][5][:] = -np.inf  # those that were cut off have no children
    every, *columns = zip(*nodes, strict=True)
    fields: list = [Paths.join(list(every)), *map(np.concatenate, columns)]
    fields += rounds, mover.steps - began, not len(parent)
    return Ensemble(*fields)
