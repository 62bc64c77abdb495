"""Sharing the tuning among the parts of an answer, and deciding when it is enough."""

import math

import numpy as np

from dynis_ray.engine.pilots import Pilots
from dynis_ray.methods.guided.learner import Learner
from dynis_ray.methods.guided.search import refined
from dynis_ray.methods.guided.settings import SETTINGS
from dynis_ray.methods.guided.stratum import Stratum


def precision(pilots: Pilots) -> float:
    """The relative error that the run is tuned for."""
    return float(np.clip(pilots.effort.rel_error or 0.01, *SETTINGS.precisions))


def outspent(learners: list[Learner], pilots: Pilots) -> bool:
    """Whether tuning has taken so long that another method must be the quicker."""
    return math.fsum(learner.seconds for learner in learners) > pilots.rival_seconds / 2


def tune(ways: list[Stratum], log_known: float, pilots: Pilots) -> list[Learner]:
    """Give each way a first pass, and each next pass to the one that most holds up the run.

    `log_known` is the reward of the ways that need no guide.
    """
    peers: list[Learner] = []
    ways = sorted(ways, key=lambda problem: bool(problem.cause))
    first = [Learner(problem, pilots, log_known, peers) for problem in ways]
    _begin(first, first, log_known, pilots)
    learners = [own for each in first for own in refined(each, _log_found(first, log_known))]
    _begin([learner for learner in learners if not learner.trials], first, log_known, pilots)
    with pilots.if_time_allows():
        while not pilots.hurried and not outspent(learners, pilots):
            if not (turn := _next_pass(learners, log_known, pilots)):
                break
            learner, seconds = turn
            pilots.say(f"tuning for {learner.problem.name}, pass {len(learner.trials) + 1}")
            learner.improve(seconds)
    return learners


def _begin(new: list[Learner], others: list[Learner], log_known: float, pilots: Pilots) -> None:
    """All guesses go first, so that scouts know what is too small to matter."""
    for learner in new:
        pilots.say(f"making a first guess for {learner.problem.name}")
        learner.guess(SETTINGS.least_pilot)
    for learner in new:
        learner.log_known = max(_log_found(own, log_known) for own in (new, others))
        pilots.say(f"tuning for {learner.problem.name}")
        learner.begin(SETTINGS.least_pilot)


def _log_found(learners: list[Learner], log_known: float) -> float:
    return np.logaddexp.reduce([log_known, *(x.trials.log_least for x in learners if x.trials)])


def _next_pass(
    learners: list[Learner], log_known: float, pilots: Pilots
) -> tuple[Learner, float] | None:
    """Who gets it, and for how many seconds."""
    spent = math.fsum(learner.seconds for learner in learners)
    if not learners or spent > SETTINGS.most_seconds:
        return None
    log_totals = np.array([learner.trials.log_largest for learner in learners])
    log_whole = np.logaddexp.reduce([log_known, *log_totals])
    shares = np.exp(log_totals - np.nan_to_num(log_whole, neginf=0))
    # The best division of a run among parts takes (Σ share × √cost)² for a relative error of 1.
    needs = shares * [math.sqrt(learner.seconds_for_unit_error) for learner in learners]
    foreseen = min(needs.sum() ** 2 / precision(pilots) ** 2, pilots.effort.seconds)
    open_ = {
        k: each.trials for k, each in enumerate(learners) if len(each.trials) < SETTINGS.most_passes
    }
    # A part that no pilot has measured may be far larger than it seems.
    lost = [
        k
        for k, trials in open_.items()
        if trials.is_lost(log_whole, learners[k].ground.log_certain) or learners[k].rival
    ]
    # A small pilot of a poor guide can look good, so spend a little more to be sure of it.
    moving = [k for k, trials in open_.items() if not trials.stalled]
    # One that is not even sure may be larger than it seems, so its share is no limit to that.
    unsure = [not x.best.sure for x in learners] & (shares > SETTINGS.minor_part)
    allowed = SETTINGS.proving_seconds * np.where(unsure, 1, shares)
    unproven = [k for k in moving if not open_[k].proven and learners[k].seconds < allowed[k]]
    useful = [k for k in moving if needs[k] > SETTINGS.minor_part * needs.sum()]
    useful = sorted(
        useful * bool(spent < SETTINGS.worth * foreseen),
        key=lambda k: -needs[k] / math.sqrt(learners[k].seconds),
    )
    if not (
        waiting := sorted(
            lost, key=lambda k: learners[k].seconds / (shares[k] + SETTINGS.minor_part)
        )
        + unproven
        + useful
    ):
        return None
    chosen, learner = waiting[0], learners[waiting[0]]
    learner.log_known = _log_found(learners, log_known)
    seconds = SETTINGS.pass_share * foreseen * needs[chosen] / (needs.sum() or 1)
    if chosen in unproven:
        seconds = max(
            seconds,
            min(learner.seconds_to_prove, SETTINGS.proving_seconds / SETTINGS.proving_passes),
        )
    if not learner.best.guide.fitted:
        seconds /= SETTINGS.first_gain
    least = 0 if learner.best.measured else learner.seconds / SETTINGS.growth
    seconds = max(min(seconds, SETTINGS.growth * learner.seconds), least, SETTINGS.least_pilot)
    return learner, min(seconds, SETTINGS.most_pilot, SETTINGS.pass_share * pilots.effort.seconds)
