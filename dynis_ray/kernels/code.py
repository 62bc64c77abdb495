"""What a step is written with: a view of a few lanes, their state, and the tables."""

from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from dynis_ray.kernels.lanes import DOUBLE, I64, Lanes, repeat, spread
from dynis_ray.kernels.layout import SPREAD, STRIDE, WIDTH, Layout

_LAG = 2  # groups by which work on single lanes trails, so that its inputs are long since ready


class Code:
    """A group of `count` lanes, whose state starts at the pointer `state`.

    A row or column number is a Python integer, or an LLVM integer that is known at run time.
    """

    def __init__(self, builder: Any, layout: Layout, count: int, state: Any, numbers: Any) -> None:
        self.builder, self.layout, self.count = builder, layout, count
        self._state, self._numbers = state, numbers
        self._later: list[Callable[[Code], None]] = []

    def spread(self, scalar: Any) -> Lanes:
        """A Python number or an LLVM scalar in every lane."""
        if not isinstance(scalar, ir.Value):
            scalar = (DOUBLE if isinstance(scalar, float) else I64)(scalar)
        return spread(self.builder, scalar, self.count)

    def _offset(self, pointer: Any, index: Any, length: int = 1) -> Any:
        index = index if isinstance(index, ir.Value) else I64(int(index))
        return self.builder.gep(pointer, [self.builder.mul(index, I64(length))])

    def _vector(self, pointer: Any) -> Any:
        return self.builder.bitcast(pointer, ir.VectorType(DOUBLE, self.count).as_pointer())

    def row(self, name: str, row: Any = 0) -> Any:
        """The address of these lanes in one row of a quantity."""
        return self._offset(self._offset(self._state, self.layout.rows[name], STRIDE), row, STRIDE)

    def entry(self, name: str, row: Any, column: Any = 0) -> Any:
        """The address of one entry of a table."""
        table = self.layout.tables[name]
        first = self._offset(self._numbers, 4 * SPREAD + table.start)
        return self._offset(self._offset(first, row, table.columns), column)

    def load(self, name: str, row: Any = 0) -> Lanes:
        address = self._vector(self.row(name, row))
        return Lanes(self.builder, self.builder.load(address, align=8 * self.count))

    def store(self, name: str, row: Any, lanes: Lanes) -> None:
        address = self._vector(self.row(name, row))
        self.builder.store(lanes.view(DOUBLE).value, address, align=8 * self.count)

    def number(self, name: str, row: Any, column: Any = 0) -> Lanes:
        """One entry of a table, in every lane."""
        table = self.layout.tables[name]
        if not isinstance(row, ir.Value) and not isinstance(column, ir.Value):
            row, column = 0, row * table.columns + column
            column = table.pattern[column] if table.pattern else column
            if isinstance(column, float):
                return self.spread(column)
            if self.count == 4 and table.start + column < SPREAD:
                address = self._vector(self._offset(self._numbers, table.start + column, 4))
                return Lanes(self.builder, self.builder.load(address, align=32))
        return self.spread(self.builder.load(self.entry(name, row, column)))

    def forget_loads(self) -> None:
        """Have later code load rows again. Keeping them in registers would spill other values."""
        nothing = ir.FunctionType(ir.VoidType(), [])
        self.builder.asm(nothing, "", "~{memory}", [], side_effect=True)

    def fold(
        self, count: int, carried: list[Lanes], body: Callable[..., list[Lanes]], unroll: bool
    ) -> list[Lanes]:
        """`carried = body(i, carried)` for each i below `count`, written out or as a loop."""
        if unroll:
            for index in range(count):
                carried = body(index, carried)
            return carried
        return repeat(self.builder, carried, lambda i, c: (body(i, c), self.has_next(i, count)))

    def has_next(self, index: Any, count: int) -> Any:
        return self.builder.icmp_signed("<", index, I64(count - 1))

    def later_in_each_lane(self, work: Callable[["Code"], None]) -> None:
        """Have `work` done for these lanes one at a time, before the step ends."""
        self._later.append(work)

    def for_all_lanes(self, write: Callable[["Code"], Lanes]) -> Any:
        """Emit `write` for each group in turn. Return the truths it gives, as a 64-bit mask."""
        builder, count = self.builder, self.count
        flagged = cgutils.alloca_once_value(builder, I64(0))

        def view(lane: Any, count: int) -> Code:
            return Code(builder, self.layout, count, self._offset(self._state, lane), self._numbers)

        with cgutils.for_range(builder, I64(WIDTH // count)) as loop:
            first = builder.mul(loop.index, I64(count))
            group = view(first, count)
            bits = builder.shl(write(group).bits(), first)
            builder.store(builder.or_(builder.load(flagged), bits), flagged)
            with builder.if_then(builder.icmp_unsigned(">=", loop.index, I64(_LAG))):
                for lane, work in product(range(count), group._later):
                    work(view(builder.add(first, I64(lane - _LAG * count)), 1))
        with cgutils.for_range(builder, I64(WIDTH), start=I64(WIDTH - _LAG * count)) as loop:
            for work in group._later:
                work(view(loop.index, 1))
        return builder.load(flagged)
