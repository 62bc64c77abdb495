"""Making a state space finite, and counting it before it is explored."""

import math
from typing import NamedTuple

import numpy as np

from dynis_ray.markov.tracking import is_alone
from dynis_ray.markov.view import events_of
from dynis_ray.model.problem import Problem

_LEAST_GROWTH, _MOST_GROWTH = 1.15, 16  # of a cut; less is not worth a solve, and more is a guess
_STEEPER = 0.7  # of what giving up adds to the decay if times are exponential, as some vary more


class Cut(NamedTuple):
    """The states that are kept have Σᵢ max(jobsᵢ − baseᵢ, 0) / lengthᵢ ≤ 1, over unbounded nodes.

    The chance of a state falls about geometrically in each queue, so this keeps the likely states
    and no far corners.
    """

    counter: np.ndarray
    base: np.ndarray
    length: np.ndarray
    leap: np.ndarray  # the most jobs that one event adds

    def longer(self, factor: float) -> "Cut":
        return self.up_to(np.ceil(self.length * factor))

    def up_to(self, length: np.ndarray) -> "Cut":
        """It grows by a leap at least, as a batch that passes two cuts seems to change nothing."""
        return self._replace(length=np.maximum(length, self.length + self.leap))


def _ending_buffers(problem: Problem) -> list:
    """The buffers that no path goes beyond."""
    return [] if problem.question.long_run or problem.question.all_full else problem.buffers


def _joint_limits(problem: Problem) -> list[tuple[tuple[int, ...], int]]:
    """Sets of nodes that together hold at most so many jobs."""
    network, layout = problem.network, problem.network.layout
    stations = [(node.lines, layout.room_in(node.lines)) for node in network.nodes if node.lines]
    every = [*network.shared, *stations, (tuple(range(len(network))), layout.population)]
    return [(nodes, int(room)) for nodes, room in every if math.isfinite(room)]


def first_cut(problem: Problem, depth: float = 12.0) -> Cut:
    """A cut near the chance exp(−depth) if times were exponential, and beyond the buffers."""
    network, events, rows = problem.network, events_of(problem), []
    bounded = {node for buffer in _ending_buffers(problem) for node in buffer.nodes}
    changes = events.dynamics.changes
    goals = [goal for part in events.parts for goal in part.goals]
    for position in events.positions("jobs"):
        _, node, _, most = events.counters[position]
        if node is None or math.isfinite(most) or node in bounded:
            continue
        busy = network.throughputs[node] / network.service_rates[node]
        base = max(min(busy, network.nodes[node].servers), problem.question.origin.queues[node])
        level = max((level - base for nodes, level in goals if node in nodes), default=0)
        beyond = depth / -math.log(np.clip(network.loads[node], 0.05, 0.9)) + math.sqrt(
            depth * busy
        )
        if problem.tracks and problem.places[node]:  # a late job finds what came in its own time
            level = network.throughputs[node] * problem.question.time_limit
        together = len(goals) if problem.question.all_full else 1
        length = math.ceil(max(level, 0) * together + beyond)
        leap = changes.amount[changes.column == position].max(initial=1)
        rows.append((position, math.floor(base), length, leap))
    counter, *sizes = np.array(rows, np.int64).reshape(-1, 4).T
    return Cut(counter.copy(), *(size.astype(float) for size in sizes))


def deeper(
    problem: Problem, cut: Cut, states: np.ndarray, log_law: np.ndarray, log_chance: float
) -> Cut:
    """Extend the decay of each queue's law, to where its chance is `log_chance`.

    Where jobs give up, each further job makes that decay steeper.
    """
    lengths, network = [], problem.network
    for counter, base, length, _ in zip(*cut, strict=True):
        jobs, near, far = states[:, counter], base + length // 2, base + 3 * length // 4
        high, low = (np.logaddexp.reduce(log_law[jobs == level]) for level in (near, far))
        node, wanted = events_of(problem).counters[counter].node or 0, length
        if min(high, low) > -np.inf:
            decay, more = (high - low) / max(far - near, 1), np.arange(_MOST_GROWTH * length)
            quitting = network.nodes[node].abandon_rate / (network.throughputs[node] or math.inf)
            decays = decay + _STEEPER * np.log1p(more * quitting * math.exp(-decay))
            beyond = (decays.cumsum() < low - log_chance).sum()
            wanted = far - base + beyond + 1 if decays[-1] > 0 else 2 * length
        lengths.append(np.clip(wanted, _LEAST_GROWTH * length + 1, _MOST_GROWTH * length))
    return cut.up_to(np.floor(lengths))


def log_time_beyond(problem: Problem, cut: Cut) -> float:
    """Each passing of the cut stands for a visit beyond it, which takes this long to drain."""
    network = problem.network
    draining = (network.service_rates * (1 - network.loads).clip(1e-3)).min()
    return math.log(1 / network.speeds.min() + cut.length.sum() / draining)


def count_states(problem: Problem, cut: Cut) -> int:
    """About how many states there are within a cut."""
    events, network = events_of(problem), problem.network
    most = {events.counters[at].node: events.counters[at].most for at in events.positions("jobs")}
    for counter, base, length, _ in zip(*cut, strict=True):
        most[events.counters[counter].node] = base + length

    def log_ways(node: int, limit: float) -> float:
        """For up to `limit` jobs: the ways to hold them, with each busy server in some phase."""
        own = network.nodes[node]
        jobs, extra = int(min(most[node], limit)), own.service.phases - 1
        servers = jobs if own.discipline == "sharing" else int(min(own.servers, jobs))
        queued = (jobs - servers) * math.comb(servers + extra, extra)
        return math.log(math.comb(servers + extra + 1, extra + 1) + queued)

    # Of the box that k queues of length L span, the cut keeps a corner with C(L + k, k) states.
    ranks, left = np.arange(1, len(cut.counter) + 1), set(events.held)
    log_count = float(np.log((cut.length + ranks) / (ranks * (cut.length + 1))).sum())
    for nodes, level in (*_ending_buffers(problem), *_joint_limits(problem)):
        own, left = left & set(nodes), left - set(nodes)
        free = sum(most[node] >= level for node in own)
        log_count += sum(log_ways(node, level) for node in own)
        log_count += math.log(math.comb(level + free, free)) - free * math.log(level + 1)
        log_count -= network.closed * (free > 0) * math.log(1 + level / max(free, 1)) * (not left)
    log_count += sum(log_ways(node, math.inf) for node in left) + math.log(len(network.phase_law))
    log_count += sum(
        math.log(min(events.counters[at].most, 1e3) + 1) / 2 for at in events.positions("begun")
    )
    log_count += sum(
        math.log(events.counters[at].most + 1) for at in events.positions("source", "down", "turn")
    )
    log_count += sum(
        math.log(law.phases) for i in events.held if (law := network.nodes[i].arrivals)
    )
    if problem.tracks and not is_alone(network, problem.question):
        lines = [min(most[events.counters[at].node], 1e9) / 2 for at in events.positions("ahead")]
        lines += [
            network.nodes[events.counters[at].node or 0].service.phases
            for at in events.positions("here")
        ] * (not lines)
        log_count += math.log(1 + sum(lines))
    digits = max(int(log_count / math.log(10)) - 14, 0)
    return round(math.exp(log_count - digits * math.log(10))) * 10**digits
