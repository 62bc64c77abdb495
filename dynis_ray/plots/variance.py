"""The relative variance of one replication against n. A flat line is a method that scales."""

import math
from typing import Any

from dynis_ray.plots import style
from dynis_ray.plots.series import Series
from dynis_ray.progress import Listener


def draw(axes: Any, every: list[Series], listener: Listener) -> None:
    scales, powers = [{row.n for row in series.rows} for series in every], list[float]()
    for index, series in enumerate(every):
        points = {r.n: r.relative_variance for r in series.sampled if r.relative_variance}
        if not points:
            continue
        look = style.look(axes, index, scales)
        axes.plot(list(points), list(points.values()), label=style.label(series.label), **look)
        warned = [(r.n, points[r.n]) for r in series.sampled if r.warnings and r.n in points]
        style.mark_warnings(axes, warned, look["transform"])
        powers += map(math.log10, points.values())
    least, most = math.floor(min(powers) - 0.05), math.ceil(max(powers) + 0.05)
    axes.set(title="Relative variance of one replication", ylabel="sample variance / estimate²")
    axes.set(yscale="log", ylim=(10.0**least, 10.0**most))
    axes.tick_params(axis="y", which="minor", labelleft=False)
    style.set_n_axis(axes, scales)
