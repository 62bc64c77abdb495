"""numba decorators, with a disk cache that is safe to rely on.

numba checks a cached function against its own file alone, so it misses an edit to a callee in
another file. It also takes no lock, so unlike CPUs on one shared disk can overwrite each other.
The cache folder is therefore named after a hash of the package's source and of the target CPU.
"""

import hashlib
import os
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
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


class _Cache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba would first load its whole compiler, which takes longer than a small run."""
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def _cached(compiled: Any, function: Callable[..., Any], subfolder: str = "") -> Any:
    """numba reads its setting for the folder when a cache is made."""
    if root := cache_root():
        with _lock:
            previous = numba.config.CACHE_DIR
            numba.config.CACHE_DIR = str(root / _cache_name() / subfolder)
            try:
                compiled._cache = _Cache(function)
            finally:
                numba.config.CACHE_DIR = previous
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    return _cached(numba.njit(nogil=True, **_OPTIONS)(function), function)


def callback(function: Callable[..., Any], arguments: tuple, result: Any, name: str) -> Any:
    """Compile a function that kernels call by its `address`. It is cached on disk under `name`."""
    compiled = _cached(CFunc(function, (arguments, result), {}, {}), function, name)
    compiled.compile()
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """Let kernels call a function. It stays a plain Python function too."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)
