"""What a plain run may never meet, and how much of the answer that could hold."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dynis_ray.model import stability
from dynis_ray.model.problem import Problem
from dynis_ray.simulation import laws
from dynis_ray.simulation.builder import SELDOM
from dynis_ray.simulation.switches import switches_of
from dynis_ray.simulation.view import view_of

LEAST_VISITS = 30  # to an episode, for a run to show its effect
_UNSEEN = 3  # services of a run are longer than those that are taken to be unseen
_FEW_SERVERS = 2  # one long service holds up the others only where there are no more


class Episode(NamedTuple):
    words: str
    rate: float
    lasting: float  # the mean time until its backlog has drained

    def most(self, problem: Problem) -> float:
        """That it can add to a chance or a share, or to a mean time."""
        question = problem.question
        if question.within or stability.may_collapse(problem.network):
            return self.rate * (question.within + self.lasting) if question.within else math.inf
        is_mean = question.delay and question.delay.is_mean
        return self.rate * self.lasting * (2 * self.lasting if is_mean else 1)


def episodes(problem: Problem, memory: float, time: float) -> Iterator[Episode]:
    """Those that are seldom, in a run that watches for so long."""
    view, network = view_of(problem), problem.network
    (pace, *_, stretch), coming = view.scales, network.arrival_rates.sum() or view.scales.pace

    def episode(words: str, rate: float, lasting: float) -> Episode:
        return Episode(words, rate, stretch * lasting + memory)

    for switch in switches_of(view):
        for mode in (
            x for x in switch.modes[1:] if x.cause and x.share * x.law.rate < SELDOM * pace
        ):
            sent = sum(
                network.sources[k].rate * on for key, k, on in mode.settings if key == "source"
            )
            yield episode(
                mode.cause, mode.share * mode.law.rate, (1 + sent / coming) / mode.law.rate
            )
    for index in np.flatnonzero(view.kept).tolist():
        node, flow = network.nodes[index], network.throughputs[index]
        for size, chance in (own for own in node.batch if own[1] < SELDOM):
            yield episode(
                f"a batch of {size} at {node.title}", node.arrival_rate * chance, size / coming
            )
        for target in np.flatnonzero(
            (network.routing[index] < SELDOM) & network.sends[index] & view.kept
        ):
            words = f"a job sent from {node.title} to {network.nodes[target].title}"
            yield episode(
                words, flow * network.routing[index, target], 1 / network.service_rates[target]
            )
        if (
            node.serves
            and node.servers <= _FEW_SERVERS
            and not node.service.is_exponential
            and flow * time > _UNSEEN
        ):
            curve = laws.curve_of(node.service)
            hazards, ages = laws.ages(curve)
            seen = np.interp(math.log(flow * time / _UNSEEN), *curve)
            share = flow / node.service.rate * math.exp(-np.interp(seen, ages, hazards))
            if share * time / _UNSEEN > memory:  # what is left of such a service
                yield episode(
                    f"a very long service at {node.title}", _UNSEEN / time, share * time / _UNSEEN
                )


def longest_episode(problem: Problem) -> float:
    """A time that hardly any outage or surge outlasts, with its backlog."""
    view = view_of(problem)
    return view.scales.stretch * max((x.lasting for x in switches_of(view)), default=0)


def longest_batch(problem: Problem) -> float:
    """The time in which the largest seldom batch drains. A first look may never meet one."""
    view, network = view_of(problem), problem.network
    batches = (own for index in np.flatnonzero(view.kept) for own in network.nodes[index].batch)
    size = max((size for size, chance in batches if chance < SELDOM), default=0)
    return view.scales.stretch * size / (network.arrival_rates.sum() or view.scales.pace)
