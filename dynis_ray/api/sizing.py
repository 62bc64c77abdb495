"""The least n whose overflow probability is at most a target."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from dynis_ray import limits
from dynis_ray.api.running import run
from dynis_ray.errors import JobError
from dynis_ray.job.job import DEFAULT_REL_ERROR, Job, JobLike, read_job
from dynis_ray.job.options import Options
from dynis_ray.job.values import log10_of_probability
from dynis_ray.methods.subsolution.general import decay_rate
from dynis_ray.progress import Listener, listening
from dynis_ray.reports.rows import Estimate

ROUGH = 0.1  # the relative error of a first look
FINEST = 0.001  # and of the last, unless the job sets rel_error
_FIRST_GUESS, _PATIENT_LOOKS = 32, 8
_CLEAR = 4  # standard errors from the target that settle a verdict early


def size(
    job: JobLike, target: float | str, *, progress: bool | Listener = False, **keys: Any
) -> Estimate:
    """The row of the least n that is shown to meet the target. The job's own n is ignored.

    If the next smaller n cannot be told from the target, the row's warnings say so.
    """
    options = Options.take_from(keys)
    job, log10_target = read_job(job, {"n": 1}, **keys), log10_of_probability("target", target)
    if len(job.epsilon or []) > 1:
        raise JobError("epsilon", "sizing takes one value. Leave it out to have it tuned")
    job = job.changed(cross_check=False).seeded()
    with listening(progress) as listener:
        return _Search(job, log10_target, options, listener).least()


@dataclass
class _Search:
    job: Job
    log10_target: float
    options: Options
    listener: Listener
    rows: dict[int, Estimate] = field(default_factory=dict)

    def least(self) -> Estimate:
        largest = max((buffer.size for buffer in self.job.buffers or []), default=1.0)
        most = max(1, min(limits.CAPACITY, int(limits.CAPACITY / largest)))
        slope = max(decay_rate(self.job.problem(most)) / math.log(10), 1e-9)
        # `low` misses the target and `high` meets it. A large n can be very slow to look at, so
        # guesses climb from below. Those that creep are pushed out, and then the bracket is halved.
        low, high, guess = 0, most + 1, min(-self.log10_target / slope, _FIRST_GUESS)
        gaps: dict[int, float] = {}
        while high - low > 1:
            n = min(max(math.ceil(guess), low + 1), high - 1)
            low, high = (low, n) if self.meets(n) else (n, high)
            gaps[n] = self.gap(n)
            # The decay rate is the slope for large n. Two clearly different looks know better.
            apart = [k for k in gaps if abs(gaps[k] - gaps[n]) > 0.3]
            near = min(apart, key=lambda k: abs(k - n), default=None)
            local = max((gaps[near] - gaps[n]) / (n - near), 1e-9) if near else slope
            push = 2 ** max(len(gaps) - _PATIENT_LOOKS, 0) - 1
            guess = min(n + gaps[n] / local + (push if n == low else -push), 4 * n)
            if low and high <= most and (push or not low < guess <= high):
                guess = (low + high) / 2
        if high > most:
            raise JobError("target", f"no n up to the limit of {most:,} meets it")
        return self.answer(high)

    def gap(self, n: int) -> float:
        """How many powers of ten the estimate at n is above the target."""
        row = self.rows[n]
        if row.log10_estimate is None and row.log10_ci_high > self.log10_target:
            raise JobError("method", f"{row.method} had no hit at n={n}. Use method: auto")
        found = row.log10_ci_high if row.log10_estimate is None else row.log10_estimate
        return found - self.log10_target

    def meets(self, n: int) -> bool:
        """Look closer only while the verdict is in doubt."""
        finest = self.job.rel_error or FINEST
        wanted = max(ROUGH, finest)
        while True:
            row = self.look(n, wanted)
            if row.rel_error and row.log10_estimate is not None and row.stop_reason == "rel_error":
                gap = abs(row.log10_estimate - self.log10_target) * math.log(10)
                if gap < _CLEAR * row.rel_error and row.rel_error > finest:
                    wanted = max(row.rel_error / 3, finest)
                    continue
            return row.log10_ci_high <= self.log10_target

    def look(self, n: int, rel_error: float) -> Estimate:
        job = self.job.changed(n=n, rel_error=rel_error)
        self.rows[n] = run(job, progress=self.listener, **dict(self.options))[0]
        return self.rows[n]

    def answer(self, n: int) -> Estimate:
        row, below = self.rows[n], self.rows.get(n - 1)
        wanted = self.job.rel_error or DEFAULT_REL_ERROR
        if (row.rel_error or 0) > wanted and row.stop_reason == "rel_error":
            row = self.look(n, wanted)
        if below and (below.log10_ci_low is None or below.log10_ci_low <= self.log10_target):
            doubt = (
                f"At n={below.n} the interval still straddles the target, so n={n} is the safe "
                f"size. A smaller rel_error, or `dynis exact`, may show that n={below.n} will do."
            )
            row = replace(row, warnings=[*row.warnings, doubt])
        return row
