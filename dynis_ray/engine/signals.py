"""Turning Ctrl-C and SIGTERM into a request to stop at the next safe point."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from dynis_ray.errors import Interrupted

_INSISTING_SECONDS = 3.0  # a signal this long after the first does not wait for a safe point


@contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """Yield the list of the signals received so far. Only the main thread can receive any."""
    received: list[int] = []
    first = math.inf

    def note(number: int, frame: object) -> None:
        nonlocal first
        received.append(number)
        first = min(first, time.monotonic())
        if time.monotonic() > first + _INSISTING_SECONDS:
            raise Interrupted(number)

    main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if main else ()
    previous = [signal.signal(number, note) for number in numbers]
    try:
        yield received
    finally:
        for number, handler in zip(numbers, previous, strict=True):
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
