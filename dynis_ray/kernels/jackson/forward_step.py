"""One step of importance sampling from a mixture of tilted laws.

Every move is *offered* at its true rate times a tilt, and one is sampled. With A the sum of the
true rates and B the sum of the offers, the likelihood ratio (3.5) gains the factor B / (A · tilt).
Impossible moves are offered at rate 0, so there are no fictitious jumps. A move multiplies each
piece's weight by a constant, so a mixture needs no `exp`.
"""

import math
from typing import NamedTuple

import numpy as np

from dynis_ray.kernels.jackson.changes import Changes, change
from dynis_ray.kernels.jackson.mixing import MixShape, Mixture, mix_tables
from dynis_ray.kernels.jackson.queues import (
    QueueShape,
    busy_rate,
    choose,
    make_move,
    next_uniform,
    queue_rows,
    queue_tables,
)
from dynis_ray.kernels.jackson.switches import Switches, SwitchShape, switch_tables
from dynis_ray.kernels.jackson.tables import LOG_DRIFT, NEVER, Law
from dynis_ray.kernels.simd.code import Code
from dynis_ray.kernels.simd.lanes import Lanes, maximum, minimum, where
from dynis_ray.kernels.simd.step import Step

_RANGE = 2.0**256  # a lane is flagged when its ratio or its whole weight is this far from 1


class Shape(NamedTuple):
    queues: QueueShape
    mixture: MixShape
    switches: SwitchShape | None
    weights: Changes
    leaves: tuple[bool, ...]  # for each jump: whether it must not be sampled with one job left
    periodic: bool  # whether the weights must be rebuilt every so many steps


def forward_rows(law: Law) -> dict[str, int]:
    """`due` counts down the steps until the weights are rebuilt."""
    return queue_rows(law.queues) | {"phase": 1, "ratio": 1, "due": 1, "weights": len(law.slope)}


def forward_step(law: Law) -> Step:
    queues, of_queues = queue_tables(law.queues)
    mixture, of_mixture, unit = mix_tables(law)
    switches, of_switches = switch_tables(law, unit) if law.switch_rate.size else (None, {})
    event = "event" if switches else "move"
    weights, of_weights = Changes.of("weights", event, _relative_growth(law), multiply=True)
    leaves = (law.queues.target == len(law.queues.servers)) & law.avoid_empty
    shape = Shape(queues, mixture, switches, weights, (*leaves.tolist(),), law.period < NEVER)
    tables = {"rate": law.rate[0]} | of_queues | of_mixture | of_switches | of_weights
    patterned = "rate", "common", "difference"
    return Step.build((_choose_move, _make_move), shape, forward_rows(law), tables, patterned)


def _relative_growth(law: Law) -> np.ndarray:
    """[event, piece]: the growth over that of most pieces. Only the weights' ratios matter."""
    middle = np.sort(law.growth, axis=0)[len(law.growth) // 2]
    shared = np.isclose(law.growth, middle, rtol=1e-12, atol=0).sum(axis=0) > 1
    growth = (law.growth / np.where(shared, middle, law.growth[0])).T
    growth[np.isclose(growth, 1, rtol=1e-12, atol=0)] = 1
    return growth.clip(math.exp(-LOG_DRIFT), math.exp(LOG_DRIFT))


def _choose_move(code: Code, shape: Shape) -> None:
    mixture = Mixture(code, shape.mixture)
    uniform = next_uniform(code)  # here, its integer work overlaps the sums that follow
    switches = Switches(code, shape.switches) if shape.switches else None
    modulated, cumulative = switches.jump_rates if switches else {}, []
    true = offered = code.spread(-0.0)  # adding to it is no operation at all
    for jump, tilt in enumerate(mixture.tilts()):
        rate = modulated[jump] if jump in modulated else code.number("rate", jump)
        rate = busy_rate(code, shape.queues, jump, rate)
        offer = rate * tilt
        true += rate
        offered += where(code.load("gauges") > 1, offer, 0) if shape.leaves[jump] else offer
        cumulative.append(offered)
    if switches:
        true += switches.rate
        cumulative.append(offered + switches.offer)

    code.forget_loads()
    threshold = uniform * cumulative[-1]
    move, past = choose(cumulative, threshold)
    code.store("move", 0, move)
    tilt = mixture.chosen_tilt(past)
    if switches:
        switch, switch_tilt, following = switches.split(threshold - offered)
        tilt = where(past[-1], switch_tilt, tilt)
        code.store("event", 0, where(past[-1], switch + len(shape.leaves), move))
        code.store("phase", 0, where(past[-1], following, switches.phase))
    for row, note in enumerate((cumulative[-1], true * tilt, mixture.whole)):
        code.store("notes", row, note)


def _make_move(code: Code, shape: Shape) -> Lanes:
    offered, true_times_tilt, whole_weight = (code.load("notes", row) for row in range(3))
    stale = _is_stale(code, shape, whole_weight)
    code.store("ratio", 0, code.load("ratio") * (offered / true_times_tilt))
    flagged = make_move(code, shape.queues) | stale
    change(code, shape.weights)  # last, so that no load waits behind a scatter's stores
    return flagged


def _is_stale(code: Code, shape: Shape, weight: Lanes) -> Lanes:
    """The lanes whose ratio and weights must be brought back in range after this step."""
    ratio = code.load("ratio")
    stale = (minimum(ratio, weight) < 1 / _RANGE) | (maximum(ratio, weight) > _RANGE)
    if shape.periodic:
        code.store("due", 0, code.load("due") - 1)
        stale |= code.load("due") <= 0
    return stale
