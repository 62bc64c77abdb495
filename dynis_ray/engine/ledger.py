"""The shards of one point: which comes next, and the sum of those that are done.

Shard sizes depend only on the sampler, and shards are added in index order. So neither the
workers, nor retries, nor a resume can change a bit of the result or the place where it stops.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol

from dynis_ray.engine.sampler import Sampler
from dynis_ray.stats.tally import Shard, Tally

SHARD_SECONDS = 1.0  # shards grow to about this much work,
LONG_RUN_FACTOR = 3  # and in a long run to so many times that, for one driver to feed more workers


class Reader(Protocol):
    """One of the answers that a sample is for."""

    def cell(self, tally: Tally) -> Tally: ...

    def is_precise(self, tally: Tally, rel_error: float) -> bool: ...

    def needed(self, tally: Tally, rel_error: float) -> float: ...


class Goal(NamedTuple):
    replications: int
    rel_error: float | None
    without_a_hit: int  # replications after which to give up
    readers: Sequence[Reader]


class Task(NamedTuple):
    """A shard to be computed."""

    ledger: "Ledger"
    number: int
    first: int
    size: int


def usual_size(sampler: Sampler, sample: Tally) -> int:
    """The replications in `SHARD_SECONDS`, by a formula that stored runs need to be resumed."""
    seconds = (sample.steps / sample.replications + 10) * sampler.tables.sizes.step_seconds
    return max(
        min(64, sampler.tables.sizes.first_shard),
        sampler.tables.sizes.granule,
        int(SHARD_SECONDS / seconds),
    )


class Ledger:
    def __init__(
        self,
        sampler: Sampler,
        goal: Goal,
        stored: Iterable[Shard] = (),
        keep: Callable[[Shard], None] = lambda shard: None,
    ) -> None:
        """`keep` is given each new shard as it is added. `stored` ones all count, past any goal."""
        self.sampler, self.goal, self._keep = sampler, goal, keep
        self.added = 0  # whole shards
        self._whole = Tally()
        self._tail = Tally()  # a last shard that a goal cut short; a larger goal replaces it
        self._largest = sampler.tables.sizes.first_shard
        self._first, self._granule = sampler.tables.sizes.first_shard, sampler.tables.sizes.granule
        self._verdict: tuple[object, str | None, float] = None, None, 0.0
        self._waiting: dict[int, Shard] = {}
        for shard in stored:
            if (shard.number, shard.first) == (self.added, self._whole.replications):
                self._add(shard)
            else:
                self._waiting[shard.number] = shard
        self._next = self.added, self._whole.replications

    @property
    def tally(self) -> Tally:
        return self._whole + self._tail if self._tail.replications else self._whole

    @property
    def stop_reason(self) -> str | None:
        return self._judged()[0]

    @property
    def forecast(self) -> float:
        """The replications at which this point is likely to stop."""
        return self._judged()[1]

    def _judged(self) -> tuple[str | None, float]:
        if self._verdict[0] != (state := (self._whole, self._tail, self.goal)):
            tally, (most, rel_error, without_a_hit, readers) = self.tally, self.goal
            open_ = [x for x in readers if not (rel_error and x.is_precise(tally, rel_error))]
            most = most if any(x.cell(tally).hits for x in open_) else without_a_hit
            reason = "replications" if tally.replications >= most else None
            reason = reason if open_ else "rel_error"
            needed = max(x.needed(tally, rel_error) for x in readers) if rel_error else math.inf
            self._verdict = (
                state,
                reason,
                tally.replications if reason else min(self.goal.replications, needed),
            )
        return self._verdict[1:]

    @property
    def cpu_seconds_left(self) -> float:
        tally = self.tally
        return (self.forecast - tally.replications) * tally.cpu_seconds / (tally.replications or 1)

    @property
    def issued(self) -> float:
        """The share of the forecast that has been handed out."""
        return self._next[1] / self.forecast

    def next_task(self) -> Task | None:
        """None if no more should start until some that are running have finished."""
        while not self.stop_reason:
            number, first = self._next
            ahead = number > self.added and (not self.added or self.issued > 1.02)
            if ahead or first >= self.goal.replications:
                break
            size = min(self._size(first), self.goal.replications - first)
            self._next = number + 1, first + size
            stored = self._waiting.get(number)
            if not stored or stored.first != first or stored.tally.replications < size:
                self._waiting.pop(number, None)
                return Task(self, number, first, size)
        return None

    def wants(self, task: Task) -> bool:
        done = task.number < self.added or task.number in self._waiting
        return not done and not self.stop_reason

    def accept(self, task: Task, tally: Tally, worker: str) -> None:
        """Count a shard once, however often it was computed."""
        if self.wants(task):
            self._waiting[task.number] = Shard(task.number, task.first, tally, worker)
        while self.added in self._waiting and not self.stop_reason:
            shard = self._waiting.pop(self.added)
            self._add(shard)
            self._keep(shard)
        self._next = max(self._next, (self.added, self._whole.replications))

    def _size(self, first: int) -> int:
        """A sixteenth of all before it, so that a run passes its precision by little."""
        cap = min(max(self._largest, first // 256), LONG_RUN_FACTOR * self._largest)
        return min(max(self._first, first // 16), cap) // self._granule * self._granule

    def _add(self, shard: Shard) -> None:
        if shard.tally.replications < self._size(shard.first):
            self._tail = shard.tally
            return
        self._whole, self._tail, self.added = self._whole + shard.tally, Tally(), self.added + 1
        if shard.number == 0:
            self._largest = usual_size(self.sampler, shard.tally)
