"""Printing. Results go to standard output, and everything else to standard error."""

import json
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING

from dynis_ray.errors import Interrupted, RunError
from dynis_ray.reports.cells import NONE, Cells, as_text
from dynis_ray.reports.rows import Estimate, Results, Row

if TYPE_CHECKING:
    from dynis_ray.api.reproducing import Comparison
    from dynis_ray.api.summarising import Figure

_WIDTH = 100


def tell(*messages: str) -> None:
    sys.stdout.flush()
    for message in messages:
        print(message, file=sys.stderr)


def print_json(rows: Iterable[Row]) -> None:
    print(json.dumps([row.to_dict() for row in rows], indent=1, allow_nan=False))


def print_table(title: str, rows: Sequence[Cells]) -> None:
    print(title, textwrap.indent(as_text(rows), "  "), sep="\n")


def print_question(results: Results) -> None:
    """Say in words what the rows are about."""
    from dynis_ray.job.job import read_job
    from dynis_ray.job.wording import in_words

    job = read_job(results.metadata["job"], None, False)
    print_paragraph(in_words(job, {row.n for row in results}))


def print_paragraph(text: str) -> None:
    print(textwrap.fill(text, _WIDTH, break_long_words=False, break_on_hyphens=False))


def print_results(results: Results, as_json: bool) -> None:
    if as_json:
        print_json(results)
    else:
        sampled = [r for r in results if isinstance(r, Estimate) and r.stop_reason != "solved"]
        print(results[0].name + (f" (seed {sampled[0].seed})" if sampled else ""))
        print_question(results)
        print(textwrap.indent(as_text(cells_of(results)), "  "))
    tell(*results.messages())


def print_summary(figures: "Results[Figure]") -> None:
    """A table for each n, with a line for each node."""
    for n, group in groupby(figures, lambda figure: figure.n):
        *of_nodes, whole = group
        lines = dict[str, Cells]()
        for row in of_nodes:
            lines.setdefault(row.node or "", {"node": row.node or ""})[row.figure] = row.text
        how = f"simulated with seed {whole.seed}, with {100 * whole.confidence:g}% intervals"
        scale = f" at n = {n}" if figures.metadata["sized"] else ""
        title = f"{whole.name}{scale} ({'solved' if whole.method == 'exact' else how})"
        print_table(title, list(lines.values()))
        print(f"  mean response time: {whole.text}")


def cells_of(results: Results) -> list[Cells]:
    """A job that has no n gets no column for it."""
    unused = {} if "n" in results.metadata["job"] or results[-1].n > 1 else {"n": NONE}
    return [row.cells() | unused for row in results]


def print_size(row: Estimate, target: str) -> None:
    print(f"n = {row.n} is the least size shown to meet the target of {target}.")
    if row.meets_up_to:
        run = (
            f"n = {row.n} to {row.meets_up_to} meet"
            if row.meets_up_to > row.n
            else "it alone meets"
        )
        print(f"The {row.measure} rises with n from there, and {run} the target.")
    if row.places and max(row.places) > row.n:
        *others, last = (f"{places:,}" for places in row.places)
        sizes = f"buffers of {', '.join(others)} and {last}" if others else f"a buffer of {last}"
        print_paragraph(f"In whole places and the same proportions, the least is {sizes}.")
    print()


@contextmanager
def printing_what_is_done(as_json: bool, metadata: dict | None = None) -> Iterator[None]:
    """After a signal or a failure, print the rows and the notes that there are.

    `metadata` is for rows that come without their job.
    """
    try:
        yield
    except (Interrupted, RunError) as interrupted:
        if results := interrupted.results:
            print_results(replace(results, metadata=metadata or results.metadata), as_json)
            if results.folder:
                tell(f"Stored in {results.folder}. Repeat the command to resume.")
        elif results is not None:
            if as_json:
                print_json([])
            tell(*results.notes)
        raise


def print_comparisons(rows: "Results[Comparison]") -> None:
    from dynis_ray.api.reproducing import TABLES

    for number in dict.fromkeys(row.table for row in rows):
        own = [row for row in rows if row.table == number]
        title = f"Table {number}: {TABLES[number].title}, {own[0].replications:,} replications"
        print_table(title, [row.cells() for row in own])
        print()
    if any(row.warnings for row in rows):
        print("* This interval cannot be trusted. With --json, each row says why.")
    if any(row.exact is None for row in rows):
        print("Add --slow for the exact values of Table 7. They take minutes, and 1.5 GB.")
