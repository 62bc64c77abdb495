"""The share of jobs that are late against the time, on a log scale."""

import math
import os
from dataclasses import replace
from typing import Any

import numpy as np

from dynis_ray.api.loading import history
from dynis_ray.errors import without_secret
from dynis_ray.methods.simulated import Simulated
from dynis_ray.plots import style
from dynis_ray.plots.axis import time_scale
from dynis_ray.plots.probability import whose
from dynis_ray.plots.series import Series
from dynis_ray.progress import Listener
from dynis_ray.reports.rows import Estimate
from dynis_ray.reports.tables import run_labels

_ROUGH, _BEYOND, _FEW = (
    0.3,
    1.2,
    3,
)  # the error at which a curve ends, its last time, and its points


def suits(series: Series) -> bool:
    return any(row.longer_than is not None or row.percentile for row in series.estimated)


def curves(every: list[Series]) -> dict[str, list[Estimate]]:
    """The rows that differ only in their time or percentile, by a label."""
    found: dict[tuple, list[Estimate]] = {}
    for series in filter(suits, every):
        for row in series.estimated:
            if row.longer_than is not None or row.percentile:
                found.setdefault((series.folder, row.n, *row.labels.items()), []).append(row)
    runs = dict.fromkeys(os.fspath(key[0] or "run") for key in found)
    names = dict(zip(runs, run_labels([without_secret(run) for run in runs] or [""]), strict=False))
    labelled = {}
    for (folder, *_), rows in found.items():
        words = replace(rows[0], longer_than=None, percentile=None).point_words
        words = [names[os.fspath(folder or "run")]] * (len(runs) > 1) + words
        labelled[", ".join(words or [rows[0].name])] = rows
    return labelled


def draw(axes: Any, every: list[Series], listener: Listener) -> None:
    """A time has an upright interval, and a percentile a level one."""
    rows = curves(every)
    places = {label: np.array(sorted(map(_place, own))) for label, own in rows.items()}
    owner = {id(row): series for series in every for row in series.rows}
    last = {label: max(own, key=_place) for label, own in rows.items()}
    sampled = {label: _sampled_curve(owner[id(row)], row) for label, row in last.items()}
    powers = np.concatenate([own[:, 3:].ravel() for own in places.values()])
    powers = np.concatenate([powers, *(own[1] for own in sampled.values())])
    top = math.ceil(np.nanmax(powers))
    bottom = min(math.floor(np.nanmin(powers)), top - 1)
    units = {row.time_unit for own in rows.values() for row in own}
    longest = max(own[:, 0].max() for own in places.values())
    unit, factor = time_scale(longest, units.pop() if len(units) == 1 else None)
    for index, (label, own) in enumerate(places.items()):
        (time, early, late), (share, low, high) = factor * own.T[:3], own.T[3:]
        errors = {"xerr": [time - early, late - time]}
        errors["yerr"] = [share - np.nan_to_num(low, nan=bottom), high - share]
        look = style.look(index) | {"capsize": 3, "label": style.label(label[:60])}
        times, *logs = sampled[label]
        axes.errorbar(time, share, **errors, **look, linestyle="" if len(times) else "-")
        if len(times):
            axes.plot(factor * times, logs[0], color=look["color"], linewidth=1)
            axes.fill_between(factor * times, *logs[1:], color=look["color"], alpha=0.2, lw=0)
        warned = (_place(row) for row in rows[label] if row.warnings)
        style.mark_warnings(axes, [(factor * place[0], place[3]) for place in warned])
    style.set_power_axis(axes, bottom, top)
    owners = {whose(series.job) for series in filter(suits, every)}
    axes.set_title("Share of jobs that are late" + owners.pop() * (not owners), parse_math=False)
    axes.set_ylabel("share that takes longer")
    axes.set_xlabel("time" + f" ({unit})" * bool(unit))


def has_a_curve(series: Series) -> bool:
    return bool(suits(series) and _sampled_curve(series, series.rows[-1]).size)


def _sampled_curve(series: Series, row: Estimate) -> np.ndarray:
    """Times up to a little past a row's, and the logarithms of the share and of its interval.

    The simulator of jobs counts all of those in one sample. Other methods give none.
    """
    plan = series.point(row).plan
    if not isinstance(plan, Simulated) or not series.folder or not row.hits:
        return np.zeros((4, 0))
    shares, errors = plan.readings(history(series.folder, row)[-1]).curve()
    times = np.array(plan.course.thresholds)
    shown = (errors < _ROUGH * shares) & (times <= _BEYOND * _place(row)[0])
    logs = np.log10(shares[shown] + np.outer([0, -2, 2], errors[shown])).clip(max=0)
    return np.vstack([times[shown], logs]) if shown.sum() > _FEW else np.zeros((4, 0))


def _place(row: Estimate) -> tuple[float, ...]:
    """The time with its interval, and then the logarithm of the share with its own."""
    logs = np.array([row.log10_estimate, row.log10_ci_low, row.log10_ci_high], float)
    if row.percentile:
        return *np.nan_to_num(10**logs), *[math.log10(1 - row.percentile / 100)] * 3
    return *[row.longer_than or 0.0] * 3, *logs
