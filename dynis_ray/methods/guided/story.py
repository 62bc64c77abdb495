"""How the event happens: each node's mean queue along the paths of its leading cause."""

import numpy as np

from dynis_ray.engine.pilots import Effort, Pilots
from dynis_ray.markov.view import events_of
from dynis_ray.methods.guided.ensemble import Ensemble
from dynis_ray.methods.guided.search import first_ways
from dynis_ray.methods.guided.stratum import Stratum
from dynis_ray.methods.guided.tuning import tune
from dynis_ray.methods.story import PATHS, Story, averaged
from dynis_ray.model.problem import Problem
from dynis_ray.survey.stability import check_stability
from dynis_ray.survey.survey import generator, survey


def tell_story(problem: Problem, pilots: Pilots | None = None) -> Story | None:
    """Trace a pilot's paths back from the event, each weighted by what it earned.

    None if no pilot reaches the event. It takes about as long as tuning does.
    """
    pilots, nodes = pilots or Pilots(Effort(rel_error=0.03)), sorted(events_of(problem).held)
    check_stability(problem, pilots)
    ways = [
        way for share in map(Stratum.of, problem.shares) for way in first_ways(share, pilots, False)
    ]
    learners = tune(ways, -np.inf, pilots)
    log_totals = np.array([learner.trials.pooled[0] for learner in learners])
    leader = learners[log_totals.argmax()]
    if not np.isfinite((ensemble := leader.replay_best()).log_total):
        return None
    ends = generator(problem, "story").choice(len(ensemble.parent), PATHS, p=_chances(ensemble))
    lines = [_line(leader.problem, ensemble, end, nodes) for end in ends]
    times, queues = averaged(lines)
    # A part leaves out the nodes that it does not need. Those are taken to be as they usually are.
    usual = events_of(problem).values(survey(problem, pilots).ordinary.states).mean(axis=0)
    queues = np.where(np.isnan(queues), usual[[events_of(problem).held[i] for i in nodes]], queues)
    names, capacities = (
        problem.network.column(key)[nodes].tolist() for key in ("title", "capacity")
    )
    share = float(np.exp(log_totals.max() - np.logaddexp.reduce(log_totals)))
    return Story(names, times, queues, capacities, leader.problem.name, share)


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
    times, held = ensemble.time[line], events_of(problem).held
    times[-1] = times[-2:].min() or times[-1]  # a burst lasts on at a full node, past the event
    clock = times.cumsum()
    values = events_of(problem).values(ensemble.paths.states[line])
    return clock - clock[-1], np.array(
        [values[:, held[i]] if i in held else clock * np.nan for i in nodes]
    ).T
