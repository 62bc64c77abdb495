"""Where the traffic equations cannot tell, give nodes vast queues and see if those shrink."""

import math

import numpy as np

from dynis_ray.engine.pilots import Pilots
from dynis_ray.markov.ladder import finest
from dynis_ray.markov.view import events_of, why_not_markov
from dynis_ray.model import stability
from dynis_ray.model.problem import Problem
from dynis_ray.model.question import Buffer, Origin, Question
from dynis_ray.survey.survey import (
    PATHS,
    SETTLED,
    first_states,
    generator,
    long_move,
    plain_mover,
    slowest_clock,
)

_VAST = 2**21  # jobs in all, which cannot drain during the check, and which a kernel can count
# Retries all run at once, so a vast number would hide every other event. They get this many, and
# so many more for each server that is busy.
_RETRIES, _FOR_EACH_BUSY = 1_000, 4
_SURE, _SHRINKS = 5, 3  # standard errors: to stop early, and to pass
_STEPS = 2**12, 2**15, 2**20  # at first, at least and at most


class _Stable:
    """That a problem has passed."""


def check_stability(problem: Problem, pilots: Pilots) -> None:
    if problem.question.within is not None or problem in pilots.memo.of(_Stable):
        return
    if why_not_markov(problem):  # the simulator that keeps every job then watches for growth
        return
    network = problem.network
    doubted, endless = stability.in_doubt(network), stability.unbounded(network)
    for node in np.flatnonzero(doubted).tolist():
        # A balancer would send the jobs elsewhere, so the queues that it compares are vast too.
        beside = np.flatnonzero((network.layout.compared[node] & endless) | network.mask([node]))
        _check(problem, [node], beside.tolist(), _VAST // len(beside), pilots)
    for loop in stability.retry_loops(network):
        nodes, busy = np.flatnonzero(loop).tolist(), network.throughputs / network.service_rates
        _check(problem, nodes, nodes, int(_RETRIES + _FOR_EACH_BUSY * busy.sum()), pilots)
    pilots.memo.of(_Stable)[problem] = _Stable()


def _check(
    problem: Problem, watched: list[int], vast: list[int], jobs: int, pilots: Pilots
) -> None:
    network = finest(problem).network
    pilots.say(f"checking that node {network.nodes[watched[0]].title} is stable")
    question = Question("tail", Origin((0,) * len(network)), (Buffer((*watched,), 1),))
    alone = Problem(network, question, problem.n)
    counters = {events_of(alone).counters[at].node: at for at in events_of(alone).positions("jobs")}
    mover, steps = plain_mover(alone, "stability"), _STEPS[0]
    paths = first_states(alone, PATHS // 2, generator(alone, "stability"))
    slowest = slowest_clock(network, alone.relevant)
    while True:
        paths.states[:, [counters[node] for node in vast]] = jobs
        paths, time = long_move(mover, paths, steps, pilots)
        growth = (paths.states[:, [counters[node] for node in watched]] - jobs).sum(axis=1)
        score = growth.mean() / (growth.std() + 1) * math.sqrt(len(growth))
        settled = steps >= _STEPS[1] and time.mean() > SETTLED * slowest
        if (settled and abs(score) > _SURE) or steps >= _STEPS[2]:
            break
        steps *= 2
    if score > -_SHRINKS:
        raise stability.grows(network, watched[0], score > _SHRINKS)
