"""Sharing the tuning among the parts of an answer, and deciding when it is enough."""

import math

import numpy as np

from dynis_ray.methods.guided.learner import Learner
from dynis_ray.methods.method import Pilots

WORTH = 0.5  # tuning goes on while it has cost less than this share of the run that it foresees
MOST_SECONDS, MOST_PASSES = 240.0, 14  # for all parts, by a formula; and for one part
_LEAST_PILOT, _MOST_PILOT = 0.01, 3.0  # seconds


def precision(pilots: Pilots) -> float:
    """The relative error that the run is tuned for. No run stops much above 5%."""
    return float(np.clip(pilots.effort.rel_error or 0.01, 1e-3, 0.045))


def tune(learners: list[Learner], log_known: float, pilots: Pilots) -> None:
    """Give each next pass to the part that most holds up the run.

    `log_known` is the reward of the parts that need no guide.
    """
    for learner in learners:
        _improve(learner, _LEAST_PILOT, pilots)
    with pilots.if_time_allows():
        _refine(learners, log_known, pilots)


def _refine(learners: list[Learner], log_known: float, pilots: Pilots) -> None:
    while learners and not pilots.hurried:
        log_totals = np.array([learner.log_largest for learner in learners])
        shares = np.exp(log_totals - max(np.logaddexp.reduce([log_known, *log_totals]), -1e9))
        # The best division of a run among parts takes (Σ share × √cost)² for a relative error of 1.
        needs = shares * [math.sqrt(learner.seconds_for_unit_error) for learner in learners]
        foreseen = min(needs.sum() ** 2 / precision(pilots) ** 2, pilots.effort.seconds)
        spent = sum(learner.seconds for learner in learners)
        open_ = [k for k, each in enumerate(learners) if len(each.trials) < MOST_PASSES]
        # A part that no pilot has measured may be far larger than it seems.
        lost = [k for k in open_ if learners[k].is_lost(shares[k])]
        useful = [k for k in open_ if not learners[k].stalled and needs[k] > 0.05 * needs.sum()]
        worth = WORTH * foreseen * (3 if any(learners[k].gaining for k in useful) else 1)
        if spent > MOST_SECONDS or not (lost or (useful and spent < worth)):
            return
        chosen = (
            lost[0]
            if lost
            else max(useful, key=lambda k: needs[k] / math.sqrt(learners[k].seconds))
        )
        learner = learners[chosen]
        seconds = foreseen / 20 * needs[chosen] / (needs.sum() or 1)
        seconds = max(min(seconds, 2 * learner.seconds), learner.seconds / 2 if lost else 0)
        most = min(_MOST_PILOT, pilots.effort.seconds / 20)
        _improve(learner, min(max(seconds, _LEAST_PILOT), most), pilots)


def _improve(learner: Learner, seconds: float, pilots: Pilots) -> None:
    pilots.say(f"learning a guide for {learner.part.name}, pass {len(learner.trials) + 1}")
    learner.improve(seconds)
