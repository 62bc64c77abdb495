"""Refusing a solve that cannot fit, before it starts."""

from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import psutil

from dynis_ray.errors import JobError


def available_bytes() -> int:
    """The less of the machine's free memory and the container's limit."""
    limits = [psutil.virtual_memory().available]
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", limit).read_text()))
    return min(limits)


def format_count(count: int) -> str:
    """A count that may be too large for a double."""
    return f"{count:,}" if count < 10**15 else f"{Decimal(count):.3g}"


def require_memory(states: int, bytes_each: int, at_least: bool = False) -> None:
    needed, available = states * bytes_each, available_bytes()
    if needed > 0.9 * available:
        raise JobError(
            "n",
            f"an exact solve has {'over ' * at_least}{format_count(states)} states and needs "
            f"{Decimal(needed) / 10**9:.3g} GB of memory, but {available / 1e9:.3g} GB is free. "
            "Estimate the answer with `dynis run` and a method that samples, such as guided",
        )
