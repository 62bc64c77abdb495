"""Running a range of replications in this process."""

import hashlib
import math
import pkgutil
import threading
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dynis_ray.kernels.simd.layout import WIDTH
from dynis_ray.kernels.sizes import Tables
from dynis_ray.kernels.sums import add_up
from dynis_ray.stats.tally import BINS, Tally

BLOCK = 2**16  # replications summed at a time; memory does not grow past one block


def stream_key(*content: object) -> np.ndarray:
    """The 128 bits that address a family of streams."""
    digest = hashlib.blake2b(repr(content).encode(), digest_size=16).digest()
    return np.frombuffer(digest, "<u8").astype(np.uint64)


class Fuse:
    """Ends a sampler's call early: after so many steps in one block, or when blown."""

    def __init__(self, steps: float = 2**62) -> None:
        self.last_clock = np.array([int(steps) // WIDTH], np.int64)

    def blow(self) -> None:
        self.last_clock[0] = -1


@dataclass(frozen=True, eq=False)
class Sampler:
    """A kernel's tables and a family of streams. A range of replications always gives one tally."""

    tables: Tables
    key: np.ndarray

    def __post_init__(self) -> None:
        self.__dict__["_per_thread"] = threading.local()

    def __reduce__(self) -> tuple:
        return Sampler, (self.tables, self.key)

    @property
    def walk(self) -> Any:
        """This thread's walk. The first use in a process compiles it, or loads it from disk."""
        local = self.__dict__["_per_thread"]
        if not hasattr(local, "walk"):
            local.walk = pkgutil.resolve_name(f"dynis_ray.kernels.{self.tables.walk}")(self.tables)
        return local.walk

    def warm_up(self) -> None:
        """Compile all that `run` needs, so that it is in the disk cache and is not timed."""
        self.walk.run(self.key, np.arange(1), Fuse(0).last_clock)
        add_up(np.zeros(1), np.zeros(1, np.int64), np.zeros(BINS, np.int64))

    def run(
        self, first: int, count: int, fuse: Fuse | None = None, walk: Any = None
    ) -> Tally | None:
        """The tally of replications `first` to `first + count - 1`; None if the fuse ended it."""
        walk, last_clock, tally = walk or self.walk, (fuse or Fuse()).last_clock, Tally()
        began = time.thread_time()
        for start in range(first, first + count, BLOCK):
            size = min(BLOCK, first + count - start)
            replications = np.arange(start, start + size)
            steps, mantissas, exponents, *details = walk.run(self.key, replications, last_clock)
            if steps < 0:
                return None
            histogram = np.zeros(BINS, np.int64)
            hits, exponent, total, squares, largest = add_up(mantissas, exponents, histogram)
            block = Tally(size, hits, steps, 0.0, exponent, total, squares, largest, histogram)
            tally += _with_details(block, mantissas, exponents, *details) if details else block
        return replace(tally, cpu_seconds=time.thread_time() - began)


def _with_details(
    block: Tally,
    mantissas: np.ndarray,
    exponents: np.ndarray,
    y: np.ndarray | None,
    parts: np.ndarray,
    sums: np.ndarray = np.zeros(0),  # noqa: B008
) -> Tally:
    """`y` has the denominators of a ratio, and `parts` is in proportion to each part's sum."""
    if y is not None:
        x = np.ldexp(mantissas, (exponents - block.exponent).clip(-1000, 0))
        base, base_squares, cross = map(math.fsum, (y, y * y, x * y))
        block = replace(block, base=base, base_squares=base_squares, cross=cross)
    return replace(block, parts=parts / (math.fsum(parts) or 1) * block.total, sums=sums)
