"""The ordinary figures of a network, from independent plain paths.

Flows and times are counted job by job. What a node holds is looked at, at random moments.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dynis_ray.engine.pilots import Pilots
from dynis_ray.engine.sampler import stream_key
from dynis_ray.kernels.jobs import records as r
from dynis_ray.kernels.jobs.simulator import Simulator
from dynis_ray.model.figures import ratios_of
from dynis_ray.model.problem import Problem
from dynis_ray.simulation.course import Course
from dynis_ray.simulation.episodes import LEAST_VISITS, episodes
from dynis_ray.simulation.settling import Settled
from dynis_ray.simulation.tables import Translation
from dynis_ray.simulation.view import STEP_SECONDS, view_of

_PATHS = 64  # at first: enough for their spread to give a normal interval
_SEEN = 32  # paths must show a figure for that; a rarer one gets only a bound
_EVENTS_A_LOOK, _LEAST_LOOKS = 200, 64  # a look costs about as much; and those of one window
_SECONDS = 5.0  # by a formula, after which no new round begins
_PIECE = 2**20


class Sampled(NamedTuple):
    node: int | None
    figure: str
    value: float
    error: float
    bound: float  # an upper one where it was too seldom seen, and else nan


def sample_figures(
    problem: Problem, settled: Settled, pilots: Pilots, seed: int, rel_error: float
) -> tuple[list[Sampled], list[str]]:
    """In rounds that double the paths, until every figure that is not rare has that precision."""
    course, key = Course.of(problem, settled), stream_key("figures", problem.digest, seed)
    translation, sums = course.translation(problem), list[np.ndarray]()
    simulator, is_clockwork = Simulator(translation.model), view_of(problem).is_clockwork
    while True:
        pilots.say("simulating the figures")
        for path in range(len(sums), max(2 * len(sums), _PATHS)):
            sums.append(_watch(simulator, translation, course, key, path, pilots))
        names, top, bottom = zip(
            *_ratios(problem, translation, course, np.stack(sums, axis=2)), strict=True
        )
        size = np.mean(bottom, axis=1).clip(1e-300)
        values = np.mean(top, axis=1) / size
        errors = (top - values[:, None] * bottom).std(axis=1, ddof=1) / size / math.sqrt(len(sums))
        seen = np.greater(top, 0).sum(axis=1)
        common = (seen >= _SEEN) | is_clockwork
        spent = simulator.net["steps"] * STEP_SECONDS
        if ((errors <= rel_error * values) & common)[seen > 1].all() or spent > min(
            _SECONDS, pilots.effort.seconds / 2
        ) / 2:
            break
    time, never = (
        len(sums) * course.window,
        {x[:2] for x in ratios_of(problem.network) if not x.above},
    )
    unseen = [
        3 * course.warm_up / time * (course.warm_up if x == "mean wait" else 1) for _, x in names
    ]
    common |= [(figure, node) in never for node, figure in names]
    bounds = np.where(common, np.nan, 2 * values + 4 * errors + unseen)
    unmet = (x for x in episodes(problem, settled.memory, time) if x.rate * time < LEAST_VISITS)
    doubts = [
        f"This run met {x.words} only about {x.rate * time:.2g} times, too seldom to show its "
        "effect."
        for x in unmet
    ]
    columns = zip(names, values.tolist(), errors.tolist(), bounds.tolist(), strict=True)
    return [Sampled(*name, *numbers) for name, *numbers in columns], doubts[:1]


def _watch(
    simulator: Simulator,
    translation: Translation,
    course: Course,
    key: np.ndarray,
    path: int,
    pilots: Pilots,
) -> np.ndarray:
    """[place, which]: the sums of one window. The first place is the network."""
    assert course.settled
    looks = max(int(course.window * course.settled.pace / _EVENTS_A_LOOK), _LEAST_LOOKS)
    moments = (
        np.arange(looks) + np.random.default_rng([*key.tolist(), path]).random(looks)
    ) / looks
    net, tables = simulator.net, simulator.tables
    simulator.begin(key, path)
    for k, share in enumerate([0, *moments.tolist(), 1]):
        while not simulator.advance(
            math.floor(translation.origin + share * course.window * translation.ticks), _PIECE
        ):
            pilots.tick()
        if simulator.state["status"] == r.CROWDED:
            simulator.grow()
            return _watch(simulator, translation, course, key, path, pilots)
        simulator.do("look")
        if not k:
            tables["figures"][:] = tables["bases"][:] = 0
            net["weight"] = net["leap_weight"] = net["base_weight"] = 1
    pilots.tick()
    found = tables["figures"].reshape(-1, len(r.LINE_FIGURES)).copy()
    found[0, -1] = tables["bases"].sum()
    return found


def _ratios(
    problem: Problem, translation: Translation, course: Course, sums: np.ndarray
) -> Iterator[tuple]:
    """Each figure's node and name, and each path's sums above and below the line."""
    network, ticks, entering = problem.network, translation.ticks, sums[0, -1]
    (looks, stayed), time = sums[0, :2], np.full(len(entering), course.window)
    for figure, node, *_ in ratios_of(network):
        own = dict(zip(r.LINE_FIGURES, sums[1 + (node or 0)], strict=True))
        yield (
            (node, figure),
            *{
                "throughput": (own["served"], time),
                "busy": (own["busy"], looks * network.mean_servers[node or 0]),
                "mean jobs": (own["held"], looks),
                "mean wait": (own["waited"] / ticks, own["admitted"]),
                "loss": (own["refused"], own["offered"]),
                "mean response time": (stayed / ticks, entering),
            }[figure],
        )
    for place, (node, number) in enumerate(translation.calls, start=1 + len(network)):
        own, name = dict(zip(r.CALL_FIGURES, sums[place], strict=False)), f"call {number + 1}"
        yield (node, f"{name} tries"), own["tries"], own["calls"]
        if network.nodes[node].calls[number].timeout < math.inf:
            yield (node, f"{name} timeouts"), own["timeouts"], own["tries"]
        if network.layout.may_waste(node, number):
            yield (node, f"{name} wasted work"), own["wasted"], own["work"]
