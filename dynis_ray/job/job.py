"""A whole job: its keys, and the problems that it poses."""

import os
import re
import secrets
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from dynis_ray import limits
from dynis_ray.errors import JobError
from dynis_ray.job.document import Document, canonical_key, read_document
from dynis_ray.job.question import QuestionSection
from dynis_ray.job.values import Name, Word, number, one_or_more, scales, whole
from dynis_ray.model.problem import Problem
from dynis_ray.model.question import Delay

if TYPE_CHECKING:
    Delta = float
    Fraction = float
    Replications = int
    Seed = int
    Scales = list[int]
    Epsilons = list[float]
else:
    Delta, Fraction = number(ge=-1e6, le=1e6), number(gt=0, lt=1)
    Replications, Seed = whole(1, limits.REPLICATIONS), whole(0, 2**63 - 1)
    Scales = one_or_more(whole(1, limits.CAPACITY), limits.POINTS, scales)
    Epsilons = one_or_more(number(ge=1e-9, le=1e6), limits.POINTS)

MethodName = Literal["auto", "guided", "exact", "crude", "reversal", "subsolution", "static"]
DEFAULT_REL_ERROR = 0.01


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

    @property
    def scales(self) -> list[int]:
        return list(dict.fromkeys(self.n or [1]))

    @property
    def target_rel_error(self) -> float | None:
        return self.rel_error or (None if self.replications else DEFAULT_REL_ERROR)

    @property
    def folder_name(self) -> str:
        """The name as one plain part of a path, on any system."""
        name = re.sub(r'[/\\:*?"<>|]+', "-", self.name).encode()[:200].decode(errors="ignore")
        return name.strip("-. ") or "job"

    @cached_property
    def _problems(self) -> dict[tuple, Problem]:
        return {}

    def problem(
        self, n: int, longer_than: float | None = None, percentile: float | None = None
    ) -> Problem:
        """By default, at the job's first time or percentile."""
        delay = Delay(longer_than, percentile, self.count_lost)
        if (key := (n, self.delays[0] if delay.is_mean else delay)) not in self._problems:
            self._problems[key] = Problem(self.network.build(n), self.question(*key), n)
        return self._problems[key]

    def check_possible(self, n: int) -> None:
        """An answer of 0 is given where another n has more. If no n has, the job is a mistake."""
        if not (never := self.problem(n).never):
            return
        for other in (2**k for k in range(limits.CAPACITY.bit_length() * self.depends_on_n)):
            with suppress(JobError):
                if not self.problem(other).never:
                    return
        raise never

    def seeded(self) -> "Job":
        """This job, with a seed drawn if it has none."""
        drawn = {"seed": secrets.randbits(32)} if self.seed is None else {}
        return self.model_copy(update=drawn)

    def check(self) -> None:
        """Refuse keys that are each valid but do not fit together."""
        self.check_question()
        if self.n is None and self.network.sized:
            why = f"as a node has {min(self.network.sized)}: n"
            raise JobError("n", f"it is required, {why}. Add it to the job, or give -n")
        if self.n is None and self.watches_buffers and not self.buffers:
            raise JobError("n", "it is required, unless buffers are given")
        if len(self.scales) > 1 and not self.depends_on_n:
            raise JobError("n", "nothing depends on it. Give a node `capacity: n` or `servers: n`")
        if self.delta is not None and not self.epsilon:
            raise JobError("delta", "it needs epsilon. Leave out both to have them tuned")
        if (points := len(self.scales) * len(self.epsilon or self.delays)) > limits.POINTS:
            reason = (
                f"with the other lists it makes {points:,} points; the limit is {limits.POINTS:,}"
            )
            raise JobError("n", reason)


JobLike = Job | Mapping[str, Any] | str | os.PathLike


def read_job(
    source: JobLike,
    defaults: Mapping[str, Any] | None = None,
    pose: bool = True,
    /,
    **overrides: Any,
) -> Job:
    """A checked job, from a file or a mapping. Overrides that are None are ignored.

    Without `pose`, the network is not checked at the job's own values of n.
    """
    document, given = Document(source, {}), {k: v for k, v in overrides.items() if v is not None}
    defaults = dict(defaults or {})
    if "method" in given:  # asking for one method turns off a cross-check in the file
        given.setdefault("cross_check", False)
    if isinstance(source, Job):
        document.content = source.model_dump()
    elif isinstance(source, str | os.PathLike):
        document = read_document(Path(source))
        defaults["name"] = Path(source).stem.strip()[: limits.NAME_LENGTH] or "job"
    content = document.content
    if isinstance(content, Mapping):
        written = {canonical_key(key) for key, value in content.items() if value is not None}
        given = {k: v for k, v in defaults.items() if k not in written} | given
        content = {k: v for k, v in content.items() if canonical_key(k) not in given} | given
    try:
        job = Job.read(content)
        job.check()
        for n in {min(job.scales), max(job.scales)} if pose else ():
            job.check_possible(n)
    except JobError as error:
        line = None if error.field in given else document.line_of(error.field)
        raise type(error)(error.field, error.reason, line) from None
    return job


def read_point(network: object, keys: Mapping[str, Any]) -> Job:
    """A job of one point, from a network and the other keys."""
    job = read_job({"network": network, **keys})
    for key, values in (
        ("n", job.scales),
        ("epsilon", job.epsilon or []),
        ("longer_than" if job.longer_than else "percentile", job.delays),
    ):
        if len(values) > 1:
            raise JobError(key, "give one value here. `run` and `solve_job` take several")
    return job
