"""A cache of compiled code that is damaged or full costs a compilation, and nothing more."""

import multiprocessing
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from numba import types
from support import JOBS

from dynis_ray import compiled, provenance


def double(x):
    return 2 * x


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "cache_root", lambda: tmp_path)
    return tmp_path


@contextmanager
def room_for(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def loads_from_disk():
    """Use a fresh kernel and a fresh callback, as a new process would, and count their loads."""
    kernel = compiled.kernel(double)
    callback = compiled.callback(double, (types.int64,), types.int64, "double")
    assert kernel(21) == callback.ctypes(21) == 42
    return sum(kernel.stats.cache_hits.values()) + callback.cache_hits


@pytest.mark.parametrize(
    "harm",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:99] + bytes(99) + b[198:]],
    ids=["empty", "cut", "zeroed"],
)
def test_a_damaged_file_is_compiled_again_and_mended(harm, cache):
    assert loads_from_disk() == 0
    for path in cache.rglob("*.nb?"):
        path.write_bytes(harm(path.read_bytes()))
    assert [loads_from_disk(), loads_from_disk()] == [0, 2]


def test_a_full_disk(cache):
    with room_for(1000):
        loads = loads_from_disk()
    assert loads == 0
    assert not list(cache.rglob("*.tmp*"))
    assert [loads_from_disk(), loads_from_disk()] == [0, 2]


def test_a_disk_too_full_for_a_folder(monkeypatch):
    def no_room(*arguments, **keys):
        raise OSError("No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", no_room)
    assert loads_from_disk() == 0


def test_each_signature_gets_its_own_code():
    for hits in (0, 2):
        kernel = compiled.kernel(double)
        assert (kernel(2), kernel(0.25), sum(kernel.stats.cache_hits.values())) == (4, 0.5, hits)


def test_a_cpu_whose_features_llvm_cannot_list(monkeypatch):
    def unknown():
        raise RuntimeError("failed to get host cpu features.")

    monkeypatch.setattr(compiled.binding, "get_host_cpu_features", unknown)
    assert compiled._cache_name.__wrapped__().startswith("kernels-")


_COMPILING = """
import sys, time
from pathlib import Path
from dynis_ray.compiled import kernel
from numba.core import event

class Slow(event.Listener):
    def on_start(self, what):
        Path(f"compiling-{sys.argv[1]}").touch()
        while len([*Path().glob("begun-*")]) < 2:
            time.sleep(0.05)
        time.sleep(1)

    def on_end(self, what):
        pass

@kernel
def double(x):
    return 2 * x

event.register("numba:compile", Slow())
Path(f"begun-{sys.argv[1]}").touch()
assert double(21) == 42
"""


def test_of_two_processes_only_one_compiles(cache):
    Path("both.py").write_text(_COMPILING)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    both = [subprocess.Popen([sys.executable, "both.py", x], env=environment) for x in "ab"]
    assert [process.wait() for process in both] == [0, 0]
    assert len([*Path().glob("compiling-*")]) == 1


def test_the_examples_of_a_wheel_are_no_part_of_the_version(monkeypatch):
    package = Path(shutil.copytree(provenance.PACKAGE, "copy", ignore=lambda *_: ["__pycache__"]))
    shutil.copytree(JOBS, package / "examples")
    expected = provenance.source_digest()
    monkeypatch.setattr(provenance, "PACKAGE", package)
    monkeypatch.setattr(provenance, "EXAMPLES", package / "examples")
    assert provenance.source_digest.__wrapped__() == expected
    (package / "errors.py").write_text("")
    assert provenance.source_digest.__wrapped__() != expected


def test_a_forked_process_compiles(cache):
    compiled_here = compiled.kernel(double)
    child = multiprocessing.get_context("fork").Process(target=compiled_here, args=(21,))
    child.start()
    child.join()
    assert child.exitcode == 0
