"""Tilting the random parts of an overflow path's first state.

Where sources or breakdowns are slow, the paths that overflow are mostly those that begin with many
sources on, or with a node down. So half of all paths draw each such part by *odds* that favour a
high V. The likelihood ratio of that mixture is at most 2.
"""

import numpy as np

from dynis_ray.kernels.events.population import Mover, Paths
from dynis_ray.model.problem import Problem
from dynis_ray.survey.survey import before_draws

Odds = list[list[float]]  # for each draw, the chance of each of its options
_EVEN = 0.3  # the share of tilted starts in which some draw ignores the guide


def starting_odds(problem: Problem, mover: Mover) -> Odds:
    """Each option's chance times V, with the other draws at their likeliest."""
    draws, usual, odds = problem.events.draws, before_draws(problem, 1), Odds()
    for draw in draws:
        state = usual.take(np.zeros(len(draw.chance), int))
        for other in (other for other in draws if other is not draw):
            likeliest = other.chance.argmax()
            state.states[:, other.counter[likeliest]] = other.amount[likeliest]
        state.states[np.arange(len(draw.chance)), draw.counter] = draw.amount
        with np.errstate(divide="ignore"):
            logs = np.log(draw.chance) + mover.log_guide(state)
        tilted, even = np.exp(logs - logs.max()), draw.chance > 0
        share = _EVEN / max(len(draws), 2)
        mixed = (1 - share) * tilted / tilted.sum() + share * even / even.sum()
        odds.append([float(f"{chance:.3g}") for chance in mixed])
    return odds


def tilted_starts(
    problem: Problem, odds: Odds, count: int, random: np.random.Generator
) -> tuple[Paths, np.ndarray]:
    """Some first states, and the logarithms of their likelihood ratios."""
    paths, log_tilt, rows = before_draws(problem, count), np.zeros(count), np.arange(count)
    for draw, own in zip(problem.events.draws, odds, strict=True):
        true, tilted = draw.chance / draw.chance.sum(), np.array(own) / sum(own)
        picks = np.where(rows % 2, *(random.choice(len(own), count, p=p) for p in (true, tilted)))
        paths.states[rows, draw.counter[picks]] = draw.amount[picks]
        log_tilt += np.log(tilted[picks]) - np.log(true[picks])
    return paths, np.log(2) - np.logaddexp(0, log_tilt)
