"""The course of a replication: its roots, and the stages that each goes through."""

import math
from typing import Any, NamedTuple

import numpy as np

from dynis_ray.kernels.jobs.simulator import Stage
from dynis_ray.model.problem import Problem
from dynis_ray.simulation.settling import Settled
from dynis_ray.simulation.tables import Asked, Translation
from dynis_ray.simulation.view import HORIZON, view_of

_WINDOWS = 3, 24  # warm-ups in a window, at least and at most; a longer one would save nothing
_SHORT_WINDOW = 2  # warm-ups, where copies have most of the work
_CURVE = np.arange(1, 25) / 20
_LEAST_EVENTS, _MANY_EVENTS = 2e4, 4e5  # of a window; one with more has as few warm-ups as may be


class Course(NamedTuple):
    """It is stored with a run. Times are in the job's unit.

    For a long-run measure a root warms up, and is then watched for a window. For overflow it runs
    to its end. But where `within` is far longer than the memory, the hits of a root's warm-up are
    counted apart, and those of its window stand for all the rest of that time.
    """

    settled: Settled | None
    warm_up: float = 0.0
    window: float = 0.0
    paths: int = 1
    thresholds: tuple[float, ...] = ()
    foci: tuple[float, ...] = ()

    @classmethod
    def of(cls, problem: Problem, settled: Settled | None, lasting: float = 0.0) -> "Course":
        """`lasting` is a time that a warm-up must outlast too."""
        if not settled:
            return cls(None)
        warm_up = max(settled.warm_up, lasting, _LEAST_EVENTS / settled.pace / _WINDOWS[1])
        window = float(np.clip(_MANY_EVENTS / settled.pace, *np.multiply(_WINDOWS, warm_up)))
        if (schedule := problem.network.schedule) and schedule.period < 2 * window:
            window = schedule.period * math.ceil(window / schedule.period)  # each row counts alike
        else:
            window = float(f"{window:.3g}")
        return cls(settled, float(f"{warm_up:.3g}"), window)

    @classmethod
    def short(cls, problem: Problem, settled: Settled | None, events: float) -> "Course":
        """For roots that have copies, and so are a small part of the work. They last so long."""
        if not settled:
            return cls(None, paths=max(int(events / cls(None).events(problem)), 1))
        window = max(_SHORT_WINDOW * settled.warm_up, events / settled.pace)
        if (schedule := problem.network.schedule) and schedule.period < 2 * window:
            return cls(
                settled, settled.warm_up, schedule.period * math.ceil(window / schedule.period)
            )
        return cls(settled, settled.warm_up, float(f"{window:.3g}"))

    def around(self, time: float, with_curve: bool) -> "Course":
        """With one focus, and maybe the thresholds of a curve up to a little past that."""
        others = (float(f"{time * x:.4g}") for x in _CURVE) if with_curve else ()
        return self._replace(thresholds=tuple(sorted({0.0, time, *others})), foci=(time,))

    def lengthened(self, factor: float) -> "Course":
        """With a window that is a whole number of times as long."""
        times = max(int(min(factor, _WINDOWS[1] * self.warm_up / self.window)), 1)
        return self._replace(window=self.window * times)

    @classmethod
    def restore(cls, record: dict[str, Any]) -> "Course":
        lists: dict[str, Any] = {key: tuple(record[key]) for key in ("thresholds", "foci")}
        lists["settled"] = record["settled"] and Settled(**record["settled"])
        return cls(**record | lists)

    def record(self) -> dict[str, Any]:
        lists = {"thresholds": [*self.thresholds], "foci": [*self.foci]}
        return self._asdict() | lists | {"settled": self.settled and self.settled._asdict()}

    def translation(
        self, problem: Problem, forgets: bool = True, pooled: bool = True
    ) -> Translation:
        """Unless it `forgets`, the simulator leaves it to its caller to end a cause."""
        usual = self.settled.usual_jobs if self.settled and forgets else -1
        warm_up, horizon = self.warm_up * problem.question.long_run, not self.settled
        horizon &= bool(problem.question.within)
        return Translation(
            problem, Asked(self.thresholds, self.foci, warm_up, usual, horizon, pooled=pooled)
        )

    def stages(self, problem: Problem, translation: Translation) -> tuple[Stage, ...]:
        within, ticks = problem.question.within, view_of(problem).scales.ticks
        if not self.settled:
            return (Stage(min(round(within * ticks) if within else HORIZON, HORIZON - 1), 1.0),)
        first = math.floor(self.warm_up * ticks) if within else translation.origin
        weight = (within - self.warm_up) / self.window if within else 1.0
        return Stage(first, float(bool(within))), Stage(first + round(self.window * ticks), weight)

    def events(self, problem: Problem) -> float:
        """About those of one root. That of a busy period is not known, and is taken to be short."""
        if self.settled:
            return (1.125 * self.warm_up + self.window) * self.settled.pace
        return 8 + (problem.question.within or 0) * view_of(problem).scales.pace
