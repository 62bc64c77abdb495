"""One place of a problem, with only what it earns in one of the `ways`."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

from dynis_ray.markov.view import Augmented, events_of
from dynis_ray.methods.guided import bounds
from dynis_ray.methods.guided.ways import Marked, Way, marked
from dynis_ray.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Stratum(Augmented):
    way: Way | None = None  # with none, it earns all

    @classmethod
    def of(cls, share: Problem, way: Way | None = None) -> "Stratum":
        found = cls(share.network, share.question, share.n, share.share, way)
        vars(found)["base"] = share  # so that it is translated only once
        return found

    def on(self, way: Way | None) -> "Stratum":
        return Stratum.of(self.base, way)

    @cached_property
    def base(self) -> Problem:  # type: ignore[override]
        return Problem(self.network, self.question, self.n, self.share)

    @cached_property
    def events(self) -> Marked:  # type: ignore[override]
        return marked(events_of(self.base), self.way)

    @cached_property
    def digest(self) -> str:
        both = hashlib.blake2b(repr((self.base.digest, self.way)).encode(), digest_size=16)
        return both.hexdigest() if self.way else self.base.digest

    @property
    def can_earn(self) -> bool:
        """A capacity may never turn a job away, and a way may bar all that leads to the event."""
        if self.way:
            return bounds.can_earn(self.events, self.way, self.question.long_run)
        return any(len(x.reward.constant) + len(x.late.constant) for x in self.events.parts)

    @property
    def cause(self) -> str | None:
        return self.way.describe(self.network) if self.way else None

    @property
    def name(self) -> str:
        """Its place, and its cause if it has one."""
        return self.place_names[-1] + (f" after {self.cause}" if self.cause else "")
