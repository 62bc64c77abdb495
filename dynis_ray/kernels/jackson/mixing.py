"""The part of the forward step that mixes the pieces' tilts of each jump: Σₖ weightₖ · tiltₖ.

Most pieces give a jump one *common* tilt. So the sum is that tilt times the whole weight, plus a
term for each set of pieces that share another.
"""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from dynis_ray.kernels.jackson.tables import Law
from dynis_ray.kernels.simd.code import Code
from dynis_ray.kernels.simd.floats import exp
from dynis_ray.kernels.simd.lanes import Lanes, total, where
from dynis_ray.kernels.simd.records import Record

Sets = tuple[tuple[int, ...], ...]

_BLOCK = 6  # jumps whose sums stay in registers while the weights pass by once
_MOST_WRITTEN_OUT = 3500  # operations; past this, a loop over the pieces compiles far sooner
_WRITTEN_OUT_BY_JUMP = 24  # but that loop's body grows with the jumps too


class MixShape(NamedTuple):
    pieces: int
    uncommon: tuple[Sets, ...] | None  # for each jump: its sets of pieces; None if too many
    runs: Sets  # of jumps in a row whose tilts differ only in which one piece is uncommon
    gradient: bool
    boundary_nodes: int  # 0, unless the weights depend on which nodes are empty


def equal_rows(logs: np.ndarray) -> Sets:
    """The sets of equal rows, by their first members, so that tuning the values keeps the order."""
    sets: dict[bytes, list[int]] = {}
    for position, row in enumerate(logs.round(9) + 0.0):
        sets.setdefault(row.tobytes(), []).append(position)
    return tuple(map(tuple, sets.values()))


def common_tilts(law: Law) -> tuple[np.ndarray, np.ndarray, tuple[Sets, ...]]:
    """Each jump's common tilt, [piece, jump] the differences from it, and who shares those."""
    rounded = law.log_tilt.round(12) + 0.0  # so that tilts which should be equal are
    tilts = rounded if law.gradient else np.exp(rounded)
    common, uncommon = [], []
    for jump, logs in enumerate(rounded.T):
        sets = equal_rows(logs)
        # Subtracting from a common value far above the least would cancel too many digits.
        most = logs.min() + math.log(1e6)
        usual = max((members for members in sets if logs[members[0]] < most), key=len)
        common.append(tilts[usual[0], jump])
        uncommon.append(tuple(members for members in sets if members != usual))
    return np.array(common), tilts - common, tuple(uncommon)


def _terms(uncommon: tuple[Sets, ...]) -> list[tuple[tuple[int, ...], int]]:
    """Each uncommon set and its jump, in the order that the step reads their differences."""
    terms = [(same, jump) for jump, sets in enumerate(uncommon) for same in sets]
    return sorted(terms, key=lambda term: (term[1] // _BLOCK, term))


def mix_tables(law: Law) -> tuple[MixShape, dict[str, np.ndarray], float]:
    """Also return the unit of the tilts. It makes many differences ±1, which need no multiply."""
    common, differences, uncommon = common_tilts(law)
    sizes, counts = np.unique(abs(differences[abs(differences) > 1e-3]), return_counts=True)
    unit = sizes[counts.argmax()] if counts.max(initial=0) > 1 and not law.gradient else 1.0
    operations = sum(len(members) + 3 for sets in uncommon for members in sets)
    sparse = operations <= max(_MOST_WRITTEN_OUT, _WRITTEN_OUT_BY_JUMP * len(common))

    def likeness(jump: int) -> object:
        simple = sparse and not law.gradient and [*map(len, uncommon[jump])] == [1]
        return (common[jump], differences[uncommon[jump][0][0], jump]) if simple else jump

    shape = MixShape(
        pieces=len(law.slope),
        uncommon=uncommon if sparse else None,
        runs=tuple(tuple(run) for _, run in groupby(range(len(common)), likeness)),
        gradient=law.gradient,
        boundary_nodes=len(law.queues.servers) if len(law.boundary_factor) else 0,
    )
    if sparse:
        differences = np.array([differences[same[0], jump] for same, jump in _terms(uncommon)])
    tables = {"common": common / unit, "difference": differences / unit}
    return shape, tables | {"boundary": law.boundary_factor.T}, unit


class Mixture:
    """Each lane's mixture, in its present state."""

    def __init__(self, code: Code, shape: MixShape) -> None:
        self._code, self._shape, self._jumps = code, shape, range(shape.runs[-1][-1] + 1)
        self._tilts: list[Lanes] = []
        self._uncommon = shape.uncommon or ()
        self._places = {term: place for place, term in enumerate(_terms(self._uncommon))}
        if self._uncommon:
            self._rests = [code.spread(-0.0)] * len(self._jumps)
            self.whole = self._weight_of(range(shape.pieces))
        else:
            zeros = [code.spread(0.0)] * (len(self._jumps) + 1)
            *self._rests, self.whole = code.fold(shape.pieces, zeros, self._add_piece, unroll=False)

    def tilts(self) -> Iterator[Lanes]:
        """Each jump's tilt, computed only as it is asked for, which spares registers."""
        inverse = self.whole.like(1) / self.whole
        for jump in self._jumps:
            if self._uncommon and jump % _BLOCK == 0:
                self._add_block(jump)
            tilt = self._rests[jump] + self.whole * self._code.number("common", jump)
            self._tilts.append(self.whole * exp(tilt * inverse) if self._shape.gradient else tilt)
            yield self._tilts[-1]

    def chosen_tilt(self, past: list[Lanes]) -> Lanes:
        """The tilt of each lane's jump, given whether that comes after jump 0, after jump 1, ...

        Within a run it is quicker to pick the weight and mix again than to keep all the tilts.
        """
        chosen = self._tilts[0]
        for first, *others in self._shape.runs:
            tilt = self._tilts[first]
            if others:
                (same,) = self._uncommon[first]
                weight = self._weight_of(same)
                for jump in others:
                    weight = where(past[jump - 1], self._weight_of(*self._uncommon[jump]), weight)
                tilt = weight * self._difference(same, first)
                tilt += self.whole * self._code.number("common", first)
            chosen = where(past[first - 1], tilt, chosen) if first else tilt
        return chosen

    def _add_block(self, first: int) -> None:
        for same, jump in self._places:
            if first <= jump < first + _BLOCK:
                self._rests[jump] += self._weight_of(same) * self._difference(same, jump)

    def _difference(self, same: tuple[int, ...], jump: int) -> Lanes:
        return self._code.number("difference", self._places[same, jump])

    def _weight(self, piece: Any) -> Lanes:
        code = self._code
        if not self._shape.boundary_nodes:
            return code.load("weights", piece)
        empty = code.spread(0)
        for node in range(self._shape.boundary_nodes):
            empty = where(code.load("jobs", node) > 0, empty, empty + (1 << node))
        return code.load("weights", piece) * Record(code, "boundary", empty)[piece]

    def _weight_of(self, pieces: Any) -> Lanes:
        return total([self._weight(piece) for piece in pieces])

    def _add_piece(self, piece: Any, sums: list[Lanes]) -> list[Lanes]:
        weight = self._weight(piece)
        terms = [weight * self._code.number("difference", piece, jump) for jump in self._jumps]
        return [so_far + term for so_far, term in zip(sums, [*terms, weight], strict=True)]
