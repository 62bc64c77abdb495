"""Time reversal, for a Jackson network that starts empty.

Let π be the product form, scaled so that π(0) = 1, and a(x) the rate of jumps from x into
overflow. Read backward, a busy period that overflows is a path of the reversed network. So

    p = F · Prob(the reversed network empties before it overflows, from X),

where F = Σ π(x) a(x) / Σλ and X has a law proportional to π(x) a(x). Buffers are disjoint,
so F and X factor over them, and each factor is one of Buzen's convolutions. They are all done in
logarithms.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from dynis_ray import limits
from dynis_ray.errors import JobError
from dynis_ray.jackson.busy_period import Buffer, BusyPeriod
from dynis_ray.jackson.network import JacksonNetwork
from dynis_ray.jackson.queues import tabulate_queues
from dynis_ray.kernels.jackson.tables import LEAP, Brink, Reversal

NEGLIGIBLE = 2.0**-53  # less than the resolution of one random number


class _Stage(NamedTuple):
    node: int
    more: np.ndarray  # [jobs taken, jobs left]
    log_mass: np.ndarray  # [jobs]: log Σπ over the ways for this and later stages to hold them


def _log_factors(network: JacksonNetwork, node: int, count: int) -> np.ndarray:
    """log π(k)/π(k − 1) at one node for k = 1, 2, ...; the last of them repeats for ever."""
    busy = np.arange(1, min(network.servers[node], count) + 1)
    return np.log(network.throughputs[node] / (network.service_rates[0, node] * busy))


def _convolve(node: int, log_factors: np.ndarray, later: np.ndarray) -> _Stage:
    """Put a stage in front of later ones. It either takes one more job or passes the rest on."""
    ramp = log_factors[-1] * np.arange(len(later))
    mass = ramp + np.logaddexp.accumulate(later - ramp)
    more = np.empty((len(log_factors), len(later)))
    for row in reversed(range(len(log_factors))):
        take = np.append(-np.inf, log_factors[row] + mass[:-1])
        mass = np.logaddexp(later, take)
        more[row] = np.exp(take - mass)
    return _Stage(node, more, mass)


def _buffer_stages(network: JacksonNetwork, buffer: Buffer) -> list[_Stage]:
    """A stage for the unused room, and then one for each node."""
    stages, mass = [], np.where(np.arange(buffer.capacity) == 0, 0.0, -np.inf)
    for node in reversed(buffer.nodes):
        stages.append(_convolve(node, _log_factors(network, node, buffer.capacity), mass))
        mass = stages[-1].log_mass
    return [_convolve(network.nodes, np.zeros(1), mass), *reversed(stages)]


def _unlimited_stage(network: JacksonNetwork, node: int) -> _Stage:
    """A node with no limit, which holds its stationary number of jobs."""
    log_factors = _log_factors(network, node, limits.SERVERS)
    mass, more = -math.log1p(-network.loads[node]), np.empty((len(log_factors), 1))
    for row in reversed(range(len(log_factors))):
        take = log_factors[row] + mass
        mass = np.logaddexp(0, take)
        more[row] = math.exp(take - mass)
    return _Stage(node, more, np.array([mass]))


def _leaps(more: np.ndarray, stage_row: np.ndarray) -> np.ndarray:
    """The chances of such leaps as the average stage can take, while all tables fit the limit."""
    rows, left = np.arange(len(more))[:, None], np.arange(more.shape[1])
    last_rows = np.repeat(stage_row[1:] - 1, np.diff(stage_row))[:, None]
    average = max(more.shape[1] / (len(stage_row) - 1), 1)
    levels = min(int(math.log(average, LEAP)), limits.TABLE_ENTRIES // more.size - 1)
    leaps, size = np.empty((levels, *more.shape)), 1
    for level in range(levels):
        while size < LEAP ** (level + 1):  # to take 2k more jobs is to take k more, twice
            after = more[np.minimum(rows + size, last_rows), np.maximum(left - size, 0)]
            more, size = np.where(after > NEGLIGIBLE, more * after, 0), 2 * size
        leaps[level] = more
    return leaps


def log_busy_period_rate(network: JacksonNetwork) -> float:
    """log(Σλ · Prob(empty)): how many busy periods begin in a unit of time."""
    log_mass = sum(_unlimited_stage(network, node).log_mass[0] for node in range(network.nodes))
    return float(math.log(network.arrival_rates.sum()) - log_mass)


def log_tandem_formula(problem: BusyPeriod) -> float | None:
    """log(G(n − 1) − G(n)), where G(k) sums π over the states with k jobs.

    For single servers in tandem with one buffer it is observed, not proved, to be close to log p.
    """
    network, (buffer, *_) = problem.network, problem.buffers
    plain = problem.has_product_form and (network.servers == 1).all() and network.is_tandem
    if not plain or network.routing[-1].any() or len(buffer.nodes) < network.nodes:
        return None
    if network.nodes * buffer.capacity > limits.TABLE_ENTRIES // 10:
        return None
    stages = _buffer_stages(network, Buffer(buffer.nodes, buffer.capacity + 1))
    before, at = stages[1].log_mass[-2:]
    return float(before + math.log(-math.expm1(at - before))) if at < before else None


def _flows(network: JacksonNetwork) -> np.ndarray:
    """The long-run rate of each jump."""
    mean_busy = np.append(network.throughputs / network.service_rates[0], 1)
    return network.jumps.rate[0] * mean_busy[network.jumps.source]


def _log_safe_size(network: JacksonNetwork, log_flux: float) -> float:
    """How low Σ xᵢ log(1/ρᵢ) must be for the reversed path's outcome to be settled.

    A long network is almost never empty, so waiting for that would take for ever. But the chance
    of overflowing first, from x, is at most the stationary flux into overflow times the resistance
    of any path from x to 0, where an edge conducts half of its stationary flow. Take the path that
    walks the jobs out one by one, and use π(x) ≥ ∏ ρᵢ^xᵢ. Below the size returned, that chance is
    under NEGLIGIBLE.
    """
    edges: dict[int, list[tuple[float, int]]] = {}
    for source, target, flow in zip(*network.jumps[:2], _flows(network), strict=True):
        edges.setdefault(target, []).append((2 / flow, source))
    resistance, frontier = {}, [(0.0, network.nodes)]
    while frontier:  # Dijkstra's algorithm, from the outside in
        so_far, node = heapq.heappop(frontier)
        if node not in resistance:
            resistance[node] = so_far
            for step, source in edges[node]:
                heapq.heappush(frontier, (so_far + step, source))
    load = network.loads.max()
    return math.log(NEGLIGIBLE / max(resistance.values()) * (1 - load) / load) - log_flux


def reverse(problem: BusyPeriod) -> Reversal:
    """The reverse kernel's tables. A hit is worth F."""
    network, jumps, outside = problem.network, problem.network.jumps, problem.network.nodes
    most = int(problem.capacities.max())
    if (int(network.servers.sum()) + len(problem.buffers)) * most > limits.TABLE_ENTRIES:
        raise JobError(
            "n",
            f"for reversal, the servers in all times the largest buffer may be at most "
            f"{limits.TABLE_ENTRIES:,}. Use method: subsolution",
        )
    groups = [_buffer_stages(network, buffer) for buffer in problem.buffers]
    groups += [[_unlimited_stage(network, node)] for node in problem.unlimited]
    group_of = np.full(outside + 1, -1)
    for index, group in enumerate(groups):
        group_of[[stage.node for stage in group if stage.node != outside]] = index

    # An entry is a jump into a buffer from elsewhere. As π(x) times the jump's rate is its flow
    # times π(x less the job), the other jobs are drawn first, with a place kept for this one.
    buffers, flows = len(problem.buffers), _flows(network)
    sender, receiver = group_of[jumps.source], group_of[jumps.target]
    entries = np.flatnonzero((receiver >= 0) & (receiver < buffers) & (sender != receiver))
    anyhow = np.array([group[0].log_mass[-1] for group in groups])
    brim_full = np.array([group[1].log_mass[-1] for group in groups[:buffers]]) - anyhow[:buffers]
    one_spare = np.zeros(len(groups) + 1)
    for index, group in enumerate(groups[:buffers]):
        one_spare[index] = np.append(-np.inf, group[0].log_mass)[-2] - anyhow[index]
    log_rates = np.log(flows[entries]) + brim_full[receiver[entries]] + one_spare[sender[entries]]
    log_total = np.logaddexp.reduce(log_rates)
    log_flux = float(log_total + anyhow.sum())
    possible = np.exp(log_rates - log_total) > 0
    entries, log_rates = entries[possible], log_rates[possible]

    # Sizes are whole numbers, so that the kernel adds them exactly. Rounding up is the safe side.
    size = np.ceil(-1024 * np.log(network.loads).round(12)).clip(1)
    floor = max(0, math.floor(1024 * _log_safe_size(network, log_flux)))
    rate = flows * np.append(network.service_rates[0] / network.throughputs, 1)[jumps.target]
    stages = [stage for group in groups for stage in group]
    stage_row = np.cumsum([0, *(len(stage.more) for stage in stages)])
    more = np.vstack([np.pad(s.more, ((0, 0), (0, most - s.more.shape[1]))) for s in stages])
    brink = Brink(
        entry_cumulative=np.cumsum(np.exp(log_rates - log_total)),
        entry_group=receiver[entries],
        entry_sender=jumps.source[entries].astype(np.uint64),
        group_of=group_of,
        room=np.array([len(group[0].log_mass) - 1 for group in groups], np.uint64),
        first_stage=np.cumsum([0, *map(len, groups)]).astype(np.uint64),
        stage_node=np.array([stage.node for stage in stages], np.uint64),
        stage_row=stage_row.astype(np.uint64),
        more=more,
        leaps=_leaps(more, stage_row),
        buffers=buffers,
    )
    queues = tabulate_queues(problem, jumps.target, jumps.source, size, floor)
    log_hit_value = log_flux - math.log(network.arrival_rates.sum())
    offers = float(rate @ np.append(network.servers, 1)[jumps.target] / flows.sum())
    return Reversal(queues, rate / rate.max(), brink, log_hit_value, offers)
