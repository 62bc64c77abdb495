"""The reverse walk for long networks, with a cost per jump that does not grow with their size.

Every server offers each of its jumps all the time, so one fixed alias table picks an offer. An
offer from an idle server is thrown away. What remains has exactly the law of the reversed chain.
"""

from typing import NamedTuple

import numpy as np

from dynis_ray.compiled import kernel
from dynis_ray.kernels.jackson.reverse import as_values, deal
from dynis_ray.kernels.jackson.tables import Brink, Reversal
from dynis_ray.kernels.simd.layout import WIDTH
from dynis_ray.kernels.simd.streams import draw, open_stream

U = np.uint64
_OFFER = np.dtype(
    [(name, U) for name in ("source", "target", "leaves", "enters")]  # nodes, and their groups
    + [(name, float) for name in ("server", "size_change", "keep", "padding")]
)


class _Tables(NamedTuple):
    offers: np.ndarray  # [2 × slot]: a slot's own offer, kept with chance `keep`, and its alias
    size: np.ndarray  # [node]
    floor: float
    room: np.ndarray  # [group + 1]


def _alias_table(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Vose's method: each slot's chance of keeping itself, and where it goes otherwise."""
    keep, alias = weights * len(weights) / weights.sum(), np.arange(len(weights))
    small, large = list(np.flatnonzero(keep < 1)), list(np.flatnonzero(keep >= 1))
    while small and large:
        low, high = small.pop(), large.pop()
        alias[low], keep[high] = high, keep[high] + keep[low] - 1
        (small if keep[high] < 1 else large).append(high)
    return keep, alias


class ThinnedWalk:
    """The counterpart of `ReverseWalk`, with the same `run`."""

    def __init__(self, reversal: Reversal) -> None:
        queues, brink, self._reversal = reversal.queues, reversal.brink, reversal
        servers = np.append(queues.servers, 1).astype(int)[queues.source]
        jump = np.repeat(np.arange(len(servers)), servers)
        server = np.hstack([*map(range, servers)])
        keep, alias = _alias_table(reversal.rate[jump])
        picks = np.column_stack([np.arange(len(jump)), alias]).ravel()
        source, target = queues.source[jump[picks]], queues.target[jump[picks]]
        size, room = np.append(queues.gauge[0], 0), np.full(len(brink.room) + 1, np.inf)
        room[: brink.buffers] = brink.room[: brink.buffers]
        leaves, enters = (brink.group_of[end] % len(room) for end in (source, target))
        columns = server[picks], size[target] - size[source], keep.repeat(2), 0 * picks
        offers = np.asarray(np.rec.fromarrays([source, target, leaves, enters, *columns], _OFFER))
        self._tables = _Tables(offers, size[:-1], queues.floor, room)

    def run(
        self, key: np.ndarray, replications: np.ndarray, last_clock: np.ndarray
    ) -> tuple[int, np.ndarray, np.ndarray]:
        hits, tables = np.zeros(len(replications)), self._tables
        state = np.zeros(len(tables.size) + 1), np.zeros(len(tables.room))
        steps = _walk(tables, self._reversal.brink, (key, replications), state, hits, last_clock)
        return steps, *as_values(hits, self._reversal)


@kernel
def _walk(
    tables: _Tables,
    brink: Brink,
    streams: tuple[np.ndarray, np.ndarray],
    state: tuple[np.ndarray, np.ndarray],
    hits: np.ndarray,
    last_clock: np.ndarray,
) -> int:
    (jobs, held), slots, steps = state, len(tables.offers) // 2, 0
    for position in range(len(hits)):
        low, high = open_stream(streams[0], streams[1][position])
        low, high = deal(brink, jobs, low, high)
        jobs[-1], size = 2.0**52, 0.0  # the outside never runs out
        for group in range(len(held)):
            held[group] = 0.0
        for node in range(len(tables.size)):
            size += tables.size[node] * jobs[node]
            held[brink.group_of[node]] += jobs[node]
        while size > tables.floor:
            uniform, low, high = draw(low, high)
            slot = np.int64(uniform * slots)
            aliased = uniform * slots - slot >= tables.offers[U(2 * slot)].keep
            offer = tables.offers[U(2 * slot + aliased)]
            moves = int(jobs[offer.source] > offer.server)
            jobs[offer.source] -= moves
            jobs[offer.target] += moves
            size += moves * offer.size_change
            steps += moves
            if offer.leaves != offer.enters:
                held[offer.leaves] -= moves
                held[offer.enters] += moves
                if held[offer.enters] > tables.room[offer.enters]:
                    break
                if steps // WIDTH > last_clock[0]:
                    return -1
        hits[position] = size <= tables.floor
    return steps
