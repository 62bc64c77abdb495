"""Compiling a step, and calling it from a walk's loop.

A step is a few *stages*: functions `(code, shape)` that compute with `Lanes`, and may return the
lanes that need attention. Only `shape` and the `Layout` are built into the code. The tables'
numbers are read as it runs, so networks that differ only in rates, buffer sizes or tuning mostly
share one step.
"""

import threading
from collections.abc import Collection, Hashable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dynis_ray.compiled import callback, short_hash
from dynis_ray.kernels.simd.code import Code, Stages
from dynis_ray.kernels.simd.lanes import DOUBLE, I64
from dynis_ray.kernels.simd.layout import STRIDE, Layout, lay_out

_recipes: dict[str, tuple[Stages, Hashable, Layout]] = {}
_compiled: dict[str, Any] = {}
_lock = threading.Lock()
_DOUBLES = types.CPointer(types.float64)


def register_width(features: str) -> int:
    """The doubles that a step takes at a time. Narrower CPUs use two registers for each value."""
    return 8 if "+avx512f" in features.split(",") else 4


@intrinsic(prefer_literal=True)
def _write(typing: Any, name: Any, state: Any, numbers: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stages, shape, layout = _recipes[name.literal_value]
        count = register_width(context.codegen().magic_tuple()[2])
        code = Code(builder, layout, count, *values[1:])
        return code.for_all_lanes(stages, shape)

    return types.int64(name, state, numbers), lower


def _compile(stages: Stages, shape: Hashable, layout: Layout) -> int:
    name = short_hash((stages[0].__module__, shape, layout))

    def step(state: Any, numbers: Any) -> int:
        return _write(name, state, numbers)

    with _lock:
        if name not in _compiled:
            _recipes[name] = stages, shape, layout
            _compiled[name] = callback(step, (_DOUBLES, _DOUBLES), types.int64, name)
    return _compiled[name].address


class Step(NamedTuple):
    """A compiled step, with its tables and fresh memory for its lanes."""

    address: int
    state: np.ndarray  # [row, lane]
    numbers: np.ndarray

    @classmethod
    def build(
        cls,
        stages: Stages,
        shape: Hashable,
        rows: dict[str, int],
        tables: dict[str, np.ndarray],
        patterned: Collection[str] = (),
    ) -> "Step":
        """`rows` names the quantities in each lane, and says how many rows each has.

        Of the `patterned` tables, it is compiled in which entries are equal, or are 1 or -1.
        """
        layout, state, numbers = lay_out(rows, tables, patterned)
        return cls(_compile(stages, shape, layout), state, numbers)


@intrinsic
def advance(typing: Any, step: Any) -> Any:
    """Move every lane once. Bit i of the result is set if lane i needs attention."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, *arrays = (builder.extract_value(values[0], field) for field in range(3))
        pairs = zip(step.types[1:], arrays, strict=True)
        pointers = [context.make_array(kind)(context, builder, array).data for kind, array in pairs]
        function = ir.FunctionType(I64, [DOUBLE.as_pointer(), DOUBLE.as_pointer()])
        return builder.call(builder.inttoptr(address, function.as_pointer()), pointers)

    return types.int64(step), lower


@intrinsic
def lane_state(typing: Any, step: Any, lane: Any) -> Any:
    """`step.state[:, lane]`, with a stride that the compiler knows."""
    column = types.Array(types.float64, 1, "A")

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        state = context.make_array(step.types[1])(
            context, builder, builder.extract_value(values[0], 1)
        )
        view = context.make_array(column)(context, builder)
        data, rows = builder.gep(state.data, [values[1]]), builder.extract_value(state.shape, 0)
        context.populate_array(
            view, data=data, shape=[rows], strides=[I64(8 * STRIDE)], itemsize=8, meminfo=None
        )
        return view._getvalue()

    return column(step, types.uint64), lower


@intrinsic
def first_lane(typing: Any, mask: Any) -> Any:
    """The position of a nonzero mask's lowest set bit."""
    return types.uint64(types.int64), lambda context, builder, signature, values: builder.cttz(
        values[0], ir.IntType(1)(1)
    )
