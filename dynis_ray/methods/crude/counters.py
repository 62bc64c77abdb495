"""Plain simulation of counters and events.

For overflow a replication is one path. For a long-run measure it is a path that starts from a
settled state, warms up, and is then watched for a fixed time. So replications are independent,
and none waits for the network to empty.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from dynis_ray.engine.pilots import Pilots
from dynis_ray.jackson.mixture import forward_law
from dynis_ray.jackson.scheme import Scheme
from dynis_ray.jackson.view import busy_period_of, jackson_of
from dynis_ray.kernels.sizes import Tables
from dynis_ray.methods.method import Plan
from dynis_ray.model.problem import Problem
from dynis_ray.stats.tally import Tally
from dynis_ray.survey.roots import long_run_warnings, plain_forests, unseen_causes
from dynis_ray.survey.stability import check_stability
from dynis_ray.survey.survey import Settled, survey


@dataclass(eq=False)
class Counters(Plan):
    problem: Problem
    settled: Settled | None = None
    root_steps: float = 0.0
    method = "crude"

    def __post_init__(self) -> None:
        self.log_hit_value = None if self.problem.question.long_run else 0.0

    @classmethod
    def make(cls, problem: Problem, pilots: Pilots) -> Self:
        if busy_period_of(problem):
            return cls(problem)
        check_stability(problem, pilots)
        found = survey(problem, pilots)
        settled = found.settled and found.settled.patient
        return cls(problem, settled, round(settled.steps if settled else found.root_steps, 1))

    @classmethod
    def restore(cls, problem: Problem, record: dict[str, Any]) -> Self:
        return cls(problem, Settled.restore(record["settled"]), record["root_steps"])

    def record(self) -> dict[str, Any]:
        settled = self.settled and self.settled._asdict()
        return {"method": self.method, "settled": settled, "root_steps": self.root_steps}

    @cached_property
    def tables(self) -> Tables:
        if busy_period_of(self.problem):
            return forward_law(jackson_of(self.problem), Scheme("crude"))  # it is the faster kernel
        return plain_forests(self.problem, self.settled, self.root_steps)

    def warnings(self, tally: Tally, remedy: str) -> list[str]:
        seen = self.problem, self.settled, tally
        return super().warnings(tally, remedy) + long_run_warnings(*seen) + unseen_causes(*seen)
