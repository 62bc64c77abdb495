"""The part of the forward step that changes the background phase.

All of a phase's switches make one offer, beside the jumps'. It is then split among the slots.
"""

from typing import Any, NamedTuple

import numpy as np

from dynis_ray.kernels.jackson.mixing import Sets, equal_rows
from dynis_ray.kernels.jackson.tables import Law
from dynis_ray.kernels.simd.code import Code
from dynis_ray.kernels.simd.floats import as_word
from dynis_ray.kernels.simd.lanes import I64, Lanes, repeat, total
from dynis_ray.kernels.simd.records import Record

_MOST_SETS, _MOST_SLOTS = 32, 8  # that are written out


class SwitchShape(NamedTuple):
    slots: int
    pieces: int
    sets: Sets | None  # of pieces that tilt switches alike. If None, each piece stands alone
    modulated: tuple[int, ...]  # the jumps whose rates follow the phase


def switch_tables(law: Law, unit: float) -> tuple[SwitchShape, dict[str, np.ndarray]]:
    phases, slots = law.switch_rate.shape
    sets = equal_rows(np.log(law.switch_tilt).reshape(len(law.slope), -1))
    few = len(sets) <= _MOST_SETS
    tilts = law.switch_tilt[[members[0] for members in sets] if few else slice(None)]
    tilts = tilts.transpose(1, 2, 0) / unit  # [phase, slot, set]
    offers = np.cumsum(law.switch_rate[:, :, None] * tilts, axis=1)
    later = np.cumsum(law.switch_rate[:, :0:-1], axis=1)[:, ::-1]
    modulated = np.flatnonzero(np.ptp(law.rate, axis=0) > 0)
    following = law.next_phase.astype(np.int64).view(float).reshape(-1, 1)
    tables = {
        "phase": np.column_stack([offers[:, -1], law.switch_rate.sum(1), law.rate[:, modulated]]),
        "slot ends": np.where(later[:, :, None] > 0, offers[:, :-1], np.inf),  # none past the last
        "switch": np.hstack([tilts.reshape(phases * slots, -1), following]),
    }
    return SwitchShape(slots, len(law.slope), sets if few else None, (*modulated.tolist(),)), tables


class Switches:
    """Each lane's phase, and the switches out of it."""

    def __init__(self, code: Code, shape: SwitchShape) -> None:
        self._code, self._shape = code, shape
        self._weights = [
            total([code.load("weights", k) for k in each]) for each in shape.sets or ()
        ]
        self._sets = len(self._weights) or shape.pieces
        self.phase = as_word(code.load("phase"))
        record = Record(code, "phase", self.phase)
        self.offer, self.rate = self._mix(record, 0), record[self._sets]
        columns = enumerate(shape.modulated, start=self._sets + 1)
        self.jump_rates = {jump: record[column] for column, jump in columns}

    def _mix(self, record: Record, block: Any) -> Lanes:
        """The sum of the weights times one block of a record's columns."""
        code, builder = self._code, self._code.builder

        def entry(each: Any) -> Lanes:
            if isinstance(block, int) and isinstance(each, int):
                return record[block * self._sets + each]
            first, offset = (I64(x) if isinstance(x, int) else x for x in (block, each))
            return record[builder.add(builder.mul(first, I64(self._sets)), offset)]

        def add_piece(piece: Any, sums: list[Lanes]) -> list[Lanes]:
            return [sums[0] + code.load("weights", piece) * entry(piece)]

        if self._weights:
            return total([weight * entry(each) for each, weight in enumerate(self._weights)])
        return code.fold(self._sets, [code.spread(0.0)], add_piece, unroll=False)[0]

    def split(self, rest: Lanes) -> tuple[Lanes, Lanes, Lanes]:
        """The switch on which `rest` falls, as phase × slots + slot; its tilt; and its next phase.

        Lanes that jump have a negative `rest`. A long search ends once all lanes have an answer.
        """
        code, slots = self._code, self._shape.slots
        ends, switch = Record(code, "slot ends", self.phase), self.phase * slots

        def try_slot(slot: Any, carried: list[Lanes]) -> tuple[list[Lanes], Any]:
            beyond = self._mix(ends, slot) <= rest
            searching = code.builder.icmp_unsigned("!=", beyond.bits(), I64(0))
            again = code.builder.and_(searching, code.has_next(slot, slots - 1))
            return [carried[0] + beyond.as_number()], again

        if slots > 1 and (slots > _MOST_SLOTS or not self._weights):
            (switch,) = repeat(code.builder, [switch], try_slot)
        else:
            for slot in range(slots - 1):
                switch += (self._mix(ends, slot) <= rest).as_number()
        record = Record(code, "switch", switch)
        return switch, self._mix(record, 0), as_word(record[self._sets])
