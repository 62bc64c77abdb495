"""Reading a different row of one table in each lane."""

from typing import Any

from llvmlite import ir

from dynis_ray.kernels.simd.code import Code
from dynis_ray.kernels.simd.lanes import DOUBLE, I32, Lanes, shuffle, where

_FEW = 3  # rows, among which masks choose sooner than each lane could load its own
_PAIR = ir.VectorType(DOUBLE, 2)


class Record:
    """`record[column]` is `table[index, column]`, where each lane has its own index."""

    def __init__(self, code: Code, table: str, index: Lanes) -> None:
        self._code, self._table, self._index = code, table, index
        self._pairs: dict[int, list[Lanes]] = {}

    def __getitem__(self, column: Any) -> Lanes:
        code, rows = self._code, self._code.layout.tables[self._table].rows
        if rows <= _FEW:
            result = code.number(self._table, 0, column)
            for row in range(1, rows):
                entry = code.number(self._table, row, column)
                result = where(self._index.equals(row), entry, result)
            return result
        if isinstance(column, ir.Value):
            return self.pair(column)[0]
        if column // 2 not in self._pairs:
            self._pairs[column // 2] = self.pair(column - column % 2)
        return self._pairs[column // 2][column % 2]

    def pair(self, column: Any) -> list[Lanes]:
        """A column and the next one. Each lane loads both at once, which halves the cost."""
        code, builder, count = self._code, self._code.builder, self._code.count
        loads = []
        for lane in range(count):
            row = builder.extract_element(self._index.value, I32(lane))
            address = builder.bitcast(code.entry(self._table, row, column), _PAIR.as_pointer())
            loads.append(builder.load(address, align=8))
        even, odd = _join(builder, loads[0::2]), _join(builder, loads[1::2])
        firsts = [lane - lane % 2 + count * (lane % 2) for lane in range(count)]
        picks = firsts, [first + 1 for first in firsts]
        return [Lanes(builder, shuffle(builder, even, odd, each)) for each in picks]


def _join(builder: Any, parts: list[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    left, right = _join(builder, parts[: len(parts) // 2]), _join(builder, parts[len(parts) // 2 :])
    return shuffle(builder, left, right, range(2 * left.type.count))
