"""A plan that holds the answer, and has nothing to sample."""

import math
from dataclasses import dataclass
from typing import Any, Self

from dynis_ray.errors import JobError
from dynis_ray.methods.method import Plan, Request
from dynis_ray.model.problem import Problem
from dynis_ray.stats.interval import Interval
from dynis_ray.stats.tally import Tally
from dynis_ray.survey.pilots import Pilots

_STATE_SECONDS = 1e-5  # to list and solve for one state, roughly


@dataclass(eq=False)
class Exact(Plan):
    problem: Problem
    log_value: float
    rel_error_bound: float
    states: int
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
    def solving_seconds(problem: Problem) -> float:
        from dynis_ray.exact.solve import expected_states

        states = min(expected_states(problem), 10**15)
        ticks = (problem.question.within or 0) * problem.network.throughputs.sum()
        return states * max(_STATE_SECONDS, min(ticks, 2e4) * 1e-7)

    @classmethod
    def make(
        cls, problem: Problem, request: Request, pilots: Pilots, most_seconds: float = math.inf
    ) -> Self:
        from dynis_ray.exact.solve import solve

        pilots.say("solving")
        return cls(problem, *solve(problem, pilots.tick, most_seconds / _STATE_SECONDS))

    @classmethod
    def restore(cls, problem: Problem, record: dict[str, Any]) -> Self:
        return cls(problem, record["log_value"], record["rel_error_bound"], record["states"])

    def record(self) -> dict[str, Any]:
        found = {key: float(getattr(self, key)) for key in ("log_value", "rel_error_bound")}
        return {"method": self.method, **found, "states": self.states}

    def interval(self, tally: Tally, confidence: float) -> Interval:
        bound = float(self.rel_error_bound)
        value, low, high = (float(self.log_value + x * bound) / math.log(10) for x in (0, -1, 1))
        return Interval(value, low, min(high, 0.0), None, bound)

    def warnings(self, tally: Tally, remedy: str) -> list[str]:
        return []
