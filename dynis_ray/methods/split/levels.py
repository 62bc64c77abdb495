"""From a net for V to the number of paths that a run wants in each state."""

from itertools import pairwise

import numpy as np

from dynis_ray.methods.split.net import Levels, Net
from dynis_ray.methods.split.pilot import Look, quantile
from dynis_ray.methods.split.settings import Settings

_DEEPEST = 250.0  # level; the square of a smaller weight is too small for a double


def levels_of(net: Net, looks: list[Look], settings: Settings) -> Levels:
    """N is V, scaled so that the root has its share of the work. It is 1 in ordinary states."""
    late = looks[len(looks) // 2 :]
    looks = late if any(x.before @ x.earned for x in late[1:]) else looks
    logs = [net(look.features) for look in looks]
    pairs = [*zip(looks, looks[1:], logs, strict=False)]
    values = np.concatenate([own[look.kept] for look, _, own in pairs])
    earned = np.concatenate([after.before * after.earned for _, after, _ in pairs])
    work = np.concatenate(
        [
            x.before * np.bincount(x.found["parent"], x.found["steps"], len(x.before))
            for _, x, _ in pairs
        ]
    )
    low = quantile(values, work, settings.ordinary)
    top = quantile(values, earned, settings.top)
    # Once a path earns, its reward is no longer rare, and more copies of it only cost more.
    firsts = np.concatenate([after.before * after.is_first for _, after, _ in pairs])
    if firsts.any():
        top = min(
            top, quantile(values, (firsts > 0) * earned + firsts * np.exp(values), settings.top)
        )
    high = top = max(top, low)
    for _ in range(40):
        shift = (low + high) / 2
        copies = work @ np.exp((values.clip(max=top) - shift).clip(0, 600)) / work.sum()
        low, high = (shift, high) if copies * settings.root_share > 1 else (low, shift)
    weights, above = net.packed()
    gap = _gap(looks, [own.clip(high, top) - high for own in logs], settings)
    return Levels(weights, round(high - above, 4), round(min(top - high, _DEEPEST), 4), gap)


def _gap(looks: list[Look], levels: list[np.ndarray], settings: Settings) -> float | None:
    """A path gets no copies before it is looked at. So it must not climb far between two looks.

    Its pace is that of the paths which will earn, on their first levels.
    """
    climbed = paces = 0.0
    for (earlier, look), (old, new) in zip(pairwise(looks), pairwise(levels), strict=True):
        parents, start = look.found["parent"], old[earlier.kept][look.found["parent"]]
        rise = (new - start).clip(0) * (look.found["chance"] == 1) * (start < settings.first_levels)
        flow = look.before[parents] * np.exp(new) * rise
        climbed, paces = climbed + flow.sum(), paces + flow @ (rise / look.gaps[parents])
    return round(max(float(settings.leap * climbed / paces), 1.0), 2) if paces else None
