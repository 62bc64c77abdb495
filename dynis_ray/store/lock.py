"""One driver at a time in a folder."""

import errno
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from filelock import BaseFileLock, FileLock, Timeout

from dynis_ray.errors import RunError
from dynis_ray.store.folder import Folder

LOCK = ".lock"
_BEAT_SECONDS, _SILENT_BEATS = 1.5, 4
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)


def _busy(folder: Folder) -> RunError:
    return RunError(f"another run is writing to {folder.label}. Let it end, or use another --out")


@contextmanager
def locked(folder: Folder) -> Iterator[Callable[[], None]]:
    """Yield a check to make before each write. A driver that dies leaves no lock in force."""
    new = (
        [path for path in (folder.path, *folder.path.parents) if not path.exists()]
        if folder.path
        else []
    )
    if lock := _file_lock(folder):
        try:
            yield lambda: None
        finally:
            with suppress(OSError):  # a run that was refused leaves no folder behind
                if new and [*new[0].iterdir()] == [new[0] / LOCK]:
                    (new[0] / LOCK).unlink()
                    for path in new:
                        path.rmdir()
            lock.release()
    else:
        yield from _lease(folder)


def _file_lock(folder: Folder) -> BaseFileLock | None:
    """A lock that is held, or None where there are no locks, as on some network drives."""
    if not folder.path:
        return None
    lock = FileLock(folder.path / LOCK, blocking=False)
    with folder.attempt("write", LOCK):
        folder.path.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
            return lock
        except Timeout:
            pass
        except NotImplementedError:
            return None
        except OSError as error:
            if error.errno in _NO_LOCKS:
                return None
            raise
    raise _busy(folder)


def _lease(folder: Folder) -> Iterator[Callable[[], None]]:
    """In place of a lock, the holder keeps changing a file, and empties it to let go."""
    if seen := folder.read(LOCK):
        for _ in range(_SILENT_BEATS):
            time.sleep(_BEAT_SECONDS)
            if folder.read(LOCK) != seen:
                raise _busy(folder)
    token, done = secrets.token_hex(16).encode(), threading.Event()

    def check() -> None:
        if not (folder.read(LOCK) or b"").startswith(token):
            raise _busy(folder)

    def beat() -> None:
        while not done.wait(_BEAT_SECONDS):
            with suppress(RunError):
                check()
                folder.write(LOCK, token + str(time.time()).encode())

    folder.write(LOCK, token)
    time.sleep(_BEAT_SECONDS / 3)  # of two drivers that start together, the later write wins
    check()
    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield check
    finally:
        done.set()
        heart.join()
        with suppress(RunError):
            check()
            folder.write(LOCK, b"")
