"""Time reversal as a plan. It has nothing to tune."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from dynis_ray.engine.pilots import Pilots
from dynis_ray.errors import JobError
from dynis_ray.jackson.mixture import forward_law
from dynis_ray.jackson.reversal import log_busy_period_rate, reverse
from dynis_ray.jackson.scheme import Scheme
from dynis_ray.jackson.view import busy_period_of, is_certain, jackson_of
from dynis_ray.kernels.sizes import Tables
from dynis_ray.methods.method import Method, Plan, Request, needs_jackson
from dynis_ray.model.problem import Problem


@dataclass(eq=False)
class Reversal(Method, Plan):
    problem: Problem
    method = "reversal"

    @staticmethod
    def obstacle(problem: Problem) -> str | None:
        if busy_period_of(problem) and not jackson_of(problem).has_product_form:
            return "the network must start empty, and have no phases, sources or breakdowns"
        return needs_jackson(problem)

    @classmethod
    def suits(cls, problem: Problem) -> bool:
        with suppress(JobError):  # its tables may be too large
            return not cls.obstacle(problem) and not cls(problem).hopeless
        return False

    @classmethod
    def make(cls, problem: Problem, request: Request, pilots: Pilots) -> Self:
        return cls(problem)

    @classmethod
    def restore(cls, problem: Problem, record: dict[str, Any]) -> Self:
        return cls(problem)

    def record(self) -> dict[str, Any]:
        return {"method": self.method}

    @cached_property
    def tables(self) -> Tables:
        view = jackson_of(self.problem)
        return forward_law(view, Scheme("crude")) if view.certain else reverse(view)

    @property
    def log_hit_value(self) -> float:  # type: ignore[override]
        return getattr(self.tables, "log_hit_value", 0.0)

    @property
    def hopeless(self) -> bool:
        """Whether hits must be very rare, or a path must wait very long for an empty network."""
        if is_certain(self.problem):
            return False
        network, queues = jackson_of(self.problem).network, self.tables.queues  # type: ignore[attr-defined]
        busy = network.loads * network.servers
        usual_size = queues.gauge[0] @ (busy + network.loads**2 / (1 - network.loads))
        log_steps = math.log(network.throughputs.sum()) - log_busy_period_rate(network)
        return self.log_hit_value > 7 or (log_steps > 14 and queues.floor < usual_size / 2)
