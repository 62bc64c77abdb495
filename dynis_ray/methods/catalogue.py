"""The methods, by name."""

from importlib import import_module

from dynis_ray.errors import JobError
from dynis_ray.methods.method import Plan
from dynis_ray.model.problem import Problem

# Each is imported when it is first used, so that a small run loads only what it needs.
METHODS = {
    "guided": "guided.plan.Guided",
    "exact": "exact.Exact",
    "crude": "crude.Crude",
    "reversal": "reversal.Reversal",
    "subsolution": "subsolution.plan.Subsolution",
    "static": "subsolution.plan.Subsolution",
}


def method(name: str) -> type[Plan]:
    module, _, kind = METHODS[name].rpartition(".")
    return getattr(import_module(f"dynis_ray.methods.{module}"), kind)


def require(name: str, problem: Problem) -> None:
    """Refuse a method that does not apply, and name one that does."""
    if obstacle := method(name).obstacle(problem):
        advice = "Use method: guided, which takes any job"
        raise JobError("method", f"{name} cannot be used: {obstacle}. {advice}")
