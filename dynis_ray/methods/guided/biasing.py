"""Failure biasing: making the seldom causes of a way happen, by the weights of their marks."""

import math
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from dynis_ray.kernels.events.population import Mover, Paths
from dynis_ray.markov.events import Events
from dynis_ray.methods.guided.ground import Ground
from dynis_ray.methods.guided.guide import Feature, Guide, read_values
from dynis_ray.methods.guided.settings import SETTINGS
from dynis_ray.survey.causes import Rates


class Shortfall(NamedTuple):
    """The weight that a mark lacks for its cause to be biased."""

    in_guide: float
    in_tilt: float  # which is another matter after a long jump, as of a large batch
    tilt: float  # that biases it again
    most_tilt: float = 0.0  # 0 for no limit


def needs(ground: Ground) -> dict[int, int]:
    """How often each mark must rise. To track a job is a seldom event too, and is needed once."""
    way, events = ground.problem.way, ground.problem.events
    marks = dict(zip(events.positions("cause"), way.least if way else (), strict=True))
    return marks | ({events.dynamics.stopwatch.tracked: 1} if ground.problem.tracks else {})


def biasable(ground: Ground) -> list[int]:
    """A jam comes by the state and not by a rate, and some causes must not happen at all."""
    way = ground.problem.way
    pairs = zip(way.causes, way.most, strict=True) if way else ()
    barred = [cause[0].kind == "jam" or most == 0 for cause, most in pairs]
    return [mark for mark, bar in zip_longest(needs(ground), barred) if not bar]


def shortfalls(ground: Ground, guide: Guide, burst: int) -> dict[int, Shortfall]:
    """For each mark that may rise by a seldom event."""
    events = ground.problem.events
    if not (wanted_marks := biasable(ground)):
        return {}
    marks, sample = events.positions("cause"), ground.sample
    unmarked = np.flatnonzero(~sample.states[:, marks].any(axis=1))
    paths = sample.take(
        ground.random.choice(unmarked if len(unmarked) else 1, SETTINGS.rate_sample)
    )
    rates, mover = Rates(events, paths.states), ground.mover(replace(guide, ceiling=math.inf))
    wanted, found = min(SETTINGS.biased_share / len(events.counters), 1 / burst) * rates.total, {}
    limit = ground.problem.question.time_limit * ground.problem.tracks
    often_enough = SETTINGS.while_tracked / limit if limit else math.inf
    for mark in wanted_marks:
        if (
            (label := events.labels[events.raising(mark)[0]])
            and label.kind == "own"
            and mark in marks
        ):
            found[mark] = _own_shortfall(events, mover, paths, mark)
            continue
        before, after, rate, _ = rates.firings_of(events.raising(mark))
        start = Paths(rates.states[before], paths.time_left[before])
        end = Paths(after, start.time_left)
        tilts = gains = mover.log_guide(end) - mover.log_guide(start)
        if mark in marks:
            values = (
                read_values(ground.problem, ground.part, own, guide.backlogs)
                for own in (start, end)
            )
            tilts = guide.log_tilts(next(values), next(values), guide.axis(events))
        log_wanted = max(math.log(wanted / rate), 0) + math.log(len(gains))
        in_guide, in_tilt = (log_wanted - float(logsumexp(x)) for x in (gains, tilts))
        most = SETTINGS.most_a_burst / burst * rates.total / rate
        found[mark] = Shortfall(in_guide, in_tilt, min(wanted, often_enough) / rate, most)
    return found


def _own_shortfall(events: Events, mover: Mover, paths: Paths, mark: int) -> Shortfall:
    """The tracked job has one chance at a seldom phase, and a guide may favour those already."""
    (rates, clocks, _), changes = events.dynamics.rates, events.dynamics.changes
    start = paths.take(np.zeros(len(own := events.raising(mark)), int))
    end = Paths(start.states.copy(), start.time_left)
    for state, event in zip(end.states, own, strict=True):
        for at, amount in changes.row(event).items():
            state[at] += max(amount, 0)
    gains = mover.log_guide(end) - mover.log_guide(start)
    wanted = SETTINGS.own_phase * rates[np.isin(clocks, clocks[own])].sum()
    lack = math.log(wanted) - float(logsumexp(gains, b=rates[own]))
    return Shortfall(lack, lack, 1.0)


def _listed(tilts: dict[int, float]) -> list[tuple[int, float]]:
    return [(mark, float(f"{tilt:.3g}")) for mark, tilt in tilts.items() if tilt > 1]


def biased(ground: Ground, guide: Guide, burst: int) -> Guide:
    """Each cause is biased until it has happened as often as the way needs. V is as it was then."""
    if not any((needed := needs(ground)).values()):
        return guide
    found, marks = shortfalls(ground, guide, burst), ground.problem.events.positions("cause")
    free = [mark for mark in found if mark in marks]
    tilts = {
        mark: SETTINGS.biased_again * found[mark].tilt / (1 if needed[mark] else len(free))
        for mark in free
    }
    caps = {mark: found[mark].most_tilt for mark in free}
    guide = replace(guide, floors=_listed(tilts), caps=_listed(caps))
    for mark, (lack, in_tilt, *_) in found.items():
        if mark == ground.problem.events.dynamics.stopwatch.tracked:
            # A job that finds ordinary queues may have no chance, so it may be tracked very seldom.
            lack = min(lack + SETTINGS.latitude[1], 0)
            guide = replace(guide.plus({Feature(mark): lack}), constant=guide.constant - lack)
            continue
        if not needed[mark]:
            continue
        # An event changes the mark and not the gauge, so this corrects the tilt and leaves V.
        lacking, apart = ground.problem.events.lacking[mark], in_tilt - lack
        guide = guide.plus(
            {Feature(mark): apart, Feature(mark, 1): -apart, Feature(lacking): apart}
        )
        guide = replace(guide, constant=guide.constant - apart)
        if not (guide.fitted and SETTINGS.latitude[0] < -lack < SETTINGS.latitude[1]):
            times = 1 if guide.fitted else needed[mark]  # a fit knows what follows the first time
            guide = guide.plus({Feature(mark): lack, Feature(mark, times): -lack})
            guide = replace(guide, constant=guide.constant - times * lack)
    return guide.rounded()
