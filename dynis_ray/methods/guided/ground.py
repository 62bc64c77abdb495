"""What the pilots of one way start from: its chain, its ordinary states, and their costs."""

import math

import numpy as np

from dynis_ray.engine.pilots import Pilots
from dynis_ray.engine.sampler import stream_key
from dynis_ray.kernels.events.population import Mover, Paths
from dynis_ray.methods.guided.ensemble import Ensemble, Source
from dynis_ray.methods.guided.guide import Guide, progress_of
from dynis_ray.methods.guided.settings import SETTINGS
from dynis_ray.methods.guided.starts import Odds, starting_odds, tilted_starts
from dynis_ray.methods.guided.stratum import Stratum
from dynis_ray.methods.guided.tables import ASTRAY, tabulate
from dynis_ray.survey.survey import (
    affordable,
    first_states,
    generator,
    step_seconds,
    survey,
)
from dynis_ray.survey.tables import chain_of, known_offered

TILTED_COST = 2.6  # of a step with fresh tilts, in plain ones; stored runs size their shards by it

_BULK_MARGIN = 0.01  # of log V, so that states which tie with the last of them are in the bulk too


def on_way(log_guide: np.ndarray) -> np.ndarray:
    """Without the states that belong to another way."""
    return log_guide[log_guide > log_guide.max() - ASTRAY / 2]


class Ground:
    def __init__(self, problem: Stratum, pilots: Pilots) -> None:
        self.problem, self.pilots, self.part = problem, pilots, problem.events.parts[0]
        self.survey = survey(problem.on(problem.way and problem.way.whole), pilots)
        self.chain, self.random = chain_of(problem), generator(problem, "tuning", True)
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

    @property
    def is_fed(self) -> bool:
        """Whether many nodes hold jobs that the progress does not count. V is rough in those."""
        counted = {node for nodes, _ in self.part.goals for node in nodes}
        others = self.problem.events.held.keys() - counted
        return len(others) >= SETTINGS.many_feeders and not self.problem.tracks

    def mover(self, guide: Guide, refresh: int = 1) -> Mover:
        tilts = tabulate(self.problem.events, self.part, guide, refresh)
        return Mover(self.chain, tilts, self.new_key(), self.pilots.crew)

    def new_key(self) -> np.ndarray:
        return stream_key(self.problem.digest, int(self.random.integers(2**62)))

    def progress(self, paths: Paths) -> np.ndarray:
        return progress_of(self.problem, paths)

    def seconds(self, ensemble: Ensemble, burst: int) -> float:
        """What a pilot has cost, by a formula."""
        return ensemble.steps * self.pilot_seconds(burst) + SETTINGS.round_seconds * len(
            ensemble.rounds
        )

    def pilot_seconds(self, burst: int) -> float:
        """For each step."""
        return self.step_seconds + SETTINGS.node_seconds / burst

    def looks(self, burst: int) -> tuple[Paths, float, bool]:
        """States as a root is seen in them, its mean number of looks, and whether they launch."""
        found, way = self.survey, self.problem.way
        paths, looks = found.ordinary, found.watched_steps / (burst - 0.5)
        launch = found.settled or looks > SETTINGS.few_looks or (way and way.forgets)
        return paths, looks, bool(launch and len(paths.states))

    def source(self, mover: Mover, burst: int) -> Source:
        paths, looks, launch = self.looks(burst)
        log_guide, bulk = mover.log_guide(paths), -math.inf
        if launch:
            bulk = round(float(np.quantile(on_way(log_guide), SETTINGS.bulk)) + _BULK_MARGIN, 3)
        return self.launching(
            mover, paths.take(log_guide <= bulk), looks / max(len(log_guide), 1), bulk
        )

    def launching(self, mover: Mover, paths: Paths, looks_each: float, bulk: float) -> Source:
        """From these states of a root, and from where an overflow path begins."""
        log_weight, odds = np.full(len(paths.states), math.log(max(looks_each, 1e-300))), Odds()
        if not self.survey.settled:
            odds = starting_odds(self.problem, mover)
            count = affordable(self.problem, SETTINGS.first_states) if odds else 1
            firsts, log_ratio = tilted_starts(self.problem, odds, count, self.random)
            paths = Paths.join([paths, firsts])
            log_weight = np.append(log_weight, log_ratio - math.log(count))
        return Source(paths, log_weight - self.survey.log_time, mover.log_guide(paths), bulk, odds)
