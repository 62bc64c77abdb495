"""Whether an interval can be trusted, and whether a run may stop.

A weighted estimate that has missed its rare large weights is too low, and its sample variance is
far too low. Where the exact variance is known, it decides. Otherwise the largest weights do.
"""

import math
from typing import Protocol

from dynis_ray.stats.tally import Tally

LEAST_SAMPLE_TO_STOP = 400  # the effective sample size below which no run stops at a precision
LEAST_HITS = 20
LEAST_SAMPLE = 100
LARGEST_SHARE = 0.05
# A variance needs a tail index above 2. But the estimate of it runs low on tails that are long and
# yet end, as those of good schemes do: they show 1.7 to 2.5 where bad ones show 0.5 to 1.2.
LEAST_TAIL_INDEX = 1.5


class Least(Protocol):
    """Before a run may stop at a precision."""

    @property
    def least(self) -> int:
        """Replications."""

    @property
    def sample(self) -> int:
        """The effective sample size."""


def precise_enough(tally: Tally, rel_error: float, sizes: Least) -> bool:
    return (
        tally.replications >= sizes.least
        and tally.hits > 0
        and tally.effective_sample_size >= sizes.sample
        and tally.rel_error <= rel_error
    )


def vouches_for_itself(tally: Tally) -> bool:
    """The stricter test for a sampler that no pilot has proven: a full sample, and a variance."""
    enough = tally.effective_sample_size >= LEAST_SAMPLE_TO_STOP
    return enough and (tally.tail_index or math.inf) > 2


def replications_needed(tally: Tally, rel_error: float, sizes: Least) -> float:
    """A forecast of when `precise_enough` will hold."""
    if not tally.hits:
        return max(sizes.least, sizes.sample * tally.replications)
    variance = tally.relative_variance
    sample = sizes.sample * tally.replications / tally.effective_sample_size
    return max(sizes.least, sample, variance / rel_error / rel_error)


def warnings(
    tally: Tally, binomial: bool, exact_variance: float | None, remedy: str, is_a_share: bool = True
) -> list[str]:
    """`remedy` names a better method than the one that was run."""
    more = f"Run more replications, or {remedy}."
    if not tally.replications:
        return []
    found = []
    if exact_variance == math.inf:
        found.append(
            "This scheme's variance is infinite (solved exactly), so the estimate may be far too "
            f"low and its interval means little. More replications will not help: {remedy}."
        )
    if not tally.hits:
        return [*found, f"No replication met the event, so there is only an upper limit. {more}"]
    if is_a_share and tally.log10_mean > min(3 * math.log10(1 + tally.rel_error), 0.1):
        found.append(f"The sample's mean is well above 1, and is shown as 1. {more}")
    if binomial and tally.hits < LEAST_HITS and tally.hits < tally.replications:
        hits = f"{tally.hits} replication{'s' * (tally.hits > 1)}"
        found.append(f"Only {hits} met the event, so go by the interval, not the estimate. {more}")
    if binomial or found:
        return found
    if tally.effective_sample_size < LEAST_SAMPLE:
        found.append(
            f"The effective sample size is only {tally.effective_sample_size:.3g}, too few for a "
            f"normal interval. {more}"
        )
    if exact_variance is not None:
        if exact_variance > 2 * tally.relative_variance:
            found.append(
                f"The true relative variance is {exact_variance:.3g}, but this sample shows "
                f"{tally.relative_variance:.3g}, so the interval is too narrow. {more}"
            )
    elif tally.largest_share > LARGEST_SHARE:
        found.append(f"One replication makes up {tally.largest_share:.0%} of the estimate. {more}")
    elif (tally.tail_index or math.inf) < LEAST_TAIL_INDEX:
        found.append(
            f"The weights have a heavy tail (Pareto index {tally.tail_index:.2f}; below 2 the "
            f"variance is infinite), so the interval may be too narrow. To be sure, {remedy}."
        )
    return found
