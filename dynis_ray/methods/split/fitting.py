"""Fitting V, the reward that a path earns until it is ordinary again, to a pilot."""

from typing import NamedTuple

import numpy as np

from dynis_ray.methods.split.allotting import binned
from dynis_ray.methods.split.lumping import lump
from dynis_ray.methods.split.net import Net
from dynis_ray.methods.split.pilot import Look, Pilot
from dynis_ray.methods.split.settings import Settings


class Fitted(NamedTuple):
    net: Net
    looks: list[Look]  # with the weights of the long run


def fit(
    looks: list[Look], net: Net | None, steps: int, pilot: Pilot, settings: Settings
) -> Fitted | None:
    """The lumped chain gives V its scale, and single paths the detail. None if none has earned."""
    looks, rate, logs = lump(looks, net, pilot.outage, settings)
    if not rate:
        return None
    features, aims, smooth = (
        np.concatenate([own[x.kept] for own, x in zip(each, looks[:-1], strict=False)])
        for each in ([x.features for x in looks], [x.aim for x in looks], logs)
    )
    smooth = _doubted(
        smooth,
        np.column_stack([features, aims]),
        np.concatenate([x.before for x in looks[1:]]),
        settings,
    )
    net, each = net or Net(features, smooth, pilot.random), steps // (1 + settings.sweeps)
    net.fit(features, smooth, each, settings, smooth=True)
    for _ in range(settings.sweeps):
        net.fit(*_targets(looks, net, rate, settings), each, settings, smooth=False)
    return Fitted(net, looks)


def _doubted(
    logs: np.ndarray, features: np.ndarray, weights: np.ndarray, settings: Settings
) -> np.ndarray:
    """Raised toward the mean of V at the same value of each feature. The last is the aim.

    Where V is wrongly low a state would get no paths, earn nothing, and so prove V right.
    """
    found, count = (values := np.exp((logs - logs.max()).clip(-600))).copy(), features.shape[1] - 1
    for column, share in zip(features.T, [*[1 / count] * count, 1], strict=True):
        at = binned(np.sqrt(column), settings.bins)
        means = np.bincount(at, weights * values) / (np.bincount(at, weights) + 1e-300)
        found += settings.doubt * share * means[at]
    return logs.max() + np.log(found)


def _targets(
    looks: list[Look], net: Net, floor: float, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """Features, and for each the logarithm of that reward plus a floor.

    Going backward through the family tree, V stands in where no descendant tells, as in TD(λ).
    Descendants are trusted less the further they have moved, and not the later they are.
    """
    features, rewards, ahead = [], [], None
    for look in reversed(looks):
        count, value = len(look.found), (np.exp(net(look.features)) - floor).clip(0)
        if ahead is not None:
            features.append(look.features[look.kept])
            rewards.append(ahead)
            sums, copies = (np.bincount(look.kept, own, count) for own in (ahead, None))
            mixed = value + settings.trace**look.rise * (sums / copies.clip(1) - value)
            value = np.where(copies, mixed, value)
        onward = look.found["chance"] * value * ~look.ordinary
        ahead = look.earned + np.bincount(look.found["parent"], onward, len(look.earned))
    return np.concatenate(features), np.log(np.concatenate(rewards) + floor)
