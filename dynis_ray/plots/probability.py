"""The measure against n or a parameter. A share is drawn as its logarithm, so at any depth."""

import math
from typing import Any

import numpy as np

from dynis_ray.jackson.general import decay_rate
from dynis_ray.jackson.view import busy_period_of, jackson_of
from dynis_ray.job.job import Job
from dynis_ray.plots import style
from dynis_ray.plots.series import Series
from dynis_ray.progress import Listener
from dynis_ray.reports.rows import Estimate

_TITLES = {
    "overflow": "Overflow probability",
    "tail": "Share of time with full buffers",
    "loss": "Share of jobs lost",
    "abandonment": "Share of jobs that give up",
}


def title_of(row: Estimate, job: Job, with_unit: bool = True) -> str:
    time, unit = row.measure.replace("_", " "), f" ({row.time_unit})" if row.time_unit else ""
    title = _TITLES.get(row.measure) or time.capitalize() + unit * with_unit
    title = title if row.longer_than is None else f"Share of jobs with a longer {time}"
    return title + whose(job)


def whose(job: Job) -> str:
    """A second line for a title, if only one class or one node counts."""
    words = [f"class {job.job_class}"[:30]] * bool(job.job_class)
    words += [f"at {job.at}"[:30]] * (job.at is not None)
    return "\n" * bool(words) + " ".join(words)


def draw(axes: Any, every: list[Series], listener: Listener) -> None:
    """A percentile is a time, so it is left to `lateness` if there are shares to draw."""
    unanswered = [(series.axis, row) for series in every for row in series.unanswered]
    if shares := [series for series in every if not series.rows[0].percentile]:
        every, unanswered = shares, [own for own in unanswered if not own[1].percentile]
    titles = {title_of(series.rows[0], series.job) for series in every}
    exact = [(series.axis.place(row), value) for series in every for row, value in series.exact]
    bottom, top = _powers(every, [value for _, value in exact])
    for index, series in enumerate(every):
        several = len({each.job.measure for each in every}) > 1
        text = series.label + f" ({series.job.measure})" * several
        text += whose(series.job).replace("\n", ", ") * (len(titles) > 1)
        _draw_rows(axes, series, text, bottom, style.look(index))
    _draw_slopes(axes, every)
    if exact:
        square = {"markersize": 10, "fillstyle": "none", "label": "exact"}
        axes.plot(*zip(*dict.fromkeys(exact), strict=True), "ks", **square)
    marks = ("no answer", "X", top), ("exactly 0", "v", bottom), ("not run", "x", bottom)
    for text, marker, height in marks:
        if places := [axis.place(row) for axis, row in unanswered if _why_not_drawn(row) == text]:
            axes.plot(places, [height] * len(places), f"k{marker}", label=text)
    style.set_place_axis(axes, every)
    style.set_power_axis(axes, bottom, top)
    axes.set_title(min(titles) if len(titles) == 1 else "Each run's measure", parse_math=False)
    axes.set_ylabel("estimate, with its interval")


def _why_not_drawn(row: Estimate) -> str:
    if row.stop_reason == "refused":
        return "no answer"
    return "exactly 0" if row.estimate == 0 else "not run"


def _draw_rows(axes: Any, series: Series, text: str, bottom: int, look: dict[str, Any]) -> None:
    rows, place = series.estimated, series.axis.place
    values, line = [row.log10_estimate for row in rows], {"linewidth": 0.6, "zorder": 3}
    axes.plot([*map(place, rows)], values, label=style.label(text), **line, **look)
    pen = {"color": look["color"], "linewidth": 1.2}
    for row in series.rows:
        if row.stop_reason == "solved" and not row.law_error:
            continue
        low, high = row.log10_ci_low, row.log10_ci_high
        axes.plot([place(row)] * 2, [bottom if low is None else low, high], marker="_", **pen)
        if low is None:  # the interval goes down to 0, which is off any such axis
            axes.plot(place(row), bottom, marker="v", markersize=8, clip_on=False, **pen)
    warned = [
        (place(row), row.log10_ci_high if row.log10_estimate is None else row.log10_estimate)
        for row in series.rows
        if row.warnings
    ]
    style.mark_warnings(axes, warned)


def _draw_slopes(axes: Any, every: list[Series]) -> None:
    """For each Jackson network, exp(−γn) through the last value that carries no warning."""
    alike: dict[str, list[Series]] = {}
    for series in every:
        if series.axis.title.partition(",")[0] == "n" and not series.job.sized:
            key = repr((series.job.network, series.job.buffers, series.rows[0].parameters))
            alike.setdefault(key, []).append(series)
    text = "slope for large n"
    for group in alike.values():
        rows, view = [x for own in group for x in own.rows], group[0].problem(group[0].rows[-1])
        trusted = {x.n: x.log10_estimate for x in rows if x.log10_estimate and not x.warnings}
        trusted |= {row.n: value for series in group for row, value in series.exact}
        if busy_period_of(view) and trusted and len(span := np.unique([x.n for x in rows])) > 1:
            slope = -decay_rate(jackson_of(view)) / math.log(10)
            line = span, trusted[max(trusted)] + slope * (span - max(trusted))
            axes.plot(*line, "--", color="grey", linewidth=1, label=text)
            text = "_"  # the legend explains it once


def _powers(every: list[Series], exact: list[float]) -> tuple[int, int]:
    """The whole powers of ten between which everything lies."""
    rows = [row for series in every for row in series.rows]
    ends = [end for r in rows for end in (r.log10_ci_low, r.log10_estimate, r.log10_ci_high)]
    known = [end for end in ends if end is not None and math.isfinite(end)] + exact
    room = 1 if any(row.log10_ci_low is None for row in rows) else 0
    top = math.ceil(max(known))
    return min(math.floor(min(known)) - room, top - 1), top
