"""The values of n that a sizing may try, and whether each one meets the target."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations

from dynis_ray import limits
from dynis_ray.api.brackets import narrow
from dynis_ray.api.running import run_job
from dynis_ray.engine.ledger import Reader
from dynis_ray.engine.pilots import Memo
from dynis_ray.errors import JobError
from dynis_ray.jackson.general import decay_rate
from dynis_ray.jackson.view import busy_period_of
from dynis_ray.job.job import DEFAULT_REL_ERROR, Job
from dynis_ray.job.options import Options
from dynis_ray.job.reading import read_job
from dynis_ray.methods.lookup import method
from dynis_ray.methods.method import Plan
from dynis_ray.model.network import BadSize
from dynis_ray.model.problem import Impossible, OutOfReach
from dynis_ray.model.stability import Unstable
from dynis_ray.progress import Listener, Status
from dynis_ray.reports.rows import Estimate
from dynis_ray.stats.tally import Tally
from dynis_ray.survey.survey import slowest_clock

ROUGH = 0.1  # the relative error of a first look
_CLEAR = 4  # standard errors from the target that settle a verdict early
_NEARLY = 1.3  # times an answer's error; such a look goes all the way, or it may be made twice


class TimeIsUp(Exception):
    pass


@dataclass
class _WorstInterval:
    """It makes a run go on until that interval of its schedule is precise."""

    plan: Plan
    confidence: float

    def _worst(self, tally: Tally) -> Plan:
        """Of those in which the event has been met."""
        met = [row for row in self.plan.rows[:-1] if row.cell(tally).hits] or [self.plan]
        return max(met, key=lambda row: row.interval(tally, self.confidence).log10_high)

    def cell(self, tally: Tally) -> Tally:
        return self.plan.cell(tally)

    def is_precise(self, tally: Tally, rel_error: float) -> bool:
        return self._worst(tally).is_precise(tally, rel_error)

    def needed(self, tally: Tally, rel_error: float) -> float:
        return self._worst(tally).needed(tally, rel_error)


@dataclass
class Candidates:
    job: Job
    log10_target: float
    options: Options
    listener: Listener
    deadline: float
    rows: dict[int, Estimate] = field(default_factory=dict)
    gaps: dict[int, float] = field(default_factory=dict)  # powers of ten above the target, unless 0
    memo: Memo = field(default_factory=Memo)  # so that a closer look need not survey again
    known: str = "the least n is above 0"  # for the progress
    each_interval: bool = False  # whether every interval of a schedule must meet the target
    worst: dict[int, Estimate] = field(default_factory=dict)  # of those

    _last: int | None = None  # the candidate that `memo` is of

    def at(self, n: int, rel_error: float | None = None) -> Job:
        return read_job(self.job, n=n, rel_error=rel_error)

    def differ(self, one: int, other: int) -> bool:
        """Whether two values that were looked at are clearly apart."""
        errors = sum(self.rows[n].rel_error or ROUGH for n in (one, other) if n in self.rows)
        return abs(self.gaps[one] - self.gaps[other]) * math.log(10) > _CLEAR * errors + 1e-6

    @property
    def rises(self) -> bool:
        """Whether the measure has been seen to rise with n anywhere."""
        pairs = combinations(sorted(self.gaps), 2)
        return any(self.gaps[a] < self.gaps[b] and self.differ(a, b) for a, b in pairs)

    def range(self) -> tuple[int, int]:
        """The least and the most n at which the job makes sense."""
        largest = max((buffer.size for buffer in self.job.buffers or []), default=1.0)
        few = self.job.sized & {"servers", "population"}
        most = limits.SERVERS if few else limits.CAPACITY
        most, errors = max(1, min(most, int(limits.CAPACITY / largest))), list[JobError]()

        def is_valid(n: int) -> bool:
            try:
                self.at(n)
            except (Unstable, BadSize, Impossible) as error:
                errors.append(error)
                return False
            except JobError as error:  # a multiple of n may be past a limit, or not be whole
                if not self.job.scales_keys:
                    raise
                errors.append(error)
                return False
            return True

        nodes = self.job.network.build(most).nodes
        fixed = [node.capacity for node in nodes if node.capacity < most]
        tries = sorted({*(min(2**k, most) for k in range(21)), *map(int, fixed)})
        if not (valid := next(filter(is_valid, tries), 0)):
            raise errors[-1]
        return narrow(is_valid, valid, 0), most if is_valid(most) else narrow(is_valid, valid, most)

    @cached_property
    def busy(self) -> float:
        """The servers that the jobs would keep busy, at the busiest node that has n of them."""
        own = self.job.network
        names = own.sized_nodes("servers")
        if not (lines := own.lines(own.directory.all("n", names))):
            return 0.0
        network = own.build(1)
        return 0.0 if network.closed else float(network.loads[lines].max())

    def slope(self, n: int) -> float:
        """Powers of ten for each unit of n, before any has been looked at."""
        if self.job.sized or not busy_period_of(self.at(n).problem(n)):
            return 0.25
        n = max(1, int(limits.CAPACITY / max([1.0, *(b.size for b in self.job.buffers or [])])))
        view = busy_period_of(self.at(n).problem(n))
        return max(decay_rate(view) / math.log(10), 1e-9) if view else 0.25

    def has_levelled(self, direction: int) -> bool:
        """Whether n has doubled with next to no rise (1) or fall (−1), far past any burst."""
        if not self.job.sized or not (n := max(self.gaps, default=0)):
            return False
        problem = self.at(n).problem(n)
        network, earlier = problem.network, [k for k in self.gaps if 2 * k <= n]
        burst = network.throughputs.max() * slowest_clock(network, problem.relevant)
        busy = (network.throughputs / network.service_rates).max()
        batch = max(size for node in network.nodes for size, _ in node.batch)
        if not earlier or n < 16 + 4 * (busy + burst + batch):
            return False
        return direction * (self.gaps[n] - self.gaps[max(earlier)]) < 0.01 * abs(self.gaps[n])

    def verdict(self, n: int) -> tuple[bool, JobError | None]:
        """Whether it meets the target, and any refusal by the job. An unstable one just misses."""
        meets = False
        try:
            self.at(n)
        except Unstable:
            pass
        except JobError as error:
            return False, error
        else:
            meets = self.meets(n)
        self.gaps.setdefault(n, -math.inf if meets else math.inf)
        return meets, None

    def meets(self, n: int) -> bool:
        """Look closer only while the verdict is in doubt."""
        wanted = max(ROUGH, self.job.rel_error or 0)
        try:
            row = self.rows.get(n) or self.look(n, wanted)
        except (Unstable, OutOfReach):  # only a run could show it
            return False
        while row.rel_error and row.log10_estimate is not None and row.stop_reason == "rel_error":
            finest = self.job.rel_error or method(row.method).finest_rel_error
            gap = abs(row.log10_estimate - self.log10_target) * math.log(10)
            finest = max(finest, (row.law_error or 0) / _CLEAR)
            if gap >= _CLEAR * row.rel_error + (row.law_error or 0) or row.rel_error <= finest:
                break
            wanted = row.rel_error / 3
            wanted = min(wanted, self.precision) if wanted < _NEARLY * self.precision else wanted
            row = self.look(n, max(wanted, finest))
        if row.log10_ci_high == -math.inf:
            return True
        if row.log10_estimate is None and row.log10_ci_high > self.log10_target:
            advice = "Allow more replications" if self.job.replications else "Try `dynis exact`"
            advice = advice if self.job.method == "auto" else "Use method: auto"
            raise JobError("method", f"{row.method} had no hit at {row.label}. {advice}")
        found = row.log10_ci_high if row.log10_estimate is None else row.log10_estimate
        self.gaps[n] = found - self.log10_target
        # A solved value that equals the target but for rounding meets it.
        solved = row.stop_reason == "solved" and not row.law_error
        exactly = solved and self.gaps[n] < (row.rel_error or 0)
        return exactly or row.log10_ci_high <= self.log10_target

    @property
    def precision(self) -> float:
        """The relative error that a run would give."""
        return self.job.target_rel_error or DEFAULT_REL_ERROR

    def polished(self, n: int) -> Estimate:
        """The row of an answer, at the precision that a run would give it."""
        row, wanted = self.rows[n], self.precision
        if (row.rel_error or 0) > wanted and row.stop_reason == "rel_error":
            with suppress(TimeIsUp):
                return self.look(n, wanted)
        return row

    def look(self, n: int, rel_error: float) -> Estimate:
        if (left := self.deadline - time.monotonic()) <= 0:
            raise TimeIsUp
        options = self.options.model_copy(update={"max_seconds": left if left < math.inf else None})

        def listener(status: Status) -> None:
            self.listener(status._replace(text=f"{status.text}; {self.known}"))

        self.memo, self._last = self.memo if n == self._last else Memo(), n

        def reader(plan: Plan) -> Reader:
            return _WorstInterval(plan, self.job.confidence) if self.each_interval else plan

        job = self.at(n, rel_error)
        *intervals, row = run_job(job, None, options, listener, self.memo, reader)
        if row.stop_reason == "max_seconds":
            raise TimeIsUp
        if intervals := [x for x in intervals if x.starts_at is not None and x.rel_error]:
            self.worst[n] = max(intervals, key=lambda x: x.log10_ci_high)
            row = replace(self.worst[n], warnings=row.warnings) if self.each_interval else row
        self.rows[n] = row
        return row
