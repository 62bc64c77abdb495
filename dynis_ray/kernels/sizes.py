"""What the engine needs to know of a kernel's tables.

A stored run is extended in the shards that it began with. So every `sizes` is part of the stored
format, and so is each formula for a cost that enters one.
"""

import math
from typing import NamedTuple, Protocol


class Sizes(NamedTuple):
    step_seconds: float  # roughly; it is a formula, so that plans made from it repeat
    first_shard: int = 512  # replications
    granule: int = 1  # of which every shard is a multiple
    least: int = 4096  # before a run may stop at a precision
    without_a_hit: float = math.inf  # after which to give up
    sample: int = 400  # the effective sample size that it needs for that
    pilot_shard: int = 64


class Tables(Protocol):
    @property
    def walk(self) -> str:
        """The class that runs them, as `module:name` here. It is imported when it is needed."""

    @property
    def sizes(self) -> Sizes: ...
