"""From what a job asks for to a scheme."""

import math
from functools import lru_cache
from typing import NamedTuple

from dynis_ray.methods.subsolution.by_pilots import Effort, tune_by_pilots
from dynis_ray.methods.subsolution.family import Family
from dynis_ray.methods.subsolution.scheme import Scheme
from dynis_ray.model.busy_period import BusyPeriod


class Request(NamedTuple):
    """One point of a job, with `auto` resolved. A subsolution with no ε is to be tuned."""

    n: int
    method: str
    epsilon: float | None = None
    delta: float | None = None
    tilt: str = "mixture"

    @classmethod
    def resolve(
        cls, problem: BusyPeriod, method: str, epsilon: float | None, delta: float | None, tilt: str
    ) -> "Request":
        if method == "auto":
            method = "reversal" if problem.has_product_form and not epsilon else "subsolution"
        if method != "subsolution":
            return cls(problem.n, method)
        if epsilon and delta is None:
            delta = -epsilon * math.log(epsilon)
        return cls(problem.n, method, epsilon, delta, tilt)


@lru_cache(maxsize=64)
def choose_scheme(problem: BusyPeriod, request: Request, effort: Effort) -> Scheme:
    if request.method != "subsolution" or request.epsilon or problem.certain:
        return Scheme(*request[1:])
    # Imported here because scipy's solvers take longer to load than a small run takes.
    from dynis_ray.methods.subsolution.by_solving import tune_by_solving
    from dynis_ray.methods.subsolution.solver.solve import is_small

    family = Family(problem, request.tilt)
    theta = tune_by_solving(family) if is_small(problem) else None
    return family.scheme(tune_by_pilots(family, effort) if theta is None else theta)
