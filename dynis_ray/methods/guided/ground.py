"""What the pilots of one way start from: its chain, its ordinary states, and their costs."""

import math
from dataclasses import replace

import numpy as np

from dynis_ray.engine.sampler import stream_key
from dynis_ray.kernels.events.population import Mover, Paths
from dynis_ray.methods.guided.ensemble import Ensemble, Source
from dynis_ray.methods.guided.guide import Guide, progress_of
from dynis_ray.methods.guided.starts import Odds, starting_odds, tilted_starts
from dynis_ray.methods.guided.tables import ASTRAY, tabulate
from dynis_ray.methods.guided.trials import Pace
from dynis_ray.model.problem import Problem
from dynis_ray.model.tracking import LEVELS
from dynis_ray.survey.pilots import Pilots
from dynis_ray.survey.survey import (
    affordable,
    first_states,
    follow_paths,
    generator,
    step_seconds,
    survey,
)
from dynis_ray.survey.tables import chain_of, known_offered

TILTED_COST = 2.6  # of a tilted step, in plain ones
NODE_SECONDS = 1.2e-6  # to keep a node of a pilot, and to fit to it
ROUND_SECONDS = 1e-4  # for the Python around one burst of a pilot

BULK = 0.6  # the share of a root's states that launch trees; more would launch too few from each
_BULK_MARGIN = 0.01  # of log V, so that states which tie with the last of them are in the bulk too
_FEW_LOOKS = 2  # a path with no more looks than this launches only from its start
_SHORT = 12  # bursts; the survey's looks at a shorter path are too unlike a root's to stand in
_ROOTS, _STARTS = 2048, 4096  # that are then followed afresh; and first states that are drawn

BURST = 1.5  # the variance of log V over one plain burst; splitting cannot keep up with more
SHORTEST_BURST, _LONGEST_BURST = 4, 4096  # steps; with fewer, looks cost more than steps
# Where V is steep the tilts keep up with it, and more looks would only make pilots small and rough.
# So a burst has this many steps anyway, if the way to the event still takes the second number.
_FAIR_BURST, _FEWEST_BURSTS = 12, 3
# At least, or a large network's pilot would fill the memory with few steps. But that is not worth
# more steps than the second number, as splitting would then fall behind.
_STEPS_A_COUNTER = 0.6, 22
_LOOKS_ON_THE_WAY = 100  # at least, in the steps that the progress takes to diffuse to the event
_LOOKS_AT_A_ROOT = 48, 8  # at least: in the long run, and under a time limit
_REFRESHES = 10  # of the ramps, in the steps that the progress takes to drift to the event
_UPDATE = 1.5  # steps that cost as much as to update all the tilts
_UNSEEN = 0.01  # a variance for each burst, which stands for that of launches, returns and rewards
_LEAP = 0.7, 0.01  # the growth of log(weight × V) between looks, and how often it may be more
_SHORTEST_PIECE = 7  # steps, into which a run may cut a burst for that
_PROBES, _PROBE_STEPS, _LARGEST_CHANGE = 1024, 8, 4.0  # that measure how fast log V changes


def on_way(log_guide: np.ndarray) -> np.ndarray:
    """Without the states that belong to another way."""
    return log_guide[log_guide > log_guide.max() - ASTRAY / 2]


def _evenly(steps: int, wanted: float) -> int:
    """The length of equal pieces of so many steps, that are each about as long as is wanted."""
    return math.ceil(steps / max(round(steps / max(wanted, 1)), 1))


class Ground:
    def __init__(self, problem: Problem, pilots: Pilots, purpose: object) -> None:
        """`purpose` names its streams."""
        self.problem, self.pilots, self.part = problem, pilots, problem.events.parts[0]
        self.survey = survey(problem.on(problem.way and problem.way.whole), pilots)
        self.chain, self.random = chain_of(problem), generator(problem, "tuning", purpose)
        self.sample = Paths.join([self.survey.ordinary, first_states(problem, 1, self.random)])
        self.step_seconds = TILTED_COST * step_seconds(problem)

    @property
    def offered(self) -> float:
        """The mean that the reward is divided by, or 0 if the survey saw none."""
        return known_offered(self.problem.events) or self.survey.offered

    @property
    def log_certain(self) -> float:
        """The reward for which the answer would be 1."""
        return math.log(self.offered or 1)

    def mover(self, guide: Guide, refresh: int = 1, hold: int = 1) -> Mover:
        tilts = tabulate(self.problem.events, self.part, guide, refresh, hold)
        return Mover(self.chain, tilts, self._key(), self.pilots.crew)

    def _key(self) -> np.ndarray:
        return stream_key(self.problem.digest, int(self.random.integers(2**62)))

    def progress(self, paths: Paths) -> np.ndarray:
        return progress_of(self.problem, paths)

    def seconds(self, ensemble: Ensemble, burst: int) -> float:
        """What a pilot has cost, by a formula."""
        return ensemble.steps * self.pilot_seconds(burst) + ROUND_SECONDS * len(ensemble.rounds)

    def pilot_seconds(self, burst: int) -> float:
        """For each step."""
        return self.step_seconds + NODE_SECONDS / burst

    def longest_burst(self) -> float:
        """So that a root is looked at often enough."""
        if self.problem.question.within:
            return min(self.survey.root_steps / _LOOKS_AT_A_ROOT[1], _LONGEST_BURST)
        watched = self.survey.watched_steps if self.survey.settled else math.inf
        return min(watched / _LOOKS_AT_A_ROOT[0], _LONGEST_BURST)

    def probe(
        self, guide: Guide, paths: Paths, chances: np.ndarray | None, steps: int = _PROBE_STEPS
    ) -> tuple[float, float]:
        """The mean square change in one plain step: of log V, and of the progress."""
        paths = paths.take(self.random.choice(len(paths.states), _PROBES, p=chances))
        mover = self.mover(replace(guide, ceiling=math.inf))
        moved = mover.move(paths, steps)
        change = abs(moved.log_guide - mover.log_guide(paths))[moved.going]
        change = np.minimum(change[change < ASTRAY / 2], _LARGEST_CHANGE)
        filling = np.mean((self.progress(moved.paths) - self.progress(paths)) ** 2) / steps
        if self.problem.tracks and (settled := self.survey.settled):  # time has a steady drift
            life = self.problem.question.time_limit * settled.steps_per_time
            filling = LEVELS / max(life, LEVELS)
        spread = np.mean(change**2) / steps if len(change) else 1.0
        return spread, filling + 1 / _LONGEST_BURST

    def pace(self, guide: Guide, last: Ensemble | None) -> Pace:
        """From how fast log V and the progress change where the last pilot's paths have been."""
        if last and (going := np.isfinite(last.log_out)).any():
            spread, filling = self.probe(guide, last.paths, going / going.sum())
        else:  # plain paths stay where V is flat, so use its slope at the top
            spread, filling = self.probe(guide, self.sample, None)
            top, value = sum(jobs for _, jobs in self.part.goals), self.part.progress
            own = [feature.value == value and feature.knot < top for feature in guide.features]
            slope = 0 if self.problem.tracks else guide.weights[own, 0].sum()
            spread = max(spread, slope**2 * filling)
        span = guide.knots[-1] - guide.knots[0]
        longest = min(span**2 / filling / _LOOKS_ON_THE_WAY, self.longest_burst())
        for_memory = min(_STEPS_A_COUNTER[0] * self.chain.counters, _STEPS_A_COUNTER[1])
        steps = max(BURST / (spread + 1e-9), for_memory)
        fair = min(_FAIR_BURST, span / filling / _FEWEST_BURSTS, self.longest_burst())
        burst = round(max(min(steps, longest), fair, SHORTEST_BURST))
        refresh = int(np.clip(span / filling / _REFRESHES, 2, burst))
        return Pace(burst, _evenly(burst, refresh))

    def tried(self, mover: Mover, pace: Pace, last: Ensemble | None) -> Pace:
        """From how weight × V grows in a burst, where the last pilot earned its reward.

        Old tilts cost less, and add variance in proportion to their age. And a path whose
        weight × V can leap between two looks is split too late, which makes a heavy tail.
        """
        if not last or not (earned := last.earned).any():
            return pace
        paths = last.paths.take(self.random.choice(len(earned), _PROBES, p=earned / earned.sum()))
        fresh, old = (self._growth(mover, paths, pace.burst, hold) for hold in (1, pace.refresh))
        added = max(old.var() - fresh.var(), 1e-9) / pace.refresh
        hold = _evenly(pace.refresh, math.sqrt(_UPDATE * (fresh.var() + _UNSEEN) / added))
        leap = np.quantile(fresh, 1 - _LEAP[1]) - np.median(fresh)
        pieces = min(math.ceil((leap / _LEAP[0]) ** 2), pace.burst // _SHORTEST_PIECE)
        return pace._replace(hold=hold, pieces=1 if self.problem.tracks else max(pieces, 1))

    def _growth(self, mover: Mover, paths: Paths, burst: int, hold: int) -> np.ndarray:
        """As logarithms. It counts as 0 for a path that ends or reaches the event."""
        own = replace(mover, tilts=mover.tilts._replace(hold=hold), key=self._key())
        moved = own.move(paths, burst, np.ones(len(paths.states)))
        growth = moved.log_ratio + moved.log_guide - own.log_guide(paths)
        seen = moved.going & (moved.reward == 0) & (moved.log_guide < mover.tilts.ceiling)
        return np.where(seen, growth, 0).clip(-_LARGEST_CHANGE, _LARGEST_CHANGE)

    def looks(self, burst: int) -> tuple[Paths, float, bool]:
        """States as a root is seen in them, its mean number of looks, and whether they launch."""
        found, way = self.survey, self.problem.way
        paths, looks = found.ordinary, found.watched_steps / (burst - 0.5)
        if not found.settled and found.root_steps < _SHORT * burst:
            count = affordable(self.problem, _ROOTS, _SHORT)
            paths = follow_paths(self.problem, burst, count, self.pilots)[0]
            looks = len(paths.states) / count
        launch = found.settled or looks > _FEW_LOOKS or (way and way.forgets)
        return paths, looks, bool(launch and len(paths.states))

    def source(self, mover: Mover, burst: int) -> Source:
        paths, looks, launch = self.looks(burst)
        log_guide, bulk = mover.log_guide(paths), -math.inf
        if launch:
            bulk = round(float(np.quantile(on_way(log_guide), BULK)) + _BULK_MARGIN, 3)
        return self.launching(
            mover, paths.take(log_guide <= bulk), looks / max(len(log_guide), 1), bulk
        )

    def launching(self, mover: Mover, paths: Paths, looks_each: float, bulk: float) -> Source:
        """From these states of a root, and from where an overflow path begins."""
        log_weight, odds = np.full(len(paths.states), math.log(max(looks_each, 1e-300))), Odds()
        if not self.survey.settled:
            odds = starting_odds(self.problem, mover)
            count = affordable(self.problem, _STARTS) if odds else 1
            firsts, log_ratio = tilted_starts(self.problem, odds, count, self.random)
            paths = Paths.join([paths, firsts])
            log_weight = np.append(log_weight, log_ratio - math.log(count))
        return Source(paths, log_weight - self.survey.log_time, mover.log_guide(paths), bulk, odds)
