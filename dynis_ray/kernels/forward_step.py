"""One step of importance sampling from a mixture of tilted laws.

Every move is *offered* at its true rate times a tilt, and one is sampled. With A the sum of the
true rates and B the sum of the offers, the likelihood ratio (3.5) gains the factor B / (A · tilt).
Impossible moves are offered at rate 0, so there are no fictitious jumps. A move multiplies each
piece's weight by a constant, so a mixture needs no `exp`.
"""

import math
from functools import reduce
from itertools import accumulate
from operator import add
from typing import Any, NamedTuple

import numpy as np

from dynis_ray.kernels.floats import as_word, exp
from dynis_ray.kernels.lanes import I64, Lanes, repeat, where
from dynis_ray.kernels.queues import (
    Columns,
    QueueShape,
    busy_rates,
    choose,
    columns,
    jobs_at,
    make_jump,
    next_uniform,
    queue_rows,
    queue_tables,
)
from dynis_ray.kernels.step import Code, Step
from dynis_ray.kernels.tables import Law

_RATIO_RANGE = 2.0**400
_MOST_TERMS_WRITTEN_OUT = 600  # past this, a loop over the pieces is smaller and as fast


class Shape(NamedTuple):
    queues: QueueShape
    leaves: tuple[bool, ...]  # for each jump: whether it must not be sampled with one job left
    modulated: tuple[bool, ...]  # for each jump: whether its rate follows the phase
    pieces: int
    slots: int
    gradient: bool
    boundary: bool
    # Most pieces give a jump one common tilt, and most jumps leave a piece's weight alone. These
    # list the exceptions, for each jump and for each piece. None if there are too many.
    uncommon: Columns | None
    grown_by: Columns | None


def common_tilts(law: Law) -> tuple[np.ndarray, np.ndarray]:
    """Each jump's most common tilt, and [jump, piece] the differences from it."""
    tilts = law.log_tilt if law.gradient else np.exp(law.log_tilt)
    commons, differences = [], []
    for logs, values in zip(law.log_tilt.T, tilts.T, strict=True):
        _, first, counts = np.unique(logs.round(9), return_index=True, return_counts=True)
        # Subtracting from a common tilt far above the least would cancel too many digits.
        common = first[np.argmax(counts * (logs[first] - logs.min() < math.log(1e6)))]
        commons.append(values[common])
        differences.append((values - values[common]) * (np.abs(logs - logs[common]) > 1e-9))
    return np.array(commons), np.array(differences)


def forward_step(law: Law) -> Step:
    """Compile the step. `event` is a lane's last move, and `due` the clock of its next rebuild."""
    queues, tables = queue_tables(law.queues)
    pieces, slots = len(law.slope), law.switch_rate.shape[1]
    common, differences = common_tilts(law)
    sparse = np.count_nonzero(differences) <= max(_MOST_TERMS_WRITTEN_OUT, 4 * len(common))
    grows = np.abs(law.growth - 1) > 1e-12
    shape = Shape(
        queues,
        leaves=tuple(((law.queues.target == queues.nodes) & law.avoid_empty).tolist()),
        modulated=tuple((np.ptp(law.rate, axis=0) > 0).tolist()),
        pieces=pieces,
        slots=slots,
        gradient=law.gradient,
        boundary=len(law.boundary_factor) > 0,
        uncommon=columns(differences != 0) if sparse else None,
        grown_by=columns(grows) if sparse else None,
    )
    tables |= {
        "rate": law.rate.T,
        "common": common,
        "difference": differences.T,
        "growth": np.where(grows, law.growth, 1.0),
        "boundary": law.boundary_factor,
        "switch_total": law.switch_rate.sum(axis=1)[None],
        "switch_offer": (law.switch_rate * law.switch_tilt).sum(axis=2),
        "switch_rate": law.switch_rate[None],
        "switch_tilt": law.switch_tilt,
        "next_phase": law.next_phase.astype(np.uint64).view(float)[None],
    }
    rows = {"event": 1, "phase": 1, "ratio": 1, "due": 1, "weights": pieces}
    return Step.build(_write, shape, queue_rows(law.queues) | rows, tables)


def _write(code: Code, shape: Shape) -> Lanes:
    jumps, phase = len(shape.leaves), as_word(code.load("phase"))
    rates = [
        code.lookup("rate", jump, phase) if modulated else code.number("rate", jump)
        for jump, modulated in enumerate(shape.modulated)
    ]
    rates = busy_rates(code, shape.queues, rates)
    tilts, total_weight = _mix_tilts(code, shape)
    offers = [rate * tilt for rate, tilt in zip(rates, tilts, strict=True)]
    for jump in np.flatnonzero(shape.leaves):
        offers[jump] = where(code.load("levels", 0) > 1, offers[jump], 0)
    if shape.slots:  # all switches are one offer, which is split only if it is taken
        rates.append(code.lookup("switch_total", 0, phase))
        offers.append(_mix(code, shape, "switch_offer", phase) * _unit(shape, total_weight))

    cumulative = list(accumulate(offers))
    threshold = next_uniform(code) * cumulative[-1]
    event = move = choose(cumulative, threshold, [code.spread(m) for m in range(len(offers))])
    tilt = choose(cumulative, threshold, tilts)
    if shape.slots:
        rest = (threshold - cumulative[-2]) / _unit(shape, total_weight)
        switch, switch_tilt = _choose_switch(code, shape, phase, rest)
        switched = move.equals(jumps)
        event = where(switched, switch + jumps, move)
        tilt = where(switched, switch_tilt * _unit(shape, total_weight), tilt)
        following = as_word(code.lookup("next_phase", 0, switch))
        code.store("phase", 0, where(switched, following, phase))

    ratio = code.load("ratio") * (cumulative[-1] / (reduce(add, rates) * tilt))
    code.store("ratio", 0, ratio)
    code.store("event", 0, event)
    _grow_weights(code, shape, event)
    stale = (ratio < 1 / _RATIO_RANGE) | (ratio > _RATIO_RANGE) | (code.load("due") <= code.clock)
    return make_jump(code, shape.queues, move) | stale


def _unit(shape: Shape, total_weight: Lanes) -> Any:
    """What puts a mixed tilt on the jumps' scale: only the gradient variant normalises theirs."""
    return total_weight.like(1) / total_weight if shape.gradient else 1


def _weight(code: Code, shape: Shape, piece: Any) -> Lanes:
    weight = code.load("weights", piece)
    if not shape.boundary:
        return weight
    empty = code.spread(0)
    for node in range(shape.queues.nodes):
        empty = where(jobs_at(code, shape.queues, node) > 0, empty, empty + (1 << node))
    return weight * code.lookup("boundary", piece, empty)


def _mix_tilts(code: Code, shape: Shape) -> tuple[list[Lanes], Lanes]:
    """Σₖ weightₖ · tiltₖ for each jump, and the sum of the weights."""
    jumps = range(len(shape.leaves))

    def add_piece(piece: Any, sums: list[Lanes]) -> list[Lanes]:
        weight = _weight(code, shape, piece)
        for jump in jumps:
            if shape.uncommon is None or piece in shape.uncommon[jump]:
                sums[jump] += weight * code.number("difference", piece, jump)
        return [*sums[:-1], sums[-1] + weight]

    zeros = [code.spread(-0.0)] * (len(jumps) + 1)  # adding to -0.0 is no operation at all
    *sums, total = code.fold(shape.pieces, zeros, add_piece, shape.uncommon is not None)
    tilts = [sums[jump] + total * code.number("common", jump) for jump in jumps]
    if shape.gradient:
        tilts = [exp(tilt * _unit(shape, total)) for tilt in tilts]
    return tilts, total


def _mix(code: Code, shape: Shape, table: str, column: Lanes) -> Lanes:
    """Σₖ weightₖ · table[k, column]."""

    def add_piece(piece: Any, total: list[Lanes]) -> list[Lanes]:
        return [total[0] + code.load("weights", piece) * code.lookup(table, piece, column)]

    return code.fold(shape.pieces, [code.spread(-0.0)], add_piece, shape.pieces <= 16)[0]


def _choose_switch(code: Code, shape: Shape, phase: Lanes, rest: Lanes) -> list[Lanes]:
    """The switch on which `rest` falls, as phase × slots + slot, and its tilt.

    The search ends as soon as every lane has its answer. Lanes that jump have a negative `rest`.
    """
    first = phase * shape.slots
    if shape.slots == 1:
        return [first, _mix(code, shape, "switch_tilt", first)]

    def try_slot(slot: Any, carried: list[Lanes]) -> tuple[list[Lanes], Any]:
        switch, tilt, rest = carried
        candidate = first + code.spread(slot)
        rate = code.lookup("switch_rate", 0, candidate)
        its_tilt = _mix(code, shape, "switch_tilt", candidate)
        taken, rest = (rest >= 0) & (rate > 0), rest - rate * its_tilt
        searching = code.builder.icmp_unsigned("!=", (taken & (rest >= 0)).bits(), I64(0))
        again = code.builder.and_(searching, code.has_next(slot, shape.slots))
        return [where(taken, candidate, switch), where(taken, its_tilt, tilt), rest], again

    return repeat(code.builder, [first, code.spread(1.0), rest], try_slot)[:2]


def _grow_weights(code: Code, shape: Shape, event: Lanes) -> None:
    def grow(piece: Any, _: list[Lanes]) -> list[Lanes]:
        events = shape.grown_by[piece] if shape.grown_by else None
        growth = code.lookup("growth", piece, event, 1.0, events)
        code.store("weights", piece, code.load("weights", piece) * growth)
        return []

    code.fold(shape.pieces, [], grow, shape.grown_by is not None)
