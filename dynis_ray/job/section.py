"""What every part of a job shares: forgiving keys, and errors that name the field."""

import difflib
import re
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from dynis_ray.errors import JobError
from dynis_ray.job.document import Place, canonical_key, field_name
from dynis_ray.job.quantities import describe, plain_text

# The nearest key would mislead where the value means something else: a time for a rate, say.
_TIME = "time|mean|duration|period|gap"
_OF_TIME, _OR = f"(?=.*(?:{_TIME}))", ". Or give that time as %s"
_RATE = "The key here is {}, and it takes a rate, which is 1 / the mean time"
_LAW = "The key here is {}. A bare number there is a rate; for a mean time write {{mean: T}}"
_HINTS = (
    (rf"(?=.*(?:{_TIME}))(?=.*serv)", ["service_rates"], _RATE),
    (rf"(?=.*(?:{_TIME}|inter))(?=.*arriv)", ["arrival_rates"], _RATE),
    (
        "^(initial|base|multipl|factor|jitter|exponential)",
        ["erlang"],
        "An exponential time is written as its mean. For a back-off that grows, list each pause, "
        "as in `backoff: [{{uniform: [0s, 100ms]}}, {{uniform: [0s, 200ms]}}]`",
    ),
    (r"servi|handl", ["service"], _LAW),
    (r"arriv", ["arrivals"], _LAW),
    ("retr|tries", ["attempts"], "Did you mean {}? It counts the first try too"),
    (
        "time_?out|deadline|max_wait",
        ["patience"],
        "A timeout belongs to a call. At the node that calls this one, write `calls: [{{to: NODE, "
        "timeout: 1s}}]`. For jobs that give up while they wait here, write `patience: T`, or "
        "`patience: {{deterministic: T}}` if that time is fixed",
    ),
    (
        "retr|back_?off|attempts",
        ["abandon_to"],
        "Tries belong to a call. At the node that calls this one, write `calls: [{{to: NODE, "
        "timeout: 1s, attempts: 3, backoff: 100ms}}]`. For retries with no limit, write "
        "`when_full: {{to: backoff}}`, where the node `backoff` has `servers: inf` and leads back",
    ),
    (
        "batch",
        ["speed"],
        "For a server that works on up to 32 jobs at once, write `servers: 32` and a speed such "
        "as `speed: {{1: 1, 32: 0.45}}`. The key `batch` is for jobs that arrive together",
    ),
    ("replica|cop(y|ies)|instances", ["count"], "Did you mean {}? It makes copies of the node"),
    ("thread|worker|agent|core", ["servers"], "Did you mean {}?"),
    (
        "balanc|strategy|algorithm",
        ["to"],
        "For a load balancer, write `to: {{shortest: [a, b]}}` or `to: {{round_robin: [a, b]}}`",
    ),
    (
        "priorit|schedul|policy",
        ["discipline"],
        "Did you mean {}? Its classes are in network.classes",
    ),
    ("time_?out|^sl[ao]|threshold", ["longer_than"], "Did you mean {}? It goes with a delay"),
    (rf"patien|{_OF_TIME}(?=.*(?:aband|reneg))", ["abandon_rate"], _RATE + _OR % "patience"),
    (rf"mt[bt]f|uptime|{_OF_TIME}(?=.*fail)", ["failure_rate"], _RATE + _OR % "mean_up"),
    (rf"mttr|downtime|{_OF_TIME}(?=.*repair)", ["repair_rate"], _RATE + _OR % "mean_down"),
    (rf"{_OF_TIME}(?=.*off)", ["turn_on"], f"{_RATE} for which a source is off{_OR % 'mean_off'}"),
    (rf"{_OF_TIME}(?=.*on)", ["turn_off"], f"{_RATE} for which a source is on{_OR % 'mean_on'}"),
    (
        "^(mu|sigma|shape|scale|k|alpha|beta|lambda|theta)$",
        ["sd"],
        "Describe the time itself, by its `mean` and its `sd` or `scv`, or by two percentiles such "
        "as `median` and `p99`",
    ),
    (
        "(^|_)(on|off)(_|$)",
        ["turn_on"],
        "A source has `rate`, at which it sends while on; `turn_on`, which is 1 / its mean time "
        "off; and `turn_off`, which is 1 / its mean time on",
    ),
    ("rate", ["mean"], "Give `rate`, or give `mean` for the mean time, which is 1 / rate"),
    ("horizon|deadline|^time$|^t$", ["within"], "Did you mean {}? It is a time in the model"),
    (
        "queue|buffer|waiting|room",
        ["capacity", "capacities"],
        "The key here is {}, and it counts the jobs in service as well as those that wait",
    ),
    (
        "^(c_?v|std|sd|sigma|var)",
        ["scv"],
        "The key here is {}: the variance over the squared mean, which is the square of the "
        "coefficient of variation",
    ),
    ("^(rout|next)", ["to"], "Did you mean {}?"),
)


class BadKey(ValueError):
    """A fault in one of a section's keys."""

    def __init__(self, key: str, reason: str) -> None:
        super().__init__(reason)
        self.key = key


class _Unknown(NamedTuple):
    """It takes the place of an unknown key's value, so that the other keys are still read."""

    hint: str


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _read_keys(cls, content: Any) -> Any:
        if not isinstance(content, Mapping):
            keys = ", ".join(list(cls.model_fields)[:3])
            raise ValueError(f"expected keys such as {keys}, not {describe(content)}")
        return cls.known(content)

    @classmethod
    def known(cls, content: Mapping) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for written, value in content.items():
            key = canonical_key(written)
            if key in values:
                raise BadKey(key, "duplicate key")
            known = key in cls.written_keys() or key == "$schema"
            values[plain_text(key)] = value if known else _Unknown(cls._suggest(key))
        return {k: v for k, v in values.items() if v is not None and k != "$schema"}

    @classmethod
    def written_keys(cls) -> list[str]:
        return [field.alias or key for key, field in cls.model_fields.items()]

    @classmethod
    def _suggest(cls, key: str) -> str:
        for pattern, keys, hint in _HINTS:
            if re.search(pattern, key) and (meant := [k for k in keys if k in cls.model_fields]):
                return hint.format(meant[0])
        if close := difflib.get_close_matches(key[:60], cls.written_keys(), n=1):
            is_rate = "rate" in close[0] and "rate" not in key
            return f"Did you mean {close[0]}?" + is_rate * " It takes a rate: 1 / the mean time"
        return f"The keys here are {', '.join(cls.written_keys())}"

    @classmethod
    def read(cls, content: Any, place: Place = ()) -> Self:
        try:
            return cls.model_validate(content)
        except ValidationError as errors:
            JobError.raise_all([_job_error(x, content, place) for x in _in_order(errors.errors())])
            raise

    def one_of(self, one: str, other: str, needed: bool = False) -> None:
        """Refuse two keys that say the same thing."""
        given = [key for key in (one, other) if getattr(self, key)]
        if len(given) == 2:
            raise BadKey(other, f"it cannot go with {one}; give one of them")
        if needed and not given:
            raise BadKey(one, f"it is required, or else {other}")


def _in_order(errors: list) -> list:
    """Unknown keys go first. One that is missing beside them has most likely been misspelt."""
    unknown = [error for error in errors if isinstance(error["input"], _Unknown)]
    holders = {error["loc"][:-1] for error in unknown}
    rest = (error for error in errors if not isinstance(error["input"], _Unknown))
    return unknown + [x for x in rest if x["type"] != "missing" or x["loc"][:-1] not in holders]


def _job_error(error: Any, content: Any, prefix: Place) -> JobError:
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, JobError):
        return cause
    place = (*prefix, *_as_written(error["loc"], content))
    if isinstance(error["input"], _Unknown):
        return JobError(field_name(place), f"unknown key. {error['input'].hint}")
    if isinstance(cause, BadKey):
        return JobError(field_name((*place, cause.key)), str(cause))
    limit = error.get("ctx", {})
    reasons = {
        "missing": "it is required",
        "string_too_short": "it is empty",
        "string_too_long": f"it is longer than the limit of {limit.get('max_length')} characters",
        "too_short": "the list is empty",
        "too_long": f"it has more items than the limit of {limit.get('max_length')}",
        "less_than_equal": f"{describe(error['input'])} is past the limit of {limit.get('le')}",
    }
    plain = f"{error['msg'].replace('Input should', 'it must')}, not {describe(error['input'])}"
    return JobError(field_name(place), str(cause) if cause else reasons.get(error["type"], plain))


def _as_written(place: Place, content: Any) -> Place:
    """A place without the positions in lists that were implied, and not written."""
    written: list[str | int] = []
    for index, part in enumerate(place):
        if isinstance(part, str):
            if part.startswith("<"):
                continue  # it names one form of a key that has several
            if not isinstance(content, Mapping) and content is not None:
                continue  # a short form, such as a rate for a law
            items = content.items() if isinstance(content, Mapping) else ()
            content = next(
                (value for key, value in items if part in (key, canonical_key(key))), None
            )
        elif not isinstance(content, list | tuple) or part >= len(content):
            continue
        elif isinstance(content[part], list | tuple) or not _is_row(place, index):
            content = content[part]
        else:
            continue
        written.append(part)
    return tuple(written)


def _is_row(place: Place, index: int) -> bool:
    """Whether this position picks a phase's row of rates."""
    return str(place[index - 1]).endswith("_rates")
