"""Random numbers, times and choices."""

import numpy as np

from dynis_ray.compiled import routine, short
from dynis_ray.kernels.jobs import records as r
from dynis_ray.kernels.jobs.records import Net, Record, State
from dynis_ray.kernels.jobs.timers import pool_of
from dynis_ray.kernels.simd.floats import as_word, exp
from dynis_ray.kernels.simd.streams import draw_word

U = np.uint64
LAYERS = 256
# A law's guide has an entry for each value of a hazard's exponent and of this many more bits.
GUIDE_BITS, LEAST_HAZARD, MOST_HAZARD = 6, 2.0**-24, 700.0
_FIRST_ENTRY = (1023 - 24) << GUIDE_BITS
NOT_FORCED, NEVER_FORCED = -1, -2  # in place of a seldom event; with the second, none is a leap


@short
def _word(net: Net) -> np.uint64:
    word, net.low, net.high = draw_word(net.low, net.high)
    return word


@short
def uniform(net: Net) -> float:
    return np.int64(_word(net) >> U(11)) * 2.0**-53


@short
def exponential(net: Net) -> float:
    """It is drawn one turn ahead, so that the next event need not wait for it."""
    found, net.ahead = net.ahead, _ziggurat(net)
    return found


@short
def _ziggurat(net: Net) -> float:
    """That of Marsaglia and Tsang. Its tail begins afresh, so it has no end."""
    passed = 0.0
    while True:
        word = _word(net)
        index = np.int64(word & U(LAYERS - 1))
        layer = r.layer_at(net.layers, index)
        x = np.int64(word >> U(11)) * 2.0**-53 * layer.width
        if x < layer.inner or (index and _is_under(net, layer, x)):
            return passed + x
        passed += layer.inner * (index == 0)


@routine
def _is_under(net: Net, layer: Record, x: float) -> bool:
    return layer.low + uniform(net) * (layer.high - layer.low) < exp(-x)


@short
def time_at(law: Record, hazard: float) -> float:
    """The time by which a law has this cumulative hazard."""
    if not law.count:
        return law.mean * hazard
    hazard = min(hazard, MOST_HAZARD)
    entry = np.int64(as_word(max(hazard, LEAST_HAZARD)) >> U(52 - GUIDE_BITS)) - _FIRST_ENTRY
    low, high = r.whole_at(law.guide, entry).value, r.whole_at(law.guide, entry + 1).value
    while low < high:
        middle = (low + high + 1) >> 1
        passed = r.knot_at(law.knots, middle).hazard <= hazard
        low, high = (middle, high) if passed else (low, middle - 1)
    knot = r.knot_at(law.knots, low)
    return knot.time + knot.slope * (hazard - knot.hazard)


@routine
def hazard_at(law: Record, age: float) -> float:
    """The cumulative hazard of a time that has outlasted this age."""
    if not law.count:
        return age / law.mean
    low, high = -1, law.count - 1
    while low < high:
        middle = (low + high + 1) >> 1
        passed = r.knot_at(law.knots, middle).time <= age
        low, high = (middle, high) if passed else (low, middle - 1)
    if low < 0:
        return 0.0
    knot, most = r.knot_at(law.knots, low), r.knot_at(law.knots, low + 1).hazard
    return min(knot.hazard + (age - knot.time) / knot.slope, most) if knot.slope else most


@short
def fresh(net: Net, law: int) -> float:
    return time_at(r.law_at(net.laws, law), exponential(net))


@routine
def rest(net: Net, law: int, age: float) -> float:
    """What is left of a time of this age."""
    own, hazard = r.law_at(net.laws, law), exponential(net)
    if not own.count:
        return own.mean * hazard
    return (
        max(time_at(own, hazard + hazard_at(own, age)) - age, 0.0) if age else time_at(own, hazard)
    )


@short
def leap(net: Net, s: State, seldom: int) -> None:
    """A seldom event happens. `kernels/split` says why the path then has another weight."""
    if not s.leapt and (net.forced == NOT_FORCED or net.forced == seldom):
        s.leapt, net.weight = 1, net.leap_weight


@short
def choose(net: Net, s: State, choice: int) -> int:
    own = r.choice_at(net.choices, choice)
    return own.only if own.rule == r.ONLY else _choose_among(net, s, own)


@routine
def _choose_among(net: Net, s: State, choice: Record) -> int:
    if choice.rule == r.SHORTEST:
        return _shortest(net, s, choice)
    if choice.rule == r.IN_TURN:
        turn = r.count_in(s, choice.turn)
        found, turn.value = turn.value, (turn.value + 1) % choice.count
        return r.option_at(net.options, choice.first + found).value
    mark, at, left = uniform(net), np.int64(choice.first), np.int64(choice.count)
    while left > 1:
        half = left >> 1
        at += half * (r.option_at(net.options, at + half - 1).cumulative <= mark)
        left -= half
    if choice.seldom:
        at = _maybe_seldom(net, s, choice, at)
    return r.option_at(net.options, at).value


@short
def _maybe_seldom(net: Net, s: State, choice: Record, at: int) -> int:
    """Only an event's first such choice can be forced, and so only that one is a leap."""
    first, net.drawn = not net.drawn, 1
    if first and net.forced > NOT_FORCED:
        wanted = r.seldom_at(net.seldoms, net.forced).option
        at = wanted if choice.first <= wanted < choice.first + choice.count else at
    option = r.option_at(net.options, at)
    s.cause = max(s.cause, option.cause)
    if first and option.seldom >= 0:
        leap(net, s, option.seldom)
    return at


@short
def _shortest(net: Net, s: State, choice: Record) -> int:
    """A sample is drawn by Floyd's algorithm, and ties are split by a reservoir of one."""
    best, least, ties = 0, 2**40, 0
    net.stamp += 1
    for last in range(choice.count - choice.sample, choice.count):
        option = r.option_at(net.options, choice.first + last)
        if choice.sample < choice.count:
            drawn = r.option_at(net.options, choice.first + int(uniform(net) * (last + 1)))
            option = option if drawn.stamp == net.stamp else drawn
            option.stamp = net.stamp
        held = pool_of(net, s, r.line_at(net.lines, option.value).station).held
        ties = 1 if held < least else ties + (held == least)
        if held < least or (held == least and uniform(net) * ties < 1):
            best, least = option.value, held
    return best
