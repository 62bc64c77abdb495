"""Finding a time near a percentile, so that paths are split on their way to that.

A run gives the share of late jobs at many times at once, most precisely near the one that it was
tuned for. So each trial's curve says where to tune next.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from dynis_ray.engine.pilots import Pilots
from dynis_ray.methods.simulated import Simulated
from dynis_ray.simulation.readings import Crossing
from dynis_ray.simulation.view import view_of
from dynis_ray.stats.tally import Tally

S = TypeVar("S", bound=Simulated)
_TRIES, _STRIDE = 8, 4  # at most; and the most that one time is of the last, where no curve leads
_NEAR = 0.6, 1.1  # the percentile, over a time that will do for it
_GRID = np.unique([*np.arange(1, 10) / 20, *np.arange(20, 60) / 40, *1.5 * 1.25 ** np.arange(48)])
_PLAIN_SECONDS = 0.2  # for the first curve
_SEEN = 0.7  # the relative error of a share that a curve can still be drawn through
_FALL = 30  # of the share, over the chord that extends a curve
_STEEPER = 5  # a share's error over that of the percentile; it is mostly more


def at_percentile(plain: S, tuned: Callable[[S], S], pilots: Pilots) -> S:
    shortest = view_of(plain.problem).scales.shortest

    def about(time: float) -> S:
        times = {0.0, time, *(float(f"{x:.4g}") for x in (time or shortest) * _GRID)}
        course = plain.course._replace(thresholds=tuple(sorted(times)), foci=(time,))
        return replace(plain, course=course)

    plan = about(shortest)
    assert plan.tables
    tally = pilots.run(plain.problem.digest, plan.tables, _PLAIN_SECONDS, math.inf)
    time = float(f"{_guess(plan, tally):.4g}")
    early, late = 0.0, math.inf  # the percentile lies between these
    for _ in range(_TRIES):
        with pilots.aiming_at(_STEEPER * (pilots.effort.rel_error or 0.01)):
            plan = tuned(about(time))
        tally = plan.trial(pilots, 0.0)[1]
        guess = _guess(plan, tally)
        is_late = plan.readings(tally).curve()[0][plan.lead] < (plan.allowed or 0)
        early, late = (early, time) if is_late else (time, late)
        if is_near(guess, time) or pilots.hurried:
            break
        # Far below its own time a curve may miss a way, as nothing was split for that.
        if is_late and guess < time / _STRIDE and (early or time > shortest / _STRIDE):
            guess = time / _STRIDE
        inside = early < guess < late or guess == early == 0
        time = float(
            f"{guess if inside else (early + min(late, _STRIDE * early)) / 2 or shortest:.4g}"
        )
    return plan


def is_near(percentile: float, time: float, slack: float = 1.0) -> bool:
    return _NEAR[0] * time / slack <= percentile <= _NEAR[1] * time * slack


def _guess(reader: Simulated, tally: Tally) -> float:
    assert reader.allowed
    shortest = view_of(reader.problem).scales.shortest
    reader.check_reach(tally)
    times, (shares, errors) = np.array(reader.course.thresholds), reader.readings(tally).curve()
    seen = max(int(np.cumprod(errors < _SEEN * shares).sum()), int(shares[0] > 0))
    if not seen:
        return 0.0
    time = Crossing.of(times[:seen], shares[:seen], errors[:seen], reader.allowed).time
    if math.isinf(time):
        last, share = times[seen - 1], shares[seen - 1]
        start = int(np.flatnonzero(shares > _FALL * share).max(initial=0))
        fall = math.log(shares[start] / share)
        time = last + (last - times[start]) * math.log(share / reader.allowed) / (fall or 1e-9)
        time = min(time, _STRIDE * (last or shortest))
    return time or shortest / _STRIDE * bool(shares[0] > reader.allowed)
