"""What a step is written with: a view of a few lanes, their state, and the tables."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from dynis_ray.kernels.simd.lanes import DOUBLE, I64, Lanes, repeat, spread
from dynis_ray.kernels.simd.layout import SPREAD, STRIDE, WIDTH, Layout

Stages = tuple[Callable[["Code", Any], Lanes | None], ...]

_LAG = 2  # groups by which a stage trails the one before


class Code:
    """A group of `count` lanes, whose state starts at the pointer `state`.

    A row or column number is a Python integer, or an LLVM integer that is known at run time.
    """

    def __init__(self, builder: Any, layout: Layout, count: int, state: Any, numbers: Any) -> None:
        self.builder, self.layout, self.count = builder, layout, count
        self._state, self._numbers = state, numbers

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

    def view(self, first: Any, count: int) -> "Code":
        """`count` lanes, from the lane that is `first` places on."""
        state = self._offset(self._state, first)
        return Code(self.builder, self.layout, count, state, self._numbers)

    def for_all_lanes(self, stages: Stages, shape: Any) -> Any:
        """Emit each stage for each group. Return the truths that they give, as a 64-bit mask.

        A stage trails the one before by a few groups, so that the CPU never waits for its inputs.
        """
        builder, groups = self.builder, WIDTH // self.count
        flagged = cgutils.alloca_once_value(builder, I64(0))
        _align_stack(builder)
        with cgutils.for_range(builder, I64(groups + _LAG * (len(stages) - 1))) as loop:
            for position, stage in enumerate(stages):
                group = builder.sub(loop.index, I64(_LAG * position))
                with builder.if_then(builder.icmp_unsigned("<", group, I64(groups)), likely=True):
                    first = builder.mul(group, I64(self.count))
                    if (truths := stage(self.view(first, self.count), shape)) is not None:
                        bits = builder.shl(truths.bits(), first)
                        builder.store(builder.or_(builder.load(flagged), bits), flagged)
        return builder.load(flagged)


def _align_stack(builder: Any) -> None:
    """Keep one aligned word on the stack, or spilled registers may straddle two cache lines."""
    word = cgutils.alloca_once(builder, I64)
    word.align = 64
    builder.asm(ir.FunctionType(ir.VoidType(), [word.type]), "", "r", [word], side_effect=True)
