"""The guard that keeps a Ray of our own on this machine.

By default a Ray head listens on every interface, asks cloud metadata addresses who its provider
is, and writes a token into the user's home. The private Ray does none of that. Ray has no settings
for some of it, so the guard patches Ray's internals, and holds only for the release it was read
against.
"""

import os
import pkgutil
import secrets
import site
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

from dynis_ray.compiled import cache_root

GUARDED_RELEASE = "2.61"
QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or `uv run` would upload the working directory
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
}
HOMES = ("HOME", "USERPROFILE")  # Windows takes ~ from the second

_PATCHES = {
    # The API server is what asks the metadata addresses.
    "ray._private.node.Node.start_api_server": mock.DEFAULT,
    # The two monitors would only take CPU time from the workers.
    "ray._private.node.Node.start_monitor": mock.DEFAULT,
    "ray._private.node.Node.start_log_monitor": mock.DEFAULT,
    "ray._private.ray_constants.ENABLE_RAY_CLUSTER": False,
}
_FORGET_TOKEN = "ray._raylet.AuthenticationTokenLoader.reset_cache"
_LEAST_STORE_BYTES = 80 * 2**20  # Ray refuses less than 75 MiB
_LONGEST_TEMP = 17  # bytes. The paths of Ray's sockets, below it, may have only 103 on macOS.


def why_unguarded() -> str | None:
    """Why the guard cannot be trusted with the Ray that is installed, or None if it can."""
    try:
        with mock.patch.dict(os.environ, QUIET):
            import ray
    except ImportError as error:
        return f"Ray cannot be imported: {error}"
    if not ray.__version__.startswith(f"{GUARDED_RELEASE}."):
        return (
            f"only Ray {GUARDED_RELEASE} can be kept on this machine, and this is {ray.__version__}"
        )
    for name in (*_PATCHES, _FORGET_TOKEN):
        try:
            pkgutil.resolve_name(name)
        except (ImportError, AttributeError):
            return f"this build of Ray cannot be kept on this machine, as it has no {name}"
    return None


@contextmanager
def private_options(cpus: int, stored_bytes: int = 0) -> Iterator[dict[str, Any]]:
    """Yield the arguments of `ray.init`, with the environment that keeps Ray on this machine.

    `stored_bytes` is the size of all that will be put in the object store.
    """
    from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

    with ExitStack() as stack:
        scratch = stack.enter_context(
            tempfile.TemporaryDirectory("", "dynis-", _short_temp(), ignore_cleanup_errors=True)
        )
        # A second line of defence: where this file is, Ray asks no metadata address.
        Path(scratch, "ray_bootstrap_config.yaml").write_text("{}\n")
        for name, replacement in _PATCHES.items():
            stack.enter_context(mock.patch(name, replacement))
        stack.callback(AuthenticationTokenLoader.instance().reset_cache)
        stack.enter_context(mock.patch.dict(os.environ, _environment(scratch)))
        AuthenticationTokenLoader.instance().reset_cache()
        yield {
            "address": "local",
            "num_cpus": cpus,
            "num_gpus": 0,
            "resources": {"TPU": 0},  # with these two given, Ray probes for neither
            "include_dashboard": False,
            # Ray starts to spill objects to disk when the store is four fifths full.
            "object_store_memory": _LEAST_STORE_BYTES + stored_bytes * 5 // 4,
        }


def _short_temp() -> str:
    """On Windows Ray's sockets have no paths, so any folder will do."""
    usual = tempfile.gettempdir()
    return usual if sys.platform == "win32" or len(os.fsencode(usual)) <= _LONGEST_TEMP else "/tmp"


def _environment(scratch: str) -> dict[str, str]:
    environment = QUIET | dict.fromkeys(HOMES, scratch)
    environment |= {
        "RAY_TMPDIR": scratch,
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # despite its name: use loopback alone
        "RAY_enable_metrics_collection": "0",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        # Workers must import what the driver does, and with another home still find compiled code.
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "PYTHONUSERBASE": site.getuserbase(),
        "NUMBA_CACHE_DIR": str(cache_root() or scratch),
    }
    return environment
