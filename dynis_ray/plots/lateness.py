"""The share of jobs that are late against the time, on a log scale."""

import math
from typing import Any

import numpy as np

from dynis_ray.plots import style
from dynis_ray.plots.series import Series
from dynis_ray.progress import Listener
from dynis_ray.reports.rows import Estimate


def suits(series: Series) -> bool:
    return any(row.longer_than is not None or row.percentile for row in series.estimated)


def draw(axes: Any, every: list[Series], listener: Listener) -> None:
    """A curve for each run and n. A time has an upright interval, and a percentile a level one."""
    curves: dict[tuple, list[Estimate]] = {}
    for series in filter(suits, every):
        for row in series.estimated:
            curves.setdefault((series.folder, row.name, row.n), []).append(row)
    places = {key: np.array(sorted(map(_place, rows))) for key, rows in curves.items()}
    powers = np.concatenate([own[:, 3:].ravel() for own in places.values()])
    top = math.ceil(np.nanmax(powers))
    bottom = min(math.floor(np.nanmin(powers)), top - 1)
    for ((_, name, n), own), rows in zip(places.items(), curves.values(), strict=True):
        time, early, late, share, low, high = own.T
        text = name[:40] + f", n={n}" * (len({key[2] for key in curves}) > 1)
        errors = {"xerr": [time - early, late - time]}
        errors["yerr"] = [share - np.nan_to_num(low, nan=bottom), high - share]
        axes.errorbar(time, share, **errors, marker="o", capsize=3, label=style.label(text))
        warned = [_place(row)[::3] for row in rows if row.warnings]
        style.mark_warnings(axes, warned, axes.transData)
    style.set_power_axis(axes, bottom, top)
    axes.set(title="Share of jobs that are late", xlabel="time", ylabel="share that takes longer")


def _place(row: Estimate) -> tuple[float, ...]:
    """The time with its interval, and then the logarithm of the share with its own."""
    logs = np.array([row.log10_estimate, row.log10_ci_low, row.log10_ci_high], float)
    if row.percentile:
        return *np.nan_to_num(10**logs), *[math.log10(1 - row.percentile / 100)] * 3
    return *[row.longer_than or 0.0] * 3, *logs
