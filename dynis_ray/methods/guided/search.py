"""Dividing one place's share of the answer into ways, with a learner for each.

The first way has none of the causes. Each cause then has a way, in which the causes before it do
not happen. Where its scouts find that it needs a second cause, or itself again, that is split off.
"""

import math

import numpy as np

from dynis_ray.engine.pilots import Pilots
from dynis_ray.methods.guided.ensemble import logsumexp
from dynis_ray.methods.guided.learner import Learner
from dynis_ray.methods.guided.scouts import log_most_reward
from dynis_ray.methods.guided.settings import SETTINGS
from dynis_ray.methods.guided.stratum import Stratum
from dynis_ray.methods.guided.ways import Way
from dynis_ray.survey import causes
from dynis_ray.survey.survey import slowest_clock, survey


def first_ways(share: Stratum, pilots: Pilots, common: bool) -> list[Stratum]:
    """The way with no cause, and one for each. Plain paths show the jams of a `common` event."""
    found = survey(share, pilots)
    if not len(states := found.ordinary.states):
        return [share]
    rates = causes.Rates(share.events, states)
    usual = states if found.settled else causes.before_seldom_modes(rates, states)
    ordinary = causes.ordinary_range(usual)
    every = causes.seldom_causes(rates, ordinary)
    every = causes.own_phases(share.events, every) + every
    if not (every := every + ([] if common else causes.jams(share, every))) or not SETTINGS.causes:
        return [share]
    forgets, pace = (
        found.root_steps > SETTINGS.long_path or bool(found.settled),
        SETTINGS.marking * rates.total,
    )
    rest, ways = Way(tuple(every), ordinary, float(f"{pace:.3g}"), forgets, (), ()).whole, []
    for cause in range(len(every)):
        own, rest = rest.split(cause)
        ways.append(own)
    return [share.on(way) for way in (rest, *ways)]


def refined(learner: Learner, log_known: float) -> list[Learner]:
    """Itself, or new learners for the ways that a second cause splits its way into."""
    problem, way = learner.problem, learner.problem.way
    least = log_known + math.log(SETTINGS.negligible)
    if not way or not way.needs or _log_most_by_two(learner) < least or not SETTINGS.second_causes:
        return [learner]
    learner.log_known, first = log_known, way.least.index(1)
    scouts, ways = learner.scout(further=True).ensemble, list[Way]()
    if math.isfinite(learner.best.log_total) and SETTINGS.leading:  # either kind may miss a count
        led = learner.scout(further=True, led=True).ensemble
        scouts = max(scouts, led, key=lambda each: each.log_total)
    # A long-run reward is earned throughout a burst, and an overflow at its end.
    when = scouts.parent if problem.question.long_run else slice(None)
    marks = scouts.paths.states[:, problem.events.positions("cause")][when]
    log_reward, log_known = scouts.log_reward, max(log_known, learner.trials.log_scouted)
    if is_seen := math.isfinite(scouts.log_total):  # they are mostly too low, so go by their shares
        log_reward = log_reward + max(learner.trials.log_least - scouts.log_total, 0)
    for cause in (*range(first + 1, len(way.causes)), first):
        more = marks[:, cause] > way.least[cause]
        is_worth = logsumexp(log_reward[more]) > log_known + math.log(SETTINGS.worth_a_stratum)
        is_jam = way.causes[cause][0].kind == "jam"  # every scout follows up jams
        if not is_jam and (is_worth or not (is_seen or cause == first)):
            own, way = way.split(cause)
            ways += _by_count(own, cause, marks[more, cause], log_reward[more], log_known)
            log_reward = np.where(more, -np.inf, log_reward)
    possible = [own for own in (*ways, way) if ways and problem.on(own).can_earn]
    return [learner.narrowed(own) for own in possible] or [learner]


def _by_count(
    way: Way, cause: int, counts: np.ndarray, log_reward: np.ndarray, log_known: float
) -> list[Way]:
    """Split a way where one more of a cause makes the reward leap, as if it takes the last server.

    The arrays have the count of the cause, and the reward, for each of some scouts.
    """
    ways = []
    for count in np.unique(counts[log_reward > -np.inf]).astype(int).tolist():
        fewer = logsumexp(log_reward[(counts >= way.least[cause]) & (counts < count)])
        least = max(fewer + SETTINGS.leap, log_known + math.log(SETTINGS.worth_a_stratum))
        leaps = count > way.least[cause] and logsumexp(log_reward[counts == count]) > least
        if leaps and SETTINGS.counting:
            way, rest = way.split(cause, count)
            ways.append(rest)
    return [*ways, way]


def _log_most_by_two(learner: Learner) -> float:
    """Roughly the most that a way can earn with a second seldom event soon after its own."""
    ground, way = learner.ground, learner.problem.way
    assert way
    found, rates = ground.survey, causes.Rates(learner.problem.events, ground.sample.states)
    each = [rates.firings(cause) for cause in way.causes if cause[0].kind != "jam"]
    if (first := way.least.index(1)) >= len(each):
        return -math.inf
    soon = (
        SETTINGS.soon_after * found.settled.slowest.memory
        if found.settled
        else found.root_steps / rates.total
        + slowest_clock(learner.problem.network, learner.problem.relevant)
    )
    log_most = log_most_reward(ground)
    if learner.problem.tracks:  # each job that comes meanwhile may be late
        log_most = math.log(rates.total * (soon + learner.problem.question.time_limit))
    second = math.fsum(firings.rate_if_possible for firings in each[first:]) * soon
    return (
        math.log(each[first].rate_if_possible * (1 if found.settled else soon) * second) + log_most
    )
