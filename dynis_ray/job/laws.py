"""Time laws, as users write them."""

import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Self, Union

import numpy as np
from pydantic import BeforeValidator, model_validator

from dynis_ray import limits
from dynis_ray.job.document import canonical_key
from dynis_ray.job.section import BadKey, Section
from dynis_ray.job.values import as_number, number, one_or_more, whole
from dynis_ray.model import laws
from dynis_ray.model.graph import reachable

if TYPE_CHECKING:
    Positive = float
    Stages = int
    Chances = list[float]
    Matrix = list[list[float]]
else:
    Positive, Stages = number(gt=0), whole(1, limits.LAW_PHASES)
    Chances = one_or_more(number(ge=0, le=1), limits.LAW_PHASES)
    Matrix = one_or_more(one_or_more(number(), limits.LAW_PHASES), limits.LAW_PHASES)

# For each law that is refused, the nearest that is not.
_NEAREST = {
    ("deterministic", "constant", "fixed"): "{mean: M, scv: 0.05}, or a smaller scv",
    ("lognormal",): "{mean: M, scv: C}, where C = exp(σ²) − 1",
    ("uniform",): "{mean: M, scv: C}, where C = (high − low)² / (3 (high + low)²)",
    ("gamma",): "{mean: M, scv: C}, where C = 1 / shape",
    ("normal", "weibull", "pareto", "triangular", "beta", "empirical", "distribution", "dist"): (
        "{mean: M, scv: C}, where C is its variance over its squared mean"
    ),
}


class PhaseType(Section):
    """The time for which a small Markov chain runs."""

    start: Chances
    """The chance of beginning in each phase."""
    rates: Matrix
    """The sub-generator: rates between phases, and minus each phase's total on the diagonal."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        size = len(self.start)
        if not math.isclose(sum(self.start), 1, abs_tol=1e-9):
            raise BadKey("start", f"its probabilities sum to {sum(self.start):.10g}, and not to 1")
        if len(self.rates) != size or any(len(row) != size for row in self.rates):
            raise BadKey(
                "rates", f"it must be a {size} × {size} matrix, as start has {size} phases"
            )
        rates = np.array(self.rates)
        for phase, row in enumerate(rates):
            problems = {
                "a diagonal entry that is not negative": row[phase] >= 0,
                "a negative rate off the diagonal": (np.delete(row, phase) < 0).any(),
                "a sum above 0": row.sum() > -1e-12 * row[phase],
            }
            for problem in filter(problems.get, problems):
                raise BadKey("rates", f"it is not a sub-generator: row {phase + 1} has {problem}")
        if not (ends := reachable(rates.T > 0, laws.TimeLaw(rates).exits > 0)).all():
            raise BadKey(
                "rates",
                f"it is not a sub-generator: from phase {ends.argmin() + 1} the time never ends. "
                "Some row on the way must have a sum below 0",
            )
        return self


class LawSection(Section):
    """The law of a time. Give `rate` or `mean`, and maybe a shape; or give `phase_type`."""

    rate: Positive | None = None
    """One over the mean of the whole time."""
    mean: Positive | None = None
    erlang: Stages | None = None
    """The number of equal stages."""
    scv: Positive | None = None
    """The variance over the squared mean."""
    phase_type: PhaseType | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [key for key in type(self).model_fields if getattr(self, key) is not None]
        for one, other in (
            ("rate", "mean"),
            ("erlang", "scv"),
            *(("phase_type", k) for k in given),
        ):
            if one != other and one in given and other in given:
                raise BadKey(other, f"it cannot go with {one}; give one of them")
        if not (self.rate or self.mean or self.phase_type):
            raise ValueError("it needs a rate or a mean")
        if self.scv and laws.stages_for(self.scv) > limits.LAW_PHASES:
            raise BadKey(
                "scv",
                f"the least is {1 / limits.LAW_PHASES:g}; a smaller one needs more "
                f"than the limit of {limits.LAW_PHASES} phases",
            )
        if self.scv and self.scv > limits.SCV:
            raise BadKey("scv", f"it is past the limit of {limits.SCV:g}")
        return self

    def build(self) -> laws.TimeLaw:
        if self.phase_type:
            start = np.array(self.phase_type.start)
            return laws.phase_type(start / start.sum(), np.array(self.phase_type.rates))
        rate = self.rate or 1 / (self.mean or 1)
        return laws.two_moments(rate, self.scv) if self.scv else laws.erlang(rate, self.erlang or 1)


def _read(value: Any) -> Any:
    """A bare number is a rate. Laws that are not phase-type are refused, with the nearest one."""
    words = [*value, *value.values()] if isinstance(value, Mapping) else [value]
    text = " ".join(canonical_key(word) for word in words if isinstance(word, str))
    if isinstance(value, Mapping) and str(value.get("scv")) in ("0", "0.0"):
        text = "deterministic"
    if re.search(r"\b(exp|expon|exponential|poisson)\b", text):
        raise ValueError(
            "write an exponential time, or Poisson arrivals, as {rate: R} or {mean: M}"
        )
    for names, nearest in _NEAREST.items():
        if any(name in text.replace("_", "") for name in names):
            raise ValueError(
                f"only phase-type laws can be used. The nearest is {nearest}. Take care: a rare "
                "event depends on more than two moments, so try several values of scv"
            )
    if isinstance(value, Mapping | LawSection):
        return value
    if (rate := as_number(value)) <= 0:
        raise ValueError(f"a rate must be above 0, not {rate:g}")
    return {"rate": rate}


if TYPE_CHECKING:
    Law = LawSection
else:
    Law = Annotated[
        LawSection, BeforeValidator(_read, json_schema_input_type=Union[Positive, LawSection])  # noqa: UP007
    ]
