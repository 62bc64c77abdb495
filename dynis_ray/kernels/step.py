"""Compiling a step, and the memory that it works on.

A step is a function `(code, shape)` that computes with `Lanes` and returns the lanes that need
attention. Only `shape` and the sizes of its tables are built into the code. The tables' numbers
are read as it runs, so networks that differ only in rates, buffer sizes or tuning share one step.
"""

import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dynis_ray.compiled import callback, short_hash
from dynis_ray.kernels.lanes import DOUBLE, I64, Lanes, aligned_zeros, repeat, spread, where
from dynis_ray.kernels.lookup import INSTRUCTION_SETS, lookup

WIDTH = 64  # lanes; one bit each in a 64-bit mask
GROUP = 8  # lanes stored together: a cache line of each quantity


class _Recipe(NamedTuple):
    write: Callable[["Code", Any], Lanes]
    shape: Hashable
    rows: dict[str, int]  # the quantities in each lane, and how many rows each has
    tables: dict[str, tuple[int, int]]


def _offsets(sizes: dict[str, int]) -> dict[str, int]:
    return dict(zip(sizes, np.cumsum([0, *sizes.values()]).tolist(), strict=False))


class Code:
    """What a step reads and writes, for one group of lanes.

    A row number is a Python integer, or the counter of a loop that `fold` emitted.
    """

    def __init__(self, builder: Any, recipe: _Recipe, instructions: str, *values: Any) -> None:
        self.builder, self._tables = builder, recipe.tables
        self._instructions, self._count = instructions, INSTRUCTION_SETS[instructions][0]
        self._state, self._numbers, clock = values
        self._row_starts = _offsets(recipe.rows)
        self._table_starts = _offsets({name: r * c for name, (r, c) in recipe.tables.items()})
        self.clock = self.spread(builder.sitofp(clock, DOUBLE))

    def spread(self, scalar: Any) -> Lanes:
        """A Python number or an LLVM scalar in every lane."""
        if not isinstance(scalar, ir.Value):
            scalar = (DOUBLE if isinstance(scalar, float) else I64)(scalar)
        return spread(self.builder, scalar, self._count)

    def _address(self, base: Any, start: int, row: Any, length: int) -> Any:
        if isinstance(row, ir.Value):
            base, row = self.builder.gep(base, [self.builder.mul(row, I64(length))]), 0
        return self.builder.gep(base, [I64(start + row * length)])

    def _lanes(self, name: str, row: Any) -> Any:
        address = self._address(self._state, self._row_starts[name] * GROUP, row, GROUP)
        return self.builder.bitcast(address, ir.VectorType(DOUBLE, self._count).as_pointer())

    def _entry(self, table: str, row: Any, column: int = 0) -> Any:
        start = self._table_starts[table] + column
        return self._address(self._numbers, start, row, self._tables[table][1])

    def load(self, name: str, row: Any = 0) -> Lanes:
        return Lanes(self.builder, self.builder.load(self._lanes(name, row), align=8 * self._count))

    def store(self, name: str, row: Any, lanes: Lanes) -> None:
        self.builder.store(lanes.view(DOUBLE).value, self._lanes(name, row), align=8 * self._count)

    def number(self, table: str, row: Any, column: int = 0) -> Lanes:
        """One entry of a table, in every lane."""
        return self.spread(self.builder.load(self._entry(table, row, column)))

    def lookup(
        self,
        table: str,
        row: Any,
        column: Lanes,
        usual: Any = None,
        others: Sequence[int] | None = None,
    ) -> Lanes:
        """An entry for each lane. If known, `others` lists the columns that are not `usual`."""
        length, (_, reach) = self._tables[table][1], INSTRUCTION_SETS[self._instructions]
        if others is None or len(others) > (0 if length <= reach else 2 + length // 8):
            return lookup(self._entry(table, row), length, column, self._instructions)
        result = usual
        for other in others:
            result = where(column.equals(other), self.number(table, row, other), result)
        return result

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


_recipes: dict[str, _Recipe] = {}
_compiled: dict[str, Any] = {}
_lock = threading.Lock()
_DOUBLES = types.CPointer(types.float64)


@intrinsic(prefer_literal=True)
def _write(typing: Any, name: Any, state: Any, numbers: Any, clock: Any) -> Any:
    """Run a recipe, inside a loop over the groups of lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        recipe, features = _recipes[name.literal_value], context.codegen().magic_tuple()[2]
        instructions = next((s for s in INSTRUCTION_SETS if f"+{s}" in features.split(",")), "any")
        size, count = I64(GROUP * sum(recipe.rows.values())), INSTRUCTION_SETS[instructions][0]

        def group(index: Any, flagged: list[Lanes]) -> tuple[list[Lanes], Any]:
            lane = builder.mul(index, I64(count))
            state = builder.gep(values[1], [builder.mul(builder.udiv(lane, I64(GROUP)), size)])
            state = builder.gep(state, [builder.urem(lane, I64(GROUP))])
            code = Code(builder, recipe, instructions, state, *values[2:])
            bits = spread(builder, recipe.write(code, recipe.shape).bits(), 1)
            shift = spread(builder, lane, 1)
            return [flagged[0] | bits << shift], code.has_next(index, WIDTH // count)

        (flagged,) = repeat(builder, [spread(builder, I64(0), 1)], group)
        return builder.bitcast(flagged.value, I64)

    return types.int64(name, state, numbers, clock), lower


def _compile(recipe: _Recipe) -> int:
    name = short_hash((recipe.write.__module__, *recipe[1:]))

    def step(state: Any, numbers: Any, clock: int) -> int:
        return _write(name, state, numbers, clock)

    with _lock:
        if name not in _compiled:
            _recipes[name] = recipe
            _compiled[name] = callback(step, (_DOUBLES, _DOUBLES, types.int64), types.int64, name)
    return _compiled[name].address


class Step(NamedTuple):
    """A compiled step, with its tables and fresh memory for its lanes."""

    address: int
    state: np.ndarray  # [group, row, lane of the group]
    numbers: np.ndarray

    @classmethod
    def build(
        cls, write: Callable[..., Lanes], shape: Hashable, rows: dict[str, int], tables: dict
    ) -> "Step":
        """One-dimensional tables become columns."""
        sizes = {
            name: (len(table), int(np.prod(table.shape[1:]))) for name, table in tables.items()
        }
        numbers = np.concatenate([*map(np.ravel, tables.values()), np.zeros(16)], dtype=float)
        address = _compile(_Recipe(write, shape, rows, sizes))
        return cls(address, aligned_zeros(WIDTH // GROUP, sum(rows.values()), GROUP), numbers)


@intrinsic
def advance(typing: Any, step: Any, clock: Any) -> Any:
    """Move every lane once. Bit i of the result is set if lane i needs attention."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, *arrays = (builder.extract_value(values[0], field) for field in range(3))
        pairs = zip(step.types[1:], arrays, strict=True)
        pointers = [context.make_array(kind)(context, builder, array).data for kind, array in pairs]
        function = ir.FunctionType(I64, [DOUBLE.as_pointer(), DOUBLE.as_pointer(), I64])
        return builder.call(
            builder.inttoptr(address, function.as_pointer()), [*pointers, values[1]]
        )

    return types.int64(step, types.int64), lower


@numba.njit(inline="always")
def lane_state(step: Step, lane: Any) -> np.ndarray:
    """A view of one lane's rows."""
    return step.state[np.uint64(lane) // np.uint64(GROUP), :, np.uint64(lane) % np.uint64(GROUP)]


@intrinsic
def first_lane(typing: Any, mask: Any) -> Any:
    """The position of a nonzero mask's lowest set bit."""
    return types.uint64(types.int64), lambda context, builder, signature, values: builder.cttz(
        values[0], ir.IntType(1)(1)
    )
