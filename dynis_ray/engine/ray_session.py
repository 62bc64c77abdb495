"""Getting a Ray to work on: the caller's, a cluster's, or a private one.

By default a Ray head listens on every interface, asks cloud metadata addresses who its provider
is, and writes a token into the user's home. The private Ray does none of that.
"""

import logging
import os
import secrets
import signal
import site
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest import mock
from urllib.parse import urlsplit

import psutil

from dynis_ray.compiled import cache_root
from dynis_ray.errors import JobError, RunError
from dynis_ray.provenance import PACKAGE

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or `uv run` would upload the working directory
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
}
_LONGEST_SCRATCH = 32  # Ray's socket paths, below it, may have 107 bytes


def cluster_address(address: str | None) -> str | None:
    """The cluster that was asked for, if any. `ray job submit` asks through RAY_ADDRESS."""
    address = address or os.environ.get("RAY_ADDRESS")
    return None if address == "local" else address


def host_and_port(address: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(address if "://" in address else f"//{address}")
        if parts.hostname and parts.port:
            return parts.hostname, parts.port
    raise JobError("address", f"expected auto or host:port, not {address!r}")


def caller_has_ray() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


@contextmanager
def ray_session(address: str | None, cpus: int) -> Iterator[None]:
    """Ray is connected inside the block. A Ray that the caller started is left running."""
    if caller_has_ray():
        yield
        return
    home = os.path.expanduser("~")  # noqa: PTH111
    with mock.patch.dict(os.environ, _QUIET):
        import ray
        from ray._private import ray_constants

        with ExitStack() as stack:
            no_uploads = mock.patch.object(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False)
            stack.enter_context(no_uploads)
            if address:
                options = _attach_options(address)
            else:
                options = stack.enter_context(private_options(cpus))
            stack.callback(ray.shutdown)
            earlier = _descendants()
            _init(options)
            if not address and hasattr(os, "pidfd_open"):
                stack.enter_context(_janitor(os.environ["RAY_TMPDIR"], _descendants() - earlier))
            os.environ["HOME"] = home  # Ray's processes keep theirs; our credentials are here
            yield


def _descendants() -> set[int]:
    return {child.pid for child in psutil.Process().children(recursive=True)}


@contextmanager
def _janitor(scratch: str, pids: set[int]) -> Iterator[None]:
    line = [sys.executable, "-I", "-S", Path(__file__).with_name("janitor.py"), scratch, *pids]
    janitor = subprocess.Popen(list(map(str, line)), stdin=subprocess.PIPE, start_new_session=True)
    try:
        yield
    finally:
        janitor.communicate(b"done")


def _init(options: dict[str, Any]) -> None:
    import ray

    main, handler = threading.main_thread(), signal.getsignal(signal.SIGTERM)
    try:
        with mock.patch("ray._private.utils.set_sigterm_handler"):
            ray.init(**options, logging_level=logging.ERROR, log_to_driver=False)
    except Exception as error:  # Ray raises many kinds, with no common base
        what = "start" if options["address"] == "local" else f"connect to {options['address']}"
        raise RunError(f"Ray could not {what}: {error}") from error
    finally:
        if threading.current_thread() is main and handler is not None:
            signal.signal(signal.SIGTERM, handler)


def _attach_options(address: str) -> dict[str, Any]:
    """Ray retries a dead address for many minutes, so try it once first."""
    if address == "auto":
        from ray._private.services import get_ray_address_from_environment

        try:
            address = get_ray_address_from_environment("auto", None)
        except ConnectionError:
            raise RunError("--address auto found no Ray on this machine") from None
    try:
        socket.create_connection(host_and_port(address), timeout=10).close()
    except OSError as error:
        raise RunError(f"no Ray answers at {address}: {error.strerror or error}") from None
    return {"address": address}


@contextmanager
def private_options(cpus: int) -> Iterator[dict[str, Any]]:
    """Yield the arguments of `ray.init`, with the environment that keeps Ray on this machine."""
    from ray._private import node, ray_constants
    from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

    parent = None if len(tempfile.gettempdir().encode()) + 15 <= _LONGEST_SCRATCH else "/tmp"
    with ExitStack() as stack:
        scratch = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="dynis-", dir=parent, ignore_cleanup_errors=True)
        )
        # The API server is what asks the metadata addresses, and it does not where this file is.
        Path(scratch, "ray_bootstrap_config.yaml").write_text("{}\n")
        # The two monitors would only take CPU time from the workers.
        for unwanted in ("start_api_server", "start_monitor", "start_log_monitor"):
            stack.enter_context(mock.patch.object(node.Node, unwanted))
        stack.enter_context(mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))
        places = [os.environ.get("PYTHONPATH"), str(PACKAGE.parent)]
        environment = _QUIET | {
            "HOME": scratch,
            "RAY_TMPDIR": scratch,
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # despite its name: use loopback alone
            "RAY_enable_metrics_collection": "0",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            # With another HOME, workers must still find this package and its compiled code.
            "PYTHONUSERBASE": site.getuserbase(),
            "NUMBA_CACHE_DIR": str(cache_root() or scratch),
        }
        if str(PACKAGE.parent) not in (*site.getsitepackages(), site.getusersitepackages()):
            environment["PYTHONPATH"] = os.pathsep.join(filter(None, places))
        stack.callback(AuthenticationTokenLoader.instance().reset_cache)
        stack.enter_context(mock.patch.dict(os.environ, environment))
        AuthenticationTokenLoader.instance().reset_cache()
        yield {
            "address": "local",
            "num_cpus": cpus,
            "num_gpus": 0,
            "resources": {"TPU": 0},  # with these two given, Ray probes for neither
            "include_dashboard": False,
            "object_store_memory": 2**30,
        }
