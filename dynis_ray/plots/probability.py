"""The measure against n. It is drawn as its logarithm, so at any depth."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from dynis_ray.errors import JobError, RunError
from dynis_ray.exact.ranked.solve import is_small
from dynis_ray.exact.solve import solve
from dynis_ray.jackson.general import decay_rate
from dynis_ray.job.question import QuestionSection
from dynis_ray.plots import style
from dynis_ray.plots.series import Series
from dynis_ray.progress import Listener

_LN_10 = math.log(10)
_MOST_SOLVED = 50
_TITLES = {
    "overflow": "Overflow probability",
    "tail": "Share of time with full buffers",
    "loss": "Share of jobs lost",
    "abandonment": "Share of jobs that give up",
    "waiting_time": "Waiting time, or the share that passes it",
    "response_time": "Response time, or the share that passes it",
}


def draw(axes: Any, every: list[Series], listener: Listener) -> None:
    scales = [{row.n for row in series.rows} for series in every]
    measures = {series.job.measure for series in every}
    exact = _exact_values(every, listener)
    bottom, top = _powers(every, [value for known in exact.values() for value in known.values()])
    for index, series in enumerate(every):
        text = series.label + (f" ({series.job.measure})" if len(measures) > 1 else "")
        _draw_rows(axes, series, text, bottom, style.look(axes, index, scales))
    for index, (model, known) in enumerate(exact.items()):
        _draw_slope(axes, [series for series in every if _model(series) == model], known)
        if known:
            square = {"markersize": 9, "fillstyle": "none", "label": None if index else "exact"}
            axes.plot(list(known), list(known.values()), "ks", **square)
    style.set_n_axis(axes, scales)
    style.set_power_axis(axes, bottom, top)
    title = _TITLES[min(measures)] if len(measures) == 1 else "Probability"
    axes.set(title=title, ylabel="estimate, with its interval")


def _draw_rows(axes: Any, series: Series, text: str, bottom: int, look: dict[str, Any]) -> None:
    rows, where = series.estimated, look["transform"]
    n, values = [row.n for row in rows], [row.log10_estimate for row in rows]
    axes.plot(n, values, linestyle="none", label=style.label(text), zorder=3, **look)
    pen = {"color": look["color"], "transform": where, "linewidth": 1.2}
    for row in series.rows:
        if row.stop_reason == "solved":
            continue
        low, high = row.log10_ci_low, row.log10_ci_high
        axes.plot([row.n] * 2, [bottom if low is None else low, high], marker="_", **pen)
        if low is None:  # the interval goes down to 0, which is off any such axis
            axes.plot(row.n, bottom, marker="v", markersize=8, clip_on=False, **pen)
    warned = [
        (row.n, row.log10_ci_high if row.log10_estimate is None else row.log10_estimate)
        for row in series.rows
        if row.warnings
    ]
    style.mark_warnings(axes, warned, where)


def _model(series: Series) -> str:
    """The same for series that ask one question of one network."""
    return repr(series.job.model_dump(include=set(QuestionSection.model_fields)))


def _exact_values(every: list[Series], listener: Listener) -> dict[str, dict[int, float]]:
    """For each Jackson network, the logarithms at those sampled n that are quick to solve."""
    found: dict[str, dict[int, float]] = {}
    for series in every:
        if not series.job.problem(series.rows[-1].n).busy_period:
            continue
        known = found.setdefault(_model(series), {})
        for row in series.rows[:_MOST_SOLVED]:
            problem = series.job.problem(row.n)
            if row.replications and row.n not in known and is_small(problem.jackson):
                with suppress(JobError, RunError):
                    known[row.n] = solve(problem, listener).log_value / _LN_10
    return found


def _draw_slope(axes: Any, alike: list[Series], exact: dict[int, float]) -> None:
    """The line of exp(−γn), through the last value that carries no warning."""
    rows, job = [row for series in alike for row in series.estimated], alike[0].job
    trusted = {row.n: row.log10_estimate or 0.0 for row in rows if not row.warnings} | exact
    span = np.unique([row.n for row in rows])
    if not trusted or len(span) < 2 or job.network.sized:
        return
    anchor, text = max(trusted), "slope for large n"
    slope = -decay_rate(job.problem(int(span[-1])).jackson) / _LN_10
    first = text not in axes.get_legend_handles_labels()[1]
    line = trusted[anchor] + slope * (span - anchor)
    axes.plot(span, line, "--", color="grey", linewidth=1, label=text if first else None)


def _powers(every: list[Series], exact: list[float]) -> tuple[int, int]:
    """The whole powers of ten between which everything lies."""
    rows = [row for series in every for row in series.rows]
    ends = [end for r in rows for end in (r.log10_ci_low, r.log10_estimate, r.log10_ci_high)]
    known = [end for end in ends if end is not None] + exact
    room = 1 if any(row.log10_ci_low is None for row in rows) else 0
    top = math.ceil(max(known))
    return min(math.floor(min(known)) - room, top - 1), top
