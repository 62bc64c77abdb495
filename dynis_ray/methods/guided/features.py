"""Which features a guide gets, and how large their weights are expected to be."""

from typing import NamedTuple

import numpy as np

from dynis_ray.methods.guided.guide import Feature, Guide
from dynis_ray.model.events import ONE, Part
from dynis_ray.model.problem import Problem

BENT = 0.4  # the scale of a feature with a knot or a product, against that of a plain one
MOST_FITTED = 300  # features; any others keep the weights that they have


class Prior(NamedTuple):
    """The changes to the weights are taken to be normal, with mean 0."""

    features: list[Feature]
    free: int  # the first so many are functions of the progress alone, and have no prior
    scale: np.ndarray  # [feature] its standard deviation, up to one factor for all
    likeness: np.ndarray  # [feature, feature]: 1 for the same feature of nodes that are alike


def _knots(values: np.ndarray, mass: np.ndarray, known: set[float], most: int) -> list[float]:
    """Add knots until no piece holds much of the mass, and the last piece holds little."""
    law = np.bincount(values.astype(int).clip(0), mass)
    below, knots = np.append(0, law.cumsum()) / law.sum(), set(known) | {0.0}
    if 0.03 < below[1] < 0.995 and len(law) > 2:
        knots.add(1.0)
    while len(knots) < most:
        starts = np.array(sorted(k for k in knots if k < len(law)), int)
        ends = np.append(starts[1:], len(law) - 1)
        inside = (below[ends] - below[np.minimum(starts + 1, ends)]) * np.append(
            ends[1:] * 0 + 1, 2.5
        )
        if inside[widest := inside.argmax()] < 0.2:
            break
        middle = (below[starts[widest] + 1] + below[ends[widest]]) / 2
        knots.add(
            float(np.clip(np.searchsorted(below, middle) - 1, starts[widest] + 1, ends[widest] - 1))
        )
    return sorted(knots)


def _kinds(problem: Problem, part: Part) -> tuple[dict[int, object], np.ndarray]:
    """For each node, what it must share with another to be alike, and its distance to the exit."""
    network, own = problem.network, np.ix_(problem.visited, problem.visited)
    visits = np.eye(len(network))
    visits[own] = np.linalg.inv(visits[own] - network.routing[own])
    watched = network.mask([node for nodes, _ in part.goals for node in nodes])
    toward = np.minimum(visits @ watched, 1)
    kinds: dict[int, object] = {}
    for index in problem.events.held:
        node = network.nodes[index]
        laws = [law and law.rates.tobytes() for law in (node.service, node.arrivals)]
        background = [x[1:] for x in (*network.sources, *network.breakdowns) if x[0] == index]
        numbers = np.array(
            [network.service_rates[index], network.throughputs[index], toward[index]]
        )
        kinds[index] = (*laws, *node[3:], *background, watched[index], *numbers.astype(np.float32))
    return kinds, visits.sum(axis=1)


def choose_features(
    problem: Problem, part: Part, guide: Guide, values: dict[int, np.ndarray], mass: np.ndarray
) -> Prior:
    """For states that have these `values` and matter in proportion to `mass`."""
    events, (kinds, depth) = problem.events, _kinds(problem, part)
    groups: dict[object, list[int]] = {}  # the counters that play one role in nodes that are alike
    jobs = {events.counters[at].node: at for at in events.positions("jobs")}
    for at, (kind, node, item, _) in events.counters.items():
        rank = (
            sum(c[:2] == (kind, node) for other, c in events.counters.items() if other < at)
            if kind in ("source", "down")
            else item
        )
        groups.setdefault((kinds.get(node), kind, rank), []).append(at)  # type: ignore[arg-type]
    groups["time"] = [events.size] if problem.question.within else []

    def spread(positions: list[int]) -> float:
        means = [mass @ values[at] / mass.sum() for at in positions]
        pairs = zip(positions, means, strict=True)
        return float(
            np.sqrt(np.mean([mass @ (values[at] - m) ** 2 for at, m in pairs]) / mass.sum())
        )

    def knots(positions: list[int], most: int) -> list[float]:
        known = {f.knot for f in guide.features if f.value in positions and f.times == ONE}
        pooled = np.concatenate([values[at] for at in positions])
        return _knots(pooled, np.tile(mass, len(positions)), known, most)

    # Each entry is one feature for each of some alike nodes, its scale, and how soon it is dropped.
    entries: list[tuple[list[Feature], float, int]] = []
    for positions in groups.values():
        if not positions or positions == [part.progress] or not (size := spread(positions)):
            continue
        if positions == [events.size]:
            entries += [
                ([Feature(events.size, k)], 4.0, 0) for k in (0, 0.03, 0.1, 0.25, 0.5, 0.75)
            ]
            continue
        kind, node, _, most = events.counters[positions[0]]
        own = knots(positions, 7 if kind == "jobs" else 3) if most > 1 else [0.0]
        if (
            kind == "jobs"
            and 3 < most < np.inf
            and any((values[at] >= most).any() for at in positions)
        ):
            own = sorted({*own, most - 1, most - 3})
        entries += [
            ([Feature(at, k) for at in positions], 1 / max(size, 0.7), int(k > 0)) for k in own
        ]
        queues = [jobs.get(events.counters[at].node, part.progress) for at in positions]
        if kind != "jobs" and queues != [part.progress]:  # a phase matters more with jobs there
            lengths = knots(queues, 7)
            scale = 0.7 / max(size, 0.7) / max(spread(queues), 0.7)
            for knot in sorted(
                {0.0, lengths[min(1, len(lengths) - 1)], lengths[len(lengths) * 2 // 3]}
            ):
                pairs = zip(queues, positions, strict=True)
                entries.append(([Feature(queue, knot, at) for queue, at in pairs], scale, 2))

    free = [f for f in guide.features if f.value == part.progress and f.times == ONE]
    free = list(
        dict.fromkeys(
            [Feature(ONE), *free, *(Feature(part.progress, k) for k in guide.knots.tolist())]
        )
    )
    listed = [
        (
            late,
            abs(depth[events.counters[f.value].node or 0]) if f.value in events.counters else 0,
            group,
            f,
            scale,
        )
        for group, (features, scale, late) in enumerate(entries)
        for f in features
    ]
    lates, depths, group, chosen, scales = (
        zip(*sorted(listed)[:MOST_FITTED], strict=True) if listed else [()] * 5
    )
    apart = np.abs(np.subtract.outer(depths, depths)) / max(depth.max() / 2, 2)
    likeness = np.equal.outer(group, group) * np.exp(-(apart**2))
    return Prior(
        [*free, *chosen],
        len(free),
        np.array(scales) * np.where(np.array(lates) > 0, BENT, 1),
        likeness,
    )
