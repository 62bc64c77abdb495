"""The tables of a plain walk that draws times from their true laws: see `kernels/events/timers`."""

import numpy as np

from dynis_ray.kernels.events.tables import BANK, TIMES_APART, Forest, Forests, Roots, Timers
from dynis_ray.markov.events import Label
from dynis_ray.markov.ladder import true_laws, with_laws
from dynis_ray.markov.view import events_of
from dynis_ray.model.distributions import Distribution
from dynis_ray.model.laws import TimeLaw
from dynis_ray.model.problem import Problem
from dynis_ray.survey.survey import Settled, step_seconds
from dynis_ray.survey.tables import chain_of, known_offered, no_tilts, starts_of

_INSTANT = 1e-8  # the second phase of a time, as a share of its mean
_DEEPEST = 37.0  # minus the logarithm of the least random number
_SCALAR_COST = 8  # of a step, over that of one in SIMD lanes
# A path begins empty and not settled, and it may remember for longer than the blurred laws that
# were surveyed. So it takes the survey's memory to be so many times as long.
_LONGER = 2


def _times(law: Distribution) -> np.ndarray:
    if law.kind == "empirical":
        return np.array(law.numbers)
    return law.passed_with(np.exp(-np.arange(0, _DEEPEST, TIMES_APART)))


def timed_forests(problem: Problem, settled: Settled | None, root_steps: float) -> Forests:
    """`settled` and `root_steps` are from a survey of approximated laws."""
    laws, shape = true_laws(problem), np.array([[-1, 1], [0, -1 / _INSTANT]])
    staged = with_laws(problem, {slot: TimeLaw(shape / law.mean) for slot, law in laws.items()})
    events, chain = events_of(staged), chain_of(staged)
    banks, times, rates = list[tuple](), list[float](), events.dynamics.rates.constant.copy()
    for (node, key), law in laws.items():
        clock = Label("arrival" if key == "arrivals" else "service", node)
        if clock in events.fresh:
            event, first = events.labels.index(clock._replace(item=1)), len(times)
            times, rates[event] = times + _times(law).tolist(), 0
            banks.append((events.fresh[clock], event, first, len(times), law.kind == "empirical"))
    roots, steps = Roots(starts_of(events), 0.0, 0.0), root_steps
    if settled:
        roots = Roots(roots.starts, _LONGER * settled.warm_up, _LONGER * settled.window)
        network = problem.network
        flow = (network.throughputs + network.arrival_rates)[problem.relevant].sum()
        steps = min(2 * flow * (roots.warm_up + roots.window), _LONGER * root_steps)
    whole, seconds = Forest(chain, roots, no_tilts(chain), 1), _SCALAR_COST * step_seconds(staged)
    timers = Timers(np.array(banks, BANK), np.array(times), rates)
    return Forests((whole,), known_offered(events), 0, steps * seconds, steps, timers=timers)
