"""Roots, which are plain paths that make a replication each, and the doubts that they raise."""

import math
from collections.abc import Sequence

import numpy as np

from dynis_ray.kernels.events.tables import Forest, Forests, Roots
from dynis_ray.markov.tracking import CHANCE
from dynis_ray.markov.view import events_of
from dynis_ray.model.fates import asked_nodes
from dynis_ray.model.problem import Problem
from dynis_ray.stats.tally import Tally
from dynis_ray.survey.causes import Rates, describe, ordinary_range, seldom_causes
from dynis_ray.survey.survey import Settled, step_seconds
from dynis_ray.survey.tables import chain_of, known_offered, no_tilts, starts_of, tracking_tilts

_LEAST_VISITS = 30  # to a seldom cause, for a plain run to show its effect
_DETOURED = 0.01  # the share of jobs that are taken to reach a node that only detours lead to
_FOLLOWED = 4  # paths that branch off at a look; more would see much the same queues


def roots_of(problem: Problem, settled: Settled | None, odds: Sequence = ()) -> Roots:
    if not settled:
        return Roots(starts_of(events_of(problem), None, odds), 0.0, 0.0)
    return Roots(
        starts_of(events_of(problem), np.array(settled.states)), settled.warm_up, settled.window
    )


def entering_rate(problem: Problem) -> float:
    """About how fast the jobs come that may be tracked."""
    network, asked = problem.network, asked_nodes(problem.network, problem.question)
    if problem.question.at is None:
        return float(network.arrival_rates[asked & problem.relevant].sum())
    return float(network.throughputs[asked].sum() or network.throughputs.max() * _DETOURED)


def plain_forests(problem: Problem, settled: Settled | None, root_steps: float) -> Forests:
    chain, burst = chain_of(problem), int(np.clip(root_steps / 16, 8, 256))
    whole = Forest(chain, roots_of(problem, settled), no_tilts(chain), burst)
    steps = float(root_steps + burst)
    if problem.tracks:  # at each look, a few plain paths branch off to follow about one job each
        assert settled
        jobs = entering_rate(problem) * burst / settled.steps_per_time
        tilts = tracking_tilts(chain, events_of(problem), -math.log(CHANCE * jobs))
        whole = whole._replace(
            tilts=tilts, bulk=1.0, log_window=-math.log(_FOLLOWED), usual_steps=math.inf
        )
        steps *= 1 + _FOLLOWED
    return Forests(
        (whole,), known_offered(events_of(problem)), 0, steps * step_seconds(problem), steps
    )


def long_run_warnings(problem: Problem, settled: Settled | None, tally: Tally) -> list[str]:
    if not settled or not tally.replications:
        return []
    if (
        not (found := unsettled(settled))
        and not known_offered(events_of(problem))
        and not tally.base
    ):
        return ["No job was offered to the node, so the estimate means nothing. Run for longer."]
    return found


def unsettled(settled: Settled) -> list[str]:
    if settled.two_regimes:
        return [
            "The network seems to have two stable regimes: paths that start full do not come back "
            "to where paths that start empty stay. The estimate may cover only the second, and be "
            "far too low. Use `dynis exact`, or ask about a time `within` from a chosen `start`."
        ]
    if not settled.confirmed:
        return [
            "The network had not forgotten its start when the survey ended, so the warm-up may be "
            "too short and the estimate biased. Look for a load near 1, or a very slow source."
        ]
    return []


def unseen_causes(problem: Problem, settled: Settled | None, tally: Tally) -> list[str]:
    """A plain run may not meet a seldom cause often enough to learn what it adds."""
    if not settled or not tally.hits:
        return []
    log10_error = tally.log10_mean + math.log10(tally.rel_error)
    found = seldom_met(problem, settled, tally.replications * settled.window, log10_error)
    return [f"{text} Run more replications, or use method: guided." for text in found]


def seldom_met(problem: Problem, settled: Settled, time: float, log10_error: float) -> list[str]:
    """Of a cause that so much plain time hardly shows, and that may add more than the error."""
    rates = Rates(events_of(problem), np.array(settled.states, np.float32))
    for cause in seldom_causes(rates, ordinary_range(rates.states)):
        rate = rates.firings(cause).rate
        visits = rate * time
        log10_most = math.log10(
            rate * settled.patient.warm_up
        )  # the share of time that it may affect
        if visits < _LEAST_VISITS and log10_most > log10_error:
            return [
                f"This run met {describe(cause, problem.network)} only about {visits:.2g} times, "
                "too seldom to show its effect."
            ]
    return []
