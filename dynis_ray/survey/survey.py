"""A first look at how a network behaves, by plain simulation. It does not depend on the seed.

For a long-run measure the survey finds the *memory*: the time over which the network forgets its
state. That is the longest integrated autocorrelation time of any counter, and at least the
relaxation time of the slowest source, breakdown or time law, and the aftermath of any seldom cause.
That leaves out what takes next to none of the time, which guided trees follow by themselves. For
overflow it finds how long a path is.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dynis_ray import limits
from dynis_ray.engine.pilots import Pilots
from dynis_ray.engine.sampler import stream_key
from dynis_ray.errors import JobError
from dynis_ray.kernels.events.population import Mover, Paths
from dynis_ray.markov.filling import full_state
from dynis_ray.markov.view import Augmented, events_of
from dynis_ray.model.network import Network
from dynis_ray.model.problem import Problem
from dynis_ray.survey.aftermath import aftermaths
from dynis_ray.survey.tables import chain_of, no_tilts

PATHS, LOOKS = 64, 48  # a round of the survey looks at each path so many times
SETTLED = 16  # memories that a round must last
MOST_SECONDS = 60.0  # by the formula in `step_seconds`
_MOST_VALUES = 2**24  # of the counters of all the states that a sample holds
_COLUMNS = 256  # counters whose looks are held in double precision at a time
_NEXT_TO_NONE = 1e-4  # of the time; a warm-up that ignores so little is biased by no more
_FULL = 500  # jobs that a search for a second regime adds to each node, as far as they fit
_STUCK = 0.25  # the share of those paths that must stay away; a single regime lets all come back
_PATIENCE = 100  # steps for each of those jobs, before a path that does not drain counts as stuck


class Endless(JobError):
    """The network so seldom empties or overflows that no path can be followed to its end."""


class Settled(NamedTuple):
    """Where and for how long the roots of a long-run measure run. It is stored with a run."""

    states: list[list[int]]
    memory: float
    steps_per_time: float
    confirmed: bool  # whether the survey was long enough to be sure of the memory
    two_regimes: bool = False  # whether paths that start full stay away from these states
    lingering: float = 0.0  # the longest relaxation time, of seldom causes too
    aftermath: float = 0.0  # the longest that a seldom cause has, in the mean

    @classmethod
    def restore(cls, record: dict | None) -> "Settled | None":
        return cls(**record) if record else None

    @property
    def slowest(self) -> "Settled":
        """With the memory of the slowest clock, however seldom it runs."""
        return self._replace(memory=max(self.memory, self.lingering))

    @property
    def patient(self) -> "Settled":
        """For roots that have no trees, and so must outlast every cause themselves."""
        return self._replace(memory=max(self.slowest.memory, self.aftermath))

    @property
    def warm_up(self) -> float:
        return 8 * self.memory

    @property
    def window(self) -> float:
        return 24 * self.memory

    @property
    def steps(self) -> float:
        return (1.125 * self.warm_up + self.window) * self.steps_per_time


@dataclass(frozen=True)
class Survey:
    ordinary: Paths  # states as a root meets them, step by step
    root_steps: float  # the mean steps of one replication's root
    watched_steps: float  # of those, the ones after the warm-up
    settled: Settled | None
    offered: float = 0.0  # the mean that the reward is divided by, where that is not known

    @property
    def log_time(self) -> float:
        """Of the time over which a replication's reward is averaged."""
        return math.log(self.settled.window) if self.settled else 0.0


def step_seconds(problem: Problem) -> float:
    """A rough time for one plain step. It is a formula, so that plans made from it repeat.

    Shard sizes follow from it, so stored runs need it to stay as it is.
    """
    dynamics = events_of(problem).dynamics
    return (4 + 0.35 * len(dynamics.rates.constant) + 0.1 * len(dynamics.low)) * 1e-9


def affordable(problem: Problem, paths: int, looks: int = 1) -> int:
    """So many paths, or fewer if so many looks at each would take too much memory."""
    return max(
        min(paths, _MOST_VALUES // looks // events_of(problem).dynamics.counters), PATHS // 2
    )


def generator(problem: Problem, *purpose: object) -> np.random.Generator:
    return np.random.default_rng(stream_key(problem.digest, *purpose))


def plain_mover(problem: Problem, purpose: object) -> Mover:
    chain = chain_of(problem)
    return Mover(chain, no_tilts(chain), stream_key(problem.digest, purpose))


def drawn_states(problem: Problem, count: int, picks: Iterable) -> Paths:
    """First states, from the option that each of them takes in each draw."""
    states = np.tile(events_of(problem).start.astype(np.float32), (count, 1))
    for draw, own in zip(events_of(problem).draws, picks, strict=True):
        np.add.at(states, (np.arange(count)[:, None], draw.counter[own]), draw.amount[own])
    return Paths(states, np.full(count, float(problem.question.time_limit)))


def first_states(problem: Problem, count: int, random: np.random.Generator) -> Paths:
    laws = (draw.chance / draw.chance.sum() for draw in events_of(problem).draws)
    return drawn_states(problem, count, (random.choice(len(p), count, p=p) for p in laws))


def survey(problem: Problem, pilots: Pilots) -> Survey:
    if problem.question.delay and (limit := problem.question.time_limit):  # all limits share one
        found = survey(problem.longer_than(0.0), pilots)
        time_left = np.full(len(found.ordinary.states), float(limit))
        return replace(found, ordinary=found.ordinary._replace(time_left=time_left))
    if problem.share is None and len(problem.shares) == 1:  # its one part has the same chain
        return survey(problem.shares[0], pilots)
    if problem not in (known := pilots.memo.of(Survey)):
        plain_mover(problem, "compiling").move(first_states(problem, 1, generator(problem)), 0)
        look = _settle if problem.question.long_run else _follow
        known[problem] = look(problem, pilots)
    return known[problem]


def slowest_clock(network: Network, relevant: np.ndarray, least_share: float = 0.0) -> float:
    """The longest relaxation time of a source, a breakdown, a time law or the background.

    What takes no more than `least_share` of the time is left out.
    """
    switches = [(s.node, s.turn_on, s.turn_off) for s in network.sources]
    switches += [(x.node, x.failure_rate, x.repair_rate) for x in network.breakdowns]
    times = [1 / (on + off) for i, on, off in switches if relevant[i] and on > least_share * off]
    for node in (network.nodes[index] for index in np.flatnonzero(relevant)):
        for law in (law for law in (node.arrivals, node.service) if law and law.phases > 1):
            inverse = np.linalg.inv(-law.rates)
            times.append(inverse.sum(axis=1)[inverse[0] * law.rate >= least_share].max())
    if len(switching := network.phases.switching) > 1:
        rates = np.sort(-np.linalg.eigvals(switching - np.diag(switching.sum(axis=1))).real)
        times.append(1 / max(rates[1], 1e-15 * rates[-1]))
    return float(max(times, default=0))


def _countable(paths: Paths) -> Paths:
    if paths.states.sum(axis=1).max(initial=0) > limits.JOBS:  # single precision ends at twice that
        reason = f"it comes to hold more jobs than the limit of {limits.JOBS:,} for a simulation"
        raise JobError("network", f"{reason}. Give a node a capacity, or ask about a shorter time")
    return paths


def long_move(mover: Mover, paths: Paths, steps: int, pilots: Pilots) -> tuple[Paths, np.ndarray]:
    """Move in pieces, so that signals are answered. Return the time that it took too."""
    time, piece = np.zeros(len(paths.states)), 2**14
    for done in range(0, steps, piece):
        moved = mover.move(paths, min(piece, steps - done))
        paths, time = _countable(moved.paths), time + moved.time
        pilots.tick()
    return paths, time


def _unsettled(looks: list[Paths]) -> float:
    """The most spread of a counter's means or trend, over the spread of its single looks."""
    worst = 0.0
    for first in range(0, looks[0].states.shape[1], _COLUMNS):
        states = np.array([look.states[:, first : first + _COLUMNS] for look in looks], float)
        early, late = (half.mean(axis=(0, 1)) for half in np.split(states, 2))
        spread = np.maximum(states.mean(axis=0).var(axis=0, ddof=1), 2 * (early - late) ** 2)
        worst = max(worst, (spread / (states.var(axis=(0, 1)) + 1e-3)).max())
    return worst


def _settle(problem: Problem, pilots: Pilots) -> Survey:
    mover, stride = plain_mover(problem, "survey"), 4
    paths = first_states(problem, affordable(problem, PATHS, LOOKS), generator(problem, "survey"))
    slowest, memory = slowest_clock(problem.network, problem.relevant, _NEXT_TO_NONE), 0.0
    while True:
        pilots.say("finding how long the network remembers its state")
        looks, time = [], 0.0
        for _ in range(LOOKS):
            paths, taken = long_move(mover, paths, stride, pilots)
            looks.append(paths)
            time += taken.mean()
        memory = max(time / 2 * _unsettled(looks), slowest)
        confirmed = time >= SETTLED * memory
        if confirmed or 2 * mover.steps * step_seconds(problem) > MOST_SECONDS:
            break
        stride *= 2
    steps_per_time = (stride - 0.5) * LOOKS / time
    ordinary = Paths.join(looks)
    after = aftermaths(events_of(problem), ordinary, plain_mover(problem, "aftermath"), pilots)
    memory = max(memory, 8 / steps_per_time, *(x.time for x in after if x.share > _NEXT_TO_NONE))
    ends = paths.states[: PATHS // 2].astype(int).tolist()
    settled = Settled(ends, float(f"{memory:.3g}"), float(f"{steps_per_time:.3g}"), bool(confirmed))
    watched = settled.window * settled.steps_per_time
    moved = mover.move(ordinary, 8)
    base = problem.base if isinstance(problem, Augmented) else problem
    known = survey(base, pilots).settled if base != problem else None
    stays = known.two_regimes if known else _stays_full(problem, ordinary, settled, pilots)
    lingering = float(f"{slowest_clock(problem.network, problem.relevant):.3g}")
    aftermath = float(f"{max((x.time for x in after), default=0):.3g}")
    settled = settled._replace(two_regimes=stays, lingering=lingering, aftermath=aftermath)
    return Survey(ordinary, settled.steps, watched, settled, moved.offered.sum() / moved.time.sum())


def _stays_full(problem: Problem, ordinary: Paths, settled: Settled, pilots: Pilots) -> bool:
    """Fill every node, and see whether the paths stop draining before most are ordinary again."""
    events, mover = events_of(problem), plain_mover(problem, "full")
    jobs, paths = events.positions("jobs"), ordinary.take(np.arange(PATHS // 2))
    usual = ordinary.states[:, jobs].max(axis=0)
    nodes = [events.counters[at].node or 0 for at in jobs]
    # One plain server with no limit on its queue works no differently when that is long.
    network, wanted = problem.network, np.zeros(len(problem.network))
    wanted[nodes] = usual + _FULL
    wanted *= (
        (network.column("servers") > 1)
        | np.isfinite(network.column("capacity"))
        | (not network.plain)
    )
    if not wanted.any():
        return False
    random = generator(problem, "full")
    paths.states[:] = [full_state(network, events, wanted, random) for _ in paths.states]
    steps, away = math.ceil(settled.warm_up * settled.steps_per_time), np.full(PATHS // 2, np.inf)
    while mover.steps * step_seconds(problem) < MOST_SECONDS / 4:
        paths = long_move(mover, paths, steps, pilots)[0]
        before, away = away, (paths.states[:, jobs] - usual).clip(0).sum(axis=1)
        if np.mean(away > 0) < _STUCK:
            return False
        fall = np.minimum(before - away, _FULL * len(jobs))
        if steps > _PATIENCE * _FULL and fall.mean() < 2 * fall.std() / math.sqrt(len(fall)):
            return True
        steps *= 2
    return False


def follow_paths(problem: Problem, stride: int, count: int, pilots: Pilots) -> tuple[Paths, int]:
    """Follow paths to their ends. Return their states after each stride, and how many ended.

    It gives up when they have taken `LOOKS` strides each, in the mean.
    """
    mover = plain_mover(problem, ("paths", stride))
    paths = first_states(problem, count, generator(problem, "paths", stride))
    looks = [paths.take(slice(0))]
    while len(paths.states) and mover.steps < LOOKS * count * stride:
        for done in range(0, stride, 2**14):
            moved = mover.move(paths, min(2**14, stride - done))
            paths = _countable(moved.paths).take(moved.going)
            pilots.tick()
        looks.append(paths)
    return Paths.join(looks), count - len(paths.states)


def _follow(problem: Problem, pilots: Pilots) -> Survey:
    stride = 2
    while True:
        pilots.say("finding how long a path is")
        count = affordable(problem, int(np.clip(2**17 // stride, 2 * PATHS, 2**13)), LOOKS)
        ordinary, ended = follow_paths(problem, stride, count, pilots)
        steps = (stride - 0.5) * (len(ordinary.states) + count / 2) / max(ended, 1)
        if ended == count or (stride > 2**10 and ended > 0.9 * count):
            return Survey(ordinary, steps, steps, None)
        seconds = 2 * LOOKS * count * stride * step_seconds(problem)
        if seconds > min(MOST_SECONDS, pilots.rival_seconds) / 4:
            if problem.question.within or ended > count / 4:
                return Survey(ordinary, steps, steps, None)
            raise Endless(
                "measure",
                f"this network so seldom empties that a path takes over {steps:.0e} steps, and "
                "none can be sampled to its end. Solve it with `dynis exact`, or ask for measure: "
                "tail, or for an overflow `within` a time",
            )
        stride *= 4 if ended < count / 2 else 2
