"""Looking up a different entry of one table row in each lane.

A gather from memory costs a few cycles for each lane. A short row fits in registers instead,
where one permute instruction serves all of them.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from dynis_ray.kernels.lanes import DOUBLE, I32, I64, Lanes, shuffle, where

# For each instruction set: the doubles in a register, and the entries that one permute reaches.
INSTRUCTION_SETS = {"avx512f": (8, 16), "avx2": (4, 4), "any": (4, 0)}


def lookup(row: Any, length: int, index: Lanes, instructions: str) -> Lanes:
    """`row[index]`, for a pointer to `length` doubles. It may read 16 more past their end."""
    builder, (_, reach) = index.builder, INSTRUCTION_SETS[instructions]
    if length > 4 * reach:
        return _gather(row, index)
    if length <= reach:
        return _permute(row, length, index)
    half = reach if length <= 2 * reach else 2 * reach
    upper = lookup(builder.gep(row, [I64(half)]), length - half, index - half, instructions)
    return where(index < half, lookup(row, half, index, instructions), upper)


def _gather(row: Any, index: Lanes) -> Lanes:
    builder, result = index.builder, ir.VectorType(DOUBLE, index.count)(ir.Undefined)
    for lane in map(I32, range(index.count)):
        entry = builder.load(builder.gep(row, [builder.extract_element(index.value, lane)]))
        result = builder.insert_element(result, entry, lane)
    return index.wrap(result)


def _permute(row: Any, length: int, index: Lanes) -> Lanes:
    builder, doubles = index.builder, ir.VectorType(DOUBLE, index.count)

    def register(number: int) -> Any:
        pointer = builder.gep(builder.bitcast(row, doubles.as_pointer()), [I64(number)])
        return builder.load(pointer, align=8)

    def call(name: str, *values: Any) -> Lanes:
        signature = ir.FunctionType(values[0].type, [value.type for value in values])
        function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.x86.{name}")
        return index.wrap(builder.bitcast(builder.call(function, values), doubles))

    if index.count == 4:  # AVX2 permutes 32-bit halves, so ask for both of each double
        halves = ir.VectorType(I32, 8)
        doubled = builder.bitcast((index + index).value, halves)
        both = shuffle(builder, doubled, doubled, [0, 0, 2, 2, 4, 4, 6, 6])
        picks = builder.add(both, ir.Constant(halves, [0, 1] * 4))
        return call("avx2.permd", builder.bitcast(register(0), halves), picks)
    if length <= 8:
        return call("avx512.permvar.df.512", register(0), index.value)
    return call("avx512.vpermi2var.pd.512", register(0), index.value, register(1))
