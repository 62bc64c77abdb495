"""A network's tables, and the memory in which one thread runs them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import int64

from dynis_ray import limits
from dynis_ray.compiled import address_of
from dynis_ray.errors import JobError
from dynis_ray.kernels.jobs import records as r
from dynis_ray.kernels.jobs.events import advance, begin, redraw
from dynis_ray.kernels.jobs.looks import look

FIRST_ROOM, GROWTH = 2**22, 8  # bytes for a state; pages that it never uses cost nothing
SPARE = (limits.BATCH + limits.NODES + 1) * r.JOB.itemsize  # past its room
_KERNELS = {"begin": begin, "advance": advance, "redraw": redraw, "look": look}
# These fields hold an index into another table, which becomes an address.
_POINTERS = [("laws", "knots", "knots"), ("laws", "guide", "guides")]
_POINTERS += [("stations", "speeds", "speeds"), ("groups", "members", "members")]


class Stage(NamedTuple):
    """A part of a root's life. What it earns in that is multiplied by `weight`."""

    until: float
    weight: float


@dataclass(frozen=True, eq=False)
class Model:
    """`records.NET` names the tables and the numbers."""

    tables: dict[str, np.ndarray]
    numbers: dict[str, float]
    inputs: np.ndarray  # the features that vary, by their places
    rows: int  # of a schedule

    @property
    def width(self) -> int:
        """The sums of one row."""
        return max(len(self.tables["thresholds"]), 1)


class Simulator:
    def __init__(self, model: Model) -> None:
        self.model, numbers, tables = model, model.numbers, dict(model.tables)
        parts = numbers["focus_count"] * numbers["place_count"] * numbers["cause_count"]
        sizes = {
            "sums": model.rows * model.width,
            "stops": model.rows * (model.width + 1),
            "bases": model.rows,
            "parts": parts + 1,  # the last counts the families of copies that were dropped
            "figures": (numbers["place_count"] + 1) * len(r.LINE_FIGURES),
            "features": numbers["feature_count"],
        }
        tables |= {name: np.zeros(int(size)) for name, size in sizes.items()}
        tables["options"] = tables["options"].copy()  # a sample stamps them
        for name, field, target in _POINTERS:
            own = tables[name] = tables[name].copy()
            own[field] = tables[target].ctypes.data + own[field] * tables[target].itemsize
        self.tables, self._net = tables, np.zeros(1, r.NET)
        self.net, self.address = self._net[0], self._net.ctypes.data
        addresses = {name: table.ctypes.data for name, table in tables.items()}
        addresses |= {name: address_of(own, int64, int64) for name, own in _KERNELS.items()}
        for name, value in (numbers | addresses).items():
            if name in (r.NET.names or ()):
                self.net[name] = value
        self.net["room"] = FIRST_ROOM // GROWTH
        self.grow()

    def grow(self) -> None:
        """A kernel cannot allocate. One that runs out of room is run again, after this."""
        most = int(self.net["blank_bytes"]) + limits.JOBS * r.JOB.itemsize
        if self.net["room"] >= most:
            reason = (
                f"it comes to hold more jobs than the limit of {limits.JOBS:,} for a simulation"
            )
            raise JobError(
                "network", f"{reason}. Give a node a capacity, or ask about a shorter time"
            )
        self.net["room"] = min(GROWTH * max(self.net["room"], self.net["blank_bytes"]), most)
        self.memory = self.new_state()
        self.state = self.memory[: r.STATE.itemsize].view(r.STATE)[0]

    def new_state(self) -> np.ndarray:
        return np.empty(int(self.net["room"]) + SPARE, np.uint8)

    def do(self, name: str) -> int:
        """Call one of the compiled functions on this state."""
        return _KERNELS[name](self.address, self.memory.ctypes.data)

    def begin(self, key: np.ndarray, number: int) -> None:
        self.net["low"], self.net["high"] = np.random.SeedSequence(
            [*key.tolist(), number]
        ).generate_state(2, np.uint64)
        self.net["weight"] = self.net["leap_weight"] = self.net["base_weight"] = 0
        self.do("begin")

    def advance(self, until: float, events: int) -> bool:
        """Whether it has got to that time, or has ended."""
        self.net["until"], self.net["events"], self.state["leapt"] = until, events, 0
        self.do("advance")
        return bool(self.state["now"] >= until or self.state["status"])

    def look(self) -> np.ndarray:
        self.do("look")
        return self.tables["features"][self.model.inputs]
