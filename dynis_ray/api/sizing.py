"""The least n at which a job's measure is at most a target."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from dynis_ray import limits
from dynis_ray.api.running import run_job
from dynis_ray.engine.launch import check_options
from dynis_ray.errors import Interrupted, JobError, RunError
from dynis_ray.jackson.general import decay_rate
from dynis_ray.job.job import DEFAULT_REL_ERROR, Job, JobLike, read_job
from dynis_ray.job.options import Options
from dynis_ray.job.values import log10_of_probability
from dynis_ray.model.network import BadSize
from dynis_ray.model.problem import Impossible
from dynis_ray.model.stability import Unstable
from dynis_ray.progress import Listener, Status, listening
from dynis_ray.reports.cells import scientific
from dynis_ray.reports.rows import Estimate, Results
from dynis_ray.survey.survey import slowest_clock

ROUGH = 0.1  # the relative error of a first look
FINEST = {"guided": 0.005, "crude": 0.003}  # and of the last, unless the job sets rel_error;
_FINEST_OTHERWISE = 0.001
_FIRST_GUESS, _PATIENT_LOOKS = 32, 8
_CLEAR = 4  # standard errors from the target that settle a verdict early


class _TimeIsUp(Exception):
    pass


def size(
    job: JobLike, target: float | str, *, progress: bool | Listener = False, **keys: Any
) -> Estimate:
    """The row of the least n that is shown to meet the target. The job's own n is ignored.

    n is the scale of the buffers, and any servers or capacity that are given as n. If the next
    smaller n cannot be told from the target, the row's warnings say so. They do too if
    `max_seconds` ends the search with only a bracket. Ctrl-C raises `Interrupted`, whose `results`
    has the rows at the ends of the bracket.
    """
    options = Options.take_from(keys)
    check_options(options)
    job = read_job(job, {"n": 1}, False, **keys)
    log10_target = log10_of_probability("target", target)
    if len(job.epsilon or []) > 1:
        raise JobError("epsilon", "sizing takes one value. Leave it out to have it tuned")
    if not job.depends_on_n:
        raise JobError("n", "nothing depends on it. Give a node `capacity: n` or `servers: n`")
    job = job.model_copy(update={"cross_check": False}).seeded()
    with listening(progress) as listener:
        search = _Search(
            job,
            log10_target,
            options,
            listener,
            time.monotonic() + (options.max_seconds or math.inf),
        )
        try:
            return search.in_whole_places(search.least())
        except _TimeIsUp:
            if search.high not in search.rows:
                raise RunError(
                    f"the time was up before any n met the target. {search.bracket}"
                ) from None
            row = search.rows[search.high]
            return replace(row, warnings=[*row.warnings, f"The time was up. {search.bracket}"])
        except KeyboardInterrupt as interrupt:
            ends = [search.rows[n] for n in (search.low, search.high) if n in search.rows]
            raise Interrupted.by(interrupt, Results(ends, notes=[search.bracket])) from None


@dataclass
class _Search:
    job: Job
    log10_target: float
    options: Options
    listener: Listener
    deadline: float
    low: int = 0  # it misses the target,
    high: int = 0  # and this meets it, unless it is past the most that n can be
    rows: dict[int, Estimate] = field(default_factory=dict)
    kept: dict = field(default_factory=dict)  # so that a closer look need not survey again
    gaps: dict[int, float] = field(default_factory=dict)  # powers of ten above the target

    @property
    def bracket(self) -> str:
        if self.high in self.rows:
            return f"The least n is from {self.low + 1} to {self.high}."
        return (
            f"No n up to {self.low} was found to meet it." if self.low else "Nothing is known yet."
        )

    def at(self, n: int, **keys: Any) -> Job:
        return read_job(self.job, n=n, **keys)

    def least(self) -> Estimate:
        first, most = self.range()
        self.low, self.high = first - 1, most + 1
        guess = max(
            first + math.sqrt(first), min(-self.log10_target / self.slope(first), _FIRST_GUESS)
        )
        self.narrow(guess, most)
        if self.high > most:
            self.search_the_dip(first)
        # A measure can also rise with n at first, as the loss behind a growing buffer does.
        if "capacity" in self.job.network.sized and self.high > first and self.meets(first):
            self.low, self.high = first - 1, first
        return self.answer()

    def range(self) -> tuple[int, int]:
        """The least and the most n at which the job makes sense."""
        largest = max((buffer.size for buffer in self.job.buffers or []), default=1.0)
        most = limits.SERVERS if "servers" in self.job.network.sized else limits.CAPACITY
        most, errors = max(1, min(most, int(limits.CAPACITY / largest))), []

        def is_valid(n: int) -> bool:
            try:
                self.at(n)
            except (Unstable, BadSize, Impossible) as error:
                errors.append(error)
                return False
            return True

        def edge(inside: int, outside: int) -> int:
            while abs(outside - inside) > 1:
                middle = (inside + outside) // 2
                inside, outside = (middle, outside) if is_valid(middle) else (inside, middle)
            return inside

        fixed = [
            node.capacity for node in self.job.network.build(most).nodes if node.capacity < most
        ]
        tries = sorted({*(min(2**k, most) for k in range(21)), *map(int, fixed)})
        if not (valid := next(filter(is_valid, tries), 0)):
            raise errors[-1]
        return edge(valid, 0), most if is_valid(most) else edge(valid, most)

    def slope(self, n: int) -> float:
        """Powers of ten for each unit of n, before any has been looked at."""
        if self.job.network.sized or not self.at(n).problem(n).busy_period:
            return 0.25
        n = max(1, int(limits.CAPACITY / max([1.0, *(b.size for b in self.job.buffers or [])])))
        with suppress(Impossible):
            return max(decay_rate(self.at(n).problem(n).jackson) / math.log(10), 1e-9)
        return 0.25

    def narrow(self, guess: float, most: int) -> None:
        """A large n can be very slow to look at, so guesses climb from below.

        Those that creep are pushed out, and then the bracket is halved.
        """
        slope, gaps, looks = self.slope(self.low + 1), self.gaps, 0
        while self.high - self.low > 1 and not (self.high > most and self.has_stopped_falling()):
            n, looks = min(max(math.ceil(guess), self.low + 1), self.high - 1), looks + 1
            self.low, self.high = (self.low, n) if self.meets(n) else (n, self.high)
            # The decay rate is the slope for large n. Two clearly different looks know better.
            known = gaps.get(n, -self.log10_target)
            clear = 1e-6 if n in self.rows and self.rows[n].stop_reason == "solved" else 0.3
            apart = [k for k in gaps if abs(gaps[k] - known) > clear]
            near = min(apart, key=lambda k: abs(k - n), default=None)
            local = max((gaps[near] - known) / (n - near), 1e-9) if near else slope
            push = 2 ** max(looks - _PATIENT_LOOKS, 0) - 1
            guess = min(n + known / local + (push if n == self.low else -push), 4 * n)
            if self.high > most and looks > 2:
                guess = max(guess, n * min(1 + 0.1 * (looks - 2) ** 2, 4) if known > 0.3 else guess)
            if self.low and self.high <= most and (push or not self.low < guess <= self.high):
                guess = (self.low + self.high) / 2

    def has_stopped_falling(self) -> bool:
        """Whether n has doubled with next to no gain, far past the size of any burst."""
        if not self.job.network.sized or not (n := max(self.gaps, default=0)):
            return False
        problem = self.at(n).problem(n)
        network, earlier = problem.network, [k for k in self.gaps if 2 * k <= n]
        burst = network.throughputs.max() * slowest_clock(network, problem.relevant)
        busy = (network.throughputs / network.service_rates).max()
        batch = max(size for node in network.nodes for size, _ in node.batch)
        if not earlier or n < 16 + 4 * (busy + burst + batch):
            return False
        return self.gaps[max(earlier)] - self.gaps[n] < 0.01 * self.gaps[n]

    def search_the_dip(self, first: int) -> None:
        """No n so far meets the target. Close in on the lowest value, in case that does."""
        tried = {*self.rows, first - 1}
        while self.job.network.sized and self.gaps:
            best = min(self.gaps, key=lambda n: (round(self.gaps[n], 4), -n))
            above = min((k for k in tried if k > best), default=best)
            beside = max(k for k in tried if k < best), above
            wider = max(beside, key=lambda k: abs(k - best))
            if best == beside[1] or abs(wider - best) < 2:
                break
            tried.add(n := first if wider < first else (best + wider) // 2)
            if self.meets(n):
                self.low, self.high = max(k for k in tried if k < n), n
                return self.narrow((self.low + n) / 2, n)
        lowest = ""
        if self.gaps:
            best = min(self.gaps, key=self.gaps.__getitem__)
            value = scientific(self.gaps[best] + self.log10_target, 3)
            lowest = f" The lowest {self.job.measure} found is {value}, at n={best}."
        why = "the measure has stopped falling with n, so look for another limit, such as overload"
        if self.high - self.low == 1:
            why = f"n={self.low:,} is the most that this job allows"
        raise JobError("target", f"it cannot be met: {why}.{lowest}")

    def meets(self, n: int) -> bool:
        """Look closer only while the verdict is in doubt."""
        wanted = max(ROUGH, self.job.rel_error or 0)
        try:
            row = self.rows.get(n) or self.look(n, wanted)
        except Unstable:  # only a simulation could show it
            return False
        while row.rel_error and row.log10_estimate is not None and row.stop_reason == "rel_error":
            finest = self.job.rel_error or FINEST.get(row.method, _FINEST_OTHERWISE)
            gap = abs(row.log10_estimate - self.log10_target) * math.log(10)
            if gap >= _CLEAR * row.rel_error or row.rel_error <= finest:
                break
            row = self.look(n, max(row.rel_error / 3, finest))
        if row.log10_estimate is None and row.log10_ci_high > self.log10_target:
            advice = "Allow more replications" if self.job.replications else "Try `dynis exact`"
            advice = advice if self.job.method in ("auto", "guided") else "Use method: auto"
            raise JobError("method", f"{row.method} had no hit at n={n}. {advice}")
        found = row.log10_ci_high if row.log10_estimate is None else row.log10_estimate
        self.gaps[n] = found - self.log10_target
        # A solved value that equals the target but for rounding meets it.
        exactly = row.stop_reason == "solved" and self.gaps[n] < (row.rel_error or 0)
        return exactly or row.log10_ci_high <= self.log10_target

    def look(self, n: int, rel_error: float) -> Estimate:
        if (left := self.deadline - time.monotonic()) <= 0:
            raise _TimeIsUp
        options = self.options.model_copy(update={"max_seconds": left if left < math.inf else None})
        known = (
            f"from {self.low + 1} to {self.high}" if self.high in self.rows else f"above {self.low}"
        )

        def listener(status: Status) -> None:
            self.listener(status._replace(text=f"{status.text}; the least n is {known}"))

        self.kept = {key: value for key, value in self.kept.items() if key[1].n == n}
        (row,) = run_job(self.at(n, rel_error=rel_error), None, options, listener, self.kept)
        if row.stop_reason == "max_seconds":
            raise _TimeIsUp
        self.rows[n] = row
        return row

    def answer(self) -> Estimate:
        n, wanted = self.high, self.job.rel_error or DEFAULT_REL_ERROR
        row, below = self.rows[n], self.rows.get(n - 1)
        if (row.rel_error or 0) > wanted and row.stop_reason == "rel_error":
            with suppress(_TimeIsUp):
                row = self.look(n, wanted)
        doubts = [f"At n={below.n}: {warning}" for warning in below.warnings] if below else []
        if below and (below.log10_ci_low is None or below.log10_ci_low <= self.log10_target):
            doubts.append(
                f"At n={below.n} the interval still straddles the target, so n={n} is the safe "
                f"size. A smaller rel_error, or `dynis exact`, may show that n={below.n} will do."
            )
        return replace(row, warnings=[*row.warnings, *doubts])

    def in_whole_places(self, row: Estimate) -> Estimate:
        """Where a unit of n is several places, find the least buffers in those proportions too."""
        buffers = self.job.buffers or []
        unit = max((buffer.size for buffer in buffers), default=1.0)
        if unit <= 1 or self.job.network.sized:
            return replace(row, places=[buffer.capacity(row.n) for buffer in buffers] or None)
        scaled = [buffer.model_copy(update={"size": buffer.size / unit}) for buffer in buffers]
        fine = _Search(
            self.job.model_copy(update={"buffers": scaled}),
            self.log10_target,
            self.options,
            self.listener,
            self.deadline,
        )
        fine.low, fine.high = math.floor(unit * (row.n - 1)), math.ceil(unit * row.n)
        fine.gaps = {round(unit * n): gap for n, gap in self.gaps.items()}
        with suppress(_TimeIsUp):
            fine.narrow((fine.low + fine.high) / 2, fine.high)
        return replace(row, places=[buffer.capacity(fine.high) for buffer in scaled])
