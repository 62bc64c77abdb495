"""The importance function: a net of two hidden layers, from a state's features to its *level*.

The level is log N, where N is the number of paths wanted in a state for each true one. Sums are
taken in a fixed order, so a stored net gives the same bits on every CPU.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dynis_ray.compiled import routine
from dynis_ray.kernels.jobs import records as r
from dynis_ray.kernels.jobs.memory import layout, table
from dynis_ray.kernels.jobs.records import Net, Record
from dynis_ray.kernels.simd.floats import as_word

WIDE = 32  # units in a layer
_ROW = ir.VectorType(ir.FloatType(), WIDE)

# `weights` has a row for each input and for each unit of the first layer, and then one row for the
# output. Each layer's inputs end with a 1, and `units` has room for them all.
GUIDE = layout(
    f8="shift top usual fall leeway least_gap pace most_events earned",
    i8="weights units inputs count ghost stack stack_end height",
)
guide_at = table(GUIDE)


@intrinsic
def _layer(typing: Any, target: Any, rows: Any, values: Any, count: Any) -> Any:
    """Store the positive part of the sum of some rows, each times its value."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kinds = _ROW, _ROW, ir.FloatType()
        out, first, each = (
            builder.inttoptr(x, k.as_pointer()) for x, k in zip(arguments, kinds, strict=False)
        )
        zero, spread = _ROW([0.0] * WIDE), ir.VectorType(ir.IntType(32), WIDE)([0] * WIDE)
        total = cgutils.alloca_once_value(builder, zero)
        with cgutils.for_range(builder, arguments[3]) as loop:
            row = builder.load(builder.gep(first, [loop.index]), align=4)
            value = builder.insert_element(
                zero, builder.load(builder.gep(each, [loop.index])), ir.IntType(32)(0)
            )
            term = builder.fmul(row, builder.shuffle_vector(value, value, spread))
            builder.store(builder.fadd(builder.load(total), term), total)
        found = builder.load(total)
        builder.store(
            builder.select(builder.fcmp_ordered(">", found, zero), found, zero), out, align=4
        )

    return types.void(*[types.int64] * 4), generate


def blank_net(features: int) -> np.ndarray:
    """The weights of one that is 0 everywhere."""
    return np.zeros((2 * features + WIDE + 3, WIDE), np.float32)


def widened(features: np.ndarray) -> np.ndarray:
    """The inputs: each feature x, and log₂(1 + x), drawn straight between its whole values."""
    logs = (1 + features.astype(float)).view(np.int64) * 2.0**-52 - 1023
    return np.concatenate([features, logs], axis=-1, dtype=np.float32)


@routine
def level_of(net: Net, guide: Record) -> float:
    """After a look. It is below 0 where fewer paths would do."""
    count, first = guide.count, guide.units + 4 * (2 * guide.count + 1)
    for k in range(count):
        value = r.real_at(net.features, r.whole_at(guide.inputs, k).value).value
        r.single_at(guide.units, k).value = value
        r.single_at(guide.units, count + k).value = np.int64(as_word(1 + value)) * 2.0**-52 - 1023
    second, rows = first + 4 * (WIDE + 1), guide.weights + 4 * WIDE * (2 * count + 1)
    _layer(first, guide.weights, guide.units, 2 * count + 1)
    _layer(second, rows, first, WIDE + 1)
    last, even, odd = rows + 4 * WIDE * (WIDE + 1), 0.0, 0.0
    for k in range(0, WIDE, 2):
        even += r.single_at(last, k).value * r.single_at(second, k).value
        odd += r.single_at(last, k + 1).value * r.single_at(second, k + 1).value
    return min(even + odd - guide.shift, guide.top)
