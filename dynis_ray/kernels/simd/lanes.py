"""SIMD values that write LLVM code as they are computed with.

`a * b + c` on `Lanes` emits a vector multiply and a vector add. Python's own loops and `if`s run
while the code is written, so they cost nothing later. Every operation is exact or correctly
rounded, and none mixes lanes, so all CPUs and register widths give the same bits.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

DOUBLE, I32, I64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)


def _arithmetic(on_floats: str, on_words: str) -> Callable[..., "Lanes"]:
    def operate(self: "Lanes", other: Any) -> "Lanes":
        emit = getattr(self.builder, on_floats if self.is_float else on_words)
        return self.wrap(emit(self.value, self.like(other).value))

    return operate


def _comparison(symbol: str) -> Callable[..., "Lanes"]:
    def compare(self: "Lanes", other: Any) -> "Lanes":
        emit = self.builder.fcmp_ordered if self.is_float else self.builder.icmp_signed
        return self.wrap(emit(symbol, self.value, self.like(other).value))

    return compare


class Lanes:
    """A double, a 64-bit word or a truth value for each lane of one group."""

    __array_ufunc__ = None  # numpy scalars defer to the operators below

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    __add__ = __radd__ = _arithmetic("fadd", "add")
    __mul__ = __rmul__ = _arithmetic("fmul", "mul")
    __sub__ = _arithmetic("fsub", "sub")
    __truediv__ = _arithmetic("fdiv", "")
    __and__, __or__, __xor__ = (_arithmetic("", name) for name in ("and_", "or_", "xor"))
    __lshift__, __rshift__ = _arithmetic("", "shl"), _arithmetic("", "lshr")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    equals = _comparison("==")

    def __bool__(self) -> bool:
        raise TypeError("lanes differ from each other: use where(), not if")

    @property
    def count(self) -> int:
        return self.value.type.count

    @property
    def is_float(self) -> bool:
        return self.value.type.element == DOUBLE

    def wrap(self, value: Any) -> "Lanes":
        return Lanes(self.builder, value)

    def like(self, number: Any) -> "Lanes":
        """`number` in lanes of this type, unless it is lanes already."""
        if isinstance(number, Lanes):
            return number
        number = float(number) if self.is_float else int(number)
        return spread(self.builder, self.value.type.element(number), self.count)

    def view(self, element: Any) -> "Lanes":
        """The same bits as doubles or as words."""
        return self.wrap(self.builder.bitcast(self.value, ir.VectorType(element, self.count)))

    def as_number(self) -> "Lanes":
        """Truth values as the words 1 and 0."""
        return self.wrap(self.builder.zext(self.value, ir.VectorType(I64, self.count)))

    def bits(self) -> Any:
        """Truth values as one integer, with bit i set where lane i holds."""
        return self.builder.zext(self.builder.bitcast(self.value, ir.IntType(self.count)), I64)


def shuffle(builder: Any, left: Any, right: Any, picks: Sequence[int]) -> Any:
    mask = ir.Constant(ir.VectorType(I32, len(picks)), list(picks))
    return builder.shuffle_vector(left, right, mask)


def spread(builder: Any, scalar: Any, count: int) -> Lanes:
    """A scalar in every lane."""
    kind = ir.VectorType(scalar.type, count)
    if isinstance(scalar, ir.Constant):
        return Lanes(builder, ir.Constant(kind, [scalar] * count))
    first = builder.insert_element(kind(ir.Undefined), scalar, I32(0))
    return Lanes(builder, shuffle(builder, first, first, [0] * count))


def where(mask: Lanes, yes: Any, no: Any) -> Lanes:
    """`yes` in the lanes where `mask` holds, and `no` in the others. One may be a number."""
    model = yes if isinstance(yes, Lanes) else no
    return mask.wrap(mask.builder.select(mask.value, model.like(yes).value, model.like(no).value))


def minimum(left: Lanes, right: Lanes) -> Lanes:
    return where(left < right, left, right)


def maximum(left: Lanes, right: Lanes) -> Lanes:
    return where(left > right, left, right)


def total(terms: Sequence[Lanes]) -> Lanes:
    """A sum by halves, so that few additions wait for each other."""
    half = len(terms) // 2
    return total(terms[:half]) + total(terms[half:]) if half else terms[0]


def repeat(
    builder: Any, carried: list[Lanes], body: Callable[..., tuple[list[Lanes], Any]]
) -> list[Lanes]:
    """Emit a loop: `carried, again = body(i, carried)` for i = 0, 1, ... while `again` holds."""
    before, top = builder.block, builder.append_basic_block()
    builder.branch(top)
    builder.position_at_end(top)
    index, *values = phis = [builder.phi(t) for t in (I64, *(c.value.type for c in carried))]
    results, again = body(index, [Lanes(builder, value) for value in values])
    first = [I64(0), *(lanes.value for lanes in carried)]
    following = [builder.add(index, I64(1)), *(lanes.value for lanes in results)]
    for phi, initial, later in zip(phis, first, following, strict=True):
        phi.add_incoming(initial, before)
        phi.add_incoming(later, builder.block)
    after = builder.append_basic_block()
    builder.cbranch(again, top, after)
    builder.position_at_end(after)
    return results
