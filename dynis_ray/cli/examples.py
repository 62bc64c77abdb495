"""The jobs that come with the package."""

import difflib
import re
from pathlib import Path

from dynis_ray.errors import JobError
from dynis_ray.provenance import EXAMPLES, PACKAGE

_SUMMARY_WIDTH = 76


def _jobs() -> dict[str, Path]:
    """A wheel has them inside the package, and a checkout beside it."""
    folder = EXAMPLES if EXAMPLES.is_dir() else PACKAGE.parent / "jobs"
    return {path.stem: path for path in sorted(folder.rglob("*.yaml"))}


def print_list() -> None:
    width = max(map(len, _jobs()))
    for name, path in _jobs().items():
        lines = path.read_text("utf-8").splitlines()
        comment = " ".join(line.lstrip("# ") for line in lines if line.startswith("#"))
        first = re.split(r"(?<=[.?]) ", comment)[0]
        cut = first if len(first) <= _SUMMARY_WIDTH else first[: _SUMMARY_WIDTH - 3] + "..."
        print(f"{name:{width}}  {cut}")
    print("\nWrite one out with `dynis example NAME`.")


def write(name: str, out: str) -> list[Path]:
    """A job, and the CSV files that it names. No file that differs is overwritten."""
    if not (job := _jobs().get(Path(name).stem)):
        close = difflib.get_close_matches(Path(name).stem, _jobs(), n=1)
        hint = f"Did you mean {close[0]}?" if close else "`dynis example` lists them"
        raise JobError("NAME", f"there is no example {name[:60]!r}. {hint}")
    sheets = [path for path in job.parent.glob("*.csv") if path.name in job.read_text("utf-8")]
    copies = {Path(out, path.name): path.read_bytes() for path in (job, *sheets)}
    for path, content in copies.items():
        if path.exists() and path.read_bytes() != content:
            raise JobError("--out", f"{path} is already there. Move it, or use another folder")
    Path(out).mkdir(parents=True, exist_ok=True)
    for path, content in copies.items():
        path.write_bytes(content)
    return list(copies)
