"""Pictures of stored runs. Probabilities are drawn as logarithms, so at any depth."""

import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dynis_ray.api.loading import history, load
from dynis_ray.api.points import Point
from dynis_ray.errors import JobError, RunError
from dynis_ray.job.job import Job, read_job
from dynis_ray.kernels.forward import ForwardWalk
from dynis_ray.methods.method import Pilots, Request
from dynis_ray.methods.subsolution.general import decay_rate
from dynis_ray.methods.subsolution.mixture import evaluate, forward_law
from dynis_ray.methods.subsolution.solver.solve import is_small, probability
from dynis_ray.reports.rows import Estimate

_LN_10 = math.log(10)


class _Series(NamedTuple):
    """The rows of one run that differ only in n, in order of n."""

    label: str
    folder: str | os.PathLike
    job: Job
    rows: list[Estimate]
    last_point: Point


def _read(folder: str | os.PathLike) -> list[_Series]:
    results, groups = load(folder), dict[str, list[Estimate]]()
    job, records = read_job(results.metadata["job"]), results.metadata["points"]
    for row in sorted((row for row in results if row.hits), key=lambda row: row.n):
        label = f"{row.name[:40]}: {row.label.partition(', ')[2]}".replace("$", r"\$")
        groups.setdefault(label.lstrip("_"), []).append(row)
    points = {r["point"]: Point.from_record(job, results.metadata["seed"], r) for r in records}
    return [_Series(k, folder, job, rows, points[rows[-1].point]) for k, rows in groups.items()]


def _probability(axes: Any, every: list[_Series]) -> None:
    """Overflow probability"""
    drawn = set[str]()
    for series in every:
        n = np.array([row.n for row in series.rows])
        ends = [(r.log10_estimate, r.log10_ci_low, r.log10_ci_high) for r in series.rows]
        mean, low, high = np.array(ends, float).T
        bars = np.abs([mean - np.where(np.isnan(low), mean - 2, low), high - mean])
        axes.errorbar(n, mean, bars, fmt="o", markersize=4, capsize=4, label=series.label)
        problem = series.last_point.problem.busy_period
        if not problem or problem.digest in drawn:
            continue
        prefix = "_" if drawn else ""  # matplotlib leaves such labels out of the legend
        drawn.add(problem.digest)
        span = np.array([min(n[0], 0.8 * n[-1]), n[-1]])
        slope = mean[-1] - decay_rate(problem) / _LN_10 * (span - n[-1])
        axes.plot(span, slope, "--", color="grey", label=prefix + r"slope of $e^{-\gamma n}$")
        if small := [k for k in n.tolist() if is_small(series.job.problem(k).jackson)][:50]:
            exact = [probability(series.job.problem(k).jackson).log_value / _LN_10 for k in small]
            axes.plot(small, exact, "ks", markersize=10, fillstyle="none", label=prefix + "exact")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.yaxis.get_major_locator().set_params(integer=True)
    axes.yaxis.set_major_formatter(lambda power, _: f"$10^{{{power:g}}}$")
    axes.set(xlabel="n", ylabel="probability, with its interval")


def _convergence(axes: Any, every: list[_Series]) -> None:
    """Convergence"""
    for series in every:
        row = series.rows[-1]
        tallies = [tally for tally in history(series.folder, row) if tally.hits]
        tallies = tallies[:200] + tallies[200 :: 1 + len(tallies) // 500]
        count = [tally.replications for tally in tallies]
        ratio = 10 ** (np.array([t.log10_mean for t in tallies]) - (row.log10_estimate or 0))
        error = 2 * ratio * [tally.rel_error for tally in tallies]
        axes.plot(count, ratio, ".-", markersize=2, label=f"{series.label}, n={row.n}")
        axes.fill_between(count, (ratio - error).clip(0), ratio + error, alpha=0.2)
    axes.axhline(1, color="grey", linewidth=0.8)
    axes.set(xscale="log", xlabel="replications", ylabel="estimate / final, ± 2 standard errors")


def _variance(axes: Any, every: list[_Series]) -> None:
    """Relative variance of one replication"""
    for series in every:
        points = [(row.n, row.relative_variance) for row in series.rows]
        axes.plot(*zip(*points, strict=True), "o-", label=series.label)
    if doubted := [(r.n, r.relative_variance) for s in every for r in s.rows if r.warnings]:
        axes.plot(
            *zip(*doubted, strict=True), "kx", markersize=11, label="warned: may be far higher"
        )
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set(yscale="log", xlabel="n", ylabel="sample variance / estimate²")


def _with_regions(every: list[_Series]) -> list[Point]:
    """The points with two nodes, subsolutions first."""
    points = [series.last_point for series in every]
    points = [p for p in points if p.problem.busy_period and not p.problem.certain]
    points = [p for p in points if p.problem.jackson.network.nodes == 2]
    return sorted(points, key=lambda point: point.request.method != "subsolution")


def _regions(axes: Any, every: list[_Series]) -> None:
    """Where each piece leads, and sample paths"""
    if not (points := _with_regions(every)):
        raise JobError("kind", "regions can be drawn only for a network of two nodes")
    point, problem = points[0], points[0].problem.jackson
    if point.request.method != "subsolution":
        point = Point.make(point.job, point.seed, Request(problem.n, "subsolution"), Pilots())
    law, reach = forward_law(problem, point.plan.scheme), problem.capacities @ problem.membership
    sides = [np.linspace(0, end or problem.capacities.max(), 400) for end in reach]
    states = np.stack(np.meshgrid(*sides), axis=-1).reshape(-1, 2)
    leader = evaluate(law, states, np.full(len(states), law.start_phase[0])).weights.argmax(axis=1)
    leader = np.ma.masked_where(problem.overflows(states), leader)
    style = {"cmap": "Pastel1", "vmin": -0.5, "vmax": 8.5, "rasterized": True}
    mesh = axes.pcolormesh(*sides, leader.reshape(400, 400), **style)
    for piece in np.unique(leader.compressed()):
        r = ", ".join(
            f"{x:.3g}" for x in (-2 * point.plan.scheme.pieces(problem).log_y[piece]).round(9) + 0
        )
        axes.fill([], [], color=mesh.to_rgba(piece), label=f"r = ({r})")
    trace = ForwardWalk(law).trace(point.sampler.key, np.arange(32), 1_000_000)
    heights = np.zeros(32)
    np.maximum.at(heights, trace.path, trace.queues.sum(axis=1))
    for path in np.argsort(-heights, kind="stable")[:4]:
        axes.plot(*trace.queues[trace.path == path].T, linewidth=1)
    axes.set(xlabel=f"jobs at node {problem.labels[0]}", ylabel=f"jobs at node {problem.labels[1]}")
    axes.use_sticky_edges = False
    axes.margins(0.02)


PANELS: dict[str, Callable[[Any, list[_Series]], None]] = {
    "probability": _probability,
    "convergence": _convergence,
    "variance": _variance,
    "regions": _regions,
}


def plot(
    folders: Sequence[str | os.PathLike] | str | os.PathLike,
    out: str | os.PathLike | None = None,
    kinds: Sequence[str] = (),
) -> Any:
    """A matplotlib Figure of stored runs, saved to `out` if given. By default it has all panels."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise RunError("plots need matplotlib: pip install 'dynis-ray[plot]'") from None
    if unknown := set(kinds) - set(PANELS):
        raise JobError("kind", f"{min(unknown)!r} is not one of {', '.join(PANELS)}")
    folders = [folders] if isinstance(folders, str | os.PathLike) else folders
    if not (every := [series for folder in folders for series in _read(folder)]):
        raise JobError("folder", "no point has a hit yet, so there is nothing to draw")
    kinds = kinds or [kind for kind in PANELS if kind != "regions" or _with_regions(every)]
    columns = 2 if len(kinds) == 4 else len(kinds)
    rows = math.ceil(len(kinds) / columns)
    figure = Figure((5.5 * columns, 4.2 * rows), dpi=130, layout="constrained")
    for place, kind in enumerate(kinds, start=1):
        axes = figure.add_subplot(rows, columns, place, title=PANELS[kind].__doc__)
        PANELS[kind](axes, every)
        axes.legend(fontsize="small", loc="upper right" if kind == "regions" else "best")
    if out:
        formats, suffix = figure.canvas.get_supported_filetypes(), Path(out).suffix[1:].lower()
        if suffix not in formats:
            raise JobError(
                "--out", "the file's name must end in a format such as .png, .pdf or .svg"
            )
        Path(out).parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(out)
    return figure
