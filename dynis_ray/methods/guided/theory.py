"""The form that large deviations suggest for a guide.

Give each job at node i a factor yᵢ, and let V = ∏ yᵢ^(jobs at i) × ∏ φ(the phase of each clock). A
*clock* is an arrival gap, a server or a source. When it fires, V is multiplied by m = yᵢ for an
arrival, and by m = (Py)ᵢ / yᵢ for a service, where (Py)ᵢ is the mean of y over where the job goes.
Let κ and φ be the Perron root and vector of the clock's rates, with firings counted m times. Then
V grows at the rate Σκ in the mean, and a perfect guide does not grow at all.

So the nodes that must fill get the y = t for which Σκ = 0. Every other node gets yᵢ = (Py)ᵢ, which
leaves its servers alone, unless that is more than its own queue can bear. For one node of a
network with no limits, this guide is nearly perfect. Elsewhere it errs toward too high a V, which
sends the pilots to look at every way in which the event can happen.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from dynis_ray.markov.events import Events, Label, Part
from dynis_ray.methods.guided.guide import Feature
from dynis_ray.methods.guided.settings import SETTINGS
from dynis_ray.methods.guided.stand_in import home_of, stand_in, visits
from dynis_ray.methods.guided.stratum import Stratum
from dynis_ray.model.graph import reachable
from dynis_ray.model.laws import Countdown, TimeLaw

_MOST_LOG = 32.0  # of any factor; a job that only a route of 1e-12 brings needs about this much

Phases = dict[tuple[str, int | None, int], float]  # log φ, by a counter's kind, node and item


class Piece(NamedTuple):
    log_y: np.ndarray
    log_phi: Phases
    growth: float  # Σκ; it is above 0 only under a tight time limit


def _perron(matrix: np.ndarray) -> tuple[float, np.ndarray]:
    """The root, and the logarithm of the right vector over its first entry."""
    if len(matrix) == 1:
        return matrix[0, 0], np.zeros(1)
    roots, vectors = np.linalg.eig(matrix)
    vector = np.abs(vectors[:, roots.real.argmax()]).clip(1e-30)
    return roots.real.max(), np.log(vector / vector[0]).clip(-_MOST_LOG, _MOST_LOG)


def _countdown_perron(law: Countdown, m: float, allowed: np.ndarray) -> tuple[float, np.ndarray]:
    """The same for a law of many stages, where the root solves m · E[exp(−κ × time)] = 1."""
    paces, jumps = -law.rates.diagonal(), np.append(law.exits[0], law.rates[0, 1:]) * allowed
    jumps = jumps if jumps.any() else np.append(law.exits[0], law.rates[0, 1:])
    used, logs = np.flatnonzero(jumps), np.zeros(law.phases)
    paces, log_chances = paces[: used[-1] + 1], np.log(jumps[used] / jumps.sum())

    def by_stage(log_gap: float) -> np.ndarray:  # κ is that far above minus the slowest pace
        return np.log(paces / (paces - paces.min() + math.exp(log_gap))).cumsum() + math.log(m)

    ends = math.log(paces.min()) - 400, math.log(4 * paces.max() * max(m, 1))
    log_gap = brentq(lambda x: np.logaddexp.reduce(by_stage(x)[used] + log_chances), *ends)
    logs[1 : len(paces)] = (found := by_stage(log_gap))[1:] - found[0] + math.log(m)
    return math.exp(log_gap) - paces.min(), logs.clip(-_MOST_LOG, _MOST_LOG)


def of_stages(law: Countdown, logs: np.ndarray, node: int, side: int) -> Phases:
    """The weights of a counter of stages, and of what it has above 1, from those of the phases."""
    first, slope = logs[law.run], (logs[1] - logs[law.run]) / max(law.run - 1, 1) if law.run else 0
    return {("stage", node, side): first, ("later stages", node, side): slope - first}


def weighted(events: Events) -> Iterator[tuple[Feature, tuple[str, int | None, int]]]:
    """The features that theory gives weights to, each with its key in `Phases`."""
    for at, (kind, node, item, _) in events.counters.items():
        yield Feature(at), (kind, node, item)
        if kind == "stage":
            yield Feature(at, 1), ("later stages", node, item)


def _root(growth: Callable[[float], float]) -> float:
    """The log t > 0 at which a convex growth, 0 at 0, comes back to 0. It is 0 if there is none."""
    high = 0.25
    while growth(high) < 0:
        if (high := 2 * high) > _MOST_LOG:
            return _MOST_LOG
    low = high / 2
    while growth(low) >= 0:
        if (low := low / 4) < 1e-6:
            return 0.0
    return brentq(growth, low, high, rtol=1e-5)


class Theory:
    def __init__(self, problem: Stratum, part: Part, means: dict[int, float]) -> None:
        """`means` has the mean of each counter on a plain path."""
        self.never = problem.way.never if problem.way else set()
        self.problem, self.network, self.part = problem, stand_in(problem), part
        self._visits = visits(problem)
        jobs = problem.events.positions("jobs")
        self.means = {problem.events.counters[at].node: means[at] for at in jobs}
        self._pieces: dict[float, Piece] = {}
        self.nodes = np.flatnonzero(problem.relevant)
        law, phases = self.network.phase_law, self.network.phases
        self._speeds = law @ phases.arrival_speed, law @ phases.service_speed
        self._caps: dict[int, float] = {}
        self._allowed: dict[tuple, np.ndarray] = {}

    def allowed(self, kind: str, node: int | None, phases: int) -> np.ndarray:
        """The phases that a clock may go to."""
        if (key := (kind, node)) not in self._allowed:
            self._allowed[key] = np.array([Label(*key, k) not in self.never for k in range(phases)])
        return self._allowed[key]

    def _perron(self, matrix: np.ndarray, kind: str, node: int | None) -> tuple[float, np.ndarray]:
        """For the phases of a clock that can be reached without what never happens."""
        allowed = self.allowed(kind, node, len(matrix))
        if allowed.all():
            return _perron(matrix)
        kept = reachable((matrix > 0) & allowed, np.arange(len(matrix)) == allowed.argmax())
        logs, never = np.zeros(len(matrix)), (matrix * ~allowed).sum(axis=1)
        root, logs[kept] = _perron((matrix + np.diag(never))[np.ix_(kept, kept)])
        return root, logs

    @cached_property
    def _time_to_fill(self) -> float:
        """A queue fills about as fast as it would drain."""
        network, time = self.network, 0.0
        rates, servers = network.service_rates, network.column("servers")
        for nodes, level in self.part.goals:
            own, jobs = list(nodes), np.arange(1, level + 1)
            leaving = (np.minimum.outer(jobs, servers[own]) * rates[own]).min(axis=1)
            time += (1 / np.maximum(leaving - network.throughputs[own].max(), leaving / 10)).sum()
        return time

    def prompt(self, share: float) -> np.ndarray:
        """For each node, the chance that a service ends within this share of the time to fill."""
        return 1 - 1 / (1 + self.network.service_rates * share * self._time_to_fill)

    def sudden(self, progress: float) -> Piece:
        """The form for an event that comes at once, and has no use for jobs that arrive later."""
        usual, goals = self.piece(progress), self.part.goals
        left = 1 - progress / sum(level for _, level in goals)
        kept = [node for nodes, _ in goals for node in nodes]
        raised = {node: math.exp(usual.log_y[node]) for node in kept}
        y = self.factors(
            raised, prompt=self.prompt(SETTINGS.sudden_share * left + SETTINGS.sudden_after)
        )
        return usual._replace(log_y=np.log(y), log_phi=self.growth(y, {})[1])

    def cap(self, node: int) -> float:
        """The y at which a node's own queue stops being stable under the tilt."""
        if node not in self._caps:
            reach = self._visits[:, node] / self._visits[node, node]
            servers = min(self.network.nodes[node].servers, 1e9)
            log_cap = _root(lambda x: self.growth(1 + math.expm1(x) * reach, {node: servers})[0])
            self._caps[node] = math.exp(log_cap)
        return self._caps[node]

    def factors(
        self, raised: dict[int, float], hurried: bool = False, prompt: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """The least y with the `raised` values, and elsewhere yᵢ = min(capᵢ, (Py)ᵢ).

        With no time for a queue to build up, a node past its cap has to be `hurried` instead. Its
        arrivals and services then keep pace, which they do at the geometric mean of the two.
        `prompt` is the share of each node's jobs that are done in time to count.
        """
        network, y = self.network, np.ones(len(self.network))
        if self.problem.network.closed:  # a job at home is as good as outside
            raised = {home_of(self.problem): 1.0} | raised
        caps, free = np.full(len(y), np.inf), ~network.mask(list(raised))
        y[list(raised)] = list(raised.values())
        caps[self.nodes] = [
            self.cap(node) if free[node] else np.inf for node in self.nodes.tolist()
        ]
        caps = np.minimum(caps, y.max())
        for _ in range(5_000):
            onward = 1 + prompt * (network.routing @ y + network.exits - 1)
            most = np.sqrt(caps * onward) if hurried else caps
            before, y = y, np.where(free, np.minimum(onward, most), y)
            if np.allclose(y, before, rtol=1e-9, atol=0):
                break
        return y

    def growth(self, y: np.ndarray, jobs: dict[int, float]) -> tuple[float, Phases]:
        """Σκ and each log φ. Nodes with no number of `jobs` are as busy as their y makes them."""
        network, total, log_phi = self.network, 0.0, Phases()
        onward, by_phase = network.routing @ y + network.exits, np.zeros(len(network.phase_law))

        def clock(kind: str, index: int, law: TimeLaw, m: float, number: float) -> float:
            nonlocal by_phase
            side = int(kind == "service")
            if isinstance(law, Countdown):
                root, logs = _countdown_perron(law, m, self.allowed(kind, index, law.phases))
                log_phi.update(of_stages(law, logs, index, side))
            else:
                root, logs = self._perron(law.rates + m * law.renewing, kind, index)
            log_phi.update({(kind, index, phase): x for phase, x in enumerate(logs)})
            speed = self._speeds[side][index]
            by_phase = by_phase + number * root * (network.phases[1 + side][:, index] - speed)
            return number * root * speed

        def switch(key: tuple, on: float, off: float, added: list[float]) -> float:
            if key in self.never:
                return added[0]
            root, logs = _perron(np.array([[-on, on], [off, -off]]) + np.diag(added))
            most = abs(added[1] - added[0]) * (self.problem.question.within or math.inf)
            log_phi[key] = np.clip(logs[1], -most, most) if most else 0.0  # if it never switched
            return root

        for index in self.nodes.tolist():
            node, m = network.nodes[index], onward[index] / y[index]
            if node.arrivals and y[index] > 1:
                sizes = [(k * (("batch", index, k) not in self.never), p) for k, p in node.batch]
                batch = math.fsum(p * math.exp(min(k * math.log(y[index]), 60)) for k, p in sizes)
                total += clock("arrival", index, node.arrivals, batch, 1)
            if abs(m - 1) < 1e-7:
                continue
            busy = network.throughputs[index] / network.service_rates[index] * y[index]
            count = jobs.get(index, min(node.servers, busy) if node.servers > 1 else 1)
            serving = clock("service", index, node.service, m, min(count, node.servers))
            for item, down in enumerate(network.breakdowns):
                if down.node == index:
                    serving = switch(("down", index, item), *down[1:3], [serving, 0])
            total += serving + node.abandon_rate * max(count - node.servers, 0) * (1 / y[index] - 1)
        for item, source in enumerate(network.sources):
            if (added := source.rate * (y[source.node] - 1)) > 0:
                total += source.number * switch(
                    ("source", source.node, item), *source[3:], [0, added]
                )
        if 1 < len(by_phase) <= 200:
            switching = network.phases.switching
            tilted = switching + np.diag(by_phase - switching.sum(axis=1))
            root, logs = self._perron(tilted, "phase", None)
            total += root
            log_phi |= {("phase", None, phase): x for phase, x in enumerate(logs)}
        return total, log_phi

    def piece(self, progress: float) -> Piece:
        """The guide's form where the nodes that must fill hold so many jobs."""
        ((nodes, level), *others), progress = self.part.goals, max(progress, 1)
        node = self.network.nodes[nodes[0]]
        if others or (len(nodes) == 1 and progress >= node.servers and not node.abandon_rate):
            progress = level if others else node.servers
        if progress not in self._pieces:
            self._pieces[progress] = self._solve(progress)
        return self._pieces[progress]

    def _solve(self, progress: float) -> Piece:
        goals, limit = self.part.goals, self.problem.question.within
        alone = len(goals) == 1 and len(goals[0][0]) == 1
        jobs = {goals[0][0][0]: progress} if alone else {}

        def at(log_ts: list[float], hurried: bool = False) -> np.ndarray:
            pairs = zip(goals, log_ts, strict=True)
            raised = {i: math.exp(x) for (nodes, _), x in pairs for i in nodes}
            return self.factors(raised, hurried)

        if alone:
            log_ts = [_root(lambda x: self.growth(at([x]), jobs)[0])]
        else:
            filled = progress / sum(level for _, level in goals) if len(goals) == 1 else 1
            log_ts = [self._shared_slope(nodes, filled * level) for nodes, level in goals]
        if limit and len(goals) == 1:  # there may be too little time to fill at the usual pace
            needed = goals[0][1] - sum(self.problem.question.origin.queues[i] for i in goals[0][0])

            def log_chance(log_t: float) -> float:
                return limit * max(self.growth(at([log_t], True), jobs)[0], 0) - needed * log_t

            y = at([minimize_scalar(log_chance, bounds=(log_ts[0], log_ts[0] + 8)).x], True)
            rate, log_phi = self.growth(y, jobs)
            if rate * limit > 0.1:
                return Piece(np.log(y), log_phi, rate)
        return Piece(np.log(at(log_ts)), self.growth(at(log_ts), jobs)[1], 0.0)

    def _shared_slope(self, nodes: tuple[int, ...], jobs: float) -> float:
        """The log t at which independent queues, each weighted by t^jobs, would hold so many.

        A queue's tail is taken to be geometric, with the mean that plain paths show.
        """
        caps, means = np.array(
            [(max(self.cap(i), 1 + 1e-6), self.means[i] + 1e-3) for i in nodes]
        ).T
        servers, most = (self.network.column(key)[list(nodes)] for key in ("servers", "capacity"))
        if len(nodes) == 1:
            return math.log(min(caps[0], max(jobs / means[0], 1) if jobs < servers[0] else np.inf))

        def held(log_t: float) -> float:
            t, busy = math.exp(log_t), np.minimum(means, servers) * (servers > 1)
            scale = np.maximum(means - busy, 1e-3) * (1 - 1 / caps)
            slack = (1 - t / caps).clip(1e-9)
            queued = t * scale * (1 - 1 / caps) / slack / (slack + scale.clip(max=1) * (t - 1))
            return np.minimum(np.minimum(busy * t, servers) + queued, most).sum() - jobs

        if held(0) >= 0 or held(_MOST_LOG) <= 0:
            return 0.0 if held(0) >= 0 else math.log(caps.min())
        return brentq(held, 0, _MOST_LOG)
