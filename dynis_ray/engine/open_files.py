"""The limit on open files, which bounds the number of actors that a driver can talk to."""

import sys
from contextlib import suppress

from dynis_ray import limits

_FOR_AN_ACTOR = 2  # a connection each way
_SPARE = 128  # for Ray itself and for the run's files
_WANTED = _FOR_AN_ACTOR * limits.WORKERS + _SPARE


def raise_open_file_limit() -> int:
    """Raise this process's limit as far as it is useful and allowed, and return it."""
    if sys.platform == "win32":  # it has no such limit on sockets
        return _WANTED
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return _WANTED
    wanted = _WANTED if hard == resource.RLIM_INFINITY else min(_WANTED, hard)
    while wanted > soft:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            return wanted
        wanted //= 2  # macOS allows less than the hard limit that it reports
    return soft


def most_actors() -> int:
    return max(1, (raise_open_file_limit() - _SPARE) // _FOR_AN_ACTOR)
