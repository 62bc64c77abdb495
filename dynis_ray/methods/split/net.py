"""A small net for log V, and its fit."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dynis_ray.kernels.split.levels import WIDE, widened
from dynis_ray.methods.split.settings import Settings

_SINGLE = np.float32
_FAR_OFF = 3  # a target that is more above the net than this pulls only in proportion
_MOMENTUM, _MEMORY, _WARMING = 0.1, 0.01, 50  # of Adam (Kingma and Ba, 2015); and its first steps


class Levels(NamedTuple):
    """An importance function: log N is the net's output less `shift`, and at most `top`."""

    weights: np.ndarray
    shift: float = 0.0
    top: float = 0.0
    gap: float | None = None  # the most events between looks at an ordinary state, if V is steep

    def numbers(self, others: dict[str, float]) -> dict[str, float]:
        """All that a guide needs, from the `others`."""
        gap = min(others["least_gap"], self.gap or math.inf)
        return others | {"shift": self.shift, "top": self.top, "least_gap": gap}


class Net:
    """Each layer's inputs end with a 1, whose row of weights is the bias."""

    def __init__(
        self, features: np.ndarray, targets: np.ndarray, random: np.random.Generator
    ) -> None:
        inputs, self._random = widened(features), random
        self._mean, self._scale = inputs.mean(axis=0), inputs.std(axis=0) + _SINGLE(0.1)
        self._centre, self._span = (
            _SINGLE(np.quantile(targets, 0.9)),
            _SINGLE(np.ptp(targets) / 4 + 0.5),
        )
        shapes = [(a + 1, b) for a, b in pairwise((inputs.shape[1], WIDE, WIDE, 1))]
        self._all = np.zeros(sum(a * b for a, b in shapes), _SINGLE)
        self._layers = _parted(self._all, shapes)
        for layer, size in zip(self._layers, (1, 1, 0.1), strict=True):
            layer[:-1] = size * random.normal(0, (2 / len(layer)) ** 0.5, layer[:-1].shape)

    def _inputs(self, features: np.ndarray) -> np.ndarray:
        return (widened(features) - self._mean) / self._scale

    def _forward(self, inputs: np.ndarray) -> list[np.ndarray]:
        values = [inputs]
        for layer in self._layers:
            values.append(
                np.maximum(values[-1], 0 if values[1:] else -np.inf) @ layer[:-1] + layer[-1]
            )
        return values

    def __call__(self, features: np.ndarray) -> np.ndarray:
        found = self._forward(self._inputs(features))[-1][:, 0] * self._span + self._centre
        return np.minimum(found, self.highest, dtype=float)

    def fit(
        self,
        features: np.ndarray,
        targets: np.ndarray,
        steps: int,
        settings: Settings,
        smooth: bool,
    ) -> None:
        """`smooth` targets are fitted by least squares, which can move the net far.

        Others are single rewards G. The loss G/V + log V is least at their mean, and weighs all
        depths alike. But it hardly pulls down a V that is too high, so its steps must be small.
        """
        rate = settings.learning_rate * (1 if smooth else min(settings.fine / float(self._span), 1))
        inputs, targets = self._inputs(features), targets.astype(_SINGLE)[:, None]
        self.highest = float(targets.max())  # a wild guess far out would feed on itself
        slope, mean, square = np.zeros((3, len(self._all)), _SINGLE)
        slopes = _parted(slope, [layer.shape for layer in self._layers])
        for step, rows in enumerate(
            self._random.integers(len(inputs), size=(steps, settings.batch)), 1
        ):
            *values, out = self._forward(inputs[rows])
            over = targets[rows] - out * self._span - self._centre
            far = np.maximum(over - _FAR_OFF, 0)
            pull = -over if smooth else 1 - np.exp(over - far) * (1 + far)
            for k in (2, 1, 0):
                np.matmul(
                    (np.maximum(values[k], 0) if k else values[k]).T, pull, out=slopes[k][:-1]
                )
                pull.sum(axis=0, out=slopes[k][-1])
                pull = pull @ self._layers[k][:-1].T * (values[k] > 0) if k else pull
            mean += _MOMENTUM * (slope - mean)
            square += _MEMORY * (slope * slope - square)
            pace = (
                min(step / _WARMING, 1) * (1.02 - step / steps) * (1 - (1 - _MEMORY) ** step) ** 0.5
            )
            self._layers[0][:-1] *= 1 - rate * pace * settings.decay
            self._all -= rate * pace * mean / (np.sqrt(square) + 1e-6)

    def packed(self) -> tuple[np.ndarray, float]:
        """The weights as the kernel reads them, and what log V is above its output."""
        first, second, last = self._layers
        scaled = first[:-1] / self._scale[:, None]
        rows = scaled, first[-1:] - self._mean @ scaled, second, last[:-1].T * self._span
        return np.concatenate(rows).astype(_SINGLE), float(last[-1, 0] * self._span + self._centre)


def _parted(flat: np.ndarray, shapes: list[tuple[int, int]]) -> list[np.ndarray]:
    ends = np.cumsum([a * b for a, b in shapes])
    return [
        part.reshape(shape) for part, shape in zip(np.split(flat, ends[:-1]), shapes, strict=True)
    ]
