"""What `dynis check` prints."""

import textwrap
from typing import TYPE_CHECKING

from dynis_ray.cli.output import print_paragraph, print_question, print_table
from dynis_ray.reports.rows import Results

if TYPE_CHECKING:
    from dynis_ray.api.checking import Check

_MOST_PIECES_SHOWN, _WIDEST_CELL = 16, 80
_CONDITIONS = {
    "meets_interior": "H(r) >= 0 for every piece",
    "meets_exit": "W <= 0 wherever a buffer is full",
    "meets_boundary": "where a node is empty, the least piece has H >= 0 there",
}


def print_checks(checks: "Results[Check]") -> None:
    last = checks[-1]
    at_n = f" at {', '.join(last.point_words)}" if last.point_words else ""
    phases = f", averaged over {last.phases} phases" if last.phases > 1 else ""
    print(f"{last.name}: the bottleneck is node {last.nodes[last.bottleneck - 1]}{phases}")
    print_question(checks)
    for note in (*last.files, *checks.slips):
        print_paragraph(note)
    print_table(f"\nNodes{at_n}, as if no job were lost", last.node_cells())
    if last.interval_starts:
        print_table(f"\nLoads{at_n} in each interval", last.interval_cells())
    print_table(
        "\nPoints, with the method that will be tried first", [row.cells() for row in checks]
    )
    _print_methods(last, at_n)
    if last.family:
        _print_subsolution(checks)


def _print_methods(check: "Check", at_n: str) -> None:
    print(f"\nMethods that apply{at_n}: {', '.join(check.methods)}")
    sharing: dict[str, list[str]] = {}
    for obstacle in check.obstacles:
        method, _, reason = obstacle.partition(": ")
        sharing.setdefault(reason, []).append(method)
    for reason, methods in sharing.items():
        print(f"  not {', '.join(methods)}: {reason}")
    if check.states == "infinite" and "exact" in check.methods:
        print("  exact cuts each unbounded queue where the answer no longer moves")


def _print_subsolution(checks: "Results[Check]") -> None:
    last = checks[-1]
    if not (pieces := last.piece_cells()):
        print(f"\nPieces of the subsolution: {last.family}")
        return
    shown = f", the first {_MOST_PIECES_SHOWN} shown" if len(pieces) > _MOST_PIECES_SHOWN else ""
    title = f"\nPieces at n={last.n}: {len(pieces)} ({last.family}){shown}"
    cut = [
        {heading: textwrap.shorten(cell, _WIDEST_CELL) for heading, cell in piece.items()}
        for piece in pieces[:_MOST_PIECES_SHOWN]
    ]
    print_table(title, cut)
    print("\nThe subsolution's conditions (Dupuis, Sezer and Wang, Definition 3.3 and Lemma 5.2)")
    met = {key: all(getattr(check, key) is not False for check in checks) for key in _CONDITIONS}
    for key, condition in _CONDITIONS.items():
        print(f"  {'holds' if met[key] else 'FAILS'}: {condition}")
    if not all(met.values()):
        print()
        print_paragraph(_what_a_failure_means(checks))


def _what_a_failure_means(checks: "Results[Check]") -> str:
    methods = sorted({check.method for check in checks})
    if not {"subsolution", "static"}.intersection(methods):
        return (
            f"That does not matter here: this job will use {' and '.join(methods)}, and only the "
            "methods subsolution and static rest on these conditions. There is nothing to do."
        )
    better = "reversal" if "reversal" in checks[-1].methods else "guided"
    advice = f"Use `--method {better}`, or add `--cross-check` to the run."
    if checks.metadata["job"]["method"] == "auto" and not checks[-1].epsilon:
        advice = (
            "`auto` moves to another method if this one warns. To be sure, add `--cross-check`."
        )
    return (
        "That may matter. The estimate stays unbiased, but nothing then bounds how its variance "
        f"grows with n, so a run may be slow or its interval too narrow. {advice}"
    )
