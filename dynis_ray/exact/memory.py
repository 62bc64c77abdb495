"""Refusing a solve that cannot fit, before it starts."""

from decimal import Decimal

from dynis_ray.errors import JobError
from dynis_ray.machine import available_bytes


def format_count(count: int) -> str:
    """A count that may be too large for a double."""
    return f"{count:,}" if count < 10**15 else f"{Decimal(count):.3g}"


def require_memory(states: int, bytes_each: int, at_least: bool = False) -> None:
    needed, available = states * bytes_each, available_bytes()
    if needed > 0.9 * available:
        raise out_of_memory(
            f"an exact solve has {'over ' * at_least}{format_count(states)} states and needs "
            f"{Decimal(needed) / 10**9:.3g} GB of memory, but {available / 1e9:.3g} GB is free"
        )


def out_of_memory(reason: str) -> JobError:
    advice = "Estimate the answer with `dynis run` and a method that samples, such as guided"
    return JobError("n", f"{reason}. {advice}")
