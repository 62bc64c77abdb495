"""Calls, as users write them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from dynis_ray import limits
from dynis_ray.job.laws import Law, LawSection
from dynis_ray.job.routes import Count, Nodes, To
from dynis_ray.job.section import BadKey, Section
from dynis_ray.job.values import (
    one_or_more,
    time,
    whole,
)

if TYPE_CHECKING:
    Time = float
    Attempts = int
    Backoffs = list[LawSection]
else:
    Time, Attempts = time(gt=0), whole(1, limits.ATTEMPTS)
    Backoffs = one_or_more(Law, limits.ATTEMPTS)


def _call(value: Any) -> Any:
    return value if isinstance(value, Mapping | CallSection) else {"to": value}


class CallSection(Section):
    """What a job asks of other nodes after its own service, while it keeps its server."""

    to: To | None = None
    """Where the job of each try goes. What the chances lack of 1 succeeds at once."""
    all: Nodes | None = None
    """In place of `to`: each of these nodes gets a job."""
    need: Count | None = None
    """How many of those must succeed. By default, all."""
    timeout: Time | None = None
    """A try fails after this fixed time."""
    attempts: Attempts = 1
    """The most tries, the first included."""
    backoff: Backoffs | None = None
    """The law of the pause before a new try, or one for each pause. The last one repeats."""
    cancel: bool = False
    """Whether the jobs that are still out vanish when a try ends."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("to", "all", needed=True)
        if self.need and not self.all:
            raise BadKey("need", "it goes with `all`")
        if len(self.backoff or ()) >= self.attempts:
            pauses = len(self.backoff or ())
            raise BadKey("backoff", f"it comes between tries, so give `attempts` above {pauses}")
        return self


if TYPE_CHECKING:
    Calls = list[CallSection]
else:
    _Call = Annotated[CallSection, BeforeValidator(_call, json_schema_input_type=CallSection | str)]
    Calls = one_or_more(_Call, limits.CALLS)
