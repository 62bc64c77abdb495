"""Sharing the tuning among the parts of an answer, and deciding when it is enough."""

import math

import numpy as np

from dynis_ray.methods.guided.learner import Learner
from dynis_ray.survey.pilots import Pilots

WORTH = 0.5  # tuning goes on while it has cost less than this share of the run that it foresees
MOST_SECONDS, MOST_PASSES = 240.0, 14  # for all parts, by a formula; and for one part
_PROVING = 4.0  # the most seconds that are spent only to be sure of the guides
_LEAST_PILOT, _MOST_PILOT = 0.01, 3.0  # seconds


def precision(pilots: Pilots) -> float:
    """The relative error that the run is tuned for. No run stops much above 5%."""
    return float(np.clip(pilots.effort.rel_error or 0.01, 1e-3, 0.045))


def outspent(learners: list[Learner], pilots: Pilots) -> bool:
    """Whether tuning has taken so long that another method must be the quicker."""
    return sum(learner.seconds for learner in learners) > pilots.rival_seconds / 2


def tune(learners: list[Learner], log_known: float, pilots: Pilots) -> None:
    """Give each next pass to the part that most holds up the run.

    `log_known` is the reward of the parts that need no guide.
    """
    for learner in learners:
        _improve(learner, _LEAST_PILOT, pilots)
    with pilots.if_time_allows():
        _refine(learners, log_known, pilots)
        for learner in learners:
            if learner.scout():
                for _ in range(2):
                    _improve(learner, min(learner.seconds / 2, _MOST_PILOT), pilots)
        _refine(learners, log_known, pilots)


def _refine(learners: list[Learner], log_known: float, pilots: Pilots) -> None:
    while learners and not pilots.hurried and not outspent(learners, pilots):
        log_totals = np.array([learner.trials.log_largest for learner in learners])
        shares = np.exp(log_totals - max(np.logaddexp.reduce([log_known, *log_totals]), -1e9))
        # The best division of a run among parts takes (Σ share × √cost)² for a relative error of 1.
        needs = shares * [math.sqrt(learner.seconds_for_unit_error) for learner in learners]
        foreseen = min(needs.sum() ** 2 / precision(pilots) ** 2, pilots.effort.seconds)
        spent = sum(learner.seconds for learner in learners)
        open_ = [k for k, each in enumerate(learners) if len(each.trials) < MOST_PASSES]
        # A part that no pilot has measured may be far larger than it seems.
        lost = [k for k in open_ if learners[k].trials.is_lost(shares[k])]
        # A small pilot of a poor guide can look good, so spend a little more to be sure of it.
        unproven = [
            k
            for k in open_
            if not learners[k].trials.proven and learners[k].seconds < _PROVING * shares[k]
        ]
        useful = [
            k for k in open_ if not learners[k].trials.stalled and needs[k] > 0.05 * needs.sum()
        ]
        worth = WORTH * foreseen * (3 if any(learners[k].trials.gaining for k in useful) else 1)
        useful = useful if spent < worth else []
        useful.sort(key=lambda k: -needs[k] / math.sqrt(learners[k].seconds))
        if spent > MOST_SECONDS or not (waiting := lost + unproven + useful):
            return
        chosen, learner = waiting[0], learners[waiting[0]]
        seconds = foreseen / 20 * needs[chosen] / (needs.sum() or 1)
        if chosen in unproven:
            seconds = max(seconds, min(learner.seconds_to_prove, _PROVING / 4))
        least = 0 if learner.best.measured else learner.seconds / 2
        seconds = max(min(seconds, 2 * learner.seconds), least)
        most = min(_MOST_PILOT, pilots.effort.seconds / 20)
        _improve(learner, min(max(seconds, _LEAST_PILOT), most), pilots)


def _improve(learner: Learner, seconds: float, pilots: Pilots) -> None:
    pilots.say(f"learning a guide for {learner.part.name}, pass {len(learner.trials) + 1}")
    learner.improve(seconds)
