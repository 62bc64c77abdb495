"""numba decorators, with a disk cache that is safe to rely on.

numba checks a cached function against its own file alone, so it misses an edit to a callee in
another file. It also takes no lock, so unlike CPUs on one shared disk can overwrite each other.
The cache folder is therefore named after a hash of the package's source and of the target CPU.
Of several processes that need a function at once, one compiles it and the others wait and load it.
"""

import hashlib
import os
import pickle
import secrets
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba
from filelock import FileLock
from llvmlite import binding
from numba.core import serialize
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

from dynis_ray.provenance import PACKAGE, source_digest

# No fastmath: every CPU must round alike. No runtime: compiled code allocates nothing, so it
# need not count references to its arrays.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_WAIT_SECONDS = 120  # for another process to compile; one that takes longer may have been frozen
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
    host = [binding.get_host_cpu_name()]
    with suppress(RuntimeError):  # LLVM cannot list the features of every CPU
        host.append(binding.get_host_cpu_features().flatten())
    target = host, numba.config.CPU_NAME, numba.config.CPU_FEATURES, numba.__version__
    return f"kernels-{short_hash((source_digest(), target))}"


class _Files:
    """One function's compiled forms, each in a file of its own that starts with a checksum.

    numba's own files go through an index, which a failed write leaves pointing at other code.
    """

    def __init__(self, folder: Path, name: str, source_stamp: object) -> None:
        self._folder, self._name, self._source_stamp = folder, name, source_stamp

    def load(self, key: object) -> Any:
        content = self._path(key).read_bytes()
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(payload).digest():
            return None
        stamp, stored_key, data = pickle.loads(payload)
        return data if (stamp, stored_key) == (self._source_stamp, key) else None

    def save(self, key: object, data: object) -> None:
        payload = serialize.dumps((self._source_stamp, key, data))
        self._folder.mkdir(parents=True, exist_ok=True)
        draft = self._folder / f"{secrets.token_hex(8)}.tmp"
        try:
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def _path(self, key: object) -> Path:
        return self._folder / f"{self._name}.{short_hash(key)}.nbc"


class _Cache(FunctionCache):
    """A cache that cannot be read or written costs a compilation, and nothing more."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        with _lock:  # numba makes the folder that its setting names
            previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
            try:
                super().__init__(function)
            finally:
                numba.config.CACHE_DIR = previous
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _Files(folder, self._impl.filename_base, stamp)
        self._lock_file = folder / f"{self._impl.filename_base}.lock"

    @contextmanager
    def in_turn(self) -> Iterator[None]:
        """numba's lock comes first, or two threads could each hold one of the two.

        Each turn makes its own file lock, since a forked process cannot use its parent's.
        """
        with global_compiler_lock, ExitStack() as stack:
            with suppress(OSError, NotImplementedError):  # some disks have no locks
                stack.enter_context(FileLock(self._lock_file, _WAIT_SECONDS))
            yield

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba would first load its whole compiler, which takes longer than a small run."""
        with suppress(OSError):
            return self._load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            self._save_overload(sig, data)


def _cached(compiled: Any, function: Callable[..., Any], subfolder: str = "") -> Any:
    if root := cache_root():
        with suppress(OSError, RuntimeError):  # the second, if numba can make no folder
            compiled._cache = _Cache(function, root / _cache_name() / subfolder)
            compiled.compile = compiled._cache.in_turn()(compiled.compile)
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    return _cached(numba.njit(nogil=True, **_OPTIONS)(function), function)


def callback(function: Callable[..., Any], arguments: tuple, result: Any, name: str) -> Any:
    """Compile a function that kernels call by its `address`. It is cached on disk under `name`."""
    compiled = _cached(CFunc(function, (arguments, result), {}, {}), function, name)
    compiled.compile()
    return compiled


class _ForLinking(JITCodeLibrary):
    """Code that is only ever linked into a kernel, which optimises it.

    numba would optimise it and make machine code of it, and again for each caller's caller.
    """

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _Piece(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _ForLinking(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


_PIECE = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": _Piece}


def inline(function: Callable[..., Any]) -> Any:
    """Let kernels call a function. It stays a plain Python function too."""
    return register_jitable(forceinline=True, **_PIECE)(function)


def routine(function: Callable[..., Any], forceinline: bool = False) -> Any:
    """A function that only kernels call. It takes every integer as 64 bits, so is compiled once."""
    compiled = numba.njit(forceinline=forceinline, **_PIECE)(function)
    typed = compiled.get_call_template

    def widened(arguments: tuple, keywords: dict) -> Any:
        wide = (numba.int64 if isinstance(x, numba.types.Integer) else x for x in arguments)
        return typed(tuple(wide), keywords)

    compiled.get_call_template = widened
    return compiled


def short(function: Callable[..., Any]) -> Any:
    """A routine that is copied into its callers."""
    return routine(function, forceinline=True)


def address_of(compiled: Any, *arguments: Any) -> int:
    """That of a kernel's machine code for some types, which other kernels can call."""
    compiled.compile(arguments)
    found = compiled.overloads[arguments]
    return found.library.get_pointer_to_function(found.fndesc.llvm_func_name)
