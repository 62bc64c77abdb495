"""Which code produced a result."""

import hashlib
import platform
from functools import cache
from importlib import metadata
from pathlib import Path

__version__ = "0.1.0"

PACKAGE = Path(__file__).parent
EXAMPLES = PACKAGE / "examples"


@cache
def source_digest() -> str:
    """A hash of the package's source. Two installs compute alike only if theirs agree.

    The examples are left out, as a wheel has them in the package and a checkout beside it.
    """
    digest = hashlib.blake2b(digest_size=8)
    for path in sorted(PACKAGE.rglob("*.py"), key=Path.as_posix):
        if not path.is_relative_to(EXAMPLES):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def build() -> str:
    """The version and the source hash, as workers report them to the driver."""
    return f"{__version__}+{source_digest()}"


@cache
def versions() -> dict[str, str]:
    """The software versions that are stored with every run."""
    libraries = {name: metadata.version(name) for name in ("numba", "numpy", "pyarrow", "ray")}
    return {"dynis-ray": build(), "python": platform.python_version(), **libraries}
