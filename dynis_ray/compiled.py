"""numba decorators, with a disk cache that is safe to rely on.

numba checks a cached function against its own file alone, so it misses an edit to a callee in
another file. It also takes no lock, so unlike CPUs on one shared disk can overwrite each other.
The cache folder is therefore named after a hash of the package's source and of the target CPU.
"""

import hashlib
import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.extending import register_jitable

from dynis_ray.provenance import PACKAGE, source_digest

# No fastmath: every CPU must round alike. No runtime: compiled code allocates nothing, so it
# need not count references to its arrays.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_lock = threading.RLock()


def short_hash(content: object) -> str:
    return hashlib.blake2b(repr(content).encode(), digest_size=8).hexdigest()


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False


@cache
def cache_root() -> Path | None:
    """The first place that can hold compiled code, or None if there is none."""
    chosen = [Path(place).absolute() for place in [os.environ.get("NUMBA_CACHE_DIR")] if place]
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    places = [*chosen, PACKAGE / "__pycache__", user / "dynis-ray"]
    return next((place for place in places if place.is_absolute() and _writable(place)), None)


@cache
def _cache_name() -> str:
    host = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    target = host, numba.config.CPU_NAME, numba.config.CPU_FEATURES, numba.__version__
    return f"kernels-{short_hash((source_digest(), target))}"


@contextmanager
def disk_cache(subfolder: str = "") -> Iterator[bool]:
    """Point numba at our cache while a function is defined. Yields whether there is one."""
    with _lock:
        root, previous = cache_root(), numba.config.CACHE_DIR
        if root:
            numba.config.CACHE_DIR = str(root / _cache_name() / subfolder)
        try:
            yield root is not None
        finally:
            numba.config.CACHE_DIR = previous


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    with disk_cache() as cached:
        return numba.njit(cache=cached, nogil=True, **_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Any:
    """Let kernels call a function. It stays a plain Python function too."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)
