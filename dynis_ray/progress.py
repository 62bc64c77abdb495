"""Telling the caller how a long computation is going."""

import datetime
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

_LOG_SECONDS = 10.0


class Status(NamedTuple):
    text: str
    fraction: float | None = None
    seconds_left: float | None = None


Listener = Callable[[Status], None]


@contextmanager
def listening(progress: bool | Listener) -> Iterator[Listener]:
    """For True, a bar on standard error, or a line now and then where that is no terminal."""
    if progress is not True:
        yield progress or (lambda status: None)
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    console, next_line = Console(stderr=True), time.monotonic() + _LOG_SECONDS
    live = console.is_terminal or console.is_jupyter
    columns = BarColumn(20), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=console, transient=True, disable=not live) as bar:
        task = bar.add_task("", total=1)

        def show(status: Status) -> None:
            nonlocal next_line
            text = status.text
            if status.seconds_left is not None:
                left = datetime.timedelta(seconds=round(min(status.seconds_left, 1e10)))
                text += f", {left} left"
            bar.update(task, description=text, completed=min(status.fraction or 0, 0.999))
            if not live and time.monotonic() > next_line:
                console.out(text, highlight=False)
                next_line = time.monotonic() + _LOG_SECONDS

        yield show
