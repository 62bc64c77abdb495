"""The loop that keeps a pool busy until every ledger has met its goal."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dynis_ray.engine.ledger import Ledger, Task
from dynis_ray.engine.pool import Pool, Report
from dynis_ray.errors import RunError

TICK_SECONDS = 0.1
LATE_SECONDS = 3.0  # a shard that is this late, and 4 times slower than usual, is reissued
MOST_LOSSES = 10  # of one shard


@dataclass
class _Flight:
    issued_at: float
    issues: int = 0
    losses: int = 0


class Driver:
    """Work that is in flight when `drive` returns is issued again by the next call."""

    def __init__(self, ledgers: Sequence[Ledger]) -> None:
        self._turns = deque(ledgers)  # those not finished, which take it in turns
        self._flights: dict[Task, _Flight] = {}
        self._again: deque[Task] = deque()
        self._usual_seconds = 0.0

    def drive(self, pool: Pool, tick: Callable[[], bool]) -> None:
        """Call `tick` about ten times a second, and return early if it is true."""
        self._again, next_tick = deque(self._flights), 0.0
        while self._unfinished():
            if time.monotonic() >= next_tick:
                if tick():
                    return
                self._reissue_late()
                next_tick = time.monotonic() + TICK_SECONDS
            while pool.idle and (task := self._next_task()):
                flight = self._flights.setdefault(task, _Flight(0.0))
                flight.issued_at, flight.issues = time.monotonic(), flight.issues + 1
                pool.submit(task)
            if report := pool.collect(TICK_SECONDS):
                self._receive(report)

    def _unfinished(self) -> bool:
        while self._turns and self._turns[0].stop_reason:
            self._turns.popleft()
        return bool(self._turns)

    def _next_task(self) -> Task | None:
        while self._again:
            if (task := self._again.popleft()).ledger.wants(task):
                return task
        for _ in range(len(self._turns)):
            self._turns.rotate(-1)
            if fresh := self._turns[-1].next_task():
                return fresh
        return None

    def _receive(self, report: Report) -> None:
        task, flight = report.task, self._flights.get(report.task)
        if flight and report.tally:
            del self._flights[task]
            seconds = time.monotonic() - flight.issued_at
            self._usual_seconds += (seconds - self._usual_seconds) / 8
            task.ledger.accept(task, report.tally, report.worker)
        elif flight:
            flight.losses += 1
            if flight.losses >= MOST_LOSSES:
                raise RunError(
                    f"{MOST_LOSSES} workers in a row died on one shard, the last of them "
                    f"{report.worker}. Check the nodes' memory and Ray's logs"
                )
            self._again.append(task)

    def _reissue_late(self) -> None:
        """Only the shard that a ledger is waiting for is worth a second worker."""
        allowed = max(LATE_SECONDS, 4 * self._usual_seconds)
        for task, flight in self._flights.items():
            late = time.monotonic() - flight.issued_at > allowed * 2 ** (flight.issues - 1)
            if late and task.number == task.ledger.added and task not in self._again:
                self._again.append(task)
