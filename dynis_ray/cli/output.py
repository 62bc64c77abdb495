"""Printing. Results go to standard output, and everything else to standard error."""

import json
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from dynis_ray.errors import Interrupted
from dynis_ray.reports.cells import Cells, as_text
from dynis_ray.reports.rows import Estimate, Results, Row

if TYPE_CHECKING:
    from dynis_ray.api.checking import Check
    from dynis_ray.api.reproducing import Comparison

_MOST_PIECES_SHOWN = 16


def tell(*messages: str) -> None:
    sys.stdout.flush()
    for message in messages:
        print(message, file=sys.stderr)


def print_json(rows: Iterable[Row]) -> None:
    print(json.dumps([row.to_dict() for row in rows], indent=1, allow_nan=False))


def print_table(title: str, rows: Sequence[Cells]) -> None:
    print(title, textwrap.indent(as_text(rows), "  "), sep="\n")


def print_results(results: Results, as_json: bool) -> None:
    first = results[0]
    if as_json:
        print_json(results)
    else:
        seed = f" (seed {first.seed})" if isinstance(first, Estimate) else ""
        print_table(first.name + seed, [row.cells() for row in results])
    tell(*results.messages())


@contextmanager
def printing_what_is_done(as_json: bool) -> Iterator[None]:
    """After a signal, print the rows and the notes that there are."""
    try:
        yield
    except Interrupted as interrupted:
        if interrupted.results:
            print_results(interrupted.results, as_json)
        elif interrupted.results is not None:
            tell(*interrupted.results.notes)
        raise


def print_checks(checks: "Results[Check]") -> None:
    last, verdicts = checks[-1], {True: "holds", False: "FAILS"}
    phases = f", averaged over {last.phases} phases" if last.phases > 1 else ""
    busiest = last.nodes[last.bottleneck - 1]
    print_table(f"{last.name}: the bottleneck is node {busiest}{phases}", last.node_cells())
    print_table("\nPoints", [check.cells() for check in checks])
    print(f"\nMethods that apply at n={last.n}: {', '.join(last.methods)}")
    print(*(f"  not {obstacle}\n" for obstacle in last.obstacles), sep="", end="")
    if not last.family:
        return
    if not (pieces := last.piece_cells()):
        print(f"\nPieces: {last.family}")
        return
    shown = f", the first {_MOST_PIECES_SHOWN} shown" if len(pieces) > _MOST_PIECES_SHOWN else ""
    title = f"\nPieces at n={last.n}: {len(pieces)} ({last.family}){shown}"
    print_table(title, pieces[:_MOST_PIECES_SHOWN])
    print("\nThe conditions of Definition 3.3 and Lemma 5.2")
    for field, condition in (
        ("meets_interior", "H(r) >= 0 for every piece"),
        ("meets_exit", "W <= 0 wherever a buffer is full"),
        ("meets_boundary", "where a node is empty, the least piece has H >= 0 there"),
    ):
        print(f"  {verdicts[all(getattr(check, field) for check in checks)]}: {condition}")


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
