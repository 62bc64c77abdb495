"""Which features a problem has. `kernels/jobs/looks.py` finds their values.

A stored net reads them by position, so a change here needs a new format.
"""

from collections import Counter
from collections.abc import Hashable

import numpy as np

from dynis_ray.kernels.jobs.looks import LONGEST, POOLED
from dynis_ray.model.fates import asked_nodes
from dynis_ray.simulation.builder import Builder
from dynis_ray.simulation.view import View


class Features:
    """The places of the features, with those of alike nodes pooled. So what a net learns of one
    copy it knows of all, and 60 copies are no more to learn than 4."""

    def __init__(
        self, view: View, build: Builder, limit: float, horizon: bool, pooled: bool
    ) -> None:
        """`limit` is the age at which a job is late. `horizon` is whether a path ends at a time."""
        self._view, self._build, self._limit, self._pooled = view, build, limit, pooled
        self._places: dict[Hashable, int] = {}
        self._members = Counter[int]()
        self.jobs: dict[int, int] = {}  # for each line, the place of its jobs
        self._stalling: list[int] = []  # the places of the ages of services that can stall
        outages = len(view.network.breakdowns) + len(view.network.sources)
        self.add("state", True, bool(limit), outages > 1, horizon)

    def add(self, kind: Hashable, *used: object) -> int:
        """Return where the table has their places."""
        places = [
            self._places.setdefault((kind, k), POOLED * len(self._places)) if own else -1
            for k, own in enumerate(used)
        ]
        self._members.update(place for place in places if place >= 0)
        return self._build.extend("places", places)[0]

    def of_line(self, index: int, timed: bool, stalls: bool) -> int:
        node = self._view.network.nodes[index]
        ages = node.serves and not node.service.is_exponential
        several = node.servers > 1 or node.discipline == "sharing"
        tries = any(call.attempts > 1 or call.timeout < np.inf for call in node.calls)
        late, waits = timed and self._limit, node.servers < np.inf and node.discipline != "sharing"
        used = True, late, late and waits, ages, ages and several, node.patience, tries, tries
        first = self.add(("line", self.kind(index)), *used)
        self.jobs[index] = self._build.rows["places"][first]
        self._stalling += [self._build.rows["places"][first + LONGEST]] * stalls
        return first

    @property
    def aim(self) -> np.ndarray:
        """Weights for the inputs that the question is about: its nodes' jobs, and a job's age."""
        network, question = self._view.network, self._view.question
        nodes = [i for own in question.buffers for i in own.nodes]
        nodes = nodes or np.flatnonzero(asked_nodes(network, question)).tolist()
        if question.measure in ("loss", "abandonment") and self._view.whole:
            losing = np.isfinite(network.column("capacity")) | (network.column("abandon_rate") > 0)
            nodes = [i for i in nodes if losing[i] or network.nodes[i].patience] or nodes
        places = [self.jobs[i] for i in nodes if i in self.jobs]
        return np.isin(self.inputs, [*places, self._places.get(("state", 1), -1)]).astype(
            np.float32
        )

    @property
    def stalls(self) -> np.ndarray:
        """Which inputs are the ages of such services."""
        return np.isin(self.inputs, self._stalling)

    def kind(self, index: int | None) -> Hashable:
        """It is the same for nodes that could change places."""
        if index is None or not self._pooled:
            return index
        network, question, layout = (
            self._view.network,
            self._view.question,
            self._view.network.layout,
        )
        node = network.nodes[index]
        paced = network.schedule.values if network.schedule else ()
        switches: list[tuple] = [*network.sources, *network.breakdowns, *paced]
        own = [x[1:] for x in switches if x[0] == index]
        sets: list[object] = [(index in x.nodes) * x.capacity for x in network.shared]
        buffers = [(k, x) for k, x in enumerate(question.buffers) if index in x.nodes]
        sets += [(x.capacity, x.nodes[1:] and k) for k, x in buffers]
        ways = (network.routing, layout.overflows, layout.retreats, layout.calling)
        routes = [(x[index].tobytes(), x[:, index].tobytes()) for x in ways]
        speeds = [x[:, index].tobytes() for x in network.phases[1:]]
        place = index in (question.at, *question.copies), len(node.lines)
        return repr((node._replace(name="", lines=()), own, sets, place)), *routes, *speeds

    @property
    def count(self) -> int:
        return POOLED * len(self._places)

    @property
    def inputs(self) -> np.ndarray:
        """One part has one value, and two have two."""
        sizes = {place: k if k < 3 else POOLED for place, k in self._members.items()}
        return np.array([place + k for place in sorted(sizes) for k in range(sizes[place])])
