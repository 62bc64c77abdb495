"""Records at an address, for compiled code. A record is passed as one pointer, unlike an array."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_WORD, _BYTES = ir.IntType(64), ir.IntType(8).as_pointer()


def layout(**fields: str) -> np.dtype:
    """Each keyword is a numpy type, such as f8, with the names of its fields."""
    return np.dtype(
        [(name, kind) for kind, names in fields.items() for name in names.split()], True
    )


def table(dtype: np.dtype) -> Any:
    """A function from a table's address and an index to that record."""
    record = numba.from_dtype(dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.add(arguments[0], builder.mul(arguments[1], _WORD(dtype.itemsize)))
        return builder.inttoptr(address, context.get_value_type(record))

    return intrinsic(lambda _, address, index: (record(types.int64, types.int64), generate))


def part(dtype: np.dtype) -> Any:
    """A function from a state and a number of bytes to the record that lies so far into it."""
    record = numba.from_dtype(dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = builder.gep(builder.bitcast(arguments[0], _BYTES), [arguments[1]])
        return builder.bitcast(start, context.get_value_type(record))

    return intrinsic(lambda _, state, offset: (record(state, types.int64), generate))


@intrinsic
def address_of(typing: Any, record: Any) -> Any:
    return types.int64(record), lambda _, builder, __, own: builder.ptrtoint(own[0], _WORD)


@intrinsic
def copy_bytes(typing: Any, target: Any, source: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        ends = (builder.inttoptr(address, _BYTES) for address in arguments[:2])
        cgutils.raw_memcpy(builder, *ends, arguments[2], 1)

    return types.void(types.int64, types.int64, types.int64), generate


@intrinsic
def call(typing: Any, function: Any, net: Any, state: Any) -> Any:
    """Call a kernel at its address, on two records. A large one is then compiled only once."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        taken = types.int64, types.int64
        kind = context.call_conv.get_function_type(types.int64, taken)
        addresses = [builder.ptrtoint(record, _WORD) for record in arguments[1:]]
        result, fault = (cgutils.alloca_once(builder, own.pointee) for own in kind.args[:2])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [result, fault, *addresses])
        return builder.load(result)

    return types.int64(types.int64, net, state), generate


@intrinsic
def either(typing: Any, condition: Any, one: Any, other: Any) -> Any:
    """`one if condition else other`, with no branch. It is for what no CPU could predict."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return types.int64(types.boolean, types.int64, types.int64), generate
