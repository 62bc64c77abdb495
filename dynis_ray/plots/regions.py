"""For two nodes: where each piece of the subsolution leads, and the paths that climb highest."""

from typing import Any

import numpy as np

from dynis_ray.api.points import Point
from dynis_ray.engine.pilots import Pilots
from dynis_ray.jackson.mixture import evaluate, forward_law
from dynis_ray.jackson.view import busy_period_of, jackson_of
from dynis_ray.kernels.jackson.forward import ForwardWalk
from dynis_ray.methods.subsolution.plan import Subsolution
from dynis_ray.plots.series import Series
from dynis_ray.progress import Listener

_PIXELS, _TRACED, _DRAWN = 400, 32, 4


def suits(series: Series) -> bool:
    view = busy_period_of(series.problem(series.rows[-1]))
    return view is not None and not view.certain and view.network.nodes == 2


def draw(axes: Any, every: list[Series], listener: Listener) -> None:
    series = max(filter(suits, every), key=lambda own: own.rows[-1].method == "subsolution")
    point = _with_subsolution(series.last_point, listener)
    assert isinstance(point.plan, Subsolution)
    assert point.sampler
    view, scheme = jackson_of(point.problem), point.plan.scheme
    law, reach = forward_law(view, scheme), view.capacities @ view.membership

    sides = [np.linspace(0, end or view.capacities.max(), _PIXELS) for end in reach]
    states = np.stack(np.meshgrid(*sides), axis=-1).reshape(-1, 2)
    leader = evaluate(law, states, np.full(len(states), law.start_phase[0])).weights.argmax(axis=1)
    leader = np.ma.masked_where(view.overflows(states), leader)
    colours = {"cmap": "Pastel1", "vmin": -0.5, "vmax": 8.5, "rasterized": True}
    mesh = axes.pcolormesh(*sides, leader.reshape(_PIXELS, _PIXELS), **colours)
    gradients = (-2 * scheme.pieces(view).log_y).round(9) + 0
    for piece in np.unique(leader.compressed()):
        gradient = ", ".join(f"{x:.3g}" for x in gradients[piece])
        axes.fill([], [], color=mesh.to_rgba(piece), label=f"the piece with gradient ({gradient})")

    trace = ForwardWalk(law).trace(point.sampler.key, np.arange(_TRACED), 1_000_000)
    heights = np.zeros(_TRACED)
    np.maximum.at(heights, trace.path, trace.queues.sum(axis=1))
    for path in np.argsort(-heights, kind="stable")[:_DRAWN]:
        axes.plot(*trace.queues[trace.path == path].T, color="black", linewidth=0.8, alpha=0.6)
    axes.plot([], [], color="black", linewidth=0.8, label="the highest of some tilted paths")

    names = point.job.network.names
    for axis, number in zip((axes.xaxis, axes.yaxis), view.labels, strict=True):
        axis.set_label_text(f"jobs at node {names[number - 1][:40]}", parse_math=False)
    where = ", ".join(series.rows[-1].point_words).replace("=", " = ")[:50]
    axes.set_title(f"Which piece of the subsolution sets the tilt\nat {where}", parse_math=False)
    axes.use_sticky_edges = False
    axes.margins(0.02)


def _with_subsolution(point: Point, listener: Listener) -> Point:
    """One is tuned for a point that was run with another method."""
    if point.request.method == "subsolution":
        return point
    request = point.request.by("subsolution")
    return Point.make(point.job, point.seed, request, Pilots(listener=listener))
