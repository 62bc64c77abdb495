"""Moving each path of a pilot to its next look. Their states lie end to end in one array."""

import numpy as np

from dynis_ray.compiled import kernel, short
from dynis_ray.kernels.jobs import records as r
from dynis_ray.kernels.jobs.memory import call
from dynis_ray.kernels.jobs.records import Net, Record, State
from dynis_ray.kernels.split.levels import guide_at, level_of
from dynis_ray.kernels.split.moves import (
    copy,
    first_ghost,
    leeway,
    look,
    next_gap,
    next_ghost,
    set_out,
)

# What is known of each successor. One that a ghost made stands for the `chance` of a path. What a
# path has `earned` includes the mean of what its ghosts did at once, and `by_itself` does not.
SUCCESSOR = np.dtype(
    [(name, "f8") for name in ("chance", "earned", "by_itself", "base", "level", "time", "leeway")]
    + [(name, "i8") for name in ("parent", "offset", "size", "seen", "steps", "restarted")]
    + [(name, "i8") for name in ("cause", "disturbed", "stalled", "row")]
)


@short
def _keep(
    net: Net,
    guide: Record,
    s: State,
    found: np.ndarray,
    features: np.ndarray,
    k: int,
    arena: int,
    room: int,
) -> bool:
    """After a look. Return whether there was room."""
    own = found[k]
    own.offset, own.size = found[k - 1].offset + found[k - 1].size if k else 0, s.size
    if s.status == r.CROWDED or own.offset + own.size > room:
        return False
    own.level, own.time, own.cause, own.disturbed = (
        level_of(net, guide),
        s.now,
        s.cause,
        s.disturbed,
    )
    own.row, own.leeway, own.stalled = s.row, leeway(net, guide, s), net.stalled
    for column in range(features.shape[1]):
        features[k, column] = r.single_at(guide.units, column).value
    copy(net, arena + own.offset, s)
    return True


@kernel
def step(
    net_address: int,
    guide_address: int,
    state_address: int,
    sources: np.ndarray,
    gaps: np.ndarray,
    usual: np.ndarray,
    end: float,
    arena: int,
    room: int,
    found: np.ndarray,
    features: np.ndarray,
) -> int:
    """From the states at some addresses, of which equal ones are neighbours. A path that ends
    begins again, and one in a `usual` state forgets its cause.
    Return the number of successors, or −1 if there was no room."""
    net, guide, count = r.net_at(net_address, 0), guide_at(guide_address, 0), 0
    for parent in range(len(sources)):
        s = copy(net, state_address, r.state_at(sources[parent], 0))
        steps, s.cause = net.steps, 0 if usual[parent] and not s.disturbed else s.cause
        if parent and sources[parent] == sources[parent - 1]:
            call(net.redraw, net, s)
        net.base_weight, r.real_at(net.bases, s.row).value, row = 1.0, 0.0, s.row
        set_out(net, guide, s, gaps[parent], end, 1.0)
        at_once = 0.0
        while True:
            chance, ghost = next_ghost(net, guide, s, gaps[parent]), r.state_at(guide.ghost, 0)
            if not chance:
                break
            at_once += guide.earned
            if count + len(sources) - parent < len(found) and ghost.status in (r.GOING, r.CROWDED):
                if not _keep(net, guide, ghost, found, features, count, arena, room):
                    return -1
                found[count].chance, found[count].parent, count = chance, parent, count + 1
        own = found[count]
        own.seen = look(net, guide, s)
        own.chance, own.earned, own.base = (
            1.0 - s.leapt,
            net.earned + at_once,
            r.real_at(net.bases, row).value,
        )
        own.by_itself = net.earned
        own.parent, own.steps = parent, net.steps - steps
        if s.status in (r.HIT, r.EMPTIED) or s.now >= end:
            own.restarted = 1
            call(net.begin, net, s)
            call(net.look, net, s)
        if not _keep(net, guide, s, found, features, count, arena, room):
            return -1
        count += 1
        if own.restarted:
            usual_chance, own.chance = own.chance, own.chance * (not net.rare_starts)
            chance = usual_chance * first_ghost(net, guide)
            if chance and count + len(sources) - parent <= len(found):
                if not _keep(net, guide, ghost, found, features, count, arena, room):
                    return -1
                found[count].chance, found[count].parent, found[count].restarted = chance, parent, 1
                count += 1
    return count


def next_gaps(guide: int, gaps: np.ndarray, *rest: np.ndarray) -> np.ndarray:
    """`moves.next_gap`, for each path."""
    _next_gaps(guide, gaps, *rest)
    return gaps


@kernel
def _next_gaps(
    guide: int,
    gaps: np.ndarray,
    changes: np.ndarray,
    levels: np.ndarray,
    seen: np.ndarray,
    leeways: np.ndarray,
) -> None:
    for k in range(len(gaps)):
        gaps[k] = next_gap(guide_at(guide, 0), gaps[k], changes[k], levels[k], seen[k], leeways[k])
