"""The regression's design matrix, which is never multiplied out."""

from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from dynis_ray.kernels.events.population import Paths
from dynis_ray.methods.guided.features import Prior
from dynis_ray.methods.guided.guide import Guide, read_values
from dynis_ray.methods.guided.settings import SETTINGS
from dynis_ray.methods.guided.stratum import Stratum

_BLOCK = 2**13  # nodes at a time, which stay in the CPU's cache
_NO_AMOUNT = 1e-25  # of the reward; less would make denormal numbers, which are very slow


class _Block(NamedTuple):
    """Some nodes between two knots, where only one ramp varies."""

    ramp: int
    places: slice  # in the order of that ramp
    heights: np.ndarray  # [node] of that ramp
    sizes: np.ndarray  # [direction, node]


class Design:
    """A column is a direction of the prior times a ramp. The last is the old log V itself.

    The prior's free features come first, and have only ramp 0. A `change` has a number for each
    column. Products use `np.dot`, which lets other threads run meanwhile.
    """

    def __init__(
        self,
        problem: Stratum,
        guide: Guide,
        prior: Prior,
        paths: Paths,
        old: np.ndarray,
        noise: float,
    ) -> None:
        """`noise` is the pilot's relative variance."""
        self.noise = min(noise, 1)
        self.free, self.old = len(prior.free), old - old.mean()
        self.basis = block_diag(np.eye(self.free), *(group.directions for group in prior.groups))
        self.shared = np.concatenate([[], *(group.shared for group in prior.groups)])
        self.used = np.ones((self.basis.shape[1], len(guide.knots)), bool)
        axis, knots = guide.along(problem, paths), guide.knots.astype(np.float32)
        varying = np.ones(len(old), np.uint8)
        for knot in knots[1:-1]:
            varying += axis > knot
        self._order = np.argsort(varying, kind="stable")  # by radix
        ends, (part,) = np.bincount(varying, minlength=len(knots)).cumsum(), problem.events.parts
        self._blocks: list[_Block] = []
        for ramp, (first, end) in enumerate(pairwise(ends), start=1):
            for start in range(first, end, _BLOCK):
                own = slice(start, min(start + _BLOCK, end))
                nodes, (low, high) = self._order[own], knots[ramp - 1 : ramp + 1]
                values = read_values(problem, part, paths.take(nodes), guide.backlogs)
                heights = ((axis[nodes] - low) / (high - low)).clip(0, 1)
                self._blocks.append(_Block(ramp, own, heights, prior.sizes(values)))
        self.used[: self.free, 1:] = False

    def _by_ramp(self, change: np.ndarray) -> np.ndarray:
        weights = np.zeros(self.used.shape)
        weights[self.used] = change[:-1]
        return weights

    def weights(self, change: np.ndarray) -> np.ndarray:
        """[feature, ramp]."""
        return self.basis @ self._by_ramp(change)

    def predict(self, change: np.ndarray) -> np.ndarray:
        """The change to log V at each node."""
        weights = self._by_ramp(change).T
        full, weights = (np.array(x, np.float32, order="C") for x in (weights.cumsum(0), weights))
        found = np.empty(len(self.old))
        for ramp, own, heights, sizes in self._blocks:
            rising = np.dot(weights[ramp], sizes) * heights
            found[self._order[own]] = np.dot(full[ramp - 1], sizes) + rising
        return found + change[-1] * self.old

    def project(self, amounts: np.ndarray) -> np.ndarray:
        """Σ amount × column."""
        single = (amounts * (abs(amounts) > _NO_AMOUNT)).astype(np.float32).take(self._order)
        by_ramp = np.zeros(self.used.shape)
        for ramp, own, heights, sizes in self._blocks:
            by_ramp[:, :ramp] += np.dot(sizes, single[own])[:, None]
            by_ramp[:, ramp] += np.dot(sizes, single[own] * heights)
        return np.append(by_ramp[self.used], self.old @ amounts)

    def curvature(self, mass: np.ndarray) -> np.ndarray:
        """Σ mass × column × column, from a sample of the nodes."""
        count = int(np.clip(SETTINGS.nodes_a_column * self.used.sum(), 4_000, 20_000))
        cumulative, ramps = mass[self._order].cumsum(), self.used.shape[1]
        drawn = np.searchsorted(cumulative, (np.arange(count) + 0.5) / count * cumulative[-1])
        nodes, times = np.unique(drawn, return_counts=True)
        roots, columns = np.sqrt(times * cumulative[-1] / count), len(self.used) + 1
        sums = np.zeros((ramps, 3, columns, columns))
        for ramp, blocks in groupby(self._blocks, lambda block: block.ramp):
            levels, scales = [], []
            for _, own, heights, sizes in blocks:
                some = slice(*nodes.searchsorted([own.start, own.stop]))
                picked, old = nodes[some] - own.start, self.old[self._order[nodes[some]]]
                levels.append(np.vstack([sizes.take(picked, axis=1), old]) * roots[some])
                scales.append(heights[picked])
            level, scale = np.hstack(levels), np.sqrt(np.hstack(scales), dtype=float)
            for power in range(3):  # of the height; a matrix times its own transpose is quickest
                np.dot(level, level.T, out=sums[ramp, power])
                level *= scale
        patterns = []
        for ramp in range(1, ramps):
            full, alone = np.arange(ramps) < ramp, np.arange(ramps) == ramp
            both = np.outer(full, alone) | np.outer(alone, full)
            patterns.append([np.outer(full, full), both, np.outer(alone, alone)])
        total = np.tensordot(sums[1:], np.array(patterns, float), ((0, 1), (0, 1)))
        direction, at = np.divmod(np.append(np.flatnonzero(self.used), self.used.size), ramps)
        return total[direction, :, at].reshape(len(at), -1).take(direction * ramps + at, axis=1)

    def precision(self, stiffness: float, apart: float, curvature: np.ndarray) -> np.ndarray:
        """The prior's, for each column. `apart` is the variance that alike nodes do not share."""
        by_ramp = np.array([1] + [2] * (self.used.shape[1] - 1))
        by_direction = stiffness / ((1 - apart) * self.shared + apart)
        precision = 1e-7 * curvature.diagonal() + 1e-9
        precision[self.free : -1] += np.outer(by_direction, by_ramp).ravel()
        precision[1 : self.free] += 2e-4 + self.noise / SETTINGS.usual_bend**2
        precision[-1] += 1e-2 * stiffness * (1 + self.old.var()) + 1e-2
        return precision
