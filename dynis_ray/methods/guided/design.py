"""The regression's design matrix, which is never multiplied out."""

import numpy as np
from scipy.linalg import block_diag

from dynis_ray.methods.guided.features import Prior
from dynis_ray.methods.guided.guide import Guide

_USUAL_BEND = 0.4  # of the slope of log V, at a knot of the progress
_SAMPLE_PER_COLUMN = 20  # nodes, for the curvature
_BLOCK = 4096  # nodes at a time, which stay in the CPU's cache
_NO_AMOUNT = 1e-25  # of the reward; less would make denormal numbers, which are very slow


class Design:
    """A column is a direction of the prior times a ramp. The last is the old log V itself.

    The prior's free features come first, and have only ramp 0. A `change` has a number for each
    column.
    """

    def __init__(
        self, guide: Guide, prior: Prior, values: dict, axis: int, old: np.ndarray, noise: float
    ) -> None:
        """`noise` is the pilot's relative variance."""
        self.noise = min(noise, 1)
        self.free, self.old = len(prior.free), old - old.mean()
        self.basis = block_diag(np.eye(self.free), *(group.directions for group in prior.groups))
        self.shared = np.concatenate([[], *(group.shared for group in prior.groups)])
        self.ramps = guide.ramps(values[axis], np.float32)
        self.sizes = np.empty((len(old), self.basis.shape[1]), np.float32, order="F")
        rows = iter(self.sizes.T)
        for feature in prior.free:
            next(rows)[:] = feature.size(values)
        for features, directions, _ in prior.groups:
            sizes = np.array([feature.size(values) for feature in features])
            for combined in np.dot(directions.T.astype(np.float32), sizes):
                next(rows)[:] = combined
        self._blocks = [slice(first, first + _BLOCK) for first in range(0, len(old), _BLOCK)]
        self.used = np.ones((self.basis.shape[1], self.ramps.shape[1]), bool)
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
        weights, found = self._by_ramp(change).T.astype(np.float32), change[-1] * self.old
        for own in self._blocks:
            found[own] += (weights @ self.sizes[own].T * self.ramps[own].T).sum(axis=0)
        return found

    def project(self, amounts: np.ndarray) -> np.ndarray:
        """Σ amount × column."""
        single = np.where(abs(amounts) > _NO_AMOUNT, amounts, 0).astype(np.float32)
        by_ramp = np.zeros(self.used.shape)
        for own in self._blocks:
            by_ramp += self.sizes[own].T @ (self.ramps[own] * single[own, None])
        return np.append(by_ramp[self.used], self.old @ amounts)

    def curvature(self, mass: np.ndarray) -> np.ndarray:
        """Σ mass × column × column, from a sample of the nodes.

        Between two knots only one ramp varies, so each such stretch needs only a small product.
        """
        count = int(np.clip(_SAMPLE_PER_COLUMN * self.used.sum(), 4_000, 20_000))
        cumulative, ramps = mass.cumsum(), self.ramps.shape[1]
        drawn = np.searchsorted(cumulative, (np.arange(count) + 0.5) / count * cumulative[-1])
        nodes, times = np.unique(drawn, return_counts=True)
        root, heights = np.sqrt(times * cumulative[-1] / count), self.ramps[nodes]
        sizes = np.vstack([self.sizes.T[:, nodes], self.old[nodes]]) * root
        varying, products, patterns = (heights[:, 1:-1] >= 1).sum(axis=1) + 1, [], []
        for ramp in range(1, ramps):
            level = sizes[:, varying == ramp]
            rising = level * heights[varying == ramp, ramp]
            full, own, mixed = np.arange(ramps) < ramp, np.arange(ramps) == ramp, level @ rising.T
            products += [level @ level.T, mixed, rising @ rising.T]
            both = np.outer(full, own) | np.outer(own, full)
            patterns += [np.outer(full, full), both, np.outer(own, own)]
        total = np.tensordot(products, np.array(patterns, float), (0, 0)).transpose(0, 2, 1, 3)
        used = np.append(np.flatnonzero(self.used), self.used.size)
        return total.reshape(len(sizes) * ramps, -1)[np.ix_(used, used)]

    def precision(self, stiffness: float, apart: float, curvature: np.ndarray) -> np.ndarray:
        """The prior's, for each column. `apart` is the variance that alike nodes do not share."""
        by_ramp = np.array([1] + [2] * (self.ramps.shape[1] - 1))
        by_direction = stiffness / ((1 - apart) * self.shared + apart)
        precision = 1e-7 * curvature.diagonal() + 1e-9
        precision[self.free : -1] += np.outer(by_direction, by_ramp).ravel()
        precision[1 : self.free] += 2e-4 + self.noise / _USUAL_BEND**2
        precision[-1] += 1e-2 * stiffness * (1 + self.old.var()) + 1e-2
        return precision
