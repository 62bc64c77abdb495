"""How the event happens: each node's mean queue along the paths that lead to it."""

from typing import NamedTuple

import numpy as np

from dynis_ray.methods.guided.ensemble import Ensemble
from dynis_ray.methods.guided.learner import Learner
from dynis_ray.methods.guided.tuning import tune
from dynis_ray.model.problem import Problem
from dynis_ray.survey.pilots import Effort, Pilots
from dynis_ray.survey.survey import check_stability, generator, survey

_PATHS, _TIMES = 600, 80


class Story(NamedTuple):
    nodes: list[str]  # those that can affect the event
    times: np.ndarray  # up to 0, which is when the event first happens
    queues: np.ndarray  # [time, node]


def tell_story(problem: Problem, pilots: Pilots | None = None) -> Story | None:
    """Trace a pilot's paths back from the event, each weighted by what it earned.

    Before a path leaves the ordinary states it is taken to stay as it was then. None if no pilot
    reaches the event. It takes about as long as tuning does.
    """
    pilots = pilots or Pilots(Effort(rel_error=0.03))
    check_stability(problem, pilots)
    learners = [Learner(share, pilots) for share in problem.shares]
    nodes = sorted(problem.events.held)
    tune(learners, -np.inf, pilots)
    ensembles = [learner.replay_best() for learner in learners]
    if not np.isfinite(log_totals := np.array([each.log_total for each in ensembles])).any():
        return None
    shares = np.exp(log_totals - np.logaddexp.reduce(log_totals))
    random = generator(problem, "story")
    lines = [
        _line(share, ensemble, node, nodes)
        for share, ensemble, count in zip(
            problem.shares, ensembles, random.multinomial(_PATHS, shares), strict=True
        )
        if count
        for node in random.choice(len(ensemble.parent), count, p=_chances(ensemble))
    ]
    times = np.linspace(np.quantile([clock[0] for clock, _ in lines], 0.15), 0, _TIMES)
    queues = [[np.interp(times, clock, queue) for queue in held.T] for clock, held in lines]
    # A part leaves out the nodes that it does not need. Those are taken to be as they usually are.
    usual = problem.events.values(survey(problem, pilots).ordinary.states).mean(axis=0)
    filled = np.where(
        np.isnan(queues), usual[[problem.events.held[i] for i in nodes], None], queues
    )
    return Story([problem.network.nodes[i].name for i in nodes], times, filled.mean(axis=0).T)


def _chances(ensemble: Ensemble) -> np.ndarray:
    chances = np.exp(ensemble.log_reward - ensemble.log_total)
    return chances / chances.sum()


def _line(
    problem: Problem, ensemble: Ensemble, node: int, nodes: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """A node's ancestors up to the first that earned anything: their times, and their queues."""
    line = [node]
    while ensemble.parent[line[-1]] >= 0:
        line.append(ensemble.parent[line[-1]])
    line = line[::-1][: np.isfinite(ensemble.log_reward[line[::-1]]).argmax() + 1]
    clock, held = ensemble.time[line].cumsum(), problem.events.held
    values = problem.events.values(ensemble.paths.states[line])
    return clock - clock[-1], np.array(
        [values[:, held[i]] if i in held else clock * np.nan for i in nodes]
    ).T
