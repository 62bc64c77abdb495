"""Changing a quantity's rows by what each lane's event does to them: adding, or multiplying.

There are three ways, with the same result to the bit. The cheapest depends on how many entries of
the table are not neutral, and on the width of the CPU's registers.

- *Masks* pick each such entry, in the lanes that have its event.
- A *gather* has each lane read its event's whole row of the table.
- A *scatter* visits the lanes one by one, and touches only the rows that change. Its cost does not
  grow with the number of rows.
"""

import operator
from typing import NamedTuple

import numpy as np

from dynis_ray.kernels.simd.code import Code
from dynis_ray.kernels.simd.floats import as_word
from dynis_ray.kernels.simd.lanes import I32, I64, Lanes, where
from dynis_ray.kernels.simd.layout import STRIDE
from dynis_ray.kernels.simd.records import Record

_MOST_WRITTEN_OUT = 256  # rows; past this, a loop compiles far sooner


class Changes(NamedTuple):
    quantity: str
    event: str  # the quantity that holds each lane's event
    multiply: bool
    rows: int
    most: int  # rows that one event changes
    events_of: tuple[tuple[int, ...], ...] | None  # for each row; None if there are many

    @classmethod
    def of(
        cls, quantity: str, event: str, table: np.ndarray, multiply: bool = False
    ) -> tuple["Changes", dict[str, np.ndarray]]:
        """The shape of a table [event, row], and the tables that the step reads."""
        changed = table != float(multiply)
        rows, most = table.shape[1], int(changed.sum(axis=1).max())
        events_of = None
        if changed.sum() <= 4 * rows:
            events_of = tuple(tuple(np.flatnonzero(column).tolist()) for column in changed.T)
        touched = np.argsort(~changed, axis=1, kind="stable")[:, :most]
        places = (touched * STRIDE).astype(np.int64).view(float)
        sparse = np.stack([places, np.take_along_axis(table, touched, axis=1)], axis=2)
        tables = {f"{quantity} by event": table, f"{quantity} touched": sparse}
        return cls(quantity, event, multiply, rows, most, events_of), tables

    def way(self, count: int, at_once: bool = False) -> str:
        """The way that takes the fewest instructions, roughly, for `count` lanes."""
        costs = {"gather": (2.5 + 0.65 * count) * self.rows + count}
        costs["scatter"] = count * (2.5 * self.most + 0.5) if self.most else 0
        if at_once:
            del costs["scatter"]
        if self.events_of is not None:
            costs["masks"] = sum(2.5 + 1.25 * len(events) for events in self.events_of if events)
        return min(costs, key=costs.__getitem__)


def change(code: Code, changes: Changes, at_once: bool = False) -> None:
    """Apply each lane's event. Say if the rows are read `at_once`, which would stall a scatter."""
    way, table = changes.way(code.count, at_once), f"{changes.quantity} by event"
    if way == "scatter":
        for lane in range(code.count):
            _scatter(code.view(lane, 1), changes)
        return
    event = as_word(code.load(changes.event))
    record, combine = Record(code, table, event), operator.mul if changes.multiply else operator.add

    def change_row(row: int, _: list[Lanes]) -> list[Lanes]:
        if way == "gather":
            amount = record[row]
        else:
            amount = code.spread(float(changes.multiply))
            for each in (changes.events_of or ())[row]:
                amount = where(event.equals(each), code.number(table, each, row), amount)
        code.store(changes.quantity, row, combine(code.load(changes.quantity, row), amount))
        return []

    code.fold(changes.rows, [], change_row, way == "masks" or changes.rows <= _MOST_WRITTEN_OUT)


def _scatter(code: Code, changes: Changes) -> None:
    builder, table = code.builder, f"{changes.quantity} touched"
    row = builder.extract_element(as_word(code.load(changes.event)).value, I32(0))
    combine = builder.fmul if changes.multiply else builder.fadd
    for column in range(0, 2 * changes.most, 2):
        place, amount = (builder.load(code.entry(table, row, column + i)) for i in range(2))
        address = builder.gep(code.row(changes.quantity), [builder.bitcast(place, I64)])
        builder.store(combine(builder.load(address), amount), address)
