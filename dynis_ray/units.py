"""Units of time."""

import math
from fractions import Fraction

SECONDS = {
    "ns": Fraction(1, 10**9),
    "µs": Fraction(1, 10**6),
    "ms": Fraction(1, 10**3),
    "s": Fraction(1),
    "min": Fraction(60),
    "h": Fraction(3_600),
    "d": Fraction(86_400),
    "week": Fraction(7 * 86_400),
    "year": Fraction(365 * 86_400),
}
_WORDS = {
    "ns": "nsec nanosecond",
    "µs": "us μs usec microsecond",  # the second has the Greek letter, and not the micro sign
    "ms": "msec millisecond",
    "s": "sec second",
    "min": "minute",
    "h": "hr hour",
    "d": "day",
    "week": "wk",
    "year": "y yr",
}
SPELLINGS = {
    spelling: unit
    for unit, words in _WORDS.items()
    for word in (unit, *words.split())
    for spelling in (word, word + "s" * (len(word) > 1 and not word.endswith("s")))
}
# A time is shown in the last of these of which it has at least so many.
_SHOWN = {"ns": 0, "µs": 1, "ms": 1, "s": 1, "min": 2, "h": 2, "d": 2, "year": 2}
_SLOW = 0.01  # jobs in a unit of time; fewer read better in a longer one


def readable(log10: float, unit: str) -> tuple[str, float]:
    """For a time in one unit: a unit in which it reads well, and what its logarithm then gains."""
    gains = {own: math.log10(SECONDS[unit] / SECONDS[own]) for own in _SHOWN}
    if not math.isfinite(log10):
        return unit, 0.0
    best = [
        own for own, least in _SHOWN.items() if 10 ** min(log10 + gains[own], 9) >= least - 1e-9
    ]
    return best[-1], gains[best[-1]]


def time_text(time: float, unit: str | None) -> str:
    """With all of its digits."""
    if not unit or not time:
        return f"{time:.12g}"
    shown, gain = readable(math.log10(time), unit)
    text = f"{time * 10**gain:.12g}"
    return f"{text} {shown}" if len(text) <= len(f"{time:.12g}") + 1 else f"{time:.12g} {unit}"


def clock_text(time: float, unit: str | None) -> str:
    """A time from the start of a schedule. One in whole minutes reads as a time of day."""
    minutes = time * SECONDS[unit] / 60 if unit else math.nan
    if not abs(minutes - round(minutes, 0)) < 1e-6:
        return time_text(time, unit)
    day, minute = divmod(round(minutes), 24 * 60)
    return f"day {day + 1} " * (day > 0) + f"{minute // 60:02}:{minute % 60:02}"


def rate_text(rate: float, unit: str | None) -> str:
    """One that is slow for its unit is given by the hour or the day."""
    for own in (unit, "h", "d") if unit else ():
        if (scaled := rate * float(SECONDS[own] / SECONDS[unit or own])) >= _SLOW:
            return f"{scaled:.6g}/{own}"
    return f"{rate:.6g}" + f"/{unit}" * bool(unit)
