"""The manual's examples run, its links lead somewhere, and its pages match the source."""

import doctest
import math
import re
import shutil
from pathlib import Path

import pytest
from manual import PAGES, SAVED, assert_same_output, blocks, output_of, save, sessions
from support import JOBS, ROOT, command, z_score

import dynis_ray as dynis
from dynis_ray import limits
from dynis_ray.job.job import Job
from dynis_ray.job.reading import read_job
from dynis_ray.job.table_files import BucketsFile, TimesFile

LONG = "retry-storm", "service", "switch-buffer"


def pages():
    return pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[pytest.mark.slow] * (page.stem in LONG))
        for page in PAGES
        if {"console", "pycon"} & {kind for kind, _ in blocks(page)}
    ],
)
def test_the_examples(page):
    """Each page starts in an empty folder."""
    names = {}
    for kind, text in blocks(page):
        if kind in SAVED:
            save(text)
        elif kind == "pycon":
            example = doctest.DocTestParser().get_doctest(text, names, page.name, str(page), 0)
            assert doctest.DocTestRunner().run(example, clear_globs=False).failed == 0
            names = example.globs
        elif kind == "console":
            for line, shown in sessions(text):
                assert_same_output(output_of(line), shown)
    for job in Path().glob("*.yaml"):  # some are only shown
        if re.search(r"(?m)^network:", job.read_text()):
            assert read_job(job, None, False).network


TABLE = """\
The share of time for which node a holds 5 jobs.
   n  method       estimate          95% interval  rel. error  replications  rel. error bound
   5  guided       1.00e-09  [9.80e-10, 1.02e-09]          1%         4,000                 -
   5   exact  1.0012345e-09                     -           -             -           1.0e-11
"""


def test_the_comparison_allows_another_tuning():
    assert_same_output(TABLE.replace("1.00e-09", "1.03e-09").replace("4,000", "900"), TABLE)


@pytest.mark.parametrize(
    ("old", "new"),
    [("1.00e-09", "1.10e-09"), ("12345", "12445"), ("node a", "node b"), ("guided", "crude")],
)
def test_the_comparison_sees_a_wrong_answer(old, new):
    with pytest.raises(AssertionError):
        assert_same_output(TABLE.replace(old, new), TABLE)


def test_the_readmes_first_command_with_fewer_replications():
    (line,) = re.findall(r"bin/dynis (run .*)", (ROOT / "README.md").read_text())
    shutil.copytree(JOBS, "jobs")
    assert command(*line.split(), "--replications", 5000).exit_code == 0
    (row,) = dynis.load("results/nine-nodes")
    assert (row.n, row.replications, row.warnings) == (30, 5000, [])
    assert abs(z_score(row, math.log10(2.15356791e-23))) < 4


@pages()
def test_links_lead_somewhere(page):
    def exists(link):
        path, _, anchor = link.partition("#")
        if not (target := page.parent / path if path else page).exists() or not anchor:
            return target.exists()
        headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
        return anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]

    links = re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text())
    assert [link for link in links if not exists(link)] == []


def test_the_readme_lists_every_page():
    text = (ROOT / "README.md").read_text()
    assert [
        page for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in text
    ] == []


@pages()
def test_no_page_promises_that_a_row_without_a_warning_is_right(page):
    promise = r"(?i)(empty when|no warning means|without a warning|says when)[^.|]*\btrust"
    assert not re.search(promise, " ".join(page.read_text().split()))


def test_every_key_is_documented():
    schema, text = Job.model_json_schema(), (ROOT / "docs/job-file.md").read_text()
    keys = {key for part in (schema, *schema["$defs"].values()) for key in part["properties"]}
    keys |= {key for kind in (TimesFile, BucketsFile) for key in kind.written_keys()}
    assert {"when_full", "phase_type", "turn_on"} <= keys
    assert [key for key in keys if not re.search(rf"`{key}`|\b{key}: ", text)] == []


def test_every_column_is_documented():
    text = (ROOT / "docs/results.md").read_text()
    assert [key for key in dynis.Estimate.__dataclass_fields__ if f"`{key}`" not in text] == []


@pytest.mark.parametrize(
    ("words", "limit"),
    [
        ("Characters in a name", limits.NAME_LENGTH),
        ("Nodes", limits.NODES),
        ("Servers at a node", limits.SERVERS),
        ("Phases of one time law", limits.LAW_PHASES),
        ("`scv`", limits.SCV),
        ("Jobs in a batch", limits.BATCH),
        ("Kinds of event", limits.EVENTS),
        ("`n`, a capacity", limits.CAPACITY),
        ("Points", limits.POINTS),
        ("Parameters", limits.PARAMETERS),
        ("Times of an", limits.TIMES),
        ("Classes", limits.CLASSES),
        ("A `population`", limits.POPULATION),
    ],
)
def test_the_stated_limits_are_the_real_ones(words, limit):
    table = (ROOT / "docs/job-file.md").read_text().partition("## Limits")[2]
    assert re.search(rf"(?m)^\| {words}.* \| {limit:,.0f} \|$", table)
