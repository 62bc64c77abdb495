"""Plain simulation as a method."""

from typing import Any

from dynis_ray.engine.pilots import Pilots
from dynis_ray.jackson.view import busy_period_of
from dynis_ray.markov.view import why_not_markov
from dynis_ray.methods.crude.counters import Counters
from dynis_ray.methods.crude.jobs import Jobs
from dynis_ray.methods.crude.stored import Timed
from dynis_ray.methods.crude.waiting import AllBusy, all_busy
from dynis_ray.methods.method import Method, Plan, Request
from dynis_ray.model.problem import Problem
from dynis_ray.simulation.view import STEP_SECONDS, view_of, why_not_simulated
from dynis_ray.survey.survey import step_seconds

_FEW_NODES = 16  # with more, a step of the counters costs more than an event of the simulator
_LONG_PATH = 1e5  # events `within` a time; only the simulator of jobs can do without all of those


def _counters_are_faster(problem: Problem) -> bool:
    question = problem.question
    if why_not_markov(problem) or problem.approximate or question.delay:
        return False
    if why_not_simulated(problem):
        return True
    if (question.within or 0) * view_of(problem).scales.pace > _LONG_PATH:
        return False
    few = problem.relevant.sum() <= _FEW_NODES
    return bool(busy_period_of(problem)) or (few and step_seconds(problem) < STEP_SECONDS)


class Crude(Method):
    finest_rel_error = 0.003

    @staticmethod
    def obstacle(problem: Problem) -> str | None:
        why = why_not_simulated(problem)
        return None if why and _counters_are_faster(problem) else why

    @staticmethod
    def needs_shares_and_phases(problem: Problem) -> bool:
        return False

    @classmethod
    def make(cls, problem: Problem, request: Request, pilots: Pilots) -> Plan:
        busy = len(pilots.delays) <= 1 and all_busy(problem)
        if busy and _counters_are_faster(busy):
            return AllBusy.make(busy, pilots)
        return (Counters if _counters_are_faster(problem) else Jobs).make(problem, pilots)

    @classmethod
    def restore(cls, problem: Problem, record: dict[str, Any]) -> Plan:
        if "all_busy" in record and (busy := all_busy(problem)):
            return AllBusy.restore(busy, record)
        kind = Jobs if "course" in record else Timed if problem.approximate else Counters
        return kind.restore(problem, record)
