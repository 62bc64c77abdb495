"""Moving every lane by a few steps, each chosen in proportion to its rate times its tilt.

With A the sum of the true rates and B the sum of the tilted ones, a step multiplies the likelihood
ratio by B / (A · tilt), and lasts for its mean time 1 / A. Under a time limit it lasts for a time
t that is drawn at a rate R, and the factor is (B / R) · exp((R − A)t) / tilt. R is B where the
guide is right, as V then falls at the rate B − A while time passes. Elsewhere that would give a
heavy tail, so R is at most 4A/3 plus the rate at which V does fall, which is called the *pressure*.

The tilt of an event is close to V(after) / V(before). It need not be exact, because the ratio uses
the tilt that was really sampled from. So tilted rates are found in single precision, and true ones
in double.
"""

from typing import Any

import numpy as np
from numba import typeof, types
from numba.extending import intrinsic

from dynis_ray.compiled import address_of, inline, kernel
from dynis_ray.kernels.events.lanes import (
    ASLEEP,
    GOING,
    HIGH,
    LOG_GUIDE,
    LOG_RATIO,
    LOW,
    OFFERED,
    PRESSURE,
    REWARD,
    TILTED,
    TIME,
    TIME_LEFT,
    TIME_VARIANCE,
    Lanes,
    add,
)
from dynis_ray.kernels.events.stepping import (
    add_up_tilted,
    add_up_true,
    choose,
    chosen_ratio,
    fill_gauges,
    fire,
    rounded_down,
    sum_of,
    update_gauges,
)
from dynis_ray.kernels.events.tables import LARGEST_RATE, Chain, Tilts
from dynis_ray.kernels.events.tilting import (
    fill_backlogs,
    has_leapt,
    last_stride,
    read_guide,
    tilt_events,
)
from dynis_ray.kernels.events.vectors import (
    align_stack,
    any_lane,
    double,
    load,
    maximum,
    minimum,
    single,
    store,
    where,
)
from dynis_ray.kernels.simd.floats import exp, log
from dynis_ray.kernels.simd.streams import draw


@inline
def _uniform(lanes: Lanes) -> Any:
    uniform, low, high = draw(load(lanes.words, LOW), load(lanes.words, HIGH))
    store(lanes.words, LOW, low)
    store(lanes.words, HIGH, high)
    return uniform


@inline
def _tilted(tilts: Tilts, real: np.ndarray) -> Any:
    """The share of its tilt that each path has now."""
    return where(load(real, REWARD) > 0, tilts.after_reward, load(real, TILTED))


@inline
def _end_paths(chain: Chain, lanes: Lanes, ratio: Any, alive_before: Any) -> None:
    """Stop the overflow paths that have hit, or have emptied."""
    going, hit = load(lanes.real, GOING), load(lanes.values, chain.hit)
    if any_lane(hit > 0):
        add(lanes.real, REWARD, going * ratio * sum_of(chain.reward, lanes.values))
    emptied = minimum(alive_before, 1) - minimum(load(lanes.values, chain.alive), 1)
    store(lanes.real, GOING, going * double(1 - maximum(emptied, hit)))


@inline
def _wait(
    chain: Chain, lanes: Lanes, moving: Any, true: Any, offered: Any, pause: Any
) -> tuple[Any, Any, Any]:
    """Where a tracked job's time counts, draw the holding time.

    It is cut short where the time left falls to `pause`, and the job is late if that is 0.
    Return which lanes then have an event, the time, and the factor of the likelihood ratio.
    """
    left, true = load(lanes.real, TIME_LEFT), maximum(true, 1e-300)
    timing = where(left < 0, 0, moving * double(load(lanes.values, chain.stopwatch.running))) > 0
    pace = minimum(offered, true * (4 / 3))
    drawn = log(1.0 - _uniform(lanes)) * -1.0 / pace
    in_time, waited = (
        where(drawn < left - pause, moving, 0),
        minimum(drawn, maximum(left - pause, 0)),
    )
    factor = exp(maximum((pace - true) * waited, -700)) * where(in_time > 0, offered / pace, 1)
    after = where(in_time > 0, left - waited, where(pause > 0, pause, -1))
    store(lanes.real, TIME_LEFT, where(timing, after, left))
    untimed = where(moving > 0, offered / true, 1)
    return (
        where(timing, in_time, moving),
        where(timing, waited, moving / true),
        where(timing, factor, untimed),
    )


@inline
def _end_tracked(chain: Chain, lanes: Lanes, ratio: Any) -> None:
    """Stop the paths whose tracked job is late and due, or whose time is over."""
    going, due = load(lanes.real, GOING), double(load(lanes.values, chain.stopwatch.due))
    paid = where(load(lanes.real, TIME_LEFT) < 0, going * due, 0)
    if any_lane(paid > 0):
        add(lanes.real, REWARD, paid * ratio * sum_of(chain.late, lanes.values))
    store(lanes.real, GOING, (going - paid) * double(1 - load(lanes.values, chain.stopwatch.over)))


@kernel
def burst(chain: Chain, tilts: Tilts, lanes: Lanes, steps: int, tilting: bool) -> None:
    """Half of the lanes, at random, skip one more step. So no period of the chain can show.

    The rewards are relative to the weight that each path had before the burst. A tracked job that
    is late but not yet due goes on, untilted, until it is or is lost: no guide could value it.
    """
    align_stack()
    values, real, guided = lanes.values, lanes.real, len(tilts.features) > 1
    ratio, strength, per_unit = double(1.0), single(0.0), 1 / chain.unit
    for row in (REWARD, OFFERED, TIME, TIME_VARIANCE):
        store(real, row, 0.0)
    fill_gauges(chain, values)
    if not chain.long_run:
        _end_paths(chain, lanes, ratio, single(0.0))
    asleep = load(real, ASLEEP) + where(_uniform(lanes) < 0.5, 0.0, 1.0)
    age = tilts.refresh  # of the ramps, in steps
    tracking = chain.stopwatch.running > 0 and (
        tilting or any_lane(load(values, chain.stopwatch.running) > 0)
    )
    pause = maximum(load(real, TIME_LEFT) - last_stride(chain, tilts), 0)
    for step in range(2**62 if tracking else steps):
        going, overdue = load(real, GOING), double(0.0)
        if tracking:
            overdue = where(load(real, TIME_LEFT) < 0, going, 0)
            paused = where(pause > 0, where(load(real, TIME_LEFT) > pause, 0, going), 0)
            going = going - paused if step < steps else overdue
        if not any_lane(going > 0):
            break
        moving = where(asleep > step, 0, going) if step < steps else going
        if tracking and any_lane(overdue > 0):
            age = tilts.refresh
        if tilting:
            if age == tilts.refresh:
                read_guide(chain, tilts, lanes, True)
                free = load(real, LOG_GUIDE) < tilts.ceiling
                share = where(overdue > 0, 0, _tilted(tilts, real))
                strength, age = single(where(free, share / np.log(2), 0)), 0
            if age % tilts.hold == 0:
                if age:
                    fill_backlogs(tilts, values)
                tilt_events(chain, tilts, lanes, strength)
            true, age = sum_of(chain.total, values), age + 1
            most = single(minimum(true * (tilts.most_rate * per_unit), LARGEST_RATE))
            offered = double(add_up_tilted(chain, lanes, most)) * chain.unit
        else:
            true = offered = add_up_true(chain, lanes)
        if tracking:
            moving, time, factor = _wait(chain, lanes, moving, true, offered, pause)
        elif chain.time_limit:
            pace = minimum(offered, true * (4 / 3) + load(real, PRESSURE) / chain.time_limit)
            time = log(1.0 - _uniform(lanes)) * (-1.0 * moving) / pace
            left = load(real, TIME_LEFT) - time
            store(real, TIME_LEFT, left)
            store(real, GOING, where(left > 0, load(real, GOING), 0))
            moving, factor = where(left > 0, moving, 0), exp(maximum((pace - true) * time, -700))
            factor = where(moving > 0, factor * offered / pace, 1)
        else:
            time = moving / true
            factor = where(moving > 0, offered * time, 1)
        add(real, TIME, time)
        if chain.long_run:
            add(real, TIME_VARIANCE, time * time)
            add(real, REWARD, ratio * time * sum_of(chain.reward, values))
            if len(chain.offered):
                add(real, OFFERED, time * sum_of(chain.offered, values))
        alive = load(values, chain.alive)
        threshold = _uniform(lanes) * offered
        if not tilting:
            choose(chain, lanes, lanes.cumulative, threshold, moving > 0)
        else:
            choose(chain, lanes, lanes.tilted, rounded_down(threshold * per_unit), moving > 0)
            factor = factor * where(moving > 0, chosen_ratio(chain, lanes), 1)
            ratio = minimum(maximum(ratio * factor, 1e-250), 1e250)
            age = tilts.refresh if has_leapt(tilts, lanes) else age
        fire(chain, lanes)
        update_gauges(chain, lanes)
        if not chain.long_run:
            _end_paths(chain, lanes, ratio, alive)
        elif tracking:
            _end_tracked(chain, lanes, ratio)
    if tilting:
        store(real, LOG_RATIO, log(ratio))
        store(real, TILTED, _tilted(tilts, real))
    if guided:
        read_guide(chain, tilts, lanes, False)


_ADDRESSES: dict[tuple, int] = {}


def new_lanes(chain: Chain, tilts: Tilts) -> Lanes:
    """`typeof` takes milliseconds, so each kind of table is looked up only once."""
    lanes = Lanes.of(chain, tilts)
    key = tuple(
        (x.dtype, x.ndim, x.flags.c_contiguous) if isinstance(x, np.ndarray) else type(x)
        for x in (*chain, *chain.stopwatch, *tilts)
    )
    if key not in _ADDRESSES:
        kinds = *map(typeof, (chain, tilts, lanes)), types.int64, types.boolean
        _ADDRESSES[key] = address_of(burst, *kinds)
    return lanes._replace(burst=_ADDRESSES[key])


@intrinsic
def call_burst(
    typing: Any, address: Any, chain: Any, tilts: Any, lanes: Any, steps: Any, tilting: Any
) -> Any:
    """By its address. numba would otherwise compile it anew into each kernel that calls it."""
    kinds = chain, tilts, lanes, types.int64, types.boolean

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = context.call_conv.get_function_type(types.none, kinds)
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        return context.call_conv.call_function(builder, function, types.none, kinds, arguments[1:])[
            1
        ]

    return types.none(types.int64, *kinds), generate
