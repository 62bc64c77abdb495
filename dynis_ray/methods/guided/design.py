"""The regression's design matrix, which is never multiplied out."""

from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from dynis_ray.kernels.events.population import Paths
from dynis_ray.methods.guided.features import Prior
from dynis_ray.methods.guided.guide import Guide, read_values
from dynis_ray.model.problem import Problem

_USUAL_BEND = 0.4  # of the slope of log V, at a knot of the progress
_SAMPLE_PER_COLUMN = 20  # nodes, for the curvature
_BLOCK = 2**17  # entries at a time, which stay in the CPU's cache
_READ = 2**14  # nodes whose features are found at a time; more would double a fit's memory
_NO_AMOUNT = 1e-25  # of the reward; less would make denormal numbers, which are very slow


class Design:
    """A column is a direction of the prior times a ramp. The last is the old log V itself.

    The prior's free features come first, and have only ramp 0. A `change` has a number for each
    column. Between two knots only one ramp varies, so the nodes are kept in order of that one.
    """

    def __init__(
        self,
        problem: Problem,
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
        self._ends = np.bincount(varying, minlength=len(knots)).cumsum()
        self._heights = axis[self._order]  # of the ramp that varies
        self._blocks, size = [], _BLOCK // len(self.used)
        for ramp, (first, end) in enumerate(pairwise(self._ends), start=1):
            above = self._heights[first:end] - knots[ramp - 1]
            self._heights[first:end] = (above / (knots[ramp] - knots[ramp - 1])).clip(0, 1)
            self._blocks += [(ramp, slice(k, min(k + size, end))) for k in range(first, end, size)]
        self.sizes = np.empty((len(old), len(self.used)), np.float32, order="F")
        for first in range(0, len(old), _READ):
            own = paths.take(self._order[first : first + _READ])
            values = read_values(problem, problem.events.parts[0], own, guide.backlogs)
            for column, sizes in enumerate(prior.sizes(values)):
                self.sizes[first : first + _READ, column] = sizes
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
        for ramp, own in self._blocks:
            sizes, heights = self.sizes[own], self._heights[own]
            found[self._order[own]] = sizes @ full[ramp - 1] + sizes @ weights[ramp] * heights
        return found + change[-1] * self.old

    def project(self, amounts: np.ndarray) -> np.ndarray:
        """Σ amount × column."""
        single = np.where(abs(amounts) > _NO_AMOUNT, amounts, 0).astype(np.float32)[self._order]
        by_ramp = np.zeros(self.used.shape)
        for ramp, own in self._blocks:
            by_ramp[:, :ramp] += (single[own] @ self.sizes[own])[:, None]
            by_ramp[:, ramp] += (single[own] * self._heights[own]) @ self.sizes[own]
        return np.append(by_ramp[self.used], self.old @ amounts)

    def curvature(self, mass: np.ndarray) -> np.ndarray:
        """Σ mass × column × column, from a sample of the nodes."""
        count = int(np.clip(_SAMPLE_PER_COLUMN * self.used.sum(), 4_000, 20_000))
        cumulative, ramps = mass[self._order].cumsum(), self.used.shape[1]
        drawn = np.searchsorted(cumulative, (np.arange(count) + 0.5) / count * cumulative[-1])
        nodes, times = np.unique(drawn, return_counts=True)
        sizes = np.vstack([self.sizes.T.take(nodes, axis=1), self.old[self._order[nodes]]])
        sizes *= np.sqrt(times * cumulative[-1] / count)
        products, patterns = [], []
        for ramp, (first, end) in enumerate(pairwise(nodes.searchsorted(self._ends)), start=1):
            level = sizes[:, first:end]
            rising = level * self._heights[nodes[first:end]]
            full, own, mixed = np.arange(ramps) < ramp, np.arange(ramps) == ramp, level @ rising.T
            products += [level @ level.T, mixed, rising @ rising.T]
            both = np.outer(full, own) | np.outer(own, full)
            patterns += [np.outer(full, full), both, np.outer(own, own)]
        total = np.tensordot(products, np.array(patterns, float), (0, 0)).transpose(0, 2, 1, 3)
        used = np.append(np.flatnonzero(self.used), self.used.size)
        return total.reshape(len(sizes) * ramps, -1)[np.ix_(used, used)]

    def precision(self, stiffness: float, apart: float, curvature: np.ndarray) -> np.ndarray:
        """The prior's, for each column. `apart` is the variance that alike nodes do not share."""
        by_ramp = np.array([1] + [2] * (self.used.shape[1] - 1))
        by_direction = stiffness / ((1 - apart) * self.shared + apart)
        precision = 1e-7 * curvature.diagonal() + 1e-9
        precision[self.free : -1] += np.outer(by_direction, by_ramp).ravel()
        precision[1 : self.free] += 2e-4 + self.noise / _USUAL_BEND**2
        precision[-1] += 1e-2 * stiffness * (1 + self.old.var()) + 1e-2
        return precision
