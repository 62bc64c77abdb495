"""Extending a run of format 3 that drew times from their true laws, but kept only counters.

The simulator of jobs adds replications of the same window and the same scale, in shards of the
sizes that the run began with.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dynis_ray.kernels.events.tables import Forests
from dynis_ray.kernels.jobs.roots import Roots
from dynis_ray.markov.ladder import finest, true_laws, with_laws
from dynis_ray.markov.view import events_of
from dynis_ray.methods.crude.counters import Counters
from dynis_ray.model.laws import TimeLaw
from dynis_ray.simulation.course import Course
from dynis_ray.simulation.settling import Settled
from dynis_ray.stats.tally import Tally
from dynis_ray.survey.survey import step_seconds
from dynis_ray.survey.tables import known_offered

# As that format has them: each law took two phases, a step cost so many of the lanes', and a root
# lasted so many times what the survey of blurred laws had asked for.
_PHASES, _SCALAR_COST, _LONGER = np.array([[-1, 1], [0, -1e8]]), 8, 2


@dataclass(eq=False)
class Timed(Counters):
    @cached_property
    def tables(self) -> Roots:
        problem, network, steps = self.problem, self.problem.network, self.root_steps
        laws = {slot: TimeLaw(_PHASES / law.mean) for slot, law in true_laws(problem).items()}
        staged, course = with_laws(problem, laws), Course(None)
        if own := self.settled:
            settled = Settled(own.memory, own.steps_per_time, -1, own.confirmed)
            course = Course(settled, _LONGER * own.warm_up, _LONGER * own.window)
            flow = (network.throughputs + network.arrival_rates)[problem.relevant].sum()
            steps = min(2 * flow * (course.warm_up + course.window), _LONGER * steps)
        sizes = Forests((), 0, 0, steps * (_SCALAR_COST * step_seconds(staged)), steps).sizes
        translation, offered = course.translation(problem), known_offered(events_of(staged))
        in_ticks = problem.question.is_a_time or problem.question.measure == "tail"
        per_time = 1 / (course.window or 1)
        units = per_time / (offered or 1) / translation.ticks**in_ticks, per_time * (not offered)
        return Roots(translation.model, course.stages(problem, translation), 1, 0, sizes, units)

    def warnings(self, tally: Tally, remedy: str) -> list[str]:
        return Counters.warnings(replace(self, problem=finest(self.problem)), tally, remedy)
