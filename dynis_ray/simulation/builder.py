"""Rows of the simulator's tables as they are added, and the parts of a first state."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from dynis_ray.kernels.jobs import records as r
from dynis_ray.model.laws import TimeLaw
from dynis_ray.simulation import laws
from dynis_ray.simulation.view import HORIZON, Scales

# An event is seldom if it is under this share of all. A pilot meets a commoner one dozens of times.
SELDOM = 2e-3
_RECORDS = {"lines": r.LINE, "stations": r.STATION, "groups": r.GROUP, "calls": r.CALL}
_RECORDS |= {"choices": r.CHOICE, "options": r.OPTION, "streams": r.STREAM, "laws": r.LAW}
_RECORDS |= {
    "switches": r.SWITCH,
    "modes": r.MODE,
    "settings": r.SETTING,
    "seldoms": r.SELDOM,
    "starts": r.SELDOM,
}
_LISTS = {"links": int, "callees": int, "members": int, "places": int, "speeds": float}


class Builder:
    def __init__(self, scales: Scales, timers: int) -> None:
        self.scales, self.rows = scales, defaultdict[str, list](list)
        self.slot_bits = max((timers - 1).bit_length(), 1)
        never = np.full(2 << self.slot_bits, HORIZON << self.slot_bits)
        self._state = bytearray(r.TREE) + never.tobytes()
        self._laws: dict[Any, int] = {}
        self._knots, self._guides = [np.zeros(0, r.KNOT)], [np.zeros(0, int)]
        self.causes: dict[str, float] = {}  # in words, with how often each happens

    def add(self, table: str, **fields: Any) -> int:
        self.rows[table].append(fields)
        return len(self.rows[table]) - 1

    def extend(self, table: str, values: Sequence) -> tuple[int, int]:
        """Return where they begin and end."""
        self.rows[table] += values
        return len(self.rows[table]) - len(values), len(self.rows[table])

    def part(self, dtype: np.dtype = r.WHOLE, **fields: float) -> int:
        """Add to the state, and return the offset."""
        self._state += _array([fields], dtype).tobytes()
        return len(self._state) - dtype.itemsize

    def law(self, law: TimeLaw | None, aged: bool = False) -> int:
        """With `aged`, that of its age at a random moment."""
        if law is None:
            return r.NOWHERE
        if (key := (repr(law), aged and not law.is_exponential)) not in self._laws:
            fields = {"mean": self.scales.ticks / law.rate}
            if not law.is_exponential:
                curve = laws.ages(laws.curve_of(law)) if aged else laws.curve_of(law)
                knots, guide = laws.knots_of(curve, self.scales.ticks)
                fields |= {"knots": sum(map(len, self._knots)), "count": len(knots) - 1}
                fields |= {"guide": sum(map(len, self._guides))}
                self._knots.append(knots)
                self._guides.append(guide)
            self._laws[key] = self.add("laws", **fields)
        return self._laws[key]

    def cause(self, words: str, rate: float) -> str:
        self.causes[words] = self.causes.get(words, 0.0) + rate
        return words

    def choice(
        self,
        options: Sequence[tuple[int, float]],
        causes: dict[int, tuple[str, float]] | None = None,
    ) -> int:
        """Among values with their chances. Those in `causes` are forced if they are seldom."""
        if len(options := sorted((x for x in options if x[1] > 0), key=lambda x: x[1])) == 1:
            return self.add("choices", rule=r.ONLY, only=options[0][0])
        first, total, seldom = len(self.rows["options"]), 0.0, False
        for value, chance in options:
            total, keys = total + chance, dict[str, Any](seldom=r.NOWHERE)
            if causes and value in causes and chance * len(options) < 2 * SELDOM:
                words, rate = causes[value]
                number = self.add("seldoms", switch=r.NOWHERE, option=len(self.rows["options"]))
                keys, seldom = (
                    {"seldom": number, "cause": words and self.cause(words, rate * chance)},
                    True,
                )
            self.add("options", value=value, chance=chance, cumulative=total, **keys)
        return self.add("choices", rule=r.BY_CHANCE, first=first, count=len(options), seldom=seldom)

    def finish(self, causes: dict[str, int]) -> dict[str, np.ndarray]:
        """`causes` numbers those."""
        for row in (*self.rows["options"], *self.rows["modes"], *self.rows["lines"]):
            row["cause"] = causes.get(row.get("cause"), 0)
        blank = np.frombuffer(self._state, np.uint8).copy()
        blank[: r.TREE].view(r.STATE)["size"] = len(blank)
        blank[: r.JOB.itemsize].view(r.JOB)["due"] = np.inf
        found = {name: _array(self.rows[name], dtype) for name, dtype in _RECORDS.items()}
        found |= {name: np.array(self.rows[name], kind) for name, kind in _LISTS.items()}
        found |= {"knots": np.concatenate(self._knots), "guides": np.concatenate(self._guides)}
        return found | {"blank": blank, "layers": laws.ziggurat()}


def _array(rows: list[dict[str, Any]], dtype: np.dtype) -> np.ndarray:
    found = np.zeros(len(rows), dtype)
    for name in {name for row in rows for name in row}:
        found[name] = [row.get(name, 0) for row in rows]
    return found
