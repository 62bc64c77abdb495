"""Printing. Results go to standard output, and everything else to standard error."""

import json
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

from dynis_ray.cli.flags import Format
from dynis_ray.errors import Interrupted, JobError, RunError
from dynis_ray.reports import export
from dynis_ray.reports.cells import Cells, aligned, as_text
from dynis_ray.reports.rows import Estimate, Results, Row
from dynis_ray.reports.tables import heading_across, run_labels, table_of

if TYPE_CHECKING:
    from dynis_ray.api.reproducing import Comparison
    from dynis_ray.api.summarising import Figure
    from dynis_ray.job.job import Job

_WIDTH = 100
_PROVED = "That is proved, provided that raising a parameter never makes things worse."


class Style(NamedTuple):
    """How rows are to be printed."""

    form: Format
    columns: tuple[str, ...] = ()
    across: str | None = None

    @classmethod
    def of(
        cls, form: Format, as_json: bool, columns: str | None, across: str | None = None
    ) -> "Style":
        """Bad flags are refused before any work is done."""
        names = tuple(name for name in (columns or "").split(",") if name.strip())
        own = cls(Format.JSON if as_json else form, names, across)
        if (names or across) and own.form == Format.JSON:
            flag = "--columns" if names else "--across"
            raise JobError(flag, f"{own.form} has every column. Use another format")
        table_of([], names)
        return own

    def check(self, job: "Job") -> None:
        """That its points differ in what is to be set side by side."""
        if self.across:
            names = [name for name, _ in job.settings[0]]
            varying = [x for x in names if len({dict(own)[x] for own in job.settings}) > 1]
            keys: dict[str, object] = {"n": job.n, "from": job.schedule}
            keys |= {"longer than": job.longer_than, "percentile": job.percentile}
            heading_across(self.across, [*varying, *(key for key in keys if keys[key])])

    @property
    def is_plain(self) -> bool:
        return self == (Format.TABLE, (), None)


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
    from dynis_ray.job.reading import read_job
    from dynis_ray.job.wording import in_words

    job = read_job(results.metadata["job"], None, False)
    print_paragraph(in_words(job, {row.n for row in results}))


def print_paragraph(text: str) -> None:
    print(textwrap.fill(text, _WIDTH, break_long_words=False, break_on_hyphens=False))


def print_results(results: Results, style: Style, runs: Sequence[str] = ()) -> None:
    if style.form == Format.JSON:
        print_json(results)
    elif style == (Format.CSV, (), None):
        print(export.as_csv(results, runs))
    elif style.is_plain:
        sampled = [r for r in results if isinstance(r, Estimate) and r.stop_reason != "solved"]
        print(results[0].name + (f" (seed {sampled[0].seed})" if sampled else ""))
        print_question(results)
        print(textwrap.indent(as_text([row.cells() for row in results]), "  "))
    else:
        table = table_of(results, style.columns, style.across, runs)
        writers = {Format.MARKDOWN: export.as_markdown, Format.LATEX: export.as_latex}
        writer = (writers | {Format.CSV: export.table_as_csv}).get(style.form)
        print(writer(table) if writer else aligned([table.headings, *table.lines]))
        if table.unfilled:
            tell(f"Note: no row has a value for {' or '.join(table.unfilled)}.")
    tell(*results.messages())


def print_runs(runs: list[Results[Estimate]], style: Style) -> None:
    """One after another, or else in one table."""
    if style.is_plain:
        for results in runs:
            print_results(results, style)
        return
    labels = run_labels([results.folder or "" for results in runs])
    by_row = [label for label, results in zip(labels, runs, strict=True) for _ in results]
    labelled = (
        len(runs) > 1 or (style.across or "").lower() in ("run", "runs") or "run" in style.columns
    )
    print_results(Results([row for results in runs for row in results]), style, by_row * labelled)


def print_summary(figures: "Results[Figure]") -> None:
    """A table for each point, with a line for each node."""
    for words, group in groupby(figures, lambda figure: figure.point_words):
        (first, *_), lines = (rows := list(group)), dict[str, Cells]()
        for row in rows:
            if row.node:
                lines.setdefault(row.node, {"node": row.node})[row.figure] = row.text
        how = f"simulated with seed {first.seed}, with {100 * first.confidence:g}% intervals"
        point = f" at {', '.join(words).replace('=', ' = ')}" if words else ""
        title = f"{first.name}{point} ({'solved' if first.method == 'exact' else how})"
        print_table(title, list(lines.values()))
        if not rows[-1].node:
            print(f"  mean response time: {rows[-1].text}")


def print_size(answers: Results[Estimate], target: str) -> None:
    row, vary, met = answers[0], answers.metadata["vary"], f"shown to meet the target of {target}"
    if names := answers.metadata["costed"]:
        values = ", ".join(f"{name} = {row.labels[name]}" for name in names)
        found = (
            f"{values}, at a cost of {row.cost:,.12g}, is" if len(answers) == 1 else "Each row is"
        )
        if any(x.warnings for x in answers):
            print_paragraph(f"{found} the best found that is {met}.")
        else:
            print_paragraph(f"{found} the cheapest {met}. {_PROVED}")
        print()
        return
    if vary:
        end = "largest" if answers.metadata["largest"] else "least"
        if len(answers) > 1:
            print(f"Each row has the {end} {vary} {met}.\n")
        else:
            print(f"{vary} = {row.labels[vary]} is the {end} value {met}.\n")
        return
    if len(answers) > 1:
        print(f"Each row has the least n {met}.\n")
        return
    print(f"n = {row.n} is the least size {met}.")
    if row.meets_up_to:
        several = row.meets_up_to > row.n
        run = f"n = {row.n} to {row.meets_up_to} meet" if several else "it alone meets"
        print(f"The {row.measure} rises with n from there, and {run} the target.")
    if row.places and max(row.places) > row.n:
        *others, last = (f"{places:,}" for places in row.places)
        sizes = f"buffers of {', '.join(others)} and {last}" if others else f"a buffer of {last}"
        print_paragraph(f"In whole places and the same proportions, the least is {sizes}.")
    print()


@contextmanager
def printing_what_is_done(style: Style) -> Iterator[None]:
    """After a signal or a failure, print the rows and the notes that there are."""
    try:
        yield
    except (Interrupted, RunError) as interrupted:
        if results := interrupted.results:
            print_results(results, style)
            if results.folder:
                tell(f"Stored in {results.folder}. Repeat the command to resume.")
        elif results is not None:
            if style.form == Format.JSON:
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
