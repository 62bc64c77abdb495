"""Which features a guide gets, and how large their weights are expected to be."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from dynis_ray.markov.events import ONE, Events, Part
from dynis_ray.methods.guided import stand_in
from dynis_ray.methods.guided.guide import Feature, Guide, progress_counters
from dynis_ray.methods.guided.settings import SETTINGS
from dynis_ray.methods.guided.stratum import Stratum
from dynis_ray.model.laws import TimeLaw

_STAGES = 32  # of an Erlang time that stands for each, since it suits rates of any size
_RATES = 1e-30, 1e30  # limits that keep logarithms finite, as a router takes no time


class Group(NamedTuple):
    """One feature of each of some nodes that are alike. Their weights tend to change together."""

    features: list[Feature]
    directions: np.ndarray  # [feature, direction], in units of a usual change
    shared: np.ndarray  # [direction] its variance, if the nodes are as alike as they seem


class Prior(NamedTuple):
    """The changes to the weights along each direction are taken to be normal, with mean 0."""

    free: list[Feature]  # functions of the progress or of a mark alone, which are held back least
    groups: list[Group]

    @property
    def features(self) -> list[Feature]:
        return [*self.free, *(feature for group in self.groups for feature in group.features)]

    def sizes(self, values: dict[int, np.ndarray]) -> np.ndarray:
        """[free feature and then direction, state], in the states with these values."""
        first, counts = len(self.free), [len(group.shared) for group in self.groups]
        found = np.empty((first + sum(counts), len(values[ONE])), np.float32)
        found[:first] = [feature.size(values) for feature in self.free]
        for (features, directions, _), count in zip(self.groups, counts, strict=True):
            sizes = np.array([feature.size(values) for feature in features], np.float32)
            np.dot(directions.T.astype(np.float32), sizes, out=found[first : first + count])
            first += count
        return found


class _Entry(NamedTuple):
    features: list[Feature]  # one for each of some alike nodes
    scale: float  # a usual change of their weights
    rank: int  # backlogs −1, straight 0, with a knot 1, products 2; the highest are dropped first


def backlog(events: Events, worth: np.ndarray) -> list[tuple[int, float]]:
    """From the worth of a job at each node."""
    jobs = {at: float(worth[events.counters[at].node]) for at in events.positions("jobs")}
    return [(at, round(own, 2)) for at, own in jobs.items() if own > SETTINGS.remote]


def choose_backlogs(problem: Stratum) -> list[list[tuple[int, float]]]:
    """All the jobs that can come to the nodes that must fill, and their mean visits there."""
    events, (part,) = problem.events, problem.events.parts
    watched = problem.network.mask([node for nodes, _ in part.goals for node in nodes])
    if problem.tracks or not watched.any():
        return []
    visits = stand_in.visits(problem) @ watched
    if (
        len(weighted := backlog(events, visits / visits.max())) < SETTINGS.fewest_nodes
        or not SETTINGS.backlogs
    ):
        return []
    plain = [(at, 1.0) for at, _ in weighted]
    is_progress = [at for at, _ in plain] == progress_counters(events, part)
    found = [weighted] * (weighted != plain) + [plain] * (not is_progress)
    if len(weighted) >= SETTINGS.many_nodes and SETTINGS.waves:
        found += [backlog(events, worth) for worth in _waves(problem, watched, visits)]
    return [own for k, own in enumerate(found) if own and own not in found[:k]]


def _waves(problem: Stratum, watched: np.ndarray, visits: np.ndarray) -> Iterator[np.ndarray]:
    """For some times ahead: how likely a job at each node is to leave the `watched` ones just then.

    Jobs that come through together do more than as many that are spread out. No job waits here.
    """
    network, own = stand_in.stand_in(problem), np.flatnonzero(problem.relevant & (visits > 0))
    rates, routing = network.service_rates[own], network.routing[np.ix_(own, own)]
    moving = rates[:, None] * (np.eye(len(own)) - routing)
    longest = (stand_in.visits(problem)[np.ix_(own, own)] @ (1 / rates)).max()
    for share in SETTINGS.wave_times:
        stage = lu_factor(np.eye(len(own)) + share * longest / _STAGES * moving)
        leaving, worth = rates * watched[own] * (1 - routing @ watched[own]), np.zeros(len(visits))
        for _ in range(_STAGES):
            leaving = lu_solve(stage, leaving)
        worth[own] = leaving / (leaving.max() or 1)
        yield worth


def choose_features(problem: Stratum, guide: Guide, values: dict[int, np.ndarray]) -> Prior:
    """For a sample of the states that matter, which have these `values`."""
    events, (part,) = problem.events, problem.events.parts
    (kinds, places), axis = _kinds(problem, part), guide.axis(events)
    entries = [
        entry
        for positions in _roles(events, kinds)
        if positions != [axis]
        for entry in _entries(events, guide, values, positions)
    ]
    for at in range(events.size + 1, events.size + 1 + len(guide.backlogs))[guide.by_backlog :]:
        knots = _knots(
            values[at], {f.knot for f in guide.features if f.value == at}, SETTINGS.most_knots
        )
        scale = SETTINGS.bent / max(values[at].std(), 0.7)
        entries += [_Entry([Feature(at, knot)], scale, -1) for knot in knots]
    if problem.question.within:
        entries += [_Entry([Feature(events.size, knot)], 4.0, 0) for knot in SETTINGS.time_knots]
    free = [f for f in guide.features if f.value == part.progress and f.times == ONE]
    free += [Feature(axis, knot) for knot in guide.knots.tolist()]
    for at in events.positions(
        "cause", "tracked"
    ):  # such a weight is as large as its event is rare
        free += [Feature(at, k) for k in range(3) if values[at].max() > k]
    return Prior([Feature(ONE), *dict.fromkeys(free)], _within_limits(entries, events, places))


def _kinds(problem: Stratum, part: Part) -> tuple[dict[int | None, tuple], np.ndarray]:
    """For each node, what it must share with another to be alike; and where it lies among those.

    That is by its distance to the exit and by its speed. A network with too many counters to fit
    one by one takes nodes for alike that are only roughly so.
    """
    network, visits = problem.network, stand_in.visits(problem)
    watched = network.mask([node for nodes, _ in part.goals for node in nodes])
    toward = np.minimum(visits @ watched, 1)
    numbers = np.array([network.service_rates, network.throughputs, toward, watched], np.float32)
    if roughly := len(problem.events.counters) > SETTINGS.most_directions // 2:  # of 2 features
        numbers[:3] = np.log(numbers[:3].clip(*_RATES)) // math.log(SETTINGS.roughly)
    kinds: dict[int | None, tuple] = {}
    for index in problem.events.held:
        node = network.nodes[index]
        laws = [law and _shape(law, roughly) for law in (node.service, node.arrivals)]
        background = [x[1:] for x in (*network.sources, *network.breakdowns) if x[0] == index]
        needed = problem.way and any(label.node == index for label in problem.way.needs)
        kinds[index] = (
            needed,
            *laws,
            *node._replace(job_class=None)[3:],
            *background,
            *numbers[:, index],
        )
    depth = visits.sum(axis=1)
    speed = np.log(network.service_rates.clip(*_RATES)) / math.log(SETTINGS.roughly)
    return kinds, np.column_stack([depth / max(depth.max() / 2, 2), speed])


def _shape(law: TimeLaw, at_any_speed: bool) -> bytes:
    return ((law.rates / law.rate).astype(np.float16) if at_any_speed else law.rates).tobytes()


def _roles(events: Events, kinds: dict[int | None, tuple]) -> list[list[int]]:
    """Each list has the counters that play one role in nodes that are alike."""
    roles, seen = dict[tuple, list[int]](), Counter[tuple]()
    for position, (kind, node, _, _) in events.counters.items():
        seen[kind, node] += 1
        roles.setdefault((kinds.get(node), kind, seen[kind, node]), []).append(position)
    return list(roles.values())


def _entries(
    events: Events, guide: Guide, values: dict[int, np.ndarray], positions: list[int]
) -> Iterator[_Entry]:
    def gate(at: int) -> int:
        return events.gates.get(at, ONE)

    def seen(at: int) -> np.ndarray:
        return values[at] if gate(at) == ONE else values[at] * values[gate(at)]

    def spread(positions: list[int]) -> float:
        return float(np.sqrt(np.mean([seen(at).var() for at in positions])))

    def knots(positions: list[int], most: int) -> list[float]:
        known = {
            f.knot for f in guide.features if f.value in positions and f.times == gate(f.value)
        }
        return _knots(np.concatenate([seen(at) for at in positions]), known, most)

    if not spread(positions):
        return
    (kind, _, _, most), scale = events.counters[positions[0]], 1 / max(spread(positions), 0.7)
    own = (
        knots(positions, SETTINGS.most_knots if kind in ("jobs", "ahead") else 3)
        if most > 1
        else [0.0]
    )
    if kind == "jobs" and most > 3 and any(values[at].max() >= most for at in positions):
        own = sorted({*own, most - 1, most - 3})
    for knot in own:
        features = [Feature(at, knot, gate(at)) for at in positions]
        yield _Entry(features, SETTINGS.bent * scale, 1) if knot else _Entry(features, scale, 0)

    # A phase matters more where its node has more jobs, unless the ramps show that already.
    progress = events.parts[0].progress
    jobs = {events.counters[at].node: at for at in events.positions("jobs")}
    queues = [jobs.get(events.counters[at].node, progress) for at in positions]
    if kind != "jobs" and queues != [guide.axis(events)] and not events.gates:
        lengths, scale = (
            knots(queues, SETTINGS.most_knots),
            0.7 * SETTINGS.bent * scale / max(spread(queues), 0.7),
        )
        chosen, rank = set(lengths), 0 if queues == [progress] else 2
        if kind == "service" and most == 1 and 1 in chosen:
            chosen.discard(0)  # a server in a later phase has a job anyway
        for knot in sorted(chosen):
            pairs = zip(queues, positions, strict=True)
            yield _Entry([Feature(queue, knot, at) for queue, at in pairs], scale, rank)


def _knots(values: np.ndarray, known: set[float], most: int) -> list[float]:
    """Add knots until no piece holds many of the values, and the last piece holds few."""
    law = np.bincount(values.astype(int).clip(0))
    below, knots = np.append(0, law.cumsum()) / law.sum(), known | {0.0}
    if 0.03 < below[1] < 0.995 and len(law) > 2:
        knots.add(1.0)
    while len(knots) < most:
        starts = np.array(sorted(k for k in knots if k < len(law)), int)
        ends = np.append(starts[1:], len(law) - 1)
        inside = below[ends] - below[np.minimum(starts + 1, ends)]
        inside[-1] *= 2.5
        if inside.max() < SETTINGS.between_knots:
            break
        start, end = starts[inside.argmax()], ends[inside.argmax()]
        middle = np.searchsorted(below, (below[start + 1] + below[end]) / 2) - 1
        knots.add(float(np.clip(middle, start + 1, end - 1)))
    return sorted(knots)


def _within_limits(entries: list[_Entry], events: Events, places: np.ndarray) -> list[Group]:
    """Alike nodes are the more so, the closer their `places` are."""

    def places_of(entry: _Entry) -> np.ndarray:
        counters = (events.counters.get(feature.value) for feature in entry.features)
        return places[[(counter and counter.node) or 0 for counter in counters]]

    few = sum(len(entry.features) for entry in entries) <= 0.8 * SETTINGS.most_directions
    groups, features_left, directions_left = [], SETTINGS.most_features, SETTINGS.most_directions
    for entry in sorted(entries, key=lambda entry: (entry.rank, places_of(entry)[:, 0].min())):
        apart = places_of(entry) - places_of(entry)[:, None]
        shared, directions = np.linalg.eigh(np.exp(-(apart**2).sum(axis=2)))
        kept = (shared > SETTINGS.minor_direction) | few
        if len(entry.features) <= features_left and kept.sum() <= directions_left:
            groups.append(Group(entry.features, entry.scale * directions[:, kept], shared[kept]))
            features_left -= len(entry.features)
            directions_left -= kept.sum()
    return groups
