"""A first guide for a late job, from Chernoff's bound.

The chance that a job's remaining time T passes the time left, s, is at most E[exp(θT)]·exp(−θs).
That product is the guide. Each job that is ahead multiplies the mean by a factor y, which is
E[exp(θ × the time that it holds the line up)]. Nodes are taken to be independent, with queues like
those of a birth and death chain, and θ is the one that makes the whole bound least.

Before a job is tracked, the guide builds up the queues that a late job most likely finds, in the
same way as for an overflow. Other queues on its route grow as it comes nearer to them.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp, softmax

from dynis_ray.kernels.events.population import Paths
from dynis_ray.markov.events import ONE
from dynis_ray.markov.tracking import CHANCE, LEVELS
from dynis_ray.methods.guided.first_guess import ramp_knots
from dynis_ray.methods.guided.guide import Feature, Guide
from dynis_ray.methods.guided.settings import SETTINGS
from dynis_ray.methods.guided.stratum import Stratum
from dynis_ray.methods.guided.theory import Theory, of_stages, weighted
from dynis_ray.model.graph import reachable
from dynis_ray.model.laws import Countdown, TimeLaw


class _Factors(NamedTuple):
    """Logarithms, for one node and one θ."""

    ahead: np.ndarray  # [jobs ahead] for the wait
    own: np.ndarray  # [phase] for the job's own service
    others: np.ndarray  # [phase] for another's
    down: dict[int, float]  # by breakdown
    mean: float  # over the queue that the job finds
    found: int  # the mean of that queue, for a job that is late


def _solution(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """All zeros if there is none."""
    try:
        return np.linalg.solve(matrix, vector)
    except np.linalg.LinAlgError:
        return np.zeros(len(vector))


class _Service(NamedTuple):
    """A law, without the phases that a way bars."""

    phases: np.ndarray  # those that are left
    rates: np.ndarray

    @classmethod
    def of(cls, law: TimeLaw, speed: float, allowed: np.ndarray) -> "_Service":
        edges = (law.rates > 0) & allowed
        if isinstance(law, Countdown):  # only its jump can be barred
            edges[1:] = law.rates[1:] > 0
        phases = reachable(edges, np.arange(law.phases) == 0)
        return cls(phases, speed * law.rates[np.ix_(phases, phases)])

    def log_means(self, theta: float) -> np.ndarray | None:
        """log E[exp(θ × the rest of a service)], from each phase. None if that is infinite."""
        shifted = -self.rates - theta * np.eye(len(self.rates))
        means = _solution(shifted, -self.rates.sum(axis=1))
        logs = np.full(len(self.phases), math.log(means[0]) if means[0] > 0 else 0.0)
        logs[self.phases] = np.log(means.clip(1e-300))
        return logs if (means >= 1 - 1e-9).all() else None


class _Stay:
    """At one node."""

    def __init__(self, problem: Stratum, index: int, theory: Theory) -> None:
        network, self.node = theory.network, theory.network.nodes[index]
        node, arrivals, rate = self.node, network.throughputs[index], network.service_rates[index]
        self._waits = problem.question.measure == "waiting_time"
        self._breakdowns = {
            k: b
            for k, b in enumerate(network.breakdowns)
            if b.node == index and ("down", index, k) not in theory.never
        }
        speed = network.phase_law @ network.phases.service_speed[:, index]
        apart = any(
            problem.events.counters[at].node == index for at in problem.events.positions("own")
        )
        self._own, self._others = (
            _Service.of(node.service, speed, theory.allowed(each, index, node.service.phases))
            for each in ("own" if apart else "service", "service")
        )
        longest = (
            SETTINGS.longest_queue[0] * arrivals * (problem.question.time_limit + 1 / rate)
            + SETTINGS.longest_queue[1]
        )
        self.servers = int(node.servers if math.isfinite(node.servers) else longest)
        most = problem.network.layout.most_jobs(index)
        jobs = np.arange(int(min(most, self.servers + longest)))
        self._leaving = (
            np.minimum(jobs, self.servers) * rate
            + (jobs - self.servers).clip(0) * node.abandon_rate
        )
        ratios = arrivals / self._leaving[1:]
        if not node.abandon_rate:  # times that are not exponential change how the queue falls off
            cap = theory.cap(index)
            ratios[self.servers - 1 :] = 1 / cap if cap > 1 else ratios[self.servers - 1 :]
        self.log_law = np.append(0, np.log(ratios).cumsum())
        self.log_law -= logsumexp(self.log_law)

    def factors(self, theta: float) -> _Factors | None:
        outages = self._breakdowns.values()
        if any(theta >= b.repair_rate for b in outages):
            return None
        paused = theta + math.fsum(
            b.failure_rate * theta / (b.repair_rate - theta) for b in outages
        )
        own, others = (
            np.zeros(1) if self._waits else self._own.log_means(paused),
            self._others.log_means(paused / self.servers),
        )
        leaving = self._leaving[self.servers :]
        remaining = leaving + self.node.abandon_rate - paused
        if (
            own is None
            or (others is None and not self.node.abandon_rate)
            or ((remaining <= 0).any() and self.node.abandon_rate)
        ):
            return None
        others = np.zeros(len(self._others.phases)) if others is None else others
        ahead = np.zeros(len(self.log_law))
        ahead[self.servers :] = np.cumsum(
            np.log(leaving / remaining) if self.node.abandon_rate else others[0] + 0 * leaving
        )
        ahead[: self.servers] -= SETTINGS.first_in_line * self._waits
        weights = (self.log_law + ahead)[(start := self.servers * self._waits) :]
        down = {
            k: math.log(b.repair_rate / (b.repair_rate - theta))
            for k, b in self._breakdowns.items()
        }
        found = start + round(softmax(weights) @ np.arange(len(weights)))
        return _Factors(ahead, own, others, down, float(logsumexp(weights) + own[0]), found)


class _Journey:
    """Through all the nodes at which the time counts."""

    def __init__(self, problem: Stratum, theory: Theory) -> None:
        network, end_to_end = theory.network, problem.question.at is None
        routers = problem.network.layout.routers & problem.relevant & end_to_end
        self.nodes = np.flatnonzero(problem.places | routers).tolist()
        self.stays = [_Stay(problem, index, theory) for index in self.nodes]
        self._limit = problem.question.time_limit
        self._routing = network.routing[np.ix_(self.nodes, self.nodes)] * end_to_end
        self._exits = network.exits[self.nodes] if end_to_end else np.ones(len(self.nodes))
        self.entries = (network.arrival_rates if end_to_end else network.throughputs)[self.nodes]

    def onward(self, log_means: np.ndarray) -> np.ndarray | None:
        """log E[exp(θ × the time after each node)], from the means at each. None if infinite."""
        step = self._routing * np.exp(log_means.clip(-300, 300))
        means = _solution(np.eye(len(step)) - step, self._exits)
        return np.log(means) if (means > 0).all() and np.isfinite(means).all() else None

    def log_bound(self, theta: float) -> float:
        factors = [stay.factors(theta) for stay in self.stays]
        log_means = np.array([own.mean for own in factors if own])
        if len(log_means) < len(factors) or (onward := self.onward(log_means)) is None:
            return math.inf
        return float(logsumexp(log_means + onward, b=self.entries)) - theta * self._limit

    def best_theta(self) -> float:
        if not self._limit:
            return 0.0
        low, high = 0.0, 1 / self._limit
        while math.isfinite(self.log_bound(high)) and high * self._limit < 1e7:
            low, high = high, 2 * high
        while high - low > 1e-6 * high:
            low, high = (
                (middle, high)
                if math.isfinite(self.log_bound(middle := (low + high) / 2))
                else (low, middle)
            )
        return minimize_scalar(self.log_bound, bounds=(0, low), options={"xatol": 1e-4 * low}).x


def lateness_guess(problem: Stratum, ordinary: Paths) -> Guide:
    """log V is near 0 where a tracked job is sure to be late."""
    events, (part,) = problem.events, problem.events.parts
    means = dict(enumerate(ordinary.states.mean(axis=0).tolist()))
    pools = tuple(
        ((node,), int(min(problem.network.nodes[node].servers, 1e4)) + 1)
        for node in np.flatnonzero(problem.places).tolist()
    )
    theory = Theory(problem, part._replace(goals=pools), means)
    journey = _Journey(problem, theory)
    theta = journey.best_theta()
    factors = {
        i: own
        for i, stay in zip(journey.nodes, journey.stays, strict=True)
        if (own := stay.factors(theta))
    }
    depth = max(math.log(journey.entries.sum()) - journey.log_bound(theta), 0)
    stays = dict(zip(journey.nodes, journey.stays, strict=True))

    # Each queue that is built up gets the slopes that make it climb, as far as a late job finds it.
    # From there it follows the bound. A fit can lower a V that is too high, but would see too few
    # paths to raise one that is too low.
    largest, built = max(abs(own.mean) for own in factors.values()), {}
    for index, own in factors.items():
        if abs(own.mean) >= SETTINGS.built_up * largest and problem.places[index]:
            slopes = (-np.diff(stays[index].log_law)).clip(0)
            beyond = slice(own.found + math.isqrt(own.found), None)
            slopes[beyond] = np.minimum(slopes, np.diff(own.ahead).clip(0))[beyond]
            built[index] = np.append(0, slopes.cumsum())
    y = theory.factors({i: math.exp(np.diff(built[i]).max(initial=0)) for i in built})
    log_phi = theory.growth(y, {})[1]
    log_means = np.array(
        [
            own.ahead[own.found] + own.own[0] - built[i][own.found] if i in built else own.mean
            for i, own in factors.items()
        ]
    )
    onward = journey.onward(log_means)
    if onward is None:
        onward = np.zeros(len(log_means))

    with_own = {events.counters[at].node for at in events.positions("own")}
    with_own = with_own if problem.question.measure == "response_time" else set(factors)
    weights = {Feature(part.progress): theta * problem.question.time_limit / LEVELS}
    for index, timed in factors.items():  # one server's phase tells how long it has left
        if isinstance(law := problem.network.nodes[index].service, Countdown):
            log_phi |= of_stages(law, timed.others - timed.others[0], index, 1)
    for (at, knot, _), (kind, node, item) in weighted(events):
        gate, own = events.gates.get(at, ONE), factors.get(node)  # type: ignore[arg-type]
        needed = problem.way and (kind, node, item) in problem.way.needs
        weight = log_phi.get((kind, node, item), 0.0)
        if kind == "jobs" and node is not None:
            weights |= (
                _bends(at, built[node], gate)
                if node in built
                else {Feature(at, 0, gate): math.log(y[node])}
            )
            continue
        if own and kind == "ahead":
            carried = 0 if node in built else math.log(y[node]) * np.arange(len(own.ahead))
            weights |= _bends(at, np.maximum(own.ahead - own.ahead[0], carried), ONE)
            continue
        if own and kind == "here":
            weight = own.ahead[0] + own.own[0] + onward[journey.nodes.index(node or 0)]
        elif own and kind == "own":
            weight = (
                own.own[item] - own.own[0] - (own.others[item] - own.others[0]) * (node in built)
            )
        elif own and kind == "service" and (node in built or needed or node not in with_own):
            weight = own.others[item] - own.others[0]
        elif own and kind == "down":
            weight = own.down.get(item, 0.0)
        elif kind == "source":  # theory has a long climb in mind, but no state is worth over 1
            weight = min(weight, (depth + SETTINGS.late_ceiling) / events.counters[at].most)
        elif kind == "tracked":
            weight = -SETTINGS.too_soon * (item > 0)
        weights[Feature(at, knot, gate)] = (
            weight if kind in ("here", "stage", "later stages") else min(weight, SETTINGS.lasting)
        )

    # One of the jobs that come while the queues climb is tracked.
    chance = 1 / (2 + sum(factors[i].found for i in built))
    entering = float(logsumexp(log_means + onward, b=journey.entries / journey.entries.sum()))
    weights[Feature(events.dynamics.stopwatch.tracked)] = boost = (
        math.log(chance / CHANCE) - entering
    )
    knots, constant = ramp_knots(part, np.zeros(1)), -theta * problem.question.time_limit - boost
    guide = Guide(knots, (), np.zeros((0, len(knots))), constant, SETTINGS.late_ceiling).plus(
        weights
    )
    for at in events.positions("jobs"):
        node = events.counters[at].node
        if node in factors.keys() - built.keys() and at in events.gates and SETTINGS.nearing:
            ahead = factors[node].ahead - factors[node].ahead[0]
            more = (ahead - math.log(y[node]) * np.arange(len(ahead))).clip(0)
            guide = _nearing(guide, _bends(at, more, events.gates[at]))
    return guide


def _nearing(guide: Guide, weights: dict[Feature, float]) -> Guide:
    """With a share of these weights that follows the tracked job's age."""
    guide, shares = (
        guide.with_features(list(weights)),
        np.interp(guide.knots / LEVELS, SETTINGS.nearing_ages, SETTINGS.nearing_shares),
    )
    for feature, weight in weights.items():
        guide.weights[guide.features.index(feature)] += weight * np.diff(shares, prepend=0)
    return guide


def _bends(at: int, heights: np.ndarray, gate: int) -> dict[Feature, float]:
    """Features that follow some heights, one for each count, with knots where those bend most."""
    if len(heights) < 2:
        return {}
    knots = [0, len(heights) - 1]
    for _ in range(SETTINGS.queue_knots):
        errors = abs(heights - np.interp(np.arange(len(heights)), knots, heights[knots]))
        knots = sorted({*knots, int(errors.argmax())}) if errors.max() > 1e-3 else knots
    changes = np.diff(np.diff(heights[knots]) / np.diff(knots), prepend=0)
    return {Feature(at, knot, gate): change for knot, change in zip(knots, changes, strict=False)}
