"""A pilot's paths lumped into *cells*, whose Markov chain is solved as a whole.

A fit to each path's successors carries what is known only a few levels further down, and a pilot's
weights take as long to settle as a path takes to the event. One solve gives both for every depth at
once: the reward to come, and the long-run weight.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dynis_ray.methods.split.allotting import binned, groups
from dynis_ray.methods.split.net import Net
from dynis_ray.methods.split.pilot import Look
from dynis_ray.methods.split.settings import Settings

# A cell that no path was seen to leave is left after so many times all the looks, or times the
# longest outage if one is under way. More would blow up noise, and less would count exits twice.
_LOOKS, _OUTAGES = 10, 2


class Lumped(NamedTuple):
    looks: list[Look]  # but the first, with the weights of the long run
    rate: float  # the reward of one look
    logs: list[np.ndarray]  # [look, successor] of the reward to come, plus that rate


def lump(looks: list[Look], net: Net | None, outage: float, settings: Settings) -> Lumped:
    """A cell has one cause, and one level of the net; or with none, one bin of the aim.

    The longest outage lasts for `outage` events.
    """
    found = np.concatenate([x.found for x in looks])
    old = np.concatenate([net(x.features) for x in looks]) if net else np.zeros(len(found))
    aims = np.concatenate([x.aim for x in looks])
    level = old - old.min() if net else binned(np.sqrt(aims), settings.bins)
    keys = np.array([groups(found), on := found["disturbed"] > 0, level], int)
    cells = np.unique(np.ravel_multi_index((*keys,), keys.max(axis=1) + 1), return_inverse=True)[1]

    # A path of a later look is a successor of the look before that.
    ends, later = np.cumsum([0, *(len(x.found) for x in looks)]), looks[1:]
    paths = [first + look.kept for first, look in zip(ends, looks[:-1], strict=False)]
    own, count = np.concatenate(paths), cells.max() + 1
    weights, earned, gaps, back = (
        np.concatenate([getattr(x, key) for x in later])
        for key in ("before", "earned", "gaps", "ordinary")
    )
    parents = np.concatenate([k[x.found["parent"]] for k, x in zip(paths, later, strict=True)])
    flows = np.concatenate([x.before[x.found["parent"]] * x.found["chance"] for x in later])
    sources, sinks = cells[parents], cells[ends[1] :]

    def sums(amounts: np.ndarray | float) -> np.ndarray:
        return np.bincount(cells[own], weights * amounts, count)

    leak = np.minimum(1 / (_LOOKS * len(looks)), np.where(on[own], gaps / outage / _OUTAGES, 1))
    mass = sums(1.0) + 1e-300
    out = np.maximum(np.bincount(sources, flows, count), mass) + sums(leak)
    moves = sparse.csc_array((flows * ~back / out[sources], (sources, sinks)), (count, count))
    # Without pivoting, even the smallest values keep their digits.
    chain = splu(sparse.eye_array(count, format="csc") - moves, diag_pivot_thresh=0)
    values = chain.solve(sums(earned) / mass).clip(0)
    factors = chain.solve(np.bincount(sinks, flows * back, count), "T").clip(0) / mass

    rate, means = factors @ sums(earned) / (factors @ mass + 1e-300), sums(np.exp(old[own])) / mass
    shifts = np.log(values + rate + 1e-300) - np.log(means + (means == 0))
    logs = old + np.where((means > 0) | (not net), shifts, 0)[cells]
    later = [
        x._replace(before=x.before * factors[cells[k]]) for k, x in zip(paths, later, strict=True)
    ]
    return Lumped(later, float(rate), np.split(logs, ends[1:-1])[1:])
