"""Cleaning up after a private Ray, even if its driver was killed.

Ray's agents and its folder would outlive such a driver. So this file also runs as a process of its
own, which waits until its standard input closes. That happens however the driver ends.
"""

import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import psutil

_DYING_SECONDS = 0.3  # for processes to let go of their files


@contextmanager
def janitor(scratch: str) -> Iterator[Callable[[], None]]:
    """Yield a function that hands the janitor every process that the block has started so far."""
    with subprocess.Popen(
        [sys.executable, "-P", __file__, scratch],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        bufsize=0,
        # Out of reach of a terminal's Ctrl-C: the first is for POSIX, and the second for Windows.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    ) as process:
        earlier = _descendants()

        def hand_over() -> None:
            assert process.stdin
            with suppress(OSError):  # a run need not fail because its janitor has
                process.stdin.write(b"".join(b"%d\n" % pid for pid in _descendants() - earlier))

        yield hand_over


def _descendants() -> set[int]:
    return {child.pid for child in psutil.Process().children(recursive=True)}


def _clean_up_at_the_end(scratch: str) -> None:
    watched = []  # psutil knows each by its start time too, so a reused pid is never killed
    for pid in sys.stdin:
        with suppress(psutil.Error):
            watched.append(psutil.Process(int(pid)))
    left = set()
    for process in watched:
        with suppress(psutil.Error):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                left |= {process, *process.children(recursive=True)}
    for process in left:
        with suppress(psutil.Error):
            process.kill()
    time.sleep(_DYING_SECONDS if left else 0)
    shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    _clean_up_at_the_end(sys.argv[1])
