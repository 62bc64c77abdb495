"""Plain simulation as a plan.

For overflow a replication is one path. For a long-run measure it is a path that starts from a
settled state, warms up, and is then watched for a fixed time. So replications are independent,
and none waits for the network to empty.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from dynis_ray.engine.sampler import Tables
from dynis_ray.kernels.events.tables import Forest, Forests, Roots
from dynis_ray.kernels.jackson.tables import Law
from dynis_ray.methods.crude.survey import Settled, check_stability, step_seconds, survey
from dynis_ray.methods.crude.tables import chain_of, known_offered, no_tilts, starts_of
from dynis_ray.methods.method import Pilots, Plan, Request
from dynis_ray.methods.subsolution.mixture import forward_law
from dynis_ray.methods.subsolution.scheme import Scheme
from dynis_ray.model.problem import Problem
from dynis_ray.stats.tally import Tally

_LEAST_VISITS = 30


def jackson_law(problem: Problem) -> Law:
    """The forward kernel with no tilt, which is the faster one on the Jackson view."""
    return forward_law(problem.jackson, Scheme("crude"))


def roots_of(problem: Problem, settled: Settled | None, odds: Sequence = ()) -> Roots:
    if not settled:
        return Roots(starts_of(problem.events, None, odds), 0.0, 0.0)
    return Roots(
        starts_of(problem.events, np.array(settled.states)), settled.warm_up, settled.window
    )


def plain_forests(problem: Problem, settled: Settled | None, root_steps: float) -> Forests:
    chain, burst = chain_of(problem), int(np.clip(root_steps / 16, 8, 256))
    whole = Forest(chain, roots_of(problem, settled), no_tilts(chain), burst)
    steps = float(root_steps + burst)
    return Forests((whole,), known_offered(problem.events), 0, steps * step_seconds(problem), steps)


def long_run_warnings(problem: Problem, settled: Settled | None, tally: Tally) -> list[str]:
    if not settled or not tally.replications:
        return []
    if not settled.confirmed:
        return [
            "The network had not forgotten its start when the survey ended, so the warm-up may be "
            "too short and the estimate biased. Look for a load near 1, or a very slow source."
        ]
    if not known_offered(problem.events) and not tally.base:
        return ["No job was offered to the node, so the estimate means nothing. Run for longer."]
    return []


def unseen_breakdowns(problem: Problem, settled: Settled | None, tally: Tally) -> list[str]:
    """A plain run may not meet a rare breakdown often enough to learn what it adds."""
    for node, failure_rate, repair_rate in (
        problem.network.breakdowns if settled and tally.hits else ()
    ):
        visits = failure_rate * tally.replications * settled.window  # type: ignore[union-attr]
        matters = math.log10(failure_rate / repair_rate / tally.rel_error) > tally.log10_mean
        if visits < _LEAST_VISITS and matters and problem.relevant[node]:
            return [
                f"Node {problem.network.nodes[node].name} broke down only about {visits:.2g} times "
                "in this run, too seldom to show its effect. Run more replications."
            ]
    return []


@dataclass(eq=False)
class Crude(Plan):
    problem: Problem
    settled: Settled | None = None
    root_steps: float = 0.0
    method = "crude"

    def __post_init__(self) -> None:
        self.log_hit_value = None if self.problem.question.long_run else 0.0

    @classmethod
    def make(cls, problem: Problem, request: Request, pilots: Pilots) -> Self:
        if problem.busy_period:
            return cls(problem)
        check_stability(problem, pilots)
        found = survey(problem, pilots)
        return cls(problem, found.settled, round(found.root_steps, 1))

    @classmethod
    def restore(cls, problem: Problem, record: dict[str, Any]) -> Self:
        return cls(problem, Settled.restore(record.get("settled")), record.get("root_steps", 0.0))

    def record(self) -> dict[str, Any]:
        settled = self.settled and self.settled._asdict()
        return {"method": self.method, "settled": settled, "root_steps": self.root_steps}

    @cached_property
    def tables(self) -> Tables:
        if self.problem.busy_period:
            return jackson_law(self.problem)
        return plain_forests(self.problem, self.settled, self.root_steps)

    def warnings(self, tally: Tally, remedy: str) -> list[str]:
        seen = self.problem, self.settled, tally
        return super().warnings(tally, remedy) + long_run_warnings(*seen) + unseen_breakdowns(*seen)
