"""Choosing the panels, laying them out and saving the figure."""

import io
import math
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dynis_ray.errors import JobError, RunError
from dynis_ray.job.reading import read_job
from dynis_ray.machine import one_blas_thread
from dynis_ray.plots import (
    convergence,
    fonts,
    lateness,
    probability,
    ranking,
    ratio,
    regions,
    schedule,
    story,
    style,
    variance,
)
from dynis_ray.plots.series import Place, Series, read_runs, read_series
from dynis_ray.progress import Listener, Status, listening
from dynis_ray.reports.rows import Results


class Panel(NamedTuple):
    draw: Callable[[Any, list[Series], Listener], None]
    suits: Callable[[Series], bool] = lambda series: True
    needs: str = ""  # what a series must have to suit
    by_default: bool = True
    legend: str = "best"


def _has_spread(series: Series) -> bool:
    return any(row.relative_variance for row in series.sampled)


_SAMPLED = "a point that was simulated, and not solved or certain"
_TWO_NODES = "the overflow of a Jackson network of two nodes"
PANELS = {
    "probability": Panel(probability.draw),
    "schedule": Panel(schedule.draw, schedule.suits, "a long-run measure under a schedule"),
    "lateness": Panel(lateness.draw, lateness.suits, "a delay with longer_than or percentile"),
    "ratio": Panel(ratio.draw, ratio.suits, "a simulated point whose exact value is known"),
    "convergence": Panel(
        convergence.draw,
        lambda x: bool(x.folder) and _has_spread(x),
        f"{_SAMPLED}, in a stored run",
    ),
    "variance": Panel(variance.draw, _has_spread, _SAMPLED),
    "regions": Panel(regions.draw, regions.suits, _TWO_NODES, legend="upper right"),
    # It has to simulate, which takes seconds.
    "story": Panel(
        story.draw, story.suits, "a job that `guided` or `split` takes", by_default=False
    ),
}


@one_blas_thread()
def plot(
    folders: Sequence[Place | Results] | Place | Results,
    out: Place | None = None,
    kinds: Sequence[str] = (),
    *,
    progress: bool | Listener = False,
) -> Any:
    """A matplotlib Figure of runs or their folders, saved to the file `out` if that is given.

    `kinds` names its panels. By default it has all but `story` that suit the runs and show more
    than one point. They are `probability`, `schedule`, `lateness`, `ratio`, `convergence`,
    `variance` and `regions`.
    `story` shows how the event happens. A what-if has the one panel `ranking`.
    """
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise RunError("plots need matplotlib: pip install 'dynis-ray[plot]'") from None
    figure = Figure(dpi=130, layout="constrained")
    if out:
        _check_out(out, figure)
    if unknown := set(kinds) - {*PANELS, "ranking"}:
        raise JobError("kind", f"{min(unknown)!r} is not one of ranking, {', '.join(PANELS)}")
    with listening(progress) as listener:
        listener(Status("reading the runs"))
        runs = read_runs(folders)
        if "ranking" in kinds or any(row.change for _, results in runs for row in results):
            _draw_ranking(figure, [results for _, results in runs], kinds)
        else:
            _draw_panels(figure, read_series(runs), kinds, listener)
        fonts.cover(figure)
        if out:
            listener(Status("saving the picture"))
            _save(figure, out)
    return figure


def _draw_ranking(figure: Any, runs: list[Results], kinds: Sequence[str]) -> None:
    if not all(row.change for results in runs for row in results):
        raise JobError(
            "kind", "ranking can be drawn only for a what-if, with no other run beside it"
        )
    if set(kinds) - {"ranking"}:
        raise JobError("kind", "a what-if has only the panel ranking")
    figure.set_size_inches(7.5 * len(runs), 5)
    for place, results in enumerate(runs, start=1):
        axes = figure.add_subplot(1, len(runs), place)
        ranking.draw(axes, results.rows, read_job(results.metadata["job"]))
        style.add_legend(axes, "lower left")  # the rows there have the highest ratios


def _draw_panels(
    figure: Any, every: list[Series], kinds: Sequence[str], listener: Listener
) -> None:
    kinds = _choose(kinds, every)
    columns = 2 if len(kinds) == 4 else min(len(kinds), 3)
    rows = math.ceil(len(kinds) / columns)
    figure.set_size_inches(5.5 * columns, 4.2 * rows)
    for place, kind in enumerate(kinds, start=1):
        listener(Status(f"drawing the {kind} panel"))
        axes = figure.add_subplot(rows, columns, place)
        PANELS[kind].draw(axes, every, listener)
        style.add_legend(axes, PANELS[kind].legend)


def _save(figure: Any, out: Place) -> None:
    """Some formats need another program, as .pgf needs LaTeX, and each fails in its own way."""
    picture, form = io.BytesIO(), Path(out).suffix[1:].lower()
    try:
        figure.savefig(picture, format=form)
    except Exception as error:
        reason = str(error).strip().partition("\n")[0][:200]
        raise RunError(f"a .{form} cannot be made here: {reason}. Use .pdf, .svg or .png") from None
    Path(out).parent.mkdir(parents=True, exist_ok=True)
    Path(out).write_bytes(picture.getvalue())


def _check_out(out: Place, figure: Any) -> None:
    """The name is never repeated, since a URI may hold a secret."""
    if re.match(r"\s*[\w+.-]{2,}:[/\\]", os.fspath(out)):
        raise JobError("--out", "a picture is saved to a file on this machine, and not to a URI")
    if Path(out).suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise JobError("--out", "the file's name must end in a format such as .png, .pdf or .svg")


def _choose(asked: Sequence[str], every: list[Series]) -> Sequence[str]:
    if not any(series.estimated for series in every):
        raise JobError("folder", "no point has a hit yet, so there is nothing to draw")
    for kind in asked:
        if not any(map(PANELS[kind].suits, every)):
            raise JobError("kind", f"{kind} can be drawn only for {PANELS[kind].needs}")
    if asked:
        return asked
    # The rows of one curve of lateness are one point to the other panels.
    curves = lateness.curves(every).values()
    dots = len(curves) + sum(len(x.rows) for x in every if not lateness.suits(x))
    single = ["probability", "ratio", "variance"] * (dots < 2)
    if all(len(curve) == 1 for curve in curves) and not any(map(lateness.has_a_curve, every)):
        single.append("lateness")
    elif all(len(series.rows) == 1 for series in every):
        single += ["probability", "variance"]
    usual = [kind for kind, panel in PANELS.items() if panel.by_default and kind not in single]
    return [kind for kind in usual if any(map(PANELS[kind].suits, every))] or ["probability"]
