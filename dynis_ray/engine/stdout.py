"""Keeping standard output for results while Ray, which prints its notices there, is connected."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import Any, TextIO

_STDOUT, _STDERR = 1, 2
_BY_LINE = 1  # buffering


class _ByThread:
    """Standard output for the threads that exist now, and standard error for later ones."""

    def __init__(self, stdout: TextIO) -> None:
        self._stdout, self._ours = stdout, set(threading.enumerate())

    def __getattr__(self, name: str) -> Any:
        ours = threading.current_thread() in self._ours
        return getattr(self._stdout if ours else sys.stderr, name)


@contextmanager
def guarded_stdout() -> Iterator[None]:
    """What new threads, compiled code and child processes print goes to standard error.

    The caller can still print, as a `progress` function may.
    """
    with ExitStack() as stack:
        stdout = sys.stdout
        with suppress(OSError):  # a process need not have these descriptors
            stdout = stack.enter_context(_descriptor_diverted())
        if stdout is not None:
            stack.enter_context(redirect_stdout(_ByThread(stdout)))
        yield


@contextmanager
def _descriptor_diverted() -> Iterator[TextIO]:
    """Yield a stream that still leads where `sys.stdout` did."""
    stdout = sys.stdout
    with ExitStack() as stack:
        original = os.dup(_STDOUT)
        stack.callback(os.close, original)
        if _descriptor(stdout) == _STDOUT:
            stdout.flush()
            stdout = stack.enter_context(
                open(original, "w", _BY_LINE, stdout.encoding, stdout.errors, closefd=False)
            )
        os.dup2(_STDERR, _STDOUT)
        stack.callback(os.dup2, original, _STDOUT)
        yield stdout


def _descriptor(stream: TextIO) -> int | None:
    with suppress(AttributeError, OSError, ValueError):
        return stream.fileno()
    return None
