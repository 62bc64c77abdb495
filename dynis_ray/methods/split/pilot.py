"""A weighted population of paths, which pushes every feature into its tail.

After each look a path gets copies in proportion to its weight, over the weight of all paths that
are at least as far out. That needs no first guess. Once there is a V, it is one more feature.
"""

import math
from collections import deque
from statistics import fmean
from typing import NamedTuple

import numpy as np

from dynis_ray.engine.pilots import Pilots
from dynis_ray.engine.sampler import stream_key
from dynis_ray.kernels.jobs import records as r
from dynis_ray.kernels.jobs.simulator import Simulator
from dynis_ray.kernels.split.levels import blank_net
from dynis_ray.kernels.split.population import SUCCESSOR, next_gaps, step
from dynis_ray.kernels.split.trees import Guide
from dynis_ray.methods.split.net import Net
from dynis_ray.methods.split.settings import Settings
from dynis_ray.simulation.tables import Translation
from dynis_ray.simulation.view import HORIZON, STEP_SECONDS

_FEWEST = 24  # paths, however large their states are
_FIRST_STATES, _PIECE = 16, 2**20
_LOOK_SECONDS, _VALUE_SECONDS = 3e-4, 5e-8  # for numpy's part. A formula lets tuning repeat.


class Look(NamedTuple):
    """All paths have moved once, and their successors have been resampled."""

    before: np.ndarray  # [path] its weight,
    earned: np.ndarray  # and what it earned for each unit of that;
    is_first: np.ndarray  # and whether that was its first reward since it was ordinary
    found: np.ndarray  # [successor] as in `SUCCESSOR`
    features: np.ndarray
    weights: np.ndarray
    ordinary: np.ndarray
    wanted: np.ndarray  # the mean number of its copies
    rise: np.ndarray  # how far it has moved, up or down, in levels
    kept: np.ndarray  # [next path] its successor


class Pilot:
    def __init__(
        self,
        translation: Translation,
        end: float,
        numbers: dict[str, float],
        name: str,
        settings: Settings,
        pilots: Pilots,
    ) -> None:
        """Its paths begin again at the time `end`. `numbers` are a guide's."""
        self._simulator, self._settings, self._pilots = (
            Simulator(translation.model),
            settings,
            pilots,
        )
        self._end, self._numbers, self.random = (
            end,
            numbers,
            np.random.default_rng(stream_key(name)),
        )
        self._floor = 1e-250  # the weight below which nothing is pushed further
        self._earning = deque[float](maxlen=2 * settings.looks)  # the weight that earned, by look
        self.seconds = 0.0
        self.use(blank_net(len(translation.model.inputs)), 0.0)
        states = [self._first_state(translation, name, k) for k in range(_FIRST_STATES)]
        self._arena, self._spare = np.concatenate(states), np.empty(0, np.uint8)
        which = np.arange(settings.paths) * _FIRST_STATES // settings.paths
        self._offsets = np.cumsum([0, *map(len, states)])[which]
        self._weights = np.full(len(which), 1 / len(which))
        self._heights, self._has_earned = np.zeros((len(which), 2)), np.zeros(len(which), bool)
        self._gaps = np.full(len(which), numbers["least_gap"], float)

    def use(self, weights: np.ndarray, above: float, highest: float = math.inf) -> None:
        """A net, as `Net.packed` gives it."""
        self._weights_of_net, self._has_net = weights, bool(weights.any())
        self._numbers = self._numbers | {"shift": -above, "top": highest}
        self._guide = Guide(self._simulator, self._weights_of_net, self._numbers)

    def _grow(self) -> None:
        self._simulator.grow()
        self._guide = Guide(self._simulator, self._weights_of_net, self._numbers)

    def _first_state(self, translation: Translation, name: str, number: int) -> np.ndarray:
        """Where paths end at a time, the first ones are spread over all of that."""
        simulator, timed = self._simulator, self._end < HORIZON - 1
        simulator.begin(stream_key(name), number)
        time = translation.origin + timed * (number % _FIRST_STATES) * self._end // _FIRST_STATES
        while not simulator.advance(time, _PIECE):
            self._pilots.tick()
        if simulator.state["status"] in (r.HIT, r.EMPTIED):
            simulator.do("begin")
        if simulator.state["status"] == r.CROWDED:
            self._grow()
            return self._first_state(translation, name, number)
        simulator.do("look")
        return simulator.memory[: simulator.state["size"]].copy()

    def _move(self) -> tuple[np.ndarray, np.ndarray]:
        simulator, most = self._simulator, 2 * len(self._weights)
        while True:
            found, features = (
                np.zeros(most, SUCCESSOR),
                np.empty((most, len(simulator.model.inputs)), np.float32),
            )
            fixed = simulator.address, self._guide.address, simulator.memory.ctypes.data
            sources, room = (
                self._arena.ctypes.data + self._offsets,
                (self._spare.ctypes.data, len(self._spare)),
            )
            if (count := step(*fixed, sources, self._gaps, self._end, *room, found, features)) >= 0:
                self._arena, self._spare = self._spare, self._arena
                self.seconds += STEP_SECONDS * simulator.net["steps"]
                simulator.net["steps"] = 0
                return found[:count], features[:count]
            if found["size"].max() > simulator.net["room"]:
                self._grow()
            else:
                self._spare = np.empty(2 * max(len(self._spare), len(self._arena)), np.uint8)

    def look(self) -> Look:
        (found, features), settings, before = self._move(), self._settings, self._weights
        self.seconds += _LOOK_SECONDS + len(found) * (features.shape[1] + 8) * _VALUE_SECONDS
        parents = found["parent"]
        earned = np.bincount(parents, found["earned"], len(before))
        self._earning.append(float(before @ (earned > 0)))
        self._floor = fmean(self._earning) / settings.beyond or self._floor
        weights = before[parents] * found["chance"]
        weights /= weights.sum()
        logs = np.log(self._density(np.column_stack([np.sqrt(features), found["level"]]), weights))
        wanted = weights * np.exp(logs)
        wanted *= np.clip(settings.pilot_bytes / (wanted @ found["size"]), _FEWEST, settings.paths)

        order, copies = np.argsort(logs, kind="stable"), np.empty(len(logs), int)
        copies[order] = np.diff(np.floor(wanted[order].cumsum() + self.random.random()), prepend=0)
        depth = logs - logs[order[np.searchsorted(weights[order].cumsum(), settings.ordinary)]]
        kept = np.arange(len(copies)).repeat(copies)
        heights = np.column_stack([logs, found["level"]])
        rise = np.abs(heights - self._heights[parents]).max(axis=1)
        gaps, seen = self._gaps[parents[kept]], found["seen"][kept]
        rise /= max(depth.max() / settings.depth, 1)
        self._gaps = next_gaps(self._guide.address, gaps, rise[kept], depth[kept], seen)
        self._heights, self._offsets = heights[kept], found["offset"][kept]
        self._weights = weights[kept] / wanted[kept]
        self._pilots.tick()
        ends = (depth <= 0) | (found["restarted"] > 0)
        is_first = (earned > 0) & ~self._has_earned
        self._has_earned = ((self._has_earned | is_first)[parents] & ~ends)[kept]
        return Look(before, earned, is_first, found, features, weights, ends, wanted, rise, kept)

    def _density(self, places: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """From a path's features and level, the paths that are wanted for each unit of weight."""
        bins, (low, high) = self._settings.bins, (places.min(axis=0), places.max(axis=0))
        at = ((places - low) * ((bins - 1) / (high - low + 1e-9))).astype(int)
        at += bins * np.arange(len(low))
        mass = np.bincount(at.ravel(), weights.repeat(len(low)), bins * len(low))
        mass, share = mass.reshape(-1, bins), self._settings.on_value * self._has_net
        each = 1 / (mass[:, ::-1].cumsum(axis=1)[:, ::-1] + self._floor)
        shares = np.append(np.full(len(low) - 1, (1 - share) / (len(low) - 1)), share)
        each *= (shares / (mass * each).sum(axis=1))[:, None]
        return each.ravel()[at].sum(axis=1)


def targets(
    looks: list[Look], net: Net | None, floor: float, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """Features, and the logarithm of what paths earned from there until they were ordinary again.

    Going backward through the family tree, V stands in where no descendant tells, as in TD(λ).
    Descendants are trusted less the further they have moved, and not the later they are.
    """
    features, rewards, ahead = [], [], None
    for look in reversed(looks):
        count = len(look.found)
        value = np.exp(net(look.features)) if net else np.zeros(count)
        value = (value - floor).clip(0)
        if ahead is not None:
            features.append(look.features[look.kept])
            rewards.append(ahead)
            sums, copies = (np.bincount(look.kept, own, count) for own in (ahead, None))
            mixed = value + settings.trace**look.rise * (sums / copies.clip(1) - value)
            value = np.where(copies, mixed, value) if net else sums / look.wanted.clip(1e-300)
        onward = look.found["chance"] * value * ~look.ordinary
        ahead = look.earned + np.bincount(look.found["parent"], onward, len(look.earned))
    unfinished = 0 if net else len(features) // 3
    return np.concatenate(features[unfinished:]), np.log(
        np.concatenate(rewards[unfinished:]) + floor
    )
