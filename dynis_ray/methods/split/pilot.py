"""A weighted population of paths, which is moved and resampled one look at a time."""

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
from dynis_ray.methods.split.allotting import allot, groups
from dynis_ray.methods.split.net import Levels
from dynis_ray.methods.split.settings import Settings
from dynis_ray.simulation.tables import Translation
from dynis_ray.simulation.view import HORIZON, STEP_SECONDS

_FEWEST = 24  # paths, however large their states are
_FIRST_STATES, _PIECE = 16, 2**20
_TIMES_OF_DAY = 6  # times as many first states, under a schedule that no path will go through
_LOOK_SECONDS, _VALUE_SECONDS = 3e-4, 5e-8  # for numpy's part. A formula lets tuning repeat.


class Look(NamedTuple):
    """All paths have moved once, and their successors have been resampled."""

    before: np.ndarray  # [path] its weight,
    earned: np.ndarray  # and what it earned for each unit of that;
    is_first: np.ndarray  # whether that was its first reward since it was ordinary;
    gaps: np.ndarray  # and the events that it was to move for
    found: np.ndarray  # [successor] as in `SUCCESSOR`
    features: np.ndarray
    ordinary: np.ndarray
    rise: np.ndarray  # how far it has moved, up or down, in levels
    aim: np.ndarray  # the sum of the features that the question is about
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
        self._earning = deque[float](maxlen=settings.looks)  # the weight that earned, by look
        self.seconds, self.paths, self._aim = 0.0, settings.paths, translation.features.aim
        self._stalls = translation.features.stalls
        self.outage = max(numbers["pace"] * translation.longest_outage, 1)  # in events
        self.use(Levels(blank_net(len(translation.model.inputs)), top=math.inf))
        count = _FIRST_STATES * (_TIMES_OF_DAY if numbers["usual"] else 1)
        starts = translation.model.tables["starts"]["option"]
        forced = np.append(np.zeros(count, int), np.resize(1 + np.arange(len(starts)), count))
        forced = forced[: count * (2 if len(starts) else 1)]
        states = [self._first_state(translation, name, *own) for own in enumerate(forced.tolist())]
        self._arena, self._spare = np.concatenate(states), np.empty(0, np.uint8)
        which = np.arange(settings.paths) * len(states) // settings.paths
        self._offsets = np.cumsum([0, *map(len, states)])[which]
        chances = np.append(1, translation.model.tables["modes"]["rare"][starts] * len(starts))
        self._weights = chances[forced[which]] / chances[forced[which]].sum()
        self._heights, self._has_earned = np.zeros((len(which), 2)), np.zeros(len(which), bool)
        self._usual = np.zeros(len(which), bool)
        self._gaps = np.full(len(which), numbers["least_gap"], float)

    def use(self, levels: Levels) -> None:
        self._levels = levels
        self._guide = Guide(self._simulator, levels.weights, levels.numbers(self._numbers))

    def _grow(self) -> None:
        self._simulator.grow()
        self.use(self._levels)

    def _first_state(
        self, translation: Translation, name: str, number: int, start: int
    ) -> np.ndarray:
        """Where paths end at a time, the first ones are spread over all of that.

        So are those with a seldom `start`, counted from 1, as no pilot lasts for that time.
        """
        simulator, timed = self._simulator, self._end < HORIZON - 1
        simulator.net["start"] = start
        simulator.begin(stream_key(name), number)
        time = translation.origin + timed * (number % _FIRST_STATES) * self._end // _FIRST_STATES
        while not simulator.advance(time, _PIECE):
            self._pilots.tick()
        if simulator.state["status"] in (r.HIT, r.EMPTIED):
            simulator.do("begin")
        if simulator.state["status"] == r.CROWDED:
            self._grow()
            return self._first_state(translation, name, number, start)
        simulator.net["start"] = 0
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
            if (
                count := step(
                    *fixed, sources, self._gaps, self._usual, self._end, *room, found, features
                )
            ) >= 0:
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
        parents, moved = found["parent"], self._gaps.clip(1)
        earned, aim = np.bincount(parents, found["earned"], len(before)), features @ self._aim
        # Every ordinary path may earn a little by its ghosts, and that says nothing of rarity.
        earns = np.bincount(parents, found["by_itself"], len(before)) > 0
        self._earning.append(float(before @ np.maximum(earns, earned.clip(max=1))))
        self._floor = fmean(self._earning) / settings.beyond or self._floor
        weights = before[parents] * found["chance"]
        weights /= weights.sum()
        level = found["level"] if self._levels.weights.any() and any(self._earning) else None
        floor, lasting = self._floor, max(self.outage / self._numbers["least_gap"], 1)
        logs, wanted = allot(
            features, aim, self._stalls, level, groups(found), weights, floor, lasting, settings
        )
        wanted *= np.clip(settings.pilot_bytes / (wanted @ found["size"]), _FEWEST, self.paths)

        order, copies = np.argsort(logs, kind="stable"), np.empty(len(logs), int)
        copies[order] = np.diff(np.floor(wanted[order].cumsum() + self.random.random()), prepend=0)
        depth = _above_ordinary(logs, weights, found["row"], self._numbers["usual"], settings)
        kept = np.arange(len(copies)).repeat(copies)
        heights = np.column_stack([logs, found["level"]])
        rise = np.abs(heights - self._heights[parents]).max(axis=1)
        gaps, seen = self._gaps[parents[kept]], found["seen"][kept]
        rise /= max(depth.max() / settings.depth, 1)
        self._gaps = next_gaps(
            self._guide.address, gaps, rise[kept], depth[kept], seen, found["leeway"][kept]
        )
        self._heights, self._offsets = heights[kept], found["offset"][kept]
        self._weights = weights[kept] / wanted[kept]
        self._pilots.tick()
        ends = (depth <= 0) | (found["restarted"] > 0)
        self._usual = ends[kept]
        is_first = earns & ~self._has_earned
        self._has_earned = ((self._has_earned | is_first)[parents] & ~ends)[kept]
        return Look(before, earned, is_first, moved, found, features, ends, rise, aim, kept)


def _above_ordinary(
    logs: np.ndarray, weights: np.ndarray, rows: np.ndarray, usual: float, settings: Settings
) -> np.ndarray:
    """How far out each path is. In a row of a schedule up to `usual` more may be ordinary."""
    limits = np.full(len(logs), overall := quantile(logs, weights, settings.ordinary))
    for own in (rows == row for row in (np.unique(rows) if usual else ())):
        limits[own] = min(quantile(logs[own], weights[own], settings.ordinary), overall + usual)
    return logs - limits


def quantile(values: np.ndarray, weights: np.ndarray, share: float) -> float:
    order = np.argsort(values, kind="stable")
    return float(values[order[np.searchsorted(weights[order].cumsum(), share * weights.sum())]])
