"""Running the manual's examples, and comparing what they print with what it shows.

A `yaml` or `csv` block is saved under the name in its first line. A `console` block has commands
and their output, and a `pycon` block is a doctest. `sh` blocks install software or need a cluster.

`python tests/manual.py` writes the outputs and pictures afresh.
"""

import math
import os
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import pytest
from support import ROOT, command

from dynis_ray.job.quantities import quantity

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SAVED = "yaml", "csv"
_BLOCK = r"(?ms)^```(\w+)\n(.*?)^```"
_BETWEEN_CELLS = r" {2,}| \| | & "
_BY_CHANCE = {"estimate", "95% interval", "rel. error", "replications", "law error", "where", "why"}
_BY_CHANCE |= {"a busy period overflows every"}


def blocks(page):
    return re.findall(_BLOCK, page.read_text())


def save(text):
    Path(re.match(r"# (\S+\.(?:yaml|csv))\n", text)[1]).write_text(text)


def sessions(block):
    """Each command of a console block, with the output that is shown for it."""
    assert block.startswith("$ dynis ")
    return [session.partition("\n")[::2] for session in block.split("$ dynis ")[1:]]


def output_of(line):
    arguments = shlex.split(line)
    on_threads = ["--backend", "threads"] if arguments[0] in ("run", "size", "what-if") else []
    result = command(*arguments, *on_threads)
    assert result.exit_code == 0, result.output
    return result.output


def assert_same_output(found, shown):
    """Text must match word for word, and so must tables, but for what `_assert_same_row` allows."""
    found_lines, shown_lines = _cells(found), _cells(shown)
    assert len(found_lines) == len(shown_lines), found
    headings = []
    for found_cells, shown_cells in zip(found_lines, shown_lines, strict=True):
        if len(shown_cells) == len(headings) == len(found_cells) and shown_cells[0][0] != "-":
            rows = (dict(zip(headings, cells, strict=True)) for cells in (found_cells, shown_cells))
            _assert_same_row(*rows)
        else:
            assert found_cells == shown_cells
        if {"estimate", "rel. error bound"} & set(shown_cells):
            headings = shown_cells


def _cells(text):
    return [re.split(_BETWEEN_CELLS, line.strip(" |")) for line in text.splitlines()]


def _number(cell):
    """In seconds, if it has a unit."""
    return float(quantity(cell).amount)


def _error(row):
    """The relative one of a sampled row, from its interval where a table shows only that."""
    if row.get("rel. error", "-") != "-":
        return float(row["rel. error"].rstrip("%")) / 100
    if ends := re.match(r"\[(\S+), (\S+)\]", row.get("95% interval", "")):
        low, high = map(float, ends.groups())
        return (high - low) / (high + low) / 1.96
    return None


def _assert_same_row(found, shown):
    """Tuning and solving go through BLAS, so their last digits differ between machines.

    A sampler that is set up by pilot runs then takes other paths, so only its estimate can be
    compared, in standard errors. A solved value must have the same 7 digits, with a bound that
    vouches for them.
    """
    is_tuned = shown.get("method", "split") in ("guided", "split", "crude")
    if (is_tuned or shown.get("epsilon") == "tuned") and _error(shown):
        errors = [_error(row) for row in (found, shown)]
        ratio = _number(found["estimate"]) / _number(shown["estimate"])
        assert abs(math.log(ratio)) < 5 * math.hypot(*errors)
        strict = set(shown) - _BY_CHANCE
        assert re.sub(r"\d+% ", "", found.get("why", "")) == re.sub(
            r"\d+% ", "", shown.get("why", "")
        )
    elif shown.get("rel. error bound", "-") != "-":
        value = "exact" if "exact" in shown else "estimate"
        assert _number(found[value]) == pytest.approx(_number(shown[value]), rel=2e-7, abs=0)
        assert float(found["rel. error bound"]) < 1e-7
        strict = set(shown) - {value, "rel. error bound"}
    else:
        strict = set(shown)
    assert {key: found.get(key) for key in strict} == {key: shown.get(key) for key in strict}


def regenerate(page):
    """Run a page's commands in the current folder, and put what they give into the manual."""

    def rerun(match):
        kind, text = match.groups()
        if kind in SAVED:
            save(text)
        if kind != "console":
            return match[0]
        outputs = (f"$ dynis {line}\n{output_of(line)}" for line, _ in sessions(text))
        return f"```console\n{''.join(outputs)}```"

    page.write_text(re.sub(_BLOCK, rerun, page.read_text()))
    for picture in Path().glob("*.png"):
        if (page.parent / picture).exists():
            shutil.copy(picture, page.parent)


if __name__ == "__main__":
    for each in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            regenerate(each)
