"""Tilting the random parts of an overflow path's first state.

Where sources or breakdowns are slow, the paths that overflow are mostly those that begin with many
sources on, or with a node down. So half of all paths draw each such part by *odds* that favour a
high V. The likelihood ratio of that mixture is at most 2.
"""

import numpy as np

from dynis_ray.kernels.events.population import Mover, Paths
from dynis_ray.methods.guided.settings import SETTINGS
from dynis_ray.methods.guided.stratum import Stratum
from dynis_ray.survey.survey import drawn_states

Odds = list[list[float]]  # for each draw, the chance of each of its options


def starting_odds(problem: Stratum, mover: Mover) -> Odds:
    """Each option's chance times V, with the other draws at their likeliest."""
    draws, odds = problem.events.draws, Odds()
    for draw in draws:
        options = np.arange(len(draw.chance))
        picks = (options if other is draw else other.chance.argmax() for other in draws)
        state = drawn_states(problem, len(options), picks)
        with np.errstate(divide="ignore"):
            logs = np.log(draw.chance) + mover.log_guide(state)
        tilted, even = np.exp(logs - logs.max()), draw.chance > 0
        share = SETTINGS.untilted_starts / max(len(draws), 2)
        mixed = (1 - share) * tilted / tilted.sum() + share * even / even.sum()
        odds.append([float(f"{chance:.3g}") for chance in mixed])
    return odds


def tilted_starts(
    problem: Stratum, odds: Odds, count: int, random: np.random.Generator
) -> tuple[Paths, np.ndarray]:
    """Some first states, and the logarithms of their likelihood ratios."""
    picks, log_tilt, odd = [], np.zeros(count), np.arange(count) % 2
    for draw, own in zip(problem.events.draws, odds, strict=True):
        true, tilted = draw.chance / draw.chance.sum(), np.array(own) / np.cumsum(own)[-1]
        picks.append(np.where(odd, *(random.choice(len(own), count, p=p) for p in (true, tilted))))
        log_tilt += np.log(tilted[picks[-1]]) - np.log(true[picks[-1]])
    return drawn_states(problem, count, picks), np.log(2) - np.logaddexp(0, log_tilt)
