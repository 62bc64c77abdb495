"""Sharing a pilot's paths among its states, so that every feature is pushed into its tail.

A path gets copies in proportion to its weight, over the weight of all paths that are at least as
far out. That needs no first guess. Most paths follow V once there is one, and until then the *aim*:
the features that the question itself is about.
"""

import numpy as np

from dynis_ray.methods.split.settings import Settings


def allot(
    features: np.ndarray,
    aim: np.ndarray,
    stalls: np.ndarray,
    level: np.ndarray | None,
    causes: np.ndarray,
    weights: np.ndarray,
    floor: float,
    lasting: float,
    settings: Settings,
) -> tuple[np.ndarray, np.ndarray]:
    """How far out each path is, in levels; and its share of the next paths.

    Some paths follow V among those of their own seldom cause. Otherwise a cause that helps only on
    a long climb would be crowded out at its foot. No ghost forces a service to stall, so the
    features that show those `stalls` get as many more paths as the aim has.

    Nothing is pushed below the weight `floor`. But a cause that is `lasting` for many looks may
    earn at each, and so matters though it begins that many times more seldom.
    """
    bins, places = settings.bins, np.sqrt(np.column_stack([features, aim]))
    at = binned(places, bins)
    lead = at[:, -1:] if level is None else binned(level[:, None], bins)
    rest = (1 - settings.on_aim - settings.on_value - settings.on_causes) / features.shape[1]
    shares = np.append(rest + settings.on_aim * stalls / (stalls.sum() or 1), settings.on_aim)
    shares = np.append(shares, settings.on_value)
    plain = _density(np.hstack([at, lead]), np.zeros_like(causes), weights, floor, bins) @ shares
    floors = np.append(floor, np.full(causes.max(), floor / lasting))
    by_cause = _density(lead, causes, weights, floors[:, None, None], bins)[:, 0]
    return np.log(plain), weights * (plain + settings.on_causes * by_cause)


def groups(found: np.ndarray) -> np.ndarray:
    """By the seldom cause. A stall may soon end, so the paths that still have one are apart."""
    return np.where(found["stalled"], found["cause"].max() + 1, found["cause"])


def binned(columns: np.ndarray, bins: int) -> np.ndarray:
    low, high = columns.min(axis=0), columns.max(axis=0)
    return ((columns - low) * ((bins - 1) / (high - low + 1e-9))).astype(int)


def _density(
    at: np.ndarray, groups: np.ndarray, weights: np.ndarray, floor: float | np.ndarray, bins: int
) -> np.ndarray:
    """[path, column]: from its bin, the share of the paths that a unit of its weight is to get."""
    columns, count = at.shape[1], groups.max() + 1
    at = at + bins * (np.arange(columns) + columns * groups[:, None])
    mass = np.bincount(at.ravel(), weights.repeat(columns), count * columns * bins)
    mass = mass.reshape(count, columns, bins)
    each = 1 / (mass[..., ::-1].cumsum(axis=2)[..., ::-1] + floor)
    each /= (mass * each).sum(axis=(0, 2))[:, None]
    return each.ravel()[at]
