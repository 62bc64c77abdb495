"""From a problem to the simulator's tables."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dynis_ray.kernels.jobs import records as r
from dynis_ray.kernels.jobs.draws import NOT_FORCED
from dynis_ray.kernels.jobs.looks import LEVELS
from dynis_ray.kernels.jobs.measures import passed_table
from dynis_ray.kernels.jobs.simulator import Model
from dynis_ray.model.fates import asked_nodes
from dynis_ray.model.laws import TimeLaw, exponential
from dynis_ray.model.nodes import Balancer, Call, Routes
from dynis_ray.model.problem import Problem
from dynis_ray.simulation import laws
from dynis_ray.simulation.builder import SELDOM, Builder
from dynis_ray.simulation.features import Features
from dynis_ray.simulation.laws import whole
from dynis_ray.simulation.switches import NEVER, Switch, switches_of
from dynis_ray.simulation.view import HORIZON, view_of

_MEASURES = {"tail": r.TAIL, "overflow": r.OVERFLOW, "loss": r.LOSS, "summary": r.FIGURES}
_MEASURES |= {"abandonment": r.ABANDONMENT, "waiting_time": r.WAIT, "response_time": r.STAY}
_DISCIPLINES = {"priority": r.PRIORITY, "preemptive": r.PREEMPTIVE, "sharing": r.SHARING}
_WHEN_FULL = {"lose": r.LOSE, "block": r.BLOCK, "repeat": r.REPEAT}
_MOST_CAUSES = 16  # that are told apart; past that, those of one kind are one


class Asked(NamedTuple):
    """What a model counts, and how its paths begin. Times are in the job's unit."""

    thresholds: Sequence[float] = ()
    foci: Sequence[float] = ()  # the first is what a path earns by
    warm_up: float = 0.0
    usual_jobs: float = -1  # a cause is forgotten at no more than these
    horizon: bool = False  # whether a path ends at `within`
    calm: bool = False  # no seldom switch goes on, and no path ends
    row: int | None = None  # of a schedule, at which paths begin
    pooled: bool = True


class Translation:
    """A problem's `model`, and the words for its `places` and `causes`."""

    def __init__(self, problem: Problem, asked: Asked) -> None:
        self._view = view = view_of(problem)
        self._asked, self._network, self.ticks = asked, problem.network, view.scales.ticks
        self._switches, self._order = [*switches_of(view)], self._stations()
        nodes, kept = self._network.nodes, np.flatnonzero(view.kept).tolist()
        streams = sum(bool(nodes[i].arrivals) for i in kept) + len(self._network.sources)
        self._build = Builder(view.scales, len(self._order) + len(self._switches) + 1 + streams)
        limit = asked.foci[0] if asked.foci else 0.0
        self.features = Features(view, self._build, limit, asked.horizon, asked.pooled)
        self._turns: dict[tuple, int] = {}
        self._streams: dict[tuple[str, int], int] = {}
        self.calls = [(i, k) for i in kept for k in range(len(nodes[i].calls))]
        self._add_stations(self._add_groups())
        self._add_lines()
        self._add_streams()
        self.origin = max(map(self._add_switch, self._switches), default=0.0)
        self.origin = float(math.ceil(self.origin + 1.25 * asked.warm_up * self.ticks))
        self.causes, numbers = self._numbered_causes()
        self.model = self._finish(self._build.finish(numbers), limit)

    @property
    def places(self) -> list[str]:
        problem, nodes = self._view.problem, self._network.nodes
        if problem.question.buffers:
            return problem.place_names
        calls = [f"call {k + 1} of {nodes[i].title}, in tries that failed" for i, k in self.calls]
        return [f"node {node.title}" for node in nodes] + calls

    @property
    def longest_outage(self) -> float:
        """Or surge: its mean, in ticks."""
        means = (1 / mode.law.rate for x in self._switches for mode in x.modes if mode.cause)
        return max(means, default=0.0) * self.ticks

    def _stations(self) -> dict[int, int]:
        """By each line. Those furthest on come first, so that at a tie they make room first."""
        network, layout = self._network, self._network.layout
        depth, front = (
            np.zeros(len(network)),
            network.arrival_rates + network.column("population") > 0,
        )
        while front.any():
            depth[front] = depth.max() + 1
            front = layout.edges[front].any(axis=0) & (depth == 0)
        firsts = {
            layout.lines(i)[0] for i in np.flatnonzero(self._view.kept & ~layout.routers).tolist()
        }
        return {first: k for k, first in enumerate(sorted(firsts, key=lambda i: (-depth[i], i)))}

    def _station(self, line: int) -> int:
        return self._order.get(self._network.layout.lines(line)[0], r.NOWHERE)

    def _add_groups(self) -> list[set[int]]:
        """The buffers come first. Return the stations of each."""
        build, problem, found = self._build, self._view.problem, []
        flags = {name: r.STATE.fields[name][1] for name in ("full", "watched")}  # type: ignore[index]
        flags["unread"] = build.part()  # nothing asks how many shared capacities are full
        groups = [(*own, "full") for own in problem.buffers]
        groups += [(problem.question.until_empty, 1, "watched")] * bool(
            problem.question.until_empty
        )
        for nodes, level, flag in [*groups, *((*own, "unread") for own in self._network.shared)]:
            found.append({*map(self._station, nodes)})
            shared, members = (
                flag == "unread",
                [k in found[-1] for k in range(len(self._order) + 1)],
            )
            first = build.extend("members", members * shared)[0]
            keys = {"level": level, "flag": flags[flag], "shared": shared, "members": first}
            build.add("groups", count=build.part(), **keys)
        return found

    def _add_stations(self, groups: list[set[int]]) -> None:
        build, network = self._build, self._network
        for first, slot in self._order.items():
            node, lines = network.nodes[first], network.layout.lines(first)
            links = build.extend("links", [k for k, own in enumerate(groups) if slot in own])
            fastest = node.speed[-1][0] if node.speed else 0
            speeds = [node.speed_at(k) for k in range(fastest + 1)]
            speed = network.phases.service_speed[0, first]
            build.add(
                "stations",
                pool=build.part(r.POOL, servers=node.servers, speed=speed),
                slot=slot,
                first_line=lines[0],
                last_line=lines[-1] + 1,
                discipline=_DISCIPLINES.get(node.discipline, r.FIRST_COME),
                speeds=build.extend("speeds", speeds)[0],
                fastest=fastest,
                first_link=links[0],
                last_link=links[1],
            )
        wall = len(self._order) + len(self._switches)
        build.add("stations", pool=build.part(r.POOL, speed=1, pace=1), slot=wall)

    def _route(
        self, sender: int, routes: Routes, balancer: Balancer | None = None, turn: Any = 0
    ) -> int:
        """What the chances lack of 1 leads nowhere, and so does a node that is left out."""
        build, nodes, kept = self._build, self._network.nodes, self._view.kept
        if balancer and any(kept[target] for target in balancer.targets):
            first = len(build.rows["options"])
            for target in balancer.targets:
                build.add("options", value=target if kept[target] else r.NOWHERE)
            keys = {"first": first, "count": len(balancer.targets), "sample": balancer.sample}
            if balancer.rule == "shortest":
                return build.add("choices", rule=r.SHORTEST, **keys)
            rota = turn, *(self._network.layout.lines(i)[0] for i in (sender, *balancer.targets))
            turn = self._turns[rota] = self._turns.get(rota) or build.part()
            return build.add("choices", rule=r.IN_TURN, turn=turn, **keys)
        options = [(target, chance) for target, chance in routes if kept[target]]
        rate = self._network.throughputs[sender]
        causes = {
            i: (f"a job sent from {nodes[sender].title} to {nodes[i].title}", rate)
            for i, _ in options
        }
        rest = 1 - math.fsum(chance for _, chance in options)
        return build.choice([*options, (r.NOWHERE, rest * (rest > 1e-12))], causes)

    def _per_tick(self, law: TimeLaw | None, speed: float = 1.0) -> float:
        return law.rate * speed / self.ticks if law else 0.0

    def _add_lines(self) -> None:
        build, network, view = self._build, self._network, self._view
        asked = asked_nodes(network, view.question)
        shared = network.mask([i for own in network.shared for i in own.nodes])
        limited = shared | np.isfinite(network.column("capacity"))
        limited[[i for i, key, _ in network.scheduled if key == "capacity"]] = True
        for i, node in enumerate(network.nodes):
            if not view.kept[i] and self._station(i) == r.NOWHERE:
                build.add("lines", station=r.NOWHERE)
                continue
            routes = tuple(
                (k, network.routing[i, k]) for k in np.flatnonzero(network.routing[i]).tolist()
            )
            patience = node.patience or (
                exponential(node.abandon_rate) if node.abandon_rate else None
            )
            timed = view.question.delay and (network.is_entered[i] if view.whole else asked[i])
            calls = [
                self._add_call(i, k, call) for k, call in enumerate(node.calls * int(view.kept[i]))
            ]
            stall = self._stall(i)
            build.add(
                "lines",
                station=self._station(i),
                queue=build.part(r.QUEUE, capacity=node.capacity),
                service=build.law(node.service if node.serves else None),
                per_service=self._per_tick(node.service),
                patience=build.law(patience),
                per_patience=self._per_tick(patience),
                to=self._route(i, routes, node.balancer),
                overflow=self._route(i, node.overflow_to),
                retreat=self._route(i, node.abandon_to),
                when_full=_WHEN_FULL[node.when_full],
                first_call=min(calls, default=0),
                last_call=max(calls, default=-1) + 1,
                asked=asked[i] and not view.question.buffers,
                limited=limited[i],
                shares=shared[i],
                features=0
                if node.is_router
                else self.features.of_line(i, bool(timed), "cause" in stall),
                **stall,
            )

    def _stall(self, line: int) -> dict[str, Any]:
        """A service that has stalled is a cause, if there seldom is one."""
        node, flow = self._network.nodes[line], self._network.throughputs[line]
        age, hazard = laws.stall(node.service) if node.serves else (math.inf, 0.0)
        if max(flow / node.service.rate, 1) * math.exp(-hazard) > SELDOM:
            return {"stall": math.inf}
        words = f"a very long service at {node.title}"
        return {
            "stall": age * self.ticks,
            "cause": self._build.cause(words, flow * math.exp(-hazard)),
        }

    def _add_call(self, caller: int, number: int, call: Call) -> int:
        build, finite = self._build, math.isfinite(call.timeout)
        first, last = build.extend(
            "callees", [self._route(caller, *x, number + 1) for x in call.jobs]
        )
        pauses = [dict(build.rows["laws"][build.law(law)]) for law in call.backoffs]
        return build.add(
            "calls",
            timeout=whole(call.timeout * self.ticks) if finite else 0,
            per_time=1 / (call.timeout * self.ticks),
            first=first,
            last=last,
            need=call.need,
            attempts=call.attempts,
            backoff=build.extend("laws", pauses)[0],
            backoffs=len(pauses),
            cancel=call.cancel,
        )

    def _add_streams(self) -> None:
        network, build = self._network, self._build
        every: list[tuple] = [
            ("arrivals", i, i, x.arrivals, x.batch, network.phases.arrival_speed[0, i])
            for i, x in enumerate(network.nodes)
            if x.arrivals
        ]
        every += [
            ("source", k, x.node, exponential(x.rate), [(1, 1)], 0)
            for k, x in enumerate(network.sources)
        ]
        for key, item, line, law, batch, speed in (own for own in every if self._view.kept[own[2]]):
            title, ages = network.nodes[line].title, not law.is_exponential
            causes = {size: (f"a batch of {size} at {title}", law.rate) for size, _ in batch}
            self._streams[key, item] = build.add(
                "streams",
                line=line,
                law=build.law(law),
                age=build.law(law if ages and self._view.question.long_run else None, True),
                per_gap=self._per_tick(law),
                batch=build.choice(batch, causes),
                clock=build.part(r.CLOCK, speed=speed),
                features=self.features.add(("gap", self.features.kind(line)), ages),
            )

    def _setting(self, key: str, item: int, value: float) -> dict[str, Any]:
        rows, keys = self._build.rows, {"value": value, "station": r.NOWHERE, "stream": r.NOWHERE}
        if key in ("arrivals", "source"):
            stream = self._streams[key, item]
            return keys | {
                "stream": stream,
                "at": rows["streams"][stream]["clock"] + _offset(r.CLOCK, "speed"),
            }
        at = (
            rows["lines"][item]["queue"]
            if key == "capacity"
            else rows["stations"][self._station(item)]["pool"]
        )
        at += _offset(r.QUEUE if key == "capacity" else r.POOL, key)
        return keys | {"station": self._station(item), "at": at, "adds": key == "down"}

    def _add_switch(self, switch: Switch) -> float:
        """Return its lead."""
        build, scales, asked = self._build, self._view.scales, self._asked
        first, seldom, modes = len(build.rows["modes"]), switch.is_seldom(scales.pace), switch.modes
        is_schedule = bool(self._network.schedule) and switch is self._switches[-1]
        seldom, start = (
            seldom and not is_schedule,
            asked.row if is_schedule and asked.row is not None else switch.start,
        )
        start, offset = 0 if seldom and asked.calm and start is None else start, 0.0
        span = math.fsum(1 / mode.law.rate for mode in modes if mode.law is not NEVER)
        for k, mode in enumerate(modes):
            calm = seldom and k == 0
            settings = build.extend("settings", [self._setting(*own) for own in mode.settings])
            causes = {first + to: ("", 0.0) for to, _ in mode.following if not asked.calm}
            forced = calm and not (mode.law.true and mode.law.true.bounded)
            number = (
                build.add("seldoms", switch=len(build.rows["switches"]), option=r.NOWHERE)
                if forced
                else r.NOWHERE
            )
            is_drawn = start is None and not self._view.question.long_run
            if rare := mode.share * (is_drawn and mode.share < SELDOM):
                build.add("starts", switch=len(build.rows["switches"]), option=first + k)
            per_time = LEVELS / (span if is_schedule else 1 / mode.law.rate) / self.ticks
            build.add(
                "modes",
                law=build.law(NEVER if calm and asked.calm else mode.law),
                age=build.law(mode.law, True) if start is None else r.NOWHERE,
                next=build.choice([(first + to, chance) for to, chance in mode.following], causes),
                first=settings[0],
                last=settings[1],
                cause=mode.cause and build.cause(mode.cause, mode.share * mode.law.rate),
                seldom=number,
                row=k if is_schedule and self._view.question.long_run else r.NOWHERE,
                level=mode.level,
                offset=offset,
                rare=rare,
                per_time=per_time * (not mode.law.is_exponential),
            )
            offset += is_schedule * (mode.law is not NEVER) * LEVELS / mode.law.rate / span
        lead = (
            seldom
            * self._view.question.long_run
            * (not asked.calm)
            * switch.lasting
            * scales.stretch
        )
        ages = any(not mode.law.is_exponential for mode in modes)
        kind = "switch", self.features.kind(switch.node), repr(modes[-1].law), modes[-1].level
        shares = [
            (first + k, mode.share if start is None else float(k == start))
            for k, mode in enumerate(modes)
        ]
        build.add(
            "switches",
            lead=math.ceil(lead * self.ticks),
            start=build.choice(shares),
            aged=start is None,
            clock=build.part(r.CLOCK),
            features=self.features.add(kind, True, ages),
        )
        return math.ceil(lead * self.ticks)

    def _numbered_causes(self) -> tuple[list[str | None], dict[str, int]]:
        """The rarest is last, so that it is the one that a path remembers."""
        every = sorted(self._build.causes, key=lambda words: -self._build.causes[words])
        groups: dict[str, list[str]] = {}
        for words in every:
            groups.setdefault(words if len(every) <= _MOST_CAUSES else words[:7], []).append(words)
        names = [
            own[0] + f" or one of {len(own) - 1} like it" * (len(own) > 1)
            for own in groups.values()
        ]
        return [None, *names], {x: k for k, own in enumerate(groups.values(), start=1) for x in own}

    def _finish(self, tables: dict[str, np.ndarray], limit: float) -> Model:
        asked, question, network = self._asked, self._view.question, self._network
        for name, times in (("thresholds", asked.thresholds), ("foci", asked.foci)):
            tables[name] = whole(np.array(times, float) * self.ticks)
        tables["passed"] = passed_table(tables["thresholds"])
        tables["queues"] = np.array(question.origin.queues) * self._view.kept
        counted = {
            "line": "lines",
            "station": "stations",
            "stream": "streams",
            "switch": "switches",
        }
        counted |= {"seldom": "seldoms", "start": "starts", "threshold": "thresholds"}
        numbers: dict[str, float] = {
            f"{key}_count": len(tables[name]) for key, name in counted.items()
        }
        numbers |= {
            "focus_count": max(len(asked.foci), 1),
            "place_count": len(self.places),
            "cause_count": len(self.causes),
            "feature_count": self.features.count,
            "pools": tables["stations"]["pool"][0],
            "wall": len(self._order),
            "leaves": 1 << self._build.slot_bits,
            "slot_bits": self._build.slot_bits,
            "horizon": HORIZON,
            "blank_bytes": len(tables["blank"]),
            "measure": r.TAIL if asked.calm and question.buffers else _MEASURES[question.measure],
            "whole": self._view.whole,
            "count_lost": bool(question.delay and question.delay.count_lost),
            "full_needed": len(self._view.problem.buffers) if question.all_full else 1,
            "until_empty": bool(question.until_empty),
            "usual_jobs": asked.usual_jobs,
            "origin": self.origin,
            "warm_up": math.floor(asked.warm_up * self.ticks),
            "within": (question.within or math.inf) * self.ticks,
            "limit": tables["foci"][0] if limit else 0.0,
            "forced": NOT_FORCED,
            "ring": 2**62,
        }
        rows = len(network.schedule.starts) if network.schedule and question.long_run else 1
        rows += bool(question.within and not asked.horizon)
        return Model(tables, numbers, self.features.inputs, rows)


def _offset(dtype: np.dtype, name: str) -> int:
    return dtype.fields[name][1]  # type: ignore[index]
