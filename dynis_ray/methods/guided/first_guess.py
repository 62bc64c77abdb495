"""A first guide, put together from the pieces in `theory`, for the pilots to correct."""

import math
from dataclasses import replace

import numpy as np

from dynis_ray.kernels.events.population import Paths
from dynis_ray.markov.events import Part
from dynis_ray.methods.guided.features import backlog, choose_backlogs
from dynis_ray.methods.guided.guide import Feature, Guide, progress_counters, read_values
from dynis_ray.methods.guided.settings import SETTINGS
from dynis_ray.methods.guided.stratum import Stratum
from dynis_ray.methods.guided.theory import Theory, weighted
from dynis_ray.survey.survey import slowest_clock


def has_blind_spots(problem: Stratum) -> bool:
    """Whether the event may come in a way that theory knows nothing of.

    That is by a seldom cause, by a rule that its stand-in lacks, or by a rush: another node gathers
    jobs while it is down or slow, or in a surge or a batch, and then sends them all on.
    """
    network, (part,) = problem.network, problem.events.parts
    if problem.cause or not network.plain:
        return True
    others = problem.relevant & ~network.mask([node for nodes, _ in part.goals for node in nodes])
    for index in np.flatnonzero(others).tolist():
        meanwhile = slowest_clock(network, network.mask([index])) * network.throughputs[index]
        surges = (
            source.rate / source.turn_off for source in network.sources if source.node == index
        )
        if (
            max(meanwhile, *surges, *(size for size, _ in network.nodes[index].batch))
            > SETTINGS.rush
        ):
            return True
    return False


def progress_knots(typical: float, level: int, beyond: bool) -> list[float]:
    """Where the guide's slope in the progress may change: closely at both ends, and evenly."""
    near = np.unique(np.round(2.5 ** np.arange(math.log(level + 1, 2.5))))
    near = near[(near >= (level - typical) / 100) & (near <= max(level - typical, 8) / 4)]
    even = np.linspace(typical, level, 7).round()
    knots = np.concatenate([[0], typical + near, even, level - near, level + near[-2:] * beyond])
    return np.unique(knots[knots >= 0]).tolist()


def ramp_knots(part: Part, progress: np.ndarray) -> np.ndarray:
    """From the typical value of some progress along plain paths, up to the event."""
    level = sum(jobs for _, jobs in part.goals)
    typical = min(math.floor(np.median(progress)), max(level // 2, level - 4))
    knots = typical + (level - typical) * np.array(SETTINGS.ramp_ends)
    while level - knots[-2] > SETTINGS.last_ramp:
        knots = np.insert(knots, -1, level - (level - knots[-2]) / 4)
    return np.unique(knots.round())


def first_guess(problem: Stratum, part: Part, ordinary: Paths, sudden: bool = False) -> Guide:
    """log V is near 0 where the event happens. `ordinary` is a sample of a plain path's states.

    The event builds up slowly, through all the nodes that lead to it, unless it is `sudden`.
    """
    events, level = problem.events, sum(jobs for _, jobs in part.goals)
    values = read_values(problem, part, ordinary)
    theory = Theory(problem, part, {at: float(column.mean()) for at, column in values.items()})
    knots = ramp_knots(part, values[part.progress])
    typical = knots[0]
    own = sorted({*progress_knots(typical, level, problem.question.long_run), *knots.tolist()})
    first, counted = part.goals[0][0][0], progress_counters(events, part)
    middles = (np.array(own) + np.append(own[1:], level) + 1) / 2
    slopes = np.array([theory.piece(x).log_y[first] for x in middles]) * (np.array(own) < level)
    constant, steady = -float(np.diff(own) @ slopes[:-1]), np.eye(len(knots))[0]

    weights, taken_out = {}, np.zeros(len(own))
    pieces = [theory.sudden(knot) if sudden else theory.piece(knot) for knot in knots]
    for feature, (kind, node, item) in weighted(events):
        if kind == "jobs":  # the progress has the first node's factor already
            heights = [p.log_y[node] - (feature.value in counted) * p.log_y[first] for p in pieces]
        else:
            heights = [p.log_phi.get((kind, node, item), 0.0) for p in pieces]
        if needed := problem.way and (kind, node, item) in problem.way.needs:
            heights = [min(heights[-1], SETTINGS.lasting)] * (len(knots) - 1) + [
                min(heights[-1], SETTINGS.at_the_end)
            ]
        weights[feature] = np.diff(heights, prepend=0)
        # A weight that changes with the progress adds a slope of its own. Take that out again.
        ramp = np.searchsorted(knots, middles - 0.5).clip(0, len(knots) - 1)
        rise = np.append(0, np.diff(heights) / np.diff(knots))[ramp] * (np.array(own) < level)
        size = float(feature.size(values).mean()) * np.ones(len(own))
        if needed:
            size[:] = heights[0] > 0
        elif kind == "service" and node == first and part.progress in events.counters:
            servers = problem.network.nodes[first].servers
            size *= np.minimum(middles, servers) / (
                np.minimum(values[part.progress], servers).mean() + 1e-9
            )
        taken_out -= rise * size
        constant += float(np.diff(own) @ (rise * size)[:-1]) - heights[-1] * size[-1] * (
            kind != "jobs"
        )
    for knot, change in zip(
        own, np.diff(slopes + taken_out * (not sudden), prepend=0), strict=True
    ):
        weights[Feature(part.progress, knot)] = steady * change
    log_y = pieces[-1].log_y
    for nodes, jobs in part.goals if len(part.goals) > 1 else ():
        constant -= (log_y[nodes[0]] - log_y[first]) * jobs
        if len(nodes) == 1:  # jobs past a buffer's own size are worth only where they go next
            onward = (theory.network.routing @ np.exp(log_y) + theory.network.exits)[nodes[0]]
            counter = next(at for at in counted if events.counters[at].node == nodes[0])
            weights[Feature(counter, jobs)] = steady * min(math.log(onward) - log_y[nodes[0]], 0)
    if limit := problem.question.within:  # all the time there is can at most make the event sure
        weights[Feature(events.size)] = steady * min(pieces[-1].growth * limit, abs(constant))
    guide = Guide(knots, tuple(weights), np.array(list(weights.values())), constant, math.inf)
    bends = dict(zip(own, np.diff(taken_out, prepend=0).tolist(), strict=True))
    return _by_backlog(guide, theory, ordinary, bends) if sudden else guide


def _by_backlog(guide: Guide, theory: Theory, ordinary: Paths, bends: dict[float, float]) -> Guide:
    """Move the ramps, and the `bends` that make up for them, to the jobs that will soon come."""
    problem, part, routing = theory.problem, theory.part, theory.network.routing
    watched = problem.network.mask([node for nodes, _ in part.goals for node in nodes])
    onward = [
        (theory.prompt(share) * ~watched)[:, None] * routing for share in SETTINGS.sudden_horizons
    ]
    worths = [np.linalg.solve(np.eye(len(routing)) - each, watched) for each in onward]
    backlogs = [backlog(problem.events, worth) for worth in worths] + choose_backlogs(problem)
    guide = replace(guide, backlogs=backlogs, by_backlog=True)
    values, axis = read_values(problem, part, ordinary, backlogs), guide.axis(problem.events)
    ahead = round(float(np.median(values[axis] - values[part.progress])))
    moved = {Feature(axis, knot + ahead): bend for knot, bend in bends.items()}
    return replace(guide, knots=guide.knots + ahead).plus(moved)
