"""Refusing a solve that cannot fit, before it starts."""

import math
import os
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

from dynis_ray.errors import JobError


def available_bytes() -> float:
    """The least of the machine's memory, what is free of it, and the container's limit."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError, IndexError):
        limits.append(
            int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]) << 10
        )
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", limit).read_text()))
    return min(limits)


def format_count(count: int) -> str:
    """A count that may be too large for a double."""
    return f"{count:,}" if count < 10**15 else f"{Decimal(count):.3g}"


def require_memory(states: int, bytes_each: int) -> None:
    needed, available = states * bytes_each, available_bytes()
    if needed > min(0.9 * available, 2**50):
        raise JobError(
            "n",
            f"an exact solve has {format_count(states)} states and needs "
            f"{Decimal(needed) / 10**9:.3g} GB of memory, but {available / 1e9:.3g} GB is free. "
            "Estimate the probability with `dynis run` instead",
        )
