"""A numba type that holds one number for each of `LANES` paths, and computes with all at once.

Arithmetic and comparisons work as they do on scalars, and a scalar operand goes to every lane.
Every operation is exact or correctly rounded and none mixes lanes, so all CPUs give the same bits.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    overload,
    register_model,
    type_callable,
)

from dynis_ray.compiled import inline
from dynis_ray.kernels.simd import floats
from dynis_ray.kernels.simd.lanes import spread as _splat

LANES = 32


class Vector(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Vector({element})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


SINGLE, DOUBLE, MASK = Vector(types.float32), Vector(types.float64), Vector(types.boolean)
_WORDS = {types.float32: types.uint32, types.float64: types.uint64}


def rows(count: int, kind: type = np.float64) -> np.ndarray:
    """[row, lane] zeros that start on a cache line."""
    size = count * LANES * np.dtype(kind).itemsize
    memory = np.zeros(size + 64, np.uint8)
    skip = -memory.ctypes.data % 64
    return memory[skip : skip + size].view(kind).reshape(count, LANES)


def _as(context: Any, builder: Any, value: Any, given: Any, wanted: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    return _splat(builder, context.cast(builder, value, given, wanted.element), LANES).value


def _common(*kinds: Any) -> Vector | None:
    vectors = {kind for kind in kinds if isinstance(kind, Vector)}
    return vectors.pop() if len(vectors) == 1 else None


def _operator(functions: list[Callable], on_floats: str, on_words: str = "") -> None:
    """Teach numba an operator, from the builder's method for it or from a comparison's symbol."""
    compares = not (on_floats or on_words).isidentifier()

    def result(left: Any, right: Any) -> Vector | None:
        return _common(left, right) and (MASK if compares else _common(left, right))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind: Any = _common(*signature.args)
        pair = [
            _as(context, builder, *each, kind) for each in zip(values, signature.args, strict=True)
        ]
        if compares:
            return builder.fcmp_ordered(on_floats, *pair)
        return getattr(builder, on_floats if kind.element in _WORDS else on_words)(*pair)

    for function in functions:
        type_callable(function)(lambda context: result)
        for pair in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            lower_builtin(function, *pair)(lower)


_operator([operator.add, operator.iadd], "fadd", "add")
_operator([operator.sub, operator.isub], "fsub", "sub")
_operator([operator.mul, operator.imul], "fmul", "mul")
_operator([operator.truediv], "fdiv")
_operator([operator.and_], "", "and_")
_operator([operator.or_], "", "or_")
_operator([operator.xor], "", "xor")
_operator([operator.lshift], "", "shl")
_operator([operator.rshift], "", "lshr")
_operator([operator.lt], "<")
_operator([operator.le], "<=")
_operator([operator.gt], ">")


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    kind = context.get_value_type(Vector(signature.args[0].dtype))
    return builder.gep(builder.bitcast(array.data, kind.as_pointer()), [row])


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """One row of an array that `rows` made."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=64)

    return Vector(array.dtype)(array, row), lower


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _as(context, builder, values[2], value, Vector(array.dtype))
        builder.store(vector, _address(context, builder, signature, values), align=64)

    return types.none(array, row, value), lower


@inline
def at(row: Any, lane: Any) -> Any:
    """The place of one number in `array.flat`. `array[row, lane]` would cost a multiplication."""
    return np.uint64(row) * np.uint64(LANES) + lane


@intrinsic
def where(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    kind = _common(yes, no) or DOUBLE

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        chosen = _as(context, builder, values[1], yes, kind)
        return builder.select(values[0], chosen, _as(context, builder, values[2], no, kind))

    return kind(mask, yes, no), lower


def _extreme(symbol: str) -> Any:
    def extreme(typing: Any, left: Any, right: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            other = _as(context, builder, values[1], right, left)
            return builder.select(builder.fcmp_ordered(symbol, values[0], other), values[0], other)

        return left(left, right), lower

    return intrinsic(extreme)


def _conversion(kind: Vector, method: str) -> Any:
    """From a scalar, or from a vector of another type by this method of the builder."""

    def convert(typing: Any, value: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            if not isinstance(value, Vector):
                return _as(context, builder, values[0], value, kind)
            return getattr(builder, method)(values[0], context.get_value_type(kind))

        return kind(value), lower

    return intrinsic(convert)


minimum, maximum = _extreme("<"), _extreme(">")
single, double = _conversion(SINGLE, "fptrunc"), _conversion(DOUBLE, "fpext")
words = _conversion(Vector(types.uint64), "zext")


@intrinsic
def reinterpret(typing: Any, vector: Any) -> Any:
    """The bits of floats as words, or those of words as floats."""
    kind = Vector((_WORDS | {word: real for real, word in _WORDS.items()})[vector.element])
    return kind(vector), lambda context, builder, signature, values: builder.bitcast(
        values[0], context.get_value_type(kind)
    )


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    return types.boolean(mask), lambda context, builder, signature, values: cgutils.is_not_null(
        builder, builder.bitcast(values[0], ir.IntType(LANES))
    )


@intrinsic
def align_stack(typing: Any) -> Any:
    """Call this first in a kernel, or the vectors that it spills will straddle cache lines."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        slot = cgutils.alloca_once(builder, ir.IntType(8))
        slot.align = 64
        builder.asm(ir.FunctionType(ir.VoidType(), [slot.type]), "", "r", [slot], True)  # keeps it

    return types.none(), lower


for _function in (floats.as_float, floats.as_word):
    overload(_function)(lambda x: (lambda x: reinterpret(x)) if isinstance(x, Vector) else None)
