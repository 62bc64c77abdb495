"""How the event happens: each node's mean queue along the paths of the leading cause."""

import textwrap
from typing import Any

import numpy as np

from dynis_ray.errors import RunError
from dynis_ray.methods.guided.story import tell_story
from dynis_ray.plots import style
from dynis_ray.plots.series import Series
from dynis_ray.progress import Listener
from dynis_ray.survey.pilots import Effort, Pilots

_MOST_NODES = 5
_IN_VIEW = 3  # times the longest queue; a higher capacity would flatten the picture
_EVENTS = {"loss": "a job is lost", "abandonment": "a job gives up"}


def draw(axes: Any, every: list[Series], listener: Listener) -> None:
    """It is of the first run, at its largest n."""
    job = every[0].job
    n = max(series.rows[-1].n for series in every if series.job is job)
    pilots = Pilots(Effort(rel_error=0.03), listener, "finding paths to the event: ")
    row = [series.rows[-1] for series in every if series.job is job and series.rows[-1].n == n][-1]
    problem = job.problem(*row.where)
    problem = problem.longer_than(row.estimate or 0.0) if row.percentile else problem
    if not (story := tell_story(problem, pilots)):
        raise RunError(f"no path to the event was found at n={n}, so its story cannot be drawn")
    # The nodes that matter are those whose queues move the most on the way.
    order = np.argsort(-np.ptp(story.queues, axis=0), kind="stable")
    marked = False
    for node in sorted(order[:_MOST_NODES]):
        text = f"node {story.nodes[node][:40]}"
        (line,) = axes.plot(story.times, story.queues[:, node], label=style.label(text))
        if (capacity := story.capacities[node]) <= _IN_VIEW * story.queues.max():
            axes.axhline(capacity, color=line.get_color(), linestyle="--", linewidth=0.8)
            marked = True
    if marked:
        axes.plot([], [], "--", color="grey", linewidth=0.8, label="a node's capacity")
    if len(rest := order[_MOST_NODES:]):
        text = f"{len(rest)} more node{'s' * (len(rest) > 1)}, on average"
        axes.plot(story.times, story.queues[:, rest].mean(axis=1), ":", color="grey", label=text)
    event = "a job is late" if problem.tracks else _EVENTS.get(job.measure, "the buffer fills")
    title = "How it happens" + (f" at n = {n}" if job.n else "")
    axes.set_title(
        f"{title}\n{textwrap.fill(f'{story.share:.0%}: at {story.name}'[:160], 56)}",
        parse_math=False,
    )
    axes.ticklabel_format(axis="x", scilimits=(-2, 5))  # or tiny times overprint
    axes.set(xlabel=f"time, up to the moment when {event}", ylabel="mean jobs at the node")
    axes.set_ylim(bottom=0)
