"""One step of importance sampling from a mixture of tilted laws.

Every move is *offered* at its true rate times a tilt, and one is sampled. With A the sum of the
true rates and B the sum of the offers, the likelihood ratio (3.5) gains the factor B / (A · tilt).
Impossible moves are offered at rate 0, so there are no fictitious jumps. A move multiplies each
piece's weight by a constant, so a mixture needs no `exp`.
"""

import math
from collections.abc import Iterable
from itertools import accumulate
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
from dynis_ray.kernels.tables import NEVER, Law

_RATIO_RANGE = 2.0**400
_MOST_WRITTEN_OUT = 3500  # operations; past this, a loop over the pieces compiles far sooner


class Shape(NamedTuple):
    queues: QueueShape
    leaves: tuple[bool, ...]  # for each jump: whether it must not be sampled with one job left
    modulated: tuple[bool, ...]  # for each jump: whether its rate follows the phase
    pieces: int
    slots: int
    gradient: bool
    boundary: bool
    rebuilds: bool  # whether the weights ever need it
    # Most pieces give a jump one common tilt, and most events grow most weights alike. These list
    # the exceptions, and are None if there are too many.
    uncommon: tuple[Columns, ...] | None  # for each jump: the sets of pieces that share a tilt
    grows: tuple[int, ...]  # the events whose common growth is not 1
    grown_by: Columns | None  # for each piece: the events whose growth is not the common one


def _classes(logs: np.ndarray) -> list[np.ndarray]:
    """The positions of equal values, with the most common value's first."""
    _, labels, counts = np.unique(logs.round(9), return_inverse=True, return_counts=True)
    classes = np.split(np.argsort(labels, kind="stable"), counts.cumsum()[:-1])
    classes.sort(key=lambda members: members[0])  # so that tuning the values keeps the shape
    # Subtracting from a common value far above the least would cancel too many digits.
    near = [logs[members[0]] - logs.min() < math.log(1e6) for members in classes]
    return [
        classes.pop(
            np.argmax([len(members) * ok for members, ok in zip(classes, near, strict=True)])
        ),
        *classes,
    ]


def common_tilts(law: Law) -> tuple[np.ndarray, np.ndarray, tuple[Columns, ...]]:
    """Each jump's common tilt, [piece, jump] the differences from it, and who shares those."""
    tilts = law.log_tilt if law.gradient else np.exp(law.log_tilt)
    classes = [_classes(logs) for logs in law.log_tilt.T]
    common = np.array([tilts[usual[0], jump] for jump, (usual, *_) in enumerate(classes)])
    others = tuple(tuple(tuple(members.tolist()) for members in rest) for _, *rest in classes)
    return common, tilts - common, others


def forward_step(law: Law) -> Step:
    """Compile the step. `event` is a lane's last move, and `due` the clock of its next rebuild."""
    queues, tables = queue_tables(law.queues)
    pieces, slots = len(law.slope), law.switch_rate.shape[1]
    common, differences, uncommon = common_tilts(law)
    operations = sum(len(members) + 3 for sets in uncommon for members in sets)
    sparse = operations <= max(_MOST_WRITTEN_OUT, 24 * len(common))
    common_growth = np.sort(law.growth, axis=0)[pieces // 2]
    common_growth[len(common) :] = 1  # switches seldom have one
    common_growth[np.isclose(common_growth, 1, rtol=1e-12, atol=0)] = 1
    own_growth = ~np.isclose(law.growth, common_growth, rtol=1e-12, atol=0)
    shape = Shape(
        queues,
        leaves=tuple(((law.queues.target == queues.nodes) & law.avoid_empty).tolist()),
        modulated=tuple((np.ptp(law.rate, axis=0) > 0).tolist()),
        pieces=pieces,
        slots=slots,
        gradient=law.gradient,
        boundary=len(law.boundary_factor) > 0,
        rebuilds=law.period < NEVER,
        uncommon=uncommon if sparse else None,
        grows=tuple(np.flatnonzero(common_growth != 1).tolist()),
        grown_by=columns(own_growth) if own_growth.sum() <= max(64, 4 * pieces) else None,
    )
    tables |= {
        "rate": law.rate.T,
        "common": common,
        "difference": differences,
        "common_growth": common_growth[None],
        "growth": np.where(own_growth, law.growth, common_growth),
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
    event = move = choose(cumulative, threshold)
    tilt = tilts[0]
    for below, its_tilt in zip(cumulative, tilts[1:], strict=False):
        tilt = where(below <= threshold, its_tilt, tilt)
    if shape.slots:
        rest = (threshold - cumulative[-2]) / _unit(shape, total_weight)
        switch, switch_tilt = _choose_switch(code, shape, phase, rest)
        switched = move.equals(jumps)
        event = where(switched, switch + jumps, move)
        tilt = where(switched, switch_tilt * _unit(shape, total_weight), tilt)
        following = as_word(code.lookup("next_phase", 0, switch))
        code.store("phase", 0, where(switched, following, phase))

    ratio = code.load("ratio") * (cumulative[-1] / (_total(rates) * tilt))
    code.store("ratio", 0, ratio)
    code.store("event", 0, event)
    _grow_weights(code, shape, event)
    stale = (ratio < 1 / _RATIO_RANGE) | (ratio > _RATIO_RANGE)
    if shape.rebuilds:
        stale |= code.load("due") <= code.clock
    return make_jump(code, shape.queues, move) | stale


def _total(terms: list[Lanes]) -> Lanes:
    """A sum by halves, so that few additions wait for each other."""
    half = len(terms) // 2
    return _total(terms[:half]) + _total(terms[half:]) if half else terms[0]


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
        terms = [weight * code.number("difference", piece, jump) for jump in jumps]
        return [so_far + term for so_far, term in zip(sums, [*terms, weight], strict=True)]

    def weight_of(pieces: Iterable[int]) -> Lanes:
        return _total([_weight(code, shape, piece) for piece in pieces])

    zero = code.spread(-0.0)  # adding to it is no operation at all
    if shape.uncommon is None:
        *sums, total = code.fold(shape.pieces, [zero] * (len(jumps) + 1), add_piece, False)
    else:
        total, sums = weight_of(range(shape.pieces)), []
        for jump, sets in enumerate(shape.uncommon):
            terms = [weight_of(same) * code.number("difference", same[0], jump) for same in sets]
            sums.append(_total([zero, *terms]))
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
    usual = code.lookup("common_growth", 0, event, code.spread(1.0), shape.grows)

    def grow(piece: Any, _: list[Lanes]) -> list[Lanes]:
        events = shape.grown_by[piece] if shape.grown_by else None
        growth = code.lookup("growth", piece, event, usual, events)
        code.store("weights", piece, code.load("weights", piece) * growth)
        return []

    code.fold(shape.pieces, [], grow, shape.grown_by is not None)
