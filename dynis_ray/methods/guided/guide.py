"""A guide V: a positive function of the state, about proportional to the reward still to come.

    log V(x) = constant + Σ_f Σ_k weights[f, k] · feature_f(x) · ramp_k(progress(x))

The *progress* is the number of jobs at the nodes that must fill. Ramp 0 is the constant 1, and
ramp k rises from 0 to 1 between two knots of the progress. A feature is max(a − knot, 0) · b for
two values a and b of one node, where b is often 1. So each node has a piecewise linear function
of its jobs and phases, which changes gradually as the event comes nearer.

Jobs at one node can make up for jobs at another, which no such functions can show. So a may also be
a *backlog*: a weighted sum of the jobs at many nodes. Where the event is under way long before its
own nodes fill, the ramps follow a backlog too.

For a delay, the progress is the tracked job's time. There b is a *gate*, which turns a node's
features off once it can no longer hold that job up.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dynis_ray.kernels.events.population import Paths
from dynis_ray.markov.events import ONE, Events, Part
from dynis_ray.markov.tracking import LEVELS
from dynis_ray.methods.guided.stratum import Stratum
from dynis_ray.methods.guided.ways import Marked

_CACHED = 2**15  # numbers


class Feature(NamedTuple):
    """The values are given by their positions. One past them all is the time, then backlogs."""

    value: int
    knot: float = 0.0
    times: int = ONE

    def size(self, values: dict[int, np.ndarray]) -> np.ndarray:
        above = np.maximum(values[self.value] - np.float32(self.knot), 0)
        return above if self.times == ONE else above * values[self.times]


@dataclass(frozen=True, eq=False)
class Guide:
    knots: np.ndarray
    features: tuple[Feature, ...]
    weights: np.ndarray  # [feature, ramp]
    constant: float
    ceiling: float  # log V is cut off here
    fitted: bool = False  # only then does V know that the reward stops growing at the event
    most_tilt: float = 100.0  # of one move, in powers of two; enough for any ratio of two rates
    # Of one event. Where V is wrong, a lower tilt would hide paths of great weight from the whole
    # run. Where it is right, this wastes at most that share of the steps.
    least_tilt: float = 0.02
    # Under a right V, the tilted rates add up to no more than the true ones, unless time is short.
    # So no event gets over this many times that sum. It would leave the others no chance.
    most_rate: float = 2.0
    floors: Sequence[Sequence[float]] = ()  # some marks, each with the least tilt of its cause
    caps: Sequence[Sequence[float]] = ()  # and likewise with the greatest
    backlogs: Sequence[Sequence[Sequence[float]]] = ()  # each has some counters with their weights
    by_backlog: bool = False  # whether the ramps follow the first of those, and not the progress

    def axis(self, events: Events) -> int:
        """The value that the ramps follow."""
        return events.size + 1 if self.by_backlog else events.parts[0].progress

    def along(self, problem: Stratum, paths: Paths) -> np.ndarray:
        """That value, for each path."""
        if not self.by_backlog:
            return progress_of(problem, paths)
        counters, shares = np.array(self.backlogs[0], np.float32).T
        return np.einsum("pc,c->p", paths.states[:, counters.astype(int)], shares)

    def record(self) -> dict[str, Any]:
        lists = {key: [list(x) for x in vars(self)[key]] for key in ("features", "floors", "caps")}
        lists["backlogs"] = [[list(term) for term in terms] for terms in self.backlogs]
        return vars(self) | lists | {"knots": self.knots.tolist(), "weights": self.weights.tolist()}

    @classmethod
    def restore(cls, record: dict[str, Any]) -> "Guide":
        features = tuple(Feature(*feature) for feature in record["features"])
        knots, weights = np.array(record["knots"]), np.array(record["weights"])
        return replace(cls(**record), knots=knots, features=features, weights=weights)

    def rounded(self) -> "Guide":
        """With five digits, which keeps the last bits of a BLAS out of the result."""
        weights = np.array([[float(f"{w:.5g}") for w in row] for row in self.weights.round(8)])
        used = weights.any(axis=1) | (np.arange(len(weights)) == 0)
        features = tuple(f for f, kept in zip(self.features, used, strict=True) if kept)
        constant, ceiling = round(self.constant, 3), round(self.ceiling, 3)
        return replace(
            self, features=features, weights=weights[used], constant=constant, ceiling=ceiling
        )

    def with_features(self, features: list[Feature]) -> "Guide":
        """The same function, with weights of 0 for those that are new."""
        every = tuple(dict.fromkeys([*self.features, *features]))
        weights = np.pad(self.weights, ((0, len(every) - len(self.features)), (0, 0)))
        return replace(self, features=every, weights=weights)

    def plus(self, added: dict[Feature, float]) -> "Guide":
        """With more weight on some features, at any progress."""
        new = self.with_features(list(added))
        new.weights[[new.features.index(feature) for feature in added], 0] += list(added.values())
        return new

    def power(self, exponent: float) -> "Guide":
        """V to this power: flatter below 1, and steeper above."""
        scaled = {key: exponent * vars(self)[key] for key in ("weights", "constant", "ceiling")}
        return replace(self, **scaled)

    def only(self, value: int) -> "Guide":
        """With no weight on any other value."""
        own = np.array([feature.value == value for feature in self.features])
        return replace(self, weights=self.weights * own[:, None])

    def moved(self, old: Marked, new: Marked) -> "Guide":
        """For another way of the same place. A cause that it does not need counts as met."""
        place = {old.size + k: new.size + k for k in range(1 + len(self.backlogs))}
        for mark, at in old.lacking.items():
            place |= {at: new.lacking[mark]} if mark in new.lacking else {mark: ONE, at: -1}
        rows: dict[Feature, np.ndarray] = {}
        for feature, row in zip(self.features, self.weights, strict=True):
            if (own := feature._replace(value=place.get(feature.value, feature.value))).value >= 0:
                rows[own] = rows.get(own, 0) + row
        return replace(self, features=tuple(rows), weights=np.array([*rows.values()]))

    def log_tilts(
        self, before: dict[int, np.ndarray], after: dict[int, np.ndarray], axis: int
    ) -> np.ndarray:
        """The kernel's stand-in for log V(after) − log V(before). Features and ramps move apart."""
        own = [k for k, feature in enumerate(self.features) if feature.value in before]
        old, new = (np.array([self.features[k].size(x) for k in own]).T for x in (before, after))
        now, then = self.ramps(before[axis]), self.ramps(after[axis])
        weights = self.weights[own]
        return ((new - old) @ weights * now + old @ weights * (then - now)).sum(axis=1)

    def ramps(self, progress: np.ndarray) -> np.ndarray:
        """[state, ramp]."""
        rises = ((progress[:, None] - self.knots[:-1]) / np.diff(self.knots)).clip(0, 1)
        return np.column_stack([np.ones(len(progress)), rises])


def read_values(
    problem: Stratum, part: Part, paths: Paths, backlogs: Sequence = ()
) -> dict[int, np.ndarray]:
    """The values that features can use, by position."""
    events, states = problem.events, _by_value(paths.states)
    values = dict(enumerate(states))
    values[events.size] = _share_left(problem, paths)
    values[part.progress] = progress_of(problem, paths, part)
    for at, terms in enumerate(backlogs, start=events.size + 1):
        values[at] = sum(np.float32(amount) * values[counter] for counter, amount in terms)
    if problem.tracks:
        for gate in set(events.gates.values()) - {ONE}:
            terms = events.dynamics.gauges.row(gate - len(events.start)).items()
            values[gate] = sum(np.float32(amount) * values[at] for at, amount in terms)
    return values


def progress_of(problem: Stratum, paths: Paths, part: Part | None = None) -> np.ndarray:
    """For the problem's first part, unless another is given."""
    if problem.tracks:
        return (
            LEVELS * (1 - _share_left(problem, paths).clip(0)) * bool(problem.question.time_limit)
        )
    counters = progress_counters(problem.events, part or problem.events.parts[0])
    return paths.states[:, counters].sum(axis=1, dtype=np.float32)


def _share_left(problem: Stratum, paths: Paths) -> np.ndarray:
    return (paths.time_left / (problem.question.time_limit or 1)).astype(np.float32)


def _by_value(states: np.ndarray) -> np.ndarray:
    """The transpose, made from a few rows at a time that stay in the CPU's cache."""
    found, rows = np.empty(states.shape[::-1], np.float32), _CACHED // states.shape[1] + 1
    for first in range(0, len(states), rows):
        found[:, first : first + rows] = states[first : first + rows].T
    return found


def progress_counters(events: Events, part: Part) -> list[int]:
    nodes = {node for nodes, _ in part.goals for node in nodes}
    return [at for at in events.positions("jobs") if events.counters[at].node in nodes]
