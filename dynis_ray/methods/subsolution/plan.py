"""The paper's method, and its static forerunner, as plans."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Self

from dynis_ray.engine.pilots import Effort, Pilots
from dynis_ray.jackson import balanced
from dynis_ray.jackson.busy_period import BusyPeriod
from dynis_ray.jackson.mixture import forward_law
from dynis_ray.jackson.scheme import Scheme
from dynis_ray.jackson.view import busy_period_of, is_certain, jackson_of
from dynis_ray.kernels.jackson.tables import Law
from dynis_ray.methods.method import Method, Plan, Request, needs_jackson
from dynis_ray.methods.subsolution.by_pilots import tune_by_pilots
from dynis_ray.methods.subsolution.family import Family
from dynis_ray.model.problem import Problem
from dynis_ray.stats import diagnostics
from dynis_ray.stats.tally import Tally


@lru_cache(maxsize=64)
def choose_scheme(problem: BusyPeriod, request: Request, effort: Effort) -> Scheme:
    if request.method != "subsolution" or request.epsilon or problem.certain:
        return Scheme(request.method, request.epsilon, request.delta, request.tilt)
    # Imported here because scipy's solvers take longer to load than a small run takes.
    from dynis_ray.exact.ranked.solve import is_small
    from dynis_ray.methods.subsolution.by_solving import tune_by_solving

    if request.tilt == "mixture" and balanced.suits(problem):
        return Scheme("subsolution", 2 / problem.n, 0.0, tuned=True, balanced=True)
    family = Family(problem, request.tilt)
    theta = tune_by_solving(family) if is_small(problem) else None
    return family.scheme(tune_by_pilots(family, effort) if theta is None else theta)


@dataclass(eq=False)
class Subsolution(Method, Plan):
    problem: Problem
    scheme: Scheme

    def __post_init__(self) -> None:
        self.method = self.scheme.method

    obstacle = staticmethod(needs_jackson)

    @classmethod
    def suits(cls, problem: Problem) -> bool:
        """Tuning is slow with many phases, and fails with many nodes unless there is a formula."""
        if not (view := busy_period_of(problem)) or view.has_product_form:
            return False
        small = view.network.phases <= 200 and view.network.nodes <= balanced.LONG
        return view.certain or (small and view.network.often_empty) or balanced.suits(view)

    @classmethod
    def make(cls, problem: Problem, request: Request, pilots: Pilots) -> Self:
        pilots.say("tuning a subsolution")
        return cls(problem, choose_scheme(jackson_of(problem), request, pilots.effort))

    @classmethod
    def restore(cls, problem: Problem, record: dict[str, Any]) -> Self:
        keys: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in record.items()}
        return cls(problem, Scheme(**keys))

    def record(self) -> dict[str, Any]:
        return {k: list(v) if isinstance(v, tuple) else v for k, v in vars(self.scheme).items()}

    @cached_property
    def tables(self) -> Law:
        scheme = Scheme("crude") if is_certain(self.problem) else self.scheme
        return forward_law(jackson_of(self.problem), scheme)

    @cached_property
    def exact_variance(self) -> float | None:
        from dynis_ray.exact.ranked.solve import quick_variance

        return quick_variance(jackson_of(self.problem), self.scheme)

    @property
    def wants_witness(self) -> bool:  # type: ignore[override]
        tuned = self.scheme.tuned and not is_certain(self.problem)
        return tuned and (self.exact_variance or math.inf) == math.inf

    def warnings(self, tally: Tally, remedy: str) -> list[str]:
        if not self.scheme.tuned and not jackson_of(self.problem).has_product_form:
            remedy = "use method: subsolution with no epsilon, which is then tuned"
        return diagnostics.warnings(tally, False, self.exact_variance, remedy)

    def columns(self, tally: Tally) -> dict[str, Any]:
        chosen = {key: getattr(self.scheme, key) for key in ("epsilon", "delta", "tuned")}
        return super().columns(tally) | chosen | {"exact_relative_variance": self.exact_variance}
