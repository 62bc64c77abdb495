"""The method of a name, and whether it applies."""

import pkgutil
from typing import Any

from dynis_ray.catalogue import METHODS
from dynis_ray.errors import JobError
from dynis_ray.methods.approximations import Approximations
from dynis_ray.methods.method import Method, Plan, Request
from dynis_ray.methods.percentiles import Percentiles
from dynis_ray.model.problem import Problem


def method(name: str) -> type[Method]:
    return pkgutil.resolve_name(f"dynis_ray.methods.{METHODS[name]}")


def planner(request: Request, problem: Problem) -> Any:
    """What makes a request's plan. A method may know only shares and phases."""
    own: Any = method(request.method)
    both = own.needs_shares_and_phases(problem)
    own = Percentiles(own) if request.percentile and both else own
    return Approximations(own) if both and problem.approximate else own


def restore(request: Request, problem: Problem, record: dict[str, Any]) -> Plan:
    own: Any = method(request.method)
    own = Percentiles(own) if "percentile" in record else own
    return (Approximations(own) if "laws" in record else own).restore(problem, record)


def obstacle(name: str, problem: Problem) -> str | None:
    """Why a method does not apply, if it does not."""
    if problem.never and name != "exact":
        return "the answer is 0, so there is nothing to sample"
    return method(name).obstacle(problem)


def require(name: str, problem: Problem) -> None:
    """Refuse a method that does not apply, and name one that does."""
    if reason := obstacle(name, problem):
        advice = "Use method: auto, which chooses one that can"
        raise JobError("method", f"{name} cannot be used: {reason}. {advice}")
