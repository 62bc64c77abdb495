"""What every part of a job shares: forgiving keys, and errors that name the field."""

import difflib
import re
from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from dynis_ray.errors import JobError
from dynis_ray.job.document import Place, canonical_key, field_name
from dynis_ray.job.values import describe, plain_text

# The nearest key would mislead where the value means something else: a time for a rate, say.
_TIME = "time|mean|duration|period|gap"
_RATE = "The key here is {}, and it takes a rate, which is 1 / the mean time"
_LAW = "The key here is {}. A bare number there is a rate; for a mean time write {{mean: T}}"
_HINTS = (
    (rf"(?=.*(?:{_TIME}))(?=.*serv)", ["service_rates"], _RATE),
    (rf"(?=.*(?:{_TIME}|inter))(?=.*arriv)", ["arrival_rates"], _RATE),
    (r"servi|handl", ["service"], _LAW),
    (r"arriv", ["arrivals"], _LAW),
    (rf"patien|(?=.*(?:{_TIME}))(?=.*(?:aband|reneg))", ["abandon_rate"], _RATE),
    (rf"mt[bt]f|uptime|(?=.*(?:{_TIME}))(?=.*fail)", ["failure_rate"], _RATE),
    (rf"mttr|downtime|(?=.*(?:{_TIME}))(?=.*repair)", ["repair_rate"], _RATE),
    (rf"(?=.*(?:{_TIME}))(?=.*off)", ["turn_on"], _RATE + " for which a source is off"),
    (rf"(?=.*(?:{_TIME}))(?=.*on)", ["turn_off"], _RATE + " for which a source is on"),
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


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _read_keys(cls, content: Any) -> Any:
        if not isinstance(content, Mapping):
            keys = ", ".join(list(cls.model_fields)[:3])
            raise ValueError(f"expected keys such as {keys}, not {describe(content)}")
        values: dict[str, Any] = {}
        for written, value in content.items():
            key = canonical_key(written)
            if key in values:
                raise BadKey(key, "duplicate key")
            if key not in cls.model_fields and key != "$schema":
                raise BadKey(plain_text(key), f"unknown key. {cls._suggest(key)}")
            values[key] = value
        return {k: v for k, v in values.items() if v is not None and k != "$schema"}

    @classmethod
    def _suggest(cls, key: str) -> str:
        for pattern, keys, hint in _HINTS:
            if re.search(pattern, key) and (meant := [k for k in keys if k in cls.model_fields]):
                return hint.format(meant[0])
        if close := difflib.get_close_matches(key[:60], cls.model_fields, n=1):
            is_rate = "rate" in close[0] and "rate" not in key
            return f"Did you mean {close[0]}?" + is_rate * " It takes a rate: 1 / the mean time"
        return f"The keys here are {', '.join(cls.model_fields)}"

    @classmethod
    def read(cls, content: Any, place: Place = ()) -> Self:
        try:
            return cls.model_validate(content)
        except ValidationError as errors:
            raise _first_error(errors, content, place) from None


def _first_error(errors: ValidationError, content: Any, prefix: Place) -> JobError:
    error = errors.errors()[0]
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, JobError):
        return cause
    place = (*prefix, *_as_written(error["loc"], content))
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
