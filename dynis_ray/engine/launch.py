"""Choosing where shards run, and running them there until a goal, the time or a signal ends it."""

import math
import pickle
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Literal, NamedTuple, Protocol

from dynis_ray import limits
from dynis_ray.engine.crew import ClusterCrew, Crew
from dynis_ray.engine.driver import Driver
from dynis_ray.engine.ledger import Ledger
from dynis_ray.engine.pool import HeadLost, NoWorkers, Pool, ThreadPool
from dynis_ray.engine.private_ray import GUARDED_RELEASE, why_unguarded
from dynis_ray.engine.ray_session import caller_has_ray, cluster_address, host_and_port, ray_session
from dynis_ray.errors import JobError, RunError
from dynis_ray.machine import local_cpus

TRIAL_SECONDS = 0.5  # `auto` runs on threads for this long to see how long the job will take,
WORTH_RAY_SECONDS = 10.0  # and moves to Ray if this much is left
_SETTLED_SECONDS = 10.0


class Options(Protocol):
    """Where and for how long to run."""

    backend: Literal["auto", "ray", "threads"]
    workers: int | None
    address: str | None
    max_seconds: float | None
    patience: float


class Pace(NamedTuple):
    backend: str
    workers: int
    fraction: float
    seconds_left: float


def _has_cluster(options: Options) -> bool:
    """Whether the workers will be on a Ray that is there already."""
    return options.backend != "threads" and bool(
        cluster_address(options.address) or caller_has_ray()
    )


def check_options(options: Options) -> None:
    if not _has_cluster(options) and (options.workers or 0) > limits.LOCAL_WORKERS:
        raise JobError("workers", f"the limit without a cluster is {limits.LOCAL_WORKERS:,}")
    if _has_cluster(options) and (address := cluster_address(options.address) or "auto") != "auto":
        host_and_port(address)


def crew_for(options: Options) -> Crew:
    """For tuning. On one machine, threads have the same CPUs that a private Ray would."""
    threads = min(options.workers or 64, local_cpus())
    if _has_cluster(options):
        return ClusterCrew(threads, cluster_address(options.address), options.workers)
    return Crew(threads)


def launch(ledgers: Sequence[Ledger], options: Options, tick: Callable[[Pace], bool]) -> list[str]:
    """Return notes for the user. `tick` is called about ten times a second, and true ends the run.

    `max_seconds` counts the time in which there is a worker, so not Ray's start or compilation.
    """
    run = _Launch(ledgers, options, tick)
    try:
        if _has_cluster(options):
            run.on_cluster()
        else:
            run.on_this_machine()
    except HeadLost as error:
        raise RunError(
            f"{error}. What was done is stored in the run's folder, if it has one. Repeat the "
            "command to resume, once there is a Ray to run on"
        ) from None
    return run.notes


class _Clock:
    """The time spent sampling, over all pools, and a forecast of what is left."""

    def __init__(self, ledgers: Sequence[Ledger], limit: float) -> None:
        self._ledgers, self._limit = ledgers, limit
        self.spent = 0.0
        self.change_pool()

    @property
    def run_out(self) -> bool:
        return self.spent >= self._limit

    def change_pool(self) -> None:
        self._last, self._spent_before, self._cpu_before = time.monotonic(), self.spent, self._cpu

    def advance(self, backend: str, workers: int) -> Pace:
        now = time.monotonic()
        self.spent, self._last = self.spent + (now - self._last) * bool(workers), now
        cpus, seconds = float(workers), self.spent - self._spent_before
        if seconds > _SETTLED_SECONDS:  # workers may be sharing their CPUs
            cpus = (self._cpu - self._cpu_before) / seconds
        cpu_left = sum(ledger.cpu_seconds_left for ledger in self._ledgers)
        left = max(min(cpu_left / (cpus or 1), self._limit - self.spent), 0)
        return Pace(backend, workers, self.spent / (self.spent + left) if left else 0.0, left)

    @property
    def _cpu(self) -> float:
        return sum(ledger.tally.cpu_seconds for ledger in self._ledgers)


class _Launch:
    """One run, which may move from pool to pool."""

    def __init__(
        self, ledgers: Sequence[Ledger], options: Options, tick: Callable[[Pace], bool]
    ) -> None:
        self._ledgers, self._options, self._tick = ledgers, options, tick
        self._driver = Driver(ledgers)
        self._clock = _Clock(ledgers, options.max_seconds or math.inf)
        self._stopped = False
        self.notes: list[str] = []

    def on_cluster(self) -> None:
        if self._goes_on():
            self._on_ray(cluster_address(self._options.address), self._options.workers)

    def on_this_machine(self) -> None:
        backend, workers = self._options.backend, self._options.workers or local_cpus()
        if backend != "ray":
            # One worker has no other to share the GIL with, so Ray could only slow it.
            self._on_threads(workers, on_trial=backend == "auto" and workers > 1)
        failure = self._goes_on() and self._on_private_ray(workers)
        if failure and self._goes_on():  # Ctrl-C reaches Ray too, and can be why it failed
            self.notes.append(f"Threads did the work in place of Ray: {failure.rstrip('.')}.")
            self._on_threads(workers)

    def _goes_on(self) -> bool:
        finished = self._stopped or all(ledger.stop_reason for ledger in self._ledgers)
        return not finished and not self._tick(Pace("ray", 0, 0.0, 0.0))

    def _on_private_ray(self, workers: int) -> str | None:
        """The reason, if threads must take over."""
        if reason := why_unguarded():
            return f"{reason}. To use Ray here, install 'ray=={GUARDED_RELEASE}.*'"
        try:
            self._on_ray(None, workers)
        except NoWorkers as error:
            if self._options.backend == "ray":
                raise
            return str(error)
        return None

    def _on_ray(self, address: str | None, workers: int | None) -> None:
        samplers = (ledger.sampler for ledger in self._ledgers if not ledger.stop_reason)
        pickled = {sampler: pickle.dumps(sampler) for sampler in samplers}
        with ray_session(address, workers or 0, sum(map(len, pickled.values()))):
            from dynis_ray.engine.ray_pool import RayPool

            with closing(RayPool(pickled, workers, self._options.patience)) as pool:
                pickled.clear()  # Ray has its own copy now
                self._drive("ray", pool)
                self.notes += pool.notes

    def _on_threads(self, workers: int, on_trial: bool = False) -> None:
        with closing(ThreadPool(workers)) as pool:
            self._drive("threads", pool, on_trial)

    def _drive(self, backend: str, pool: Pool, on_trial: bool = False) -> None:
        self._clock.change_pool()
        self._driver.drive(pool, lambda: self._should_leave(backend, pool, on_trial))

    def _should_leave(self, backend: str, pool: Pool, on_trial: bool) -> bool:
        pace = self._clock.advance(backend, pool.workers)
        self._stopped = self._tick(pace) or self._clock.run_out
        worth_ray = self._clock.spent > TRIAL_SECONDS and pace.seconds_left > WORTH_RAY_SECONDS
        return self._stopped or (on_trial and worth_ray)
