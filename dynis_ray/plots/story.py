"""How the event happens: each node's mean queue along the paths that lead to it."""

import textwrap
from typing import Any

import numpy as np

from dynis_ray.engine.pilots import Effort, Pilots
from dynis_ray.errors import RunError
from dynis_ray.markov.ladder import finest
from dynis_ray.methods.auto import learners_for
from dynis_ray.methods.guided import story as guided
from dynis_ray.methods.method import Request
from dynis_ray.methods.split import story as split
from dynis_ray.methods.split.plan import Split
from dynis_ray.methods.story import Story
from dynis_ray.model.problem import Problem
from dynis_ray.plots import style
from dynis_ray.plots.axis import time_scale
from dynis_ray.plots.series import Series
from dynis_ray.progress import Listener

_MOST_NODES, _ROUGH = 5, 0.2
_IN_VIEW = 3  # times the longest queue; a higher capacity would flatten the picture
_EVENTS = {"loss": "a job is lost", "abandonment": "a job gives up"}


def suits(series: Series) -> bool:
    return bool(learners_for(series.problem(series.rows[-1])))


def _story(series: Series, problem: Problem, pilots: Pilots) -> Story | None:
    if isinstance(stored := series.last_point.plan, Split):
        return split.tell_story(stored, pilots)
    if learners_for(problem)[0] == "guided":
        return guided.tell_story(finest(problem), pilots)
    with pilots.aiming_at(_ROUGH):
        return split.tell_story(Split.make(problem, Request(problem.n, "split"), pilots), pilots)


def draw(axes: Any, every: list[Series], listener: Listener) -> None:
    """It is of the first run, at the end of its axis."""
    every = [*filter(suits, every)]
    job, own = every[0].job, [series for series in every if series.job is every[0].job]
    last = max(reversed(own), key=lambda series: series.axis.place(series.rows[-1]))
    pilots = Pilots(Effort(rel_error=0.03), listener, "finding paths to the event: ")
    problem = last.problem(row := last.rows[-1])
    problem = problem.longer_than(row.estimate or 0.0) if row.percentile else problem
    point = " at " * bool(row.point_words) + ", ".join(row.point_words).replace("=", " = ")
    if not (story := _story(last, problem, pilots)):
        raise RunError(f"no path to the event was found{point}, so its story cannot be drawn")
    unit, factor = time_scale(-story.times[0], job.time_unit)
    story = story._replace(times=story.times * factor)

    # The nodes that matter are those whose queues move the most on the way.
    order = np.argsort(-np.ptp(story.queues, axis=0), kind="stable")
    marked = False
    for node in sorted(order[:_MOST_NODES]):
        text = f"node {story.nodes[node][:50]}"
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
    cause = f"{story.share:.0%}: at {story.name}" if story.name else row.cells().get("why", "")
    cause = textwrap.fill(cause[:160], 56)
    axes.set_title(f"How it happens{point[:50]}\n{cause}", parse_math=False)
    axes.ticklabel_format(axis="x", scilimits=(-2, 5))  # or tiny times overprint
    axes.locator_params(axis="x", nbins=6)
    axes.set_xlabel(f"time{f' ({unit})' * bool(unit)}, up to the moment when {event}")
    axes.set_ylabel("mean jobs at the node")
    axes.set_ylim(bottom=0)
