"""Plain simulation that keeps every job. One sample answers all the times that a job asks about."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from dynis_ray.engine.pilots import Pilots
from dynis_ray.kernels.jobs.roots import Roots
from dynis_ray.kernels.sizes import Sizes
from dynis_ray.methods.simulated import Simulated
from dynis_ray.model.problem import Problem
from dynis_ray.simulation.course import Course
from dynis_ray.simulation.episodes import (
    LEAST_VISITS,
    Episode,
    episodes,
    longest_batch,
    longest_episode,
)
from dynis_ray.simulation.readings import WHOLE, fine_grid, thinned
from dynis_ray.simulation.settling import settled_of
from dynis_ray.simulation.view import STEP_SECONDS, view_of
from dynis_ray.stats.tally import Tally

_LOOK_SECONDS, _LONGEST_LOOK_SECONDS = 0.4, 3.0  # of a first look; the second for slow networks
_LEAST, _SAMPLE = 64, 100  # replications and effective sample size; each is a mean of many jobs
_SHARD_SECONDS, _PATIENCE_SECONDS = 0.02, 60  # of a first shard; and of a run that has no hit
_FEW = 4  # replications that a look has, however long they are
_FOCI = 8  # times whose late jobs are counted by place and cause
_COARSER = 3  # the thresholds of a schedule, which has a curve for each row
_WORTH_WAITING = 10  # times what a run needs, to meet an episode often enough


class _Look(NamedTuple):
    course: Course  # with fine thresholds
    tally: Tally


def _look_seconds(problem: Problem, course: Course) -> float:
    few = _FEW * course.events(problem) * STEP_SECONDS
    return max(_LOOK_SECONDS, min(few, _LONGEST_LOOK_SECONDS))


@dataclass(eq=False)
class Jobs(Simulated):
    look: _Look | None = field(default=None, repr=False)  # it is not stored
    method = "crude"

    def __post_init__(self) -> None:
        self.log_hit_value = None if self.course.settled else 0.0

    @classmethod
    def make(cls, problem: Problem, pilots: Pilots) -> Self:
        question, settled = problem.question, settled_of(problem, pilots)
        lasting = longest_batch(problem)
        if question.within:  # no root has an outage behind it, so it must outlast its own
            lasting = max(lasting, longest_episode(problem))
            settled = settled if 4 * lasting < question.within else None
        course = Course.of(problem, settled, lasting)
        if not problem.question.has_thresholds:
            return (
                cls(problem, course).lengthened(pilots)
                if question.long_run
                else cls(problem, course)
            )
        delays = {*pilots.delays, question.delay}
        times = sorted(x.longer_than for x in delays if x and x.longer_than is not None)
        levels = sorted(x.percentile for x in delays if x and x.percentile)
        look = cls._look(problem, course, times, pilots)
        foci = [
            cls(problem.at_percentile(x), look.course).crossing(look.tally).time for x in levels
        ]
        foci = [*times, *(float(f"{x:.4g}") for x in foci if x < math.inf)][:_FOCI] or [0.0]
        grid = [0.0]
        if levels or not problem.network.schedule:
            shares = cls(problem, look.course).readings(look.tally).curve()[0]
            grid = thinned(
                np.array(look.course.thresholds),
                shares,
                _COARSER if problem.network.schedule else 1,
            )
        course = course._replace(thresholds=tuple(sorted({*grid, *times, *foci})), foci=tuple(foci))
        cls(problem, look.course).check_reach(look.tally)
        found = cls(problem, course, look)
        return found if len(delays) > 1 else found.lengthened(pilots)

    @classmethod
    def _look(cls, problem: Problem, course: Course, times: list[float], pilots: Pilots) -> _Look:
        timeless, view = problem.longer_than(0.0), view_of(problem)
        if (key := (timeless, *times)) not in (known := pilots.memo.of(_Look)):
            steps = [
                x
                for law in view.laws
                if law.true and law.true.kind == "empirical"
                for x in law.true.numbers[:_FOCI]
            ]
            grid = np.union1d(fine_grid(view.scales.shortest, steps), times)
            grid = grid[:: 16 if problem.network.schedule else 1]
            course = course._replace(
                thresholds=(*np.union1d(grid, times).tolist(),), foci=(max(times, default=0.0),)
            )
            seconds = _look_seconds(problem, course)
            sample = (
                math.inf
                if any(x and x.percentile for x in (*pilots.delays, problem.question.delay))
                else _SAMPLE
            )
            pilots.say("taking a plain look")
            known[key] = _Look(
                course, pilots.run(timeless.digest, cls(timeless, course).tables, seconds, sample)
            )
        return known[key]

    def lengthened(self, pilots: Pilots) -> Self:
        """Where a run needs many replications, fewer and longer ones spend less on warming up."""
        reader, tally = self.trial(pilots, _LOOK_SECONDS)
        if not self.course.settled or not pilots.effort.rel_error or not reader.cell(tally).hits:
            return self
        spare = reader.needed(tally, pilots.effort.rel_error) / (2 * _SAMPLE)
        return replace(self, course=self.course.lengthened(spare))

    @classmethod
    def restore(cls, problem: Problem, record: dict[str, Any]) -> Self:
        return cls(problem, Course.restore(record["course"]))

    def record(self) -> dict[str, Any]:
        return {"method": self.method, "course": self.course.record()}

    @cached_property
    def tables(self) -> Roots:
        each = self.course.events(self.problem) * STEP_SECONDS
        first, least = (
            int(np.clip(_SHARD_SECONDS / each, 1, 8192)),
            _LEAST if self.course.settled else 4096,
        )
        least = min(least, max(int(1 / each), _LEAST))
        sizes = Sizes(
            STEP_SECONDS,
            first,
            1,
            least,
            max(_PATIENCE_SECONDS / each, least),
            pilot_shard=min(first, 64),
        )
        sizes = sizes._replace(sample=_SAMPLE) if self.problem.question.long_run else sizes
        stages = self.course.stages(self.problem, self.translation)
        return Roots(self.translation.model, stages, 1, self.lead, sizes)

    def trial(self, pilots: Pilots, seconds: float) -> tuple[Simulated, Tally]:
        if not self.look:
            pilots.say("taking a plain look")
            most = _look_seconds(self.problem, self.course)
            self.look = _Look(
                self.course, pilots.run(self.problem.digest, self.tables, most, _SAMPLE / 2)
            )
        return replace(self, course=self.look.course), self.look.tally

    def _unmet(self, tally: Tally, replications: float, rel_error: float) -> Episode | None:
        """The seldomest that so many replications hardly meet, and that could add this error."""
        settled, own, question = self.course.settled, self.cell(tally), self.problem.question
        if not settled or not own.hits:
            return None
        is_mean, time = question.delay and question.delay.is_mean, replications * self.course.window
        error = rel_error * own.total / own.base / (self.translation.ticks if is_mean else 1)
        every = episodes(self.problem, settled.memory, time)
        unmet = (x for x in every if x.rate * time < LEAST_VISITS and x.most(self.problem) > error)
        return min(unmet, key=lambda episode: episode.rate, default=None)

    def needed(self, tally: Tally, rel_error: float) -> float:
        """It waits for an episode that matters, if that takes not much longer."""
        found = super().needed(tally, rel_error)
        if episode := self._unmet(tally, found, self._error_at(tally, found)):
            longer = (LEAST_VISITS + 1) / episode.rate / self.course.window
            return longer if longer < _WORTH_WAITING * found else found
        return found

    def _error_at(self, tally: Tally, replications: float) -> float:
        own = self.cell(tally)
        return math.sqrt(own.relative_variance / replications) if own.hits else math.inf

    def foresees_warning(self, tally: Tally, replications: float) -> bool:
        settled = self.course.settled
        doubted = bool(settled and settled.warnings)
        return doubted or bool(
            self._unmet(tally, replications, self._error_at(tally, replications))
        )

    def warnings(self, tally: Tally, remedy: str) -> list[str]:
        found, count = super().warnings(tally, remedy), tally.replications
        if (
            self.row == WHOLE
            and count
            and (episode := self._unmet(tally, count, self._error_at(tally, count)))
        ):
            visits = episode.rate * count * self.course.window
            found.append(
                f"This run met {episode.words} only about {visits:.2g} times, too seldom to show "
                f"its effect. Run more replications, or {remedy}."
            )
        return found
