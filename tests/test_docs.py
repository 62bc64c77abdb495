"""The manual's examples run, and its architecture page matches the imports."""

import ast
import doctest
import re
import shlex
import shutil
from pathlib import Path

import pytest
from support import JOBS, ROOT, command

import dynis_ray as dynis
from dynis_ray.job.job import Job

NUMBER = r"\d[\d,]*\.?\d*(?:e[+-]\d+)?"


def assert_same_output(found, shown):
    """Tuning goes through BLAS, so on another machine a tuned row may differ a little."""
    assert re.sub(NUMBER, "#", found).split() == re.sub(NUMBER, "#", shown).split()
    numbers = [
        [float(x.replace(",", "")) for x in re.findall(NUMBER, text)] for text in (found, shown)
    ]
    assert numbers[0] == pytest.approx(numbers[1], rel=0.2 if "tuned" in shown else 0, abs=0)


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_examples(page):
    shutil.copytree(JOBS, "jobs")
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(), re.S)
    assert {"console", "pycon"} <= {kind for kind, _ in blocks}
    for kind, text in blocks:
        if kind == "yaml":
            Path(text.split()[1]).write_text(text)  # its first line is a comment with its name
        elif kind == "pycon":
            example = doctest.DocTestParser().get_doctest(text, {}, page, page, 0)
            assert doctest.DocTestRunner().run(example).failed == 0
        elif kind == "console":
            for session in text.split("$ dynis ")[1:]:
                line, _, shown = session.partition("\n")
                result = command(*shlex.split(line))
                progress = r"(?m)^(n=\d+: |waiting for).*\n"
                assert_same_output(re.sub(progress, "", result.output), shown)


def test_the_readmes_first_command_with_fewer_replications():
    (line,) = re.findall(r"bin/dynis (run .*)", (ROOT / "README.md").read_text())
    shutil.copytree(JOBS, "jobs")
    assert command(*line.split(), "--replications", 5000).exit_code == 0
    assert [(row.n, row.replications) for row in dynis.load("results/benchmark")] == [
        (n, 5000) for n in (20, 25, 30)
    ]


def test_every_key_and_column_is_documented():
    job_page, results_page = (
        (ROOT / f"docs/{name}.md").read_text() for name in ("job-file", "results")
    )
    assert [
        key
        for key in (*Job.model_fields, *dynis.Network.model_fields)
        if f"`{key}`" not in job_page
    ] == []
    assert [
        key for key in dynis.Estimate.__dataclass_fields__ if f"`{key}`" not in results_page
    ] == []


def test_the_architecture_page_matches_the_imports():
    rows = re.findall(
        r"^\| `(\w+)[./\w]*` \|.*\|(.*)\|$", (ROOT / "docs/architecture.md").read_text(), re.M
    )
    documented = {room: set(re.findall(r"\w+", imports)) - {"nothing"} for room, imports in rows}
    found = {room: set() for room in documented}
    shared = {"errors", "limits", "provenance", "compiled", "progress", "__init__", "__main__"}
    for path in (ROOT / "dynis_ray").rglob("*.py"):
        room = path.relative_to(ROOT / "dynis_ray").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if (
                isinstance(node, ast.ImportFrom)
                and node.module.startswith("dynis_ray.")
                and room not in shared
            ):
                found[room] |= {node.module.split(".")[1]} - shared - {room}
    assert found == documented
    order = list(documented)
    assert all(order.index(other) < order.index(room) for room in order for other in found[room])
