"""The changes of a what-if, each with its ratio to the job's own answer."""

import textwrap
from typing import Any

from dynis_ray.job.job import Job
from dynis_ray.plots import style
from dynis_ray.plots.probability import title_of
from dynis_ray.reports.rows import Estimate

_MOST = 24  # changes that are drawn, from the best
_WIDE = 10  # the highest ratio over the lowest, from which the scale is logarithmic


def draw(axes: Any, rows: list[Estimate], job: Job) -> None:
    """Each point of the job has its own colour, and the first gives the order."""
    rows = [row for row in rows if row.change]
    places = {text: k for k, text in enumerate([*dict.fromkeys(x.change for x in rows)][:_MOST])}
    points: dict[str, list[Estimate]] = {}
    for row in (row for row in rows if row.change in places):
        points.setdefault(", ".join(row.point_words[:-1]) or row.name, []).append(row)
    for index, (label, own) in enumerate(points.items()):
        look, shift = style.look(index), 0.6 * ((index + 0.5) / len(points) - 0.5)
        axes.plot([], [], linestyle="", label=style.label(label), **look)
        for row in own:
            place = places[row.change] + shift
            if not row.ratio:
                text = "0" if row.ratio == row.ratio_high == 0 else row.cells()["estimate"]
                where = {"transform": axes.get_yaxis_transform(), "va": "center"}
                axes.text(0.01, place, text, color=look["color"], fontsize="small", **where)
                continue
            ends = [row.ratio_low or row.ratio / _WIDE, row.ratio_high or row.ratio * _WIDE]
            axes.plot(ends, [place] * 2, color=look["color"], linewidth=1.2)
            axes.plot(row.ratio, place, **look)
            style.mark_warnings(axes, [(row.ratio, place)] * bool(row.warnings))
    ratios = [1.0, *(row.ratio for row in rows if row.ratio)]
    axes.axvline(1, color="grey", linewidth=0.8, linestyle="--")
    axes.set_xscale("log" if max(ratios) > _WIDE * min(ratios) else "linear")
    names = [textwrap.shorten(text or "", 44, placeholder="…") for text in places]
    axes.set_yticks([*places.values()], names, parse_math=False, fontsize="small")
    axes.set(ylim=(len(places) - 0.4, -0.6), xlabel="ratio to the job's own answer")
    axes.set_title(title_of(rows[0], job, with_unit=False), parse_math=False, fontsize="medium")
