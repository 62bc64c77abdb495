"""What changes by itself: breakdowns, on/off sources, a background chain and a schedule.

Each is a *switch*, which stays in a *mode* for a random time and then chooses the next. A mode sets
some numbers of the state, such as a rate of arrivals, or adds to them.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dynis_ray.model.distributions import Distribution
from dynis_ray.model.laws import TimeLaw, exponential, unfitted
from dynis_ray.simulation.builder import SELDOM
from dynis_ray.simulation.laws import longest
from dynis_ray.simulation.view import View

NEVER = exponential(1e-250)
_MOSTLY_OFF = 0.1  # of the time; a switch that is on for more belongs to the ordinary behaviour
_OUTLASTED = 1e-4  # of the time in a mode, which its lead leaves out


class Mode(NamedTuple):
    law: TimeLaw
    following: list[tuple[int, float]]
    share: float  # of the time, in the long run
    settings: list[tuple[str, int, float]]  # a key, a node or a source, and its value
    level: float  # its feature
    cause: str = ""


class Switch(NamedTuple):
    modes: list[Mode]
    start: int | None  # the mode at time 0, if that is given
    node: int | None  # that it belongs to
    relaxation: float = 0.0  # the time over which it forgets its mode

    def is_seldom(self, pace: float) -> bool:
        """Whether it stays in its first mode for many events, and for most of the time."""
        calm = self.modes[0]
        return not calm.cause and calm.law.rate < SELDOM * pace and calm.share > 1 - _MOSTLY_OFF

    @property
    def lasting(self) -> float:
        """The longest that it stays out of its first mode."""
        own = [longest(mode.law, _OUTLASTED) for mode in self.modes if mode.cause]
        return max(own, default=0.0)


def switches_of(view: View) -> Iterator[Switch]:
    network, origin = view.network, view.question.origin
    for item, outage in ((k, x) for k, x in enumerate(network.breakdowns) if view.kept[x.node]):
        up = outage.up or exponential(outage.failure_rate)
        down = outage.down or exponential(outage.repair_rate)
        words, share = f"an outage of {network.nodes[outage.node].name}", outage.share_down
        words += _which(network.breakdowns, item)
        modes = [Mode(up, [(1, 1)], 1 - share, [], 0)]
        modes.append(Mode(down, [(0, 1)], share, [("down", outage.node, 1)], 1, words))
        start = None if origin.down is None else int(outage.node in origin.down)
        yield Switch(modes, start, outage.node, 1 / (up.rate + down.rate))
    for item, source in enumerate(network.sources):
        if view.kept[source.node]:
            start = origin.sources_on[item] if origin.sources_on else None
            yield Switch(
                [*_source_modes(view, item)],
                start,
                source.node,
                1 / (source.turn_on + source.turn_off),
            )
    if len(network.phase_law) > 1:
        yield _background(view)
    if network.schedule:
        yield Switch([*_rows(view)], None if view.question.long_run else 0, None)


def _which(items: Sequence[Any], item: int) -> str:
    """Two at one node may last for seconds and for days, so each is a cause of its own."""
    return f" (item {item + 1})" * (sum(x.node == items[item].node for x in items) > 1)


def _source_modes(view: View, item: int) -> Iterator[Mode]:
    from scipy.stats import binom

    source = view.network.sources[item]
    words = f"a surge of a source at {view.network.nodes[source.node].title}"
    words += _which(view.network.sources, item)
    shares = binom.pmf(np.arange(source.number + 1), source.number, source.share_on)
    for on, share in enumerate(shares.tolist()):
        up, down = (source.number - on) * source.turn_on, on * source.turn_off
        following = [(on + 1, up / (up + down)), (on - 1, down / (up + down))]
        cause = words * bool(on and shares[0] > 1 - _MOSTLY_OFF)
        yield Mode(exponential(up + down), following, share, [("source", item, on)], on, cause)


def _background(view: View) -> Switch:
    """Its likeliest phase comes first."""
    (switching, *speeds), shares = view.network.phases, view.network.phase_law
    order, modes = np.argsort(-shares, kind="stable"), []
    for rank, phase in enumerate(order.tolist()):
        rates = switching[phase, order]
        settings = [
            (key, node, own[phase, node])
            for key, own in zip(("arrivals", "speed"), speeds, strict=True)
            for node in np.flatnonzero(view.kept & (np.ptp(own, axis=0) > 0)).tolist()
        ]
        following = [(k, rates[k] / rates.sum()) for k in np.flatnonzero(rates).tolist()]
        cause = f"phase {phase + 1} of the background" * bool(shares[phase] < _MOSTLY_OFF and rank)
        modes.append(
            Mode(exponential(rates.sum()), following, shares[phase], settings, rank, cause)
        )
    start = view.question.origin.phase
    rates = np.sort(-np.linalg.eigvals(switching - np.diag(switching.sum(axis=1))).real)
    relaxation = 1 / max(rates[1], 1e-15 * rates[-1])
    return Switch(modes, None if start is None else order.tolist().index(start), None, relaxation)


def _rows(view: View) -> Iterator[Mode]:
    network, schedule = view.network, view.network.schedule
    assert schedule
    for row, (length, loads) in enumerate(zip(schedule.lengths, network.loads_by_row, strict=True)):
        settings = [
            (
                key,
                node,
                values[row] / (network.nodes[node].arrival_rate if key == "arrivals" else 1),
            )
            for node, key, values in schedule.values
            if view.kept[node] and (key != "arrivals" or any(values))
        ]
        law = unfitted(Distribution("empirical", (length,))) if math.isfinite(length) else NEVER
        share = length / schedule.period if math.isfinite(schedule.period) else float(row == 0)
        following = [((row + 1) % len(schedule.starts), 1.0)]
        yield Mode(law, following, share, settings, 10 * min(loads[view.kept].max(), 2))
