"""Roots, which are plain paths that make a replication each, and the doubts that they raise."""

import math
from collections.abc import Sequence

import numpy as np

from dynis_ray.kernels.events.tables import Forest, Forests, Roots
from dynis_ray.model.problem import Problem
from dynis_ray.stats.tally import Tally
from dynis_ray.survey.survey import Settled, step_seconds
from dynis_ray.survey.tables import chain_of, known_offered, no_tilts, starts_of

_LEAST_VISITS = 30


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
