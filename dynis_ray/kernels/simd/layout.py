"""A step's memory: the lanes' state, and the numbers of its tables."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

WIDTH = 64  # lanes; one bit each in a 64-bit mask
STRIDE = WIDTH + 8  # from one row of lanes to the next. A power of two would crowd the cache
SPREAD = 1024  # the first numbers are also kept four times over, as AVX2 cannot spread an operand
_MOST_PATTERNED = 4096


class Table(NamedTuple):
    """What is compiled in of one table."""

    start: int
    rows: int
    columns: int
    # For each entry, if kept: the float 1 or -1 if it is that, or else the first equal entry's
    # index. Equal entries then share a register, and nothing is multiplied by 1.
    pattern: tuple[int | float, ...]


class Layout(NamedTuple):
    rows: dict[str, int]  # the first row of each quantity
    tables: dict[str, Table]


def first_rows(rows: dict[str, int]) -> dict[str, int]:
    return dict(zip(rows, np.cumsum([0, *rows.values()]).tolist(), strict=False))


def lay_out(
    rows: dict[str, int], tables: dict[str, np.ndarray], patterned: Collection[str]
) -> tuple[Layout, np.ndarray, np.ndarray]:
    """Return the layout, a blank state and the numbers. One-dimensional tables become columns."""
    places, end = {}, 0
    for name, table in sorted(tables.items(), key=lambda item: item[1].size):
        pattern = _pattern(table) if name in patterned and table.size <= _MOST_PATTERNED else ()
        places[name] = Table(end, len(table), int(np.prod(table.shape[1:])), pattern)
        end += table.size
    numbers = _aligned_zeros(4 * SPREAD + end + SPREAD)
    plain = numbers[4 * SPREAD :]
    plain[:end] = np.concatenate([tables[name].ravel() for name in places])
    numbers[: 4 * SPREAD] = plain[:SPREAD].repeat(4)
    return Layout(first_rows(rows), places), _aligned_zeros(sum(rows.values()), STRIDE), numbers


def _pattern(table: np.ndarray) -> tuple[int | float, ...]:
    first: dict[float, int | float] = {1.0: 1.0, -1.0: -1.0}
    return tuple(first.setdefault(x, index) for index, x in enumerate(table.ravel().tolist()))


def _aligned_zeros(*shape: int) -> np.ndarray:
    """Memory that starts on a cache line."""
    memory = np.zeros(np.prod(shape) + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip - 8].reshape(shape)
