"""Getting a Ray to work on: the caller's, a cluster's, or a private one."""

import atexit
import logging
import os
import re
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Any
from unittest import mock
from urllib.parse import urlsplit

from dynis_ray.engine.janitor import janitor
from dynis_ray.engine.open_files import raise_open_file_limit
from dynis_ray.engine.pool import NoWorkers
from dynis_ray.engine.private_ray import HOMES, QUIET, private_options
from dynis_ray.engine.stdout import guarded_stdout
from dynis_ray.errors import JobError

# Without its head for this long, Ray ends the process from C++. The pool gives up in good order.
_NEVER_EXIT = {"RAY_gcs_rpc_server_reconnect_timeout_s": str(10**6)}
_SHUTDOWN_SECONDS = 15.0
# A run works without these patches, so each is skipped in a Ray that lacks its target.
_COURTESIES = {
    "ray._private.ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV": False,
    "ray._private.utils.set_sigterm_handler": lambda handler: None,
    # Ray would record the command line, where --out may hold a secret.
    "ray._private.utils.get_entrypoint_name": lambda: "dynis",
}


def cluster_address(address: str | None) -> str | None:
    """The cluster that was asked for, if any. `ray job submit` asks through RAY_ADDRESS."""
    address = address or os.environ.get("RAY_ADDRESS")
    return None if address == "local" else address


def host_and_port(address: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(address if "://" in address else f"//{address}")
        if parts.hostname and parts.port:
            return parts.hostname, parts.port
    raise JobError("address", f"expected auto or host:port, not {_shown(address)!r}")


def _shown(address: str) -> str:
    """An address without the credentials or options that it may have."""
    return re.sub(r"^(\w+://)?.*@|\?.*", r"\1", address)


def caller_has_ray() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


@contextmanager
def ray_session(address: str | None, cpus: int, stored_bytes: int) -> Iterator[None]:
    """Ray is connected inside the block. A Ray that the caller started is left as it is.

    With no address, Ray is a private one with so many CPUs and room for so many bytes of objects.
    """
    if caller_has_ray():
        yield
        return
    raise_open_file_limit()  # before Ray starts, so that a private one inherits it
    with guarded_stdout(), mock.patch.dict(os.environ, QUIET | _NEVER_EXIT), ExitStack() as stack:
        try:
            with redirect_stdout(sys.stderr):
                if address:
                    _attach(stack, address)
                else:
                    _start(stack, cpus, stored_bytes)
        except (NoWorkers, JobError):
            raise
        except Exception as error:  # Ray raises many kinds, with no common base
            if not address:
                raise NoWorkers(f"Ray could not start: {error}") from error
            reason = str(error).replace(address, _shown(address))
            raise NoWorkers(f"Ray could not connect to {_shown(address)}: {reason}") from None
        yield


def _attach(stack: ExitStack, address: str) -> None:
    """Ray retries a dead address for many minutes, so try it once first."""
    if address == "auto":
        address = _find_cluster()
    if address != "auto":
        try:
            socket.create_connection(host_and_port(address), timeout=10).close()
        except OSError as error:
            reason = error.strerror or error
            raise NoWorkers(f"no Ray answers at {_shown(address)}: {reason}") from None
    stack.callback(_shut_down)
    _init({"address": address})


def _find_cluster() -> str:
    try:
        from ray._private.services import get_ray_address_from_environment

        return get_ray_address_from_environment("auto", None)
    except ConnectionError:
        raise NoWorkers("--address auto found no Ray on this machine") from None
    except (ImportError, TypeError):  # another release of Ray will have to look for itself
        return "auto"


def _start(stack: ExitStack, cpus: int, stored_bytes: int) -> None:
    homes = {name: os.environ.get(name) for name in HOMES}
    options = stack.enter_context(private_options(cpus, stored_bytes))
    hand_over = stack.enter_context(janitor(os.environ["RAY_TMPDIR"]))
    stack.callback(_shut_down)
    try:
        _init(options)
    finally:
        hand_over()
    for name, home in homes.items():  # Ray's processes keep theirs; our credentials are here
        if home is None:
            del os.environ[name]
        else:
            os.environ[name] = home


class _FirstFolders(list[str]):
    """The folders that workers look in before all others. Ray adds the working folder to them,
    whose files would then hide installed packages. That is right only if the driver does the same.
    """

    def extend(self, folders: Iterable[str]) -> None:
        super().extend(x for x in folders if Path(x).resolve() == Path(sys.path[0]).resolve())


def _init(options: dict[str, Any]) -> None:
    import ray
    from ray.job_config import JobConfig

    config = JobConfig()
    config._py_driver_sys_path = _FirstFolders()
    with ExitStack() as stack:
        handler = signal.getsignal(signal.SIGTERM)
        if threading.current_thread() is threading.main_thread() and handler is not None:
            stack.callback(signal.signal, signal.SIGTERM, handler)
        for name, replacement in _COURTESIES.items():
            with suppress(ImportError, AttributeError):
                stack.enter_context(mock.patch(name, replacement))
        ray.init(**options, job_config=config, logging_level=logging.ERROR, log_to_driver=False)


def _shut_down() -> None:
    """`ray.shutdown` waits for ever on a head that has gone silent."""
    import ray

    if not _ends_in_time(ray.shutdown):
        atexit.unregister(ray.shutdown)
        _ends_in_time(_stop_rays_threads)


def _stop_rays_threads() -> None:
    """The step that a stuck `ray.shutdown` has not reached. Without it, Python's exit crashes."""
    with suppress(ImportError, AttributeError):
        from ray._private.worker import global_worker

        global_worker.core_worker.shutdown_driver()


def _ends_in_time(action: Callable[[], None]) -> bool:
    thread = threading.Thread(target=action, daemon=True)
    thread.start()
    thread.join(_SHUTDOWN_SECONDS)
    return not thread.is_alive()
