"""From the nodes that users write to those of the model: one for each copy and each class."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dynis_ray import limits
from dynis_ray.errors import JobError
from dynis_ray.job.calls import CallSection
from dynis_ray.job.laws import LawSection
from dynis_ray.job.nodes import ClassSection, NodeSection, OverflowSection, count
from dynis_ray.job.references import Directory
from dynis_ray.job.routes import BalancerSection
from dynis_ray.model.laws import exponential
from dynis_ray.model.network import ROUNDING
from dynis_ray.model.nodes import Balancer, Call, Node, Routes, Schedule

Line = tuple[int, str | None]  # a node's position in the directory, and a class

_NOTHING_SPECIAL = ClassSection()


class Assembly:
    def __init__(
        self,
        nodes: Mapping[str, NodeSection],
        directory: Directory,
        classes: Sequence[str],
        sources: Sequence[Line],
    ) -> None:
        self._directory, self._classes = directory, classes
        self._written = [(name, x) for name, x in nodes.items() for _ in range(x.count or 1)]
        for name, node in nodes.items():
            self._check_classes(f"network.nodes.{name[:60]}", node)
        self.reached = self._reached(sources)
        kinds: Sequence[str | None] = classes or [None]
        self.lines = [
            (at, kind)
            for at in range(len(self._written))
            for kind in [kind for kind in kinds if (at, kind) in self.reached] or kinds[:1]
        ]
        if len(self.lines) > limits.NODES:
            reason = f"counted once for each class, the nodes pass the limit of {limits.NODES:,}"
            raise JobError("network.classes", reason)
        self.position = {line: index for index, line in enumerate(self.lines)}

    def _check_classes(self, field: str, node: NodeSection) -> None:
        for name in node.classes or ():
            check_class(f"{field}.classes.{name[:60]}", name, self._classes)
        for key in ("arrivals", "population") if len(self._classes) > 1 else ():
            if getattr(node, key):
                form = f"Put it under `classes: {{{self._classes[0]}: ...}}`"
                raise JobError(f"{field}.{key}", f"its jobs need a class. {form}")

    def _own(self, line: Line) -> ClassSection:
        return (self._written[line[0]][1].classes or {}).get(line[1] or "", _NOTHING_SPECIAL)

    def _key(self, line: Line, key: str) -> Any:
        own = getattr(self._own(line), key)
        return getattr(self._written[line[0]][1], key) if own is None else own

    def _field(self, line: Line, key: str) -> str:
        special = getattr(self._own(line), key, None) is not None
        return (
            f"network.nodes.{self._written[line[0]][0][:60]}{f'.classes.{line[1]}' * special}.{key}"
        )

    def _routes(self, line: Line, key: str) -> dict[int, float]:
        given = self._key(line, key) if key == "to" else getattr(self._written[line[0]][1], key)
        given = given.to if isinstance(given, OverflowSection) else given
        return self._chances(self._field(line, key), given, checked=key != "to")

    def _chances(self, field: str, given: Any, checked: bool = True) -> dict[int, float]:
        """By position in the directory. Copies, and a balancer's targets, get equal shares."""
        groups: list[tuple[list[int], float]] = []
        if isinstance(given, BalancerSection):
            groups = [(self._targets(field, given), 1.0)]
        elif isinstance(given, dict):
            groups = [(self._directory.members(field, name), p) for name, p in given.items()]
        found: dict[int, float] = {}
        for members, chance in groups:
            found |= {at: found.get(at, 0.0) + chance / len(members) for at in members if chance}
        if checked and (total := math.fsum(found.values())) > 1 + ROUNDING:
            raise JobError(field, f"its probabilities sum to {total:.10g}, which is above 1")
        return found

    def _asked(self, line: Line) -> list[tuple[str, CallSection, list[dict[int, float]]]]:
        """Each call's field and keys, and the chances of where each job of a try goes."""
        found = []
        for number, call in enumerate(self._key(line, "calls") or (), start=1):
            field = f"{self._field(line, 'calls')}[{number}]"
            jobs = [{at: 1.0} for at in self._directory.all(f"{field}.all", call.all or ())]
            if (call.need or 0) > len(jobs):
                raise JobError(f"{field}.need", f"it is more than the {len(jobs)} nodes listed")
            found.append((field, call, jobs or [self._chances(f"{field}.to", call.to)]))
        return found

    def _calls(self, line: Line) -> tuple[Call, ...]:
        return tuple(
            Call(
                tuple((self._placed(line, x), self._balancer(line, field, call.to)) for x in jobs),
                call.need or len(jobs),
                call.timeout or math.inf,
                call.attempts,
                tuple(law.build() for law in call.backoff or ()),
                call.cancel,
            )
            for field, call, jobs in self._asked(line)
        )

    def _targets(self, field: str, balancer: BalancerSection) -> list[int]:
        targets = self._directory.all(field, balancer.shortest or balancer.round_robin or ())
        if balancer.round_robin:
            return targets
        if len(set(targets)) < len(targets):
            raise JobError(field, "a node is listed twice")
        if any(self._written[at][1].is_router for at in targets):
            raise JobError(field, "a router holds no jobs, so `shortest` has nothing to compare")
        if (balancer.sample or 0) > len(targets):
            raise JobError(f"{field}.sample", f"it is more than the {len(targets)} nodes listed")
        return targets

    def _reached(self, sources: Sequence[Line]) -> set[Line]:
        every: list[Line] = [
            (at, kind) for at in range(len(self._written)) for kind in self._classes
        ]
        todo = [x for x in every if self._key(x, "arrivals") or self._key(x, "population")]
        todo, seen = todo + list(sources) * bool(self._classes), set[Line]()
        while todo:
            if (line := todo.pop()) not in seen:
                seen.add(line)
                keys = "to", "when_full", "abandon_to"
                todo += [(at, line[1]) for key in keys for at in self._routes(line, key)]
                todo += [(at, line[1]) for *_, jobs in self._asked(line) for x in jobs for at in x]
        return seen

    def lines_of(self, at: int) -> list[int]:
        kinds = self._classes or [None]  # type: ignore[list-item]
        return [self.position[at, kind] for kind in kinds if (at, kind) in self.position]

    def _onward(self, line: Line, key: str) -> Routes:
        return self._placed(line, self._routes(line, key))

    def _placed(self, line: Line, chances: dict[int, float]) -> Routes:
        """A line that no job reaches may have none to lead to."""
        routes = (((at, line[1]), chance) for at, chance in chances.items())
        return tuple((self.position[own], p) for own, p in routes if own in self.position)

    def routing(self) -> np.ndarray:
        routing = np.zeros((len(self.lines),) * 2)
        for row, line in zip(routing, self.lines, strict=True):
            for target, chance in self._onward(line, "to"):
                row[target] = chance
        return routing

    def _balancer(self, line: Line, field: str, to: Any) -> Balancer | None:
        if not isinstance(to, BalancerSection) or to.sample == 1:
            return None
        targets = [self.position.get((at, line[1]), -1) for at in self._targets(field, to)]
        if len(targets) == 1 or -1 in targets:
            return None
        rule = "shortest" if to.shortest else "round_robin"
        return Balancer(rule, tuple(targets), to.sample or len(targets))

    def node(self, line: Line, n: int) -> Node:
        section, lines = self._written[line[0]][1], self.lines_of(line[0])
        service, arrivals = self._key(line, "service"), self._key(line, "arrivals")
        needed = "to" if section.is_router else "service"
        if line in self.reached and not (self._key(line, needed) or self._key(line, "calls")):
            raise JobError(
                self._field(line, needed), f"it is required, as class {line[1]} comes here"
            )
        batch = (self._key(line, "batch") if arrivals else None) or {"1": 1.0}
        sizes = {int(size): chance for size, chance in batch.items() if chance}
        impatient = section if self._own(line).giving_up is None else self._own(line)
        return Node(
            self._directory.names[line[0]],
            service.build() if service else exponential(1.0),
            arrivals.build() if arrivals and arrivals.rate != 0 else None,
            tuple((size, chance / math.fsum(sizes.values())) for size, chance in sizes.items()),
            count(section.servers, n),
            min(count(section.capacity, n), count(self._own(line).capacity, n)),
            section.when_full if isinstance(section.when_full, str) else "lose",
            self._key(line, "giving_up") or 0.0,
            "router" if section.is_router else self._discipline(section, len(lines)),
            self._balancer(line, self._field(line, "to"), self._key(line, "to")),
            self._onward(line, "when_full"),
            self._onward(line, "abandon_to"),
            self.population(line, n),
            tuple(lines) if len(lines) > 1 else (),
            line[1],
            self._calls(line),
            bool(service) or not self._key(line, "calls"),
            LawSection.unless_exponential(impatient.patience),
            tuple((int(jobs), share) for jobs, share in (section.speed or {}).items()),
        )

    def population(self, line: Line, n: int) -> int:
        return int(count(self._key(line, "population") or 0, n))

    def schedule(self, n: int) -> Schedule | None:
        if not (timetable := self._written[0][1].timetable):
            return None
        values = []
        for index, line in enumerate(self.lines):
            node, own = self._written[line[0]][1], self._own(line)
            rooms = [x.in_each_row("capacity") or count(x.capacity, n) for x in (node, own)]
            rows = {
                "arrivals": (own if own.arrivals else node).in_each_row("arrivals"),
                "servers": node.in_each_row("servers"),
                "capacity": np.minimum(rooms[0], rooms[1]).tolist(),
            }
            values += [(index, key, (*x,)) for key, x in rows.items() if isinstance(x, list)]
        return Schedule(timetable.starts, timetable.period, (*values,))

    @staticmethod
    def _discipline(section: NodeSection, lines: int) -> str:
        """With one class, a priority changes nothing."""
        return section.discipline if lines > 1 or section.discipline == "sharing" else "fifo"


def check_class(field: str, name: str, classes: Sequence[str]) -> None:
    if name not in classes:
        known = (
            f"They are {', '.join(classes)}" if classes else "List them there in order of priority"
        )
        raise JobError(field, f"{name[:60]} is not in network.classes. {known}")
