"""What this process may use of its machine: memory, CPUs and the threads of BLAS."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path, PurePosixPath

import psutil
from threadpoolctl import threadpool_limits

CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")

# In each version of cgroups: the limit, the use, and the part of that which is only a cache.
_MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.high", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)
_QUOTA_FILES = ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")


def _cgroups(controller: str) -> set[Path]:
    """This process's groups and all above them. Slurm and systemd set limits part of the way up."""
    folders = {CGROUPS, CGROUPS / controller}
    with suppress(OSError, ValueError):
        for line in OWN_CGROUPS.read_text().splitlines():
            _, names, place = line.split(":", 2)
            if not names or controller in names.split(","):
                own = PurePosixPath(place.lstrip("/"))
                folders |= {CGROUPS / (names and controller) / each for each in (own, *own.parents)}
    return folders


def available_bytes() -> int:
    """The least that is left of the machine's memory, of any cgroup's, and of any `ulimit`."""
    left, process = [psutil.virtual_memory().available], psutil.Process()
    for folder in _cgroups("memory"):
        for limit, use, cache in _MEMORY_FILES:
            with suppress(OSError, ValueError):
                left.append(int((folder / limit).read_text()))
                left[-1] -= int((folder / use).read_text())
                counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                left[-1] += int(counts.get(cache, 0))
    with suppress(ImportError):  # Windows has no such limits
        import resource

        for kind, used in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                left.append(most - getattr(process.memory_info(), used, 0))
    return max(min(left), 0)


def local_cpus() -> int:
    """The CPUs that this process may use, by its affinity and by any cgroup's quota."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for folder in _cgroups("cpu"):
        for files in _QUOTA_FILES:
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / f).read_text() for f in files).split())
                cpus = min(cpus, -(-quota // period)) if quota > 0 else cpus
    return cpus


_blas_lock, _blas_limit, _blas_users = threading.Lock(), ExitStack(), list[None]()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Threads change the order of BLAS's sums, and so a guide. It may decorate a function too.

    The limit is for the whole process, so it is lifted when the last call that needs it ends.
    """
    with _blas_lock:
        if not _blas_users:
            if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
                import_module("scipy.linalg")  # it has its own BLAS, which must be loaded first
            _blas_limit.enter_context(threadpool_limits(1, "blas"))
        _blas_users.append(None)
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users.pop()
            if not _blas_users:
                _blas_limit.close()
