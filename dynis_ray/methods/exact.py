"""A plan that holds the answer, and has nothing to sample."""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, Self

from dynis_ray.engine.pilots import Pilots
from dynis_ray.errors import JobError
from dynis_ray.markov import ladder
from dynis_ray.methods.method import Method, Plan, Request, shares_column
from dynis_ray.model.problem import Problem
from dynis_ray.stats.interval import Interval
from dynis_ray.stats.tally import Tally

_STATE_SECONDS = 1e-5  # to list and solve for one state, roughly
_WIDE = 3, 2e5  # that grows by so many times itself, up to so many states
# For one state and one tick of a time limit. Then the ticks after which the law has mostly settled,
# and those that one node is worth, where linear solves take over.
_TICK_SECONDS, _TICKS = 1e-7, (2e4, 1e3)
_LARGE_SECONDS, _LARGE = 60.0, threading.Lock()  # two such solves might not fit in memory


@contextmanager
def _alone(pilots: Pilots) -> Iterator[None]:
    while not _LARGE.acquire(timeout=0.1):
        pilots.tick()
    try:
        yield
    finally:
        _LARGE.release()


@dataclass(eq=False)
class Exact(Method, Plan):
    problem: Problem
    log_value: float
    rel_error_bound: float
    states: int
    shares: Sequence[float] = ()
    law_error: float | None = None
    method = "exact"
    tables = None

    @staticmethod
    def obstacle(problem: Problem) -> str | None:
        from dynis_ray.exact.solve import check_fits  # scipy's solvers are slow to load

        try:
            check_fits(problem)
        except JobError as error:
            return error.reason.partition(". ")[0]
        return None

    @staticmethod
    def needs_shares_and_phases(problem: Problem) -> bool:
        return False

    @staticmethod
    def solving_seconds(problem: Problem) -> float:
        from dynis_ray.exact.solve import expected_states

        if Exact.obstacle(problem):
            return math.inf
        states = min(expected_states(problem), 10**15)
        ticks = problem.question.time_limit * problem.network.throughputs.sum()
        ticks = min(ticks, _TICKS[bool(problem.question.within and problem.relevant.sum() == 1)])
        wider = 1 + _WIDE[0] * min(states / _WIDE[1], 1)
        return states * max(_STATE_SECONDS * wider, ticks * _TICK_SECONDS)

    @classmethod
    def make(
        cls, problem: Problem, request: Request, pilots: Pilots, most_seconds: float = math.inf
    ) -> Self:
        from dynis_ray.exact.solve import solve

        pilots.say("solving")
        most_states = most_seconds / _STATE_SECONDS
        with _alone(pilots) if cls.solving_seconds(problem) > _LARGE_SECONDS else nullcontext():
            return cls(problem, *solve(problem, pilots.tick, most_states, pilots.memo))

    @classmethod
    def restore(cls, problem: Problem, record: dict[str, Any]) -> Self:
        log_value = -math.inf if record["log_value"] is None else record["log_value"]
        rest = record["rel_error_bound"], record["states"], record["shares"]
        return cls(problem, log_value, *rest, record["law_error"])

    def record(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "log_value": float(self.log_value) if math.isfinite(self.log_value) else None,
            "rel_error_bound": float(self.rel_error_bound),
            "states": self.states,
            "shares": list(self.shares),
            "law_error": self.law_error and min(self.law_error, 1e300),
        }

    def interval(self, tally: Tally, confidence: float) -> Interval:
        bound = float(self.rel_error_bound)
        half = bound + math.log1p(self.law_error or 0)
        value, low, high = (float(self.log_value + x * half) / math.log(10) for x in (0, -1, 1))
        return Interval(
            value, low, high if self.problem.question.is_a_time else min(high, 0.0), None, bound
        )

    def columns(self, tally: Tally) -> dict[str, Any]:
        return shares_column(self.problem, self.shares) | {"law_error": self.law_error}

    def warnings(self, tally: Tally, remedy: str) -> list[str]:
        return ladder.warnings(self.law_error or 0.0)
