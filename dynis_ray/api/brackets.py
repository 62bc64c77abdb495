"""The search for the last whole number at which something holds."""

from collections.abc import Callable


def narrow(
    holds: Callable[[int], bool],
    inside: int,
    outside: int,
    guess: Callable[[int, int], int | None] = lambda inside, outside: (inside + outside) // 2,
) -> int:
    """It holds `inside` and not `outside`. A guess is kept between them, and None gives up."""
    while abs(outside - inside) > 1 and (wanted := guess(inside, outside)) is not None:
        n = min(max(wanted, min(inside, outside) + 1), max(inside, outside) - 1)
        inside, outside = (n, outside) if holds(n) else (inside, n)
    return inside
