"""A whole job: its keys, and the problems that it poses."""

import json
import math
import re
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, PrivateAttr

from dynis_ray import limits
from dynis_ray.catalogue import METHODS
from dynis_ray.errors import JobError
from dynis_ray.job.document import canonical_key
from dynis_ray.job.parameters import Setting, column_read, nearby
from dynis_ray.job.quantities import as_unit
from dynis_ray.job.question import QuestionSection
from dynis_ray.job.samples import files_read
from dynis_ray.job.scope import Scope
from dynis_ray.job.template import Template
from dynis_ray.job.timetable import is_time_of_day
from dynis_ray.job.values import Name, Word, as_name, listed, number, one_or_more, scales, whole
from dynis_ray.model.changes import STEP, Change, changes_of
from dynis_ray.model.problem import Problem
from dynis_ray.model.question import Delay
from dynis_ray.model.stability import Unstable

if TYPE_CHECKING:
    Delta = float
    Fraction = float
    Replications = int
    Seed = int
    Scales = list[int]
    Epsilons = list[float]
    MethodName = str
    Cost = float
else:
    Delta, Fraction = number(ge=-1e6, le=1e6), number(gt=0, lt=1)
    Replications, Seed = whole(1, limits.REPLICATIONS), whole(0, 2**63 - 1)
    Scales = one_or_more(whole(1, limits.CAPACITY), limits.POINTS, scales)
    Epsilons = one_or_more(number(ge=1e-9, le=1e6), limits.POINTS)
    MethodName = Literal["auto", *METHODS]
    Cost = number(gt=0, le=1e15)
Names = Annotated[list[Name], BeforeValidator(listed)]

DEFAULT_REL_ERROR = 0.01
_APPROXIMATE_REL_ERROR = 0.03  # where laws are approximated, whose own error is about as large
_RATIO_REL_ERRORS = 0.1, 0.02  # of two shares, which a small change moves far; and of two times
RUN_SETTINGS = ["epsilon", "delta", "tilt", "replications", "rel_error", "confidence", "seed"]
RUN_SETTINGS += ["cross_check"]
RUN_KEYS = ["name", "method", "what_if", "costs", *RUN_SETTINGS]  # the same at every point


def _by_parameter(value: Any) -> Any:
    if not isinstance(value, Mapping) or not 0 < len(value) <= limits.COSTS:
        raise ValueError(f"expected 1 to {limits.COSTS} parameters, each with the cost of one unit")
    return {as_name(name): cost for name, cost in value.items()}


@contextmanager
def naming(labels: Mapping[str, str]) -> Iterator[None]:
    """An error at one point of a sweep says which."""
    try:
        yield
    except JobError as error:
        point = ", ".join(f"{name}={text}" for name, text in labels.items())[:200]
        if point and not error.reason.startswith("with "):
            error.reason = f"with {point}, {error.reason}"
        raise


class Job(QuestionSection):
    """A dynis-ray job: a network, a question about it, and how to answer that."""

    n: Scales | None = None
    """The scale of the buffers, and any servers or capacity given as n: a number, list or range."""
    name: Name = "job"
    method: Annotated[MethodName, Word] = "auto"
    epsilon: Epsilons | None = None
    """How smoothly a subsolution blends its pieces: a number or a list. If absent, it is tuned."""
    delta: Delta | None = None
    """The offset between pieces. By default −epsilon × log(epsilon)."""
    tilt: Annotated[Literal["mixture", "gradient"], Word] = "mixture"
    replications: Replications | None = None
    """How many to run; with rel_error, the most that may be run."""
    rel_error: Fraction | None = None
    """Stop at this standard error over the estimate. It is 0.01 if replications is absent too."""
    confidence: Fraction = 0.95
    seed: Seed | None = None
    """If absent, one is drawn, printed and stored."""
    cross_check: bool = False
    """Run two methods that share as little as possible, and report whether they agree."""
    what_if: Names | None = None
    """Rank changes: to these parameters, or if the list is empty the usual ones."""
    costs: Annotated[dict[str, Cost], BeforeValidator(_by_parameter)] | None = None
    """What one unit of each of some parameters costs. `size` then finds their cheapest values."""

    time_unit: Annotated[str, BeforeValidator(as_unit)] | None = None
    """What bare times and rates are in, and results too. If others have units, it is seconds."""
    parameters: dict[str, Any] | list[dict[str, Any]] | str | None = None
    """Names that stand for numbers, each with a value or a list; or a CSV file of them."""
    schedule: dict[str, Any] | str | None = None
    """Names whose values follow the clock: `period`, `starts_at` and their lists; or a CSV file."""

    # A job whose keys use names has the values of its first point, and a template for the others.
    _template: Template | None = PrivateAttr(None)
    _from_a_sheet: bool = PrivateAttr(False)
    _scope: Scope = PrivateAttr(default_factory=Scope)
    _notes: dict[str, str] = PrivateAttr(default_factory=dict)  # on how it was written, by field

    @classmethod
    def of(cls, template: Template, setting: Setting, n: int | None = None) -> "Job":
        """At one point. By default n is the job's first."""
        if n is None:
            n = template.first_scale(setting)
        job, scope = template.read(cls.read, setting, n)
        job = job.model_copy(update={"time_unit": scope.unit or "s" * scope.has_units or None})
        job._scope = scope
        if setting or scope.used:
            job._template = template
        return job

    @property
    def settings(self) -> list[Setting]:
        """The values of the parameters at each point."""
        return self._template.points if self._template else [()]

    def fixed(self, setting: Setting = (), n: int | None = None) -> "Job":
        """With one value for each parameter, by default the first, and maybe for n."""
        if not (template := self._template):
            return self
        setting = setting or template.points[0]
        key = "job", setting, n if self.scales_keys else None
        if key not in self._kept:
            with naming(self.labels(setting)):
                own = Job.of(Template(template.content, [setting]), setting, key[2])
            own._notes = self._notes
            self._kept[key] = own
        return self._kept[key].model_copy(update={k: getattr(self, k) for k in RUN_KEYS})

    def values(self, setting: Setting) -> dict[str, float | str]:
        """Numbers in the job's unit, and labels as text."""

        def value(name: str, text: str) -> float | str:
            if not self.uses(name):
                return text
            if text.lower() == "inf":
                return math.inf
            number = float(Scope(unit=self.time_unit).in_unit(text, None).amount)
            return int(number) if self.is_count(name) and number.is_integer() else number

        return {name: value(name, text) for name, text in setting}

    def labels(self, setting: Setting) -> dict[str, str]:
        """The parameters that vary, as they were written."""
        if "varying" not in self._kept:
            columns = zip(*self.settings, strict=True)
            self._kept["varying"] = {own[0][0] for own in columns if len(set(own)) > 1}
        return {name: text for name, text in setting if name in self._kept["varying"]}

    def columns(self, n: int, setting: Setting) -> dict[str, Any]:
        """What every kind of row says of its point."""
        point = {"name": self.name, "n": n, "scaled": self.n is not None}
        values = {"parameters": self.values(setting), "labels": self.labels(setting)}
        return point | values | {"time_unit": self.time_unit}

    def label(self, n: int, setting: Setting = ()) -> str:
        """What goes before a point's progress."""
        words = ({"n": str(n)} if self.n else {}) | self.labels(setting)
        return ", ".join(f"{name}={text}" for name, text in words.items())[:60] + ": " * bool(words)

    def uses(self, name: str) -> bool:
        return canonical_key(name) in self._scope.used

    def is_count(self, name: str) -> bool:
        return canonical_key(name) in self._scope.counts

    @property
    def scales_keys(self) -> bool:
        """Whether n stands in a key in another way than as a count alone, as in 2*n."""
        return self.uses("n")

    @property
    def sized(self) -> set[str]:
        """The kinds of key that n sets in the network. It is empty if n scales only buffers."""
        return self.network.sized | ({"a multiple"} if self.scales_keys else set())

    @property
    def depends_on_n(self) -> bool:
        return self.watches_buffers or bool(self.sized)

    @property
    def files(self) -> list[str]:
        """What was read from each file of times, and from each column of values."""
        found = [*dict.fromkeys(files_read(self, self.time_unit))]
        for name, _ in self.settings[0] if self._from_a_sheet else ():
            if self.uses(name):
                found.append(column_read(name, [dict(own)[name] for own in self.settings]))
        for name, texts in self._scope.timetable.columns.items() if self._scope.timetable else ():
            with suppress(ValueError):  # a column may name parameters
                found.append(column_read(name, [*map(str, texts)]))
        return found

    @property
    def has_bare_numbers(self) -> bool:
        """Whether any time or rate was written with no unit."""
        return self._scope.has_bare or not self._scope.has_units

    @property
    def written_notes(self) -> dict[str, str]:
        return self._notes

    def record(self) -> dict[str, Any]:
        """Plain keys from which `read_job` makes the same job."""
        own = self.model_dump(exclude_none=True, by_alias=True)
        if not self._template:
            return own
        rows = {"parameters": [dict(point) for point in self.settings]} if self.settings[0] else {}
        written = json.loads(json.dumps(self._template.content, default=str))
        question = {key: value for key, value in written.items() if key not in RUN_KEYS}
        return question | {key: own[key] for key in RUN_KEYS if key in own} | rows

    @property
    def scales(self) -> list[int]:
        return list(dict.fromkeys(self.n or [1]))

    @property
    def target_rel_error(self) -> float | None:
        if self.rel_error or self.replications:
            return self.rel_error
        if self.what_if is not None:
            return _RATIO_REL_ERRORS[self.question(self.scales[0]).is_a_time]
        return _APPROXIMATE_REL_ERROR if self.network.approximate else DEFAULT_REL_ERROR

    @property
    def folder_name(self) -> str:
        """The name as one plain part of a path, on any system."""
        parts = [self.name, *([] if self.what_if is None else ["what-if", *self.what_if])]
        name = re.sub(r'[/\\:*?"<>|]+', "-", "-".join(parts)).encode()[:200].decode(errors="ignore")
        return name.strip("-. ") or "job"

    @cached_property
    def _kept(self) -> dict[Any, Any]:
        return {}

    def problem(
        self,
        n: int,
        longer_than: float | None = None,
        percentile: float | None = None,
        setting: Setting = (),
        change: str | None = None,
    ) -> Problem:
        """By default, at the job's first time or percentile, and its first parameters."""
        if (key := (n, longer_than, percentile, setting, change)) not in self._kept and change:
            self._kept[key] = self.changes(*key[:-1])[change].make()
        elif key not in self._kept:
            own = self.fixed(setting, n)
            delay = Delay(longer_than, percentile, own.count_lost)
            with naming(self.labels(setting)):
                question = own.question(n, own.delays[0] if delay.is_mean else delay)
                self._kept[key] = Problem(own.network.build(n), question, n)
        return self._kept[key]

    def changes(
        self, n: int, longer_than: float | None, percentile: float | None, setting: Setting
    ) -> dict[str, Change]:
        """Those of a what-if at one point, by their words."""
        where, found = (n, longer_than, percentile), list[Change]()
        if self.what_if == []:
            groups = self.fixed(setting, n).network.groups
            found += changes_of(self.problem(*where, setting), *groups)
        for name in (self.parameter("--vary", own) for own in self.what_if or ()):
            for text in nearby(name, dict(setting)[name], self.is_count(name), STEP):
                other = tuple((dict(setting) | {name: text}).items())
                found.append(Change(f"{name} = {text}", None, partial(self.problem, *where, other)))
        return {change.words: change for change in found}

    def parameter(self, field: str, name: str) -> str:
        """As it is written in `parameters`."""
        used = [own for own, _ in self.settings[0] if self.uses(own)]
        for own in used:
            if canonical_key(own) == canonical_key(name):
                return own
        advice = f"Those are {', '.join(used)}" if used else "Name a number in `parameters` first"
        raise JobError(field, f"{name[:60]!r} is not a parameter that the job uses. {advice}")

    @property
    def is_by_time_of_day(self) -> bool:
        """Whether its points are those of a day. One that has no answer then stops no other."""
        if "by time of day" not in self._kept:
            several = bool(self.settings[1:])
            found = several and all(is_time_of_day(own[0][1]) for own in self.settings)
            self._kept["by time of day"] = found
        return self._kept["by time of day"]

    @property
    def lacks_n(self) -> bool:
        return self.n is None and bool(self.sized or (self.watches_buffers and not self.buffers))

    def require_n(self) -> None:
        if self.lacks_n and self.sized:
            kinds = self.network.sized
            why = f"a node has {min(kinds)}: n" if kinds else "a key uses it"
            raise JobError("n", f"it is required, as {why}. Add it to the job, or give -n")
        if self.lacks_n:
            raise JobError("n", "it is required, unless buffers are given")

    def posed(self) -> "Job":
        """An answer of 0 is given where another point has more. If none has, it is a mistake."""
        self.require_n()
        ends = [(end(self.fixed(x).scales), x) for x in self.settings for end in (min, max)]
        if self.is_by_time_of_day:
            for n, setting in ends:
                with suppress(Unstable):
                    self.problem(n, setting=setting)
            return self
        nevers = [self.problem(n, setting=setting).never for n, setting in ends]
        if not all(nevers) or (self.settings[0] and self.problem(self.scales[0]).network.why_idle):
            return self
        for other in (2**k for k in range(limits.CAPACITY.bit_length() * self.depends_on_n)):
            with suppress(JobError):
                if not self.problem(other).never:
                    return self
        raise nevers[0] or AssertionError

    def seeded(self) -> "Job":
        """This job, with a seed drawn if it has none."""
        drawn = {"seed": secrets.randbits(32)} if self.seed is None else {}
        return self.model_copy(update=drawn)

    def faults(self) -> Iterator[JobError]:
        """The keys that are each valid but do not fit together."""
        yield from super().faults()
        if len(self.scales) > 1 and not self.depends_on_n:
            yield JobError("n", "nothing depends on it. Give a node `capacity: n` or `servers: n`")
        if self.delta is not None and not self.epsilon:
            yield JobError("delta", "it needs epsilon. Leave out both to have them tuned")
        for name in self.costs or ():
            if not self.is_count(self.parameter(f"costs.{name[:60]}", name)):
                yield JobError(f"costs.{name[:60]}", "it must be a whole number, such as servers")
        if self.what_if is not None and (self.cross_check or self.epsilon):
            yield JobError("epsilon" if self.epsilon else "cross_check", "a what-if cannot take it")
        points = len(self.settings) * len(self.scales) * len(self.epsilon or self.delays)
        if points > limits.POINTS:
            reason = f"with the other lists it makes {points:,} points"
            yield JobError("n", f"{reason}; the limit is {limits.POINTS:,}")
