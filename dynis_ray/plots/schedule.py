"""The measure in each interval of a schedule, above the load and servers of the busiest node."""

from typing import Any

import numpy as np

from dynis_ray.plots import style
from dynis_ray.plots.axis import time_scale
from dynis_ray.plots.probability import title_of
from dynis_ray.plots.series import Series
from dynis_ray.progress import Listener

_HEIGHTS = 5, 2  # of the two charts
_WIDE = 100  # the highest estimate over the lowest, from which the scale is logarithmic


def suits(series: Series) -> bool:
    return bool(series.intervals)


def draw(axes: Any, every: list[Series], listener: Listener) -> None:
    """Each series is drawn at the end of its axis, and the first one gives the load."""
    every, found = [*filter(suits, every)], list[float]()
    network, unit = every[0].problem(every[0].rows[-1]).network, every[0].job.time_unit
    assert network.schedule
    shown, factor = time_scale(network.schedule.period, unit)
    for index, series in enumerate(every):
        rows, schedule = series.intervals, series.problem(series.rows[-1]).network.schedule
        assert schedule
        edges = factor * np.append(schedule.starts, schedule.starts[0] + schedule.period)
        value, low, high = np.array([(x.estimate, x.ci_low, x.ci_high) for x in rows], float).T
        look = {"color": f"C{index}", "baseline": None}
        axes.stairs(value, edges, label=style.label(series.label_at(series.rows[-1])), **look)
        axes.stairs(high, edges, **look | {"baseline": low}, fill=True, alpha=0.2)
        found += value[value > 0].tolist()
    axes.set_title(title_of(every[0].rows[-1], every[0].job), parse_math=False)
    axes.set_ylabel("estimate, with its interval")
    wide = found and max(found) > _WIDE * min(found)
    axes.set(**{"yscale": "log"} if wide else {"ylim": (0, None)})
    axes.tick_params(labelbottom=False)

    charts = axes.get_subplotspec().subgridspec(2, 1, height_ratios=_HEIGHTS)
    axes.set_subplotspec(charts[0])
    below, node = axes.figure.add_subplot(charts[1], sharex=axes), int(network.loads.argmax())
    edges = factor * np.cumsum([network.schedule.starts[0], *network.schedule.lengths])
    below.stairs(network.busy_by_row[:, node], edges, fill=True, color="silver", label="load")
    if np.isfinite(servers := network.servers_by_row[:, node]).all():
        below.stairs(servers, edges, baseline=None, color="black", label="servers")
    below.set_xlabel("time in the period" + f" ({shown})" * bool(shown))
    below.set_ylabel(f"servers at\n{network.nodes[node].name[:16]}", parse_math=False)
    below.locator_params(axis="y", integer=True)
    if shown == "h":
        below.locator_params(axis="x", steps=[1, 2, 3, 6, 10])
    below.legend(fontsize="small")
