"""Time laws, as users write them."""

import math
import re
from collections.abc import Mapping
from itertools import product
from typing import TYPE_CHECKING, Annotated, Any, Self, Union

import numpy as np
from pydantic import BeforeValidator, Discriminator, Tag, WithJsonSchema, model_validator

from dynis_ray import limits
from dynis_ray.job import scope
from dynis_ray.job.document import canonical_key
from dynis_ray.job.samples import Percentiles, Sample, empirical
from dynis_ray.job.section import BadKey, Section
from dynis_ray.job.shapes import Shape
from dynis_ray.job.table_files import BucketsFile, TableFile, TimesFile
from dynis_ray.job.values import as_float, number, one_or_more, rate, time, whole
from dynis_ray.model import laws
from dynis_ray.model.distributions import Distribution
from dynis_ray.model.graph import reachable

if TYPE_CHECKING:
    Positive = float
    Rate = float
    Time = float
    Times = list[float]
    Stages = int
    Chances = list[float]
    Matrix = list[list[float]]
else:
    Positive, Stages = number(gt=0), whole(1, limits.LAW_PHASES)
    Chances = one_or_more(number(ge=0, le=1), limits.LAW_PHASES)
    Rate, Time, Times = rate(gt=0), time(gt=0), one_or_more(time(ge=0), limits.TIMES)
    Matrix = one_or_more(one_or_more(rate(), limits.LAW_PHASES), limits.LAW_PHASES)

_REFUSED = "normal|gauss|pareto|power|beta|logistic|cauchy|distribution|\\bdist\\b"
_WRITTEN_AS = {
    "exp|expon|exponential|poisson": (
        "an exponential time, or Poisson arrivals, as {rate: R} or {mean: M}"
    ),
    "deterministic|constant|const|fixed": "a fixed time as {deterministic: T}",
    "uniform": "a uniform time as {uniform: [shortest, longest]}",
    "log_?normal": (
        "a lognormal time as {lognormal: {mean: M, scv: C}} or {lognormal: {median: A, p99: B}}"
    ),
    "triang\\w*": "a triangular time as {triangular: [least, likeliest, longest]}",
    "gamma|weibull": "such a time as {gamma: {mean: M, scv: C}} or {weibull: {mean: M, scv: C}}",
    "empirical|measured|samples|csv": (
        "measured times as {empirical: [T1, T2]} or {empirical: times.csv}"
    ),
}
_EXACT_GAMMAS = range(1, limits.LAW_PHASES + 1)  # the shapes that are Erlang laws
_TRUE_LAWS = ["deterministic", "uniform", "triangular", "lognormal", "gamma", "weibull"]
_TRUE_LAWS += ["empirical", "percentiles", "histogram"]
_LONG_LIST = 100  # times; a longer list is packed


def _or_a_file(kind: type, file: type[Section], *others: str) -> Any:
    """A file has been read by now, so it is only in the schema."""
    keys = {"type": "object", "propertyNames": {"enum": file.written_keys()}, "required": ["file"]}
    forms = [{"type": "string"}, keys, *({"type": other} for other in others)]
    return Annotated[kind, WithJsonSchema({"anyOf": forms})]


def _measured(value: Any) -> Any:
    return {"times": value} if isinstance(value, list) and len(value) > _LONG_LIST else value


def _form_of_measured(value: Any) -> str:
    return "<sample>" if isinstance(value, Mapping | Sample) else "<list>"


if TYPE_CHECKING:
    Measured = list[float] | Sample
    Points = Percentiles
    Buckets = Percentiles
else:
    _Forms = Annotated[Times, Tag("<list>")] | Annotated[Sample, Tag("<sample>")]
    _Either = Annotated[_Forms, Discriminator(_form_of_measured), BeforeValidator(_measured)]
    Measured = _or_a_file(_Either, TimesFile, "array", "number", "object")
    Points = _or_a_file(Percentiles, TableFile, "object")
    Buckets = _or_a_file(Percentiles, BucketsFile, "object")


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
    """The law of a time. Give `rate` or `mean`, and maybe a shape; or give one other key."""

    rate: Rate | None = None
    """One over the mean of the whole time."""
    mean: Time | None = None
    erlang: Stages | None = None
    """The number of equal stages."""
    scv: Positive | None = None
    """The variance over the squared mean."""
    phase_type: PhaseType | None = None
    deterministic: Time | None = None
    """It always takes this long."""
    uniform: Times | None = None
    """The shortest and the longest time."""
    triangular: Times | None = None
    """The least, the likeliest and the longest time."""
    lognormal: Shape | None = None
    gamma: Shape | None = None
    weibull: Shape | None = None
    empirical: Measured | None = None
    """Measured times, or a CSV file of them. Each has the same chance."""
    percentiles: Points | None = None
    """Points such as {p50: 20ms, p99: 120ms, max: 2s}, or a file of them from HdrHistogram."""
    histogram: Buckets | None = None
    """A CSV file of upper bounds, each with the count at or below it."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [key for key in type(self).model_fields if getattr(self, key) is not None]
        for one, other in (
            ("rate", "mean"),
            ("erlang", "scv"),
            *product(("phase_type", *_TRUE_LAWS), given),
        ):
            if one != other and one in given and other in given:
                raise BadKey(other, f"it cannot go with {one}; give one of them")
        if not set(given) - {"erlang", "scv"}:
            raise ValueError("it needs a rate or a mean")
        if self.uniform and (len(self.uniform) != 2 or self.uniform[0] > self.uniform[1]):
            raise BadKey("uniform", "it takes two times, the shortest and the longest")
        if (three := self.triangular) and (len(three) != 3 or three != sorted(three)):
            raise BadKey("triangular", "it takes the least, the likeliest and the longest time")
        try:
            if (true := self._true) and not true.mean:
                raise ValueError("some time must be above 0")
        except ValueError as error:
            raise BadKey(given[0], str(error)) from None
        if self.scv and laws.stages_for(self.scv) > limits.LAW_PHASES:
            raise BadKey(
                "scv",
                f"the least is {1 / limits.LAW_PHASES:g}; a smaller one needs more "
                f"than the limit of {limits.LAW_PHASES} phases. Use gamma, or deterministic",
            )
        if self.scv and self.scv > limits.SCV:
            raise BadKey("scv", f"it is past the limit of {limits.SCV:g}")
        return self

    @property
    def _true(self) -> Distribution | None:
        for kind in ("lognormal", "gamma", "weibull"):
            if shape := getattr(self, kind):
                return shape.distribution(kind)
        given = self.empirical or self.percentiles or self.histogram
        if isinstance(given, Sample | Percentiles):
            return given.law
        if (ends := self.uniform or self.triangular) and ends[0] < ends[-1]:
            return Distribution("uniform" if self.uniform else "triangular", tuple(ends))
        times = given or ends or (self.deterministic and [self.deterministic])
        return empirical(tuple(times)) if times else None

    def build(self) -> laws.TimeLaw:
        if true := self._true:
            stages = round(1 / true.scv, 9) if true.scv else 0
            if (true.kind, stages) == ("weibull", 1) or (
                true.kind == "gamma" and stages in _EXACT_GAMMAS
            ):
                return laws.erlang(1 / true.mean, int(stages))
            return laws.unfitted(true)
        if self.phase_type:
            start = np.array(self.phase_type.start)
            return laws.phase_type(start / start.sum(), np.array(self.phase_type.rates))
        rate = self.rate or 1 / (self.mean or 1)
        return laws.two_moments(rate, self.scv) if self.scv else laws.erlang(rate, self.erlang or 1)

    @staticmethod
    def unless_exponential(section: Any) -> laws.TimeLaw | None:
        """The model holds an exponential law as a rate, which every method can read."""
        law = section.build() if isinstance(section, LawSection) else None
        return law if law and (law.true or law.phases > 1) else None


NO_ARRIVALS = LawSection.model_construct(rate=0.0)


def _read(value: Any) -> Any:
    """A bare number is a rate, and a time is a mean. Laws in other words get those to write."""
    if isinstance(value, LawSection):
        return value
    if isinstance(value, Mapping):
        keys = {re.sub("^log_normal$", "lognormal", canonical_key(k)): x for k, x in value.items()}
        words = [w for k, x in keys.items() if k not in LawSection.model_fields for w in (k, x)]
        _refuse_words(["deterministic"] if str(keys.get("scv")) in ("0", "0.0") else words)
        return keys if len(keys) == len(value) else value
    try:
        amount, power = scope.current().in_unit(value, None)
    except ValueError:
        _refuse_words([value])
        raise
    if amount <= 0:
        raise ValueError(
            f"a {'time' if power > 0 else 'rate'} must be above 0, not {float(amount):g}"
        )
    return LawSection.model_construct(rate=as_float(1 / amount if power > 0 else amount))


def _refuse_words(words: list) -> None:
    text = " ".join(canonical_key(word) for word in words if isinstance(word, str))
    for pattern, form in _WRITTEN_AS.items():
        if re.search(rf"\b({pattern})\b", text):
            raise ValueError(f"write {form}")
    if re.search(_REFUSED, text):
        raise ValueError(
            f"this law cannot be used. Those that can are phase_type, {', '.join(_TRUE_LAWS)}. A "
            "rare event depends on more than two moments, so choose one with a similar tail"
        )


if TYPE_CHECKING:
    Law = LawSection
else:
    Law = Annotated[
        LawSection, BeforeValidator(_read, json_schema_input_type=Union[Positive, LawSection])  # noqa: UP007
    ]
