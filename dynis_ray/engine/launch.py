"""Choosing where shards run, and running them there until a goal, the time or a signal ends it."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import NamedTuple

from dynis_ray import limits
from dynis_ray.engine.driver import Driver
from dynis_ray.engine.ledger import Ledger
from dynis_ray.engine.pool import Pool, ThreadPool, local_cpus
from dynis_ray.engine.ray_session import caller_has_ray, cluster_address, host_and_port, ray_session
from dynis_ray.errors import JobError
from dynis_ray.job.options import Options

TRIAL_SECONDS = 0.5  # `auto` runs on threads for this long to see how long the job will take,
WORTH_RAY_SECONDS = 10.0  # and moves to Ray if this much is left
_SETTLED_SECONDS = 10.0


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


def launch(ledgers: Sequence[Ledger], options: Options, tick: Callable[[Pace], bool]) -> None:
    """`tick` is called about ten times a second, and ends the run by returning true.

    `max_seconds` counts the time in which there is a worker, so not Ray's start or compilation.
    """
    address, local = cluster_address(options.address), options.workers or local_cpus()
    has_cluster = _has_cluster(options)
    driver, limit = Driver(ledgers), options.max_seconds or math.inf
    spent, stopped = 0.0, False

    def drive(backend: str, pool: Pool, on_trial: bool) -> None:
        last, spent_before, cpu_before = time.monotonic(), spent, _cpu_seconds(ledgers)

        def should_return() -> bool:
            nonlocal spent, last, stopped
            now = time.monotonic()
            spent, last = spent + (now - last) * bool(pool.workers), now
            cpu_left = sum(ledger.cpu_seconds_left for ledger in ledgers)
            cpus, seconds = float(pool.workers), spent - spent_before
            if seconds > _SETTLED_SECONDS:  # workers may be sharing their CPUs
                cpus = (_cpu_seconds(ledgers) - cpu_before) / seconds
            left = max(min(cpu_left / (cpus or 1), limit - spent), 0)
            fraction = spent / (spent + left) if left else 0.0
            stopped = tick(Pace(backend, pool.workers, fraction, left)) or spent >= limit
            return stopped or (on_trial and spent > TRIAL_SECONDS and left > WORTH_RAY_SECONDS)

        driver.drive(pool, should_return)

    def unfinished() -> bool:
        return not stopped and not all(ledger.stop_reason for ledger in ledgers)

    if options.backend != "ray" and not has_cluster:
        with closing(ThreadPool(local)) as threads:
            drive("threads", threads, on_trial=options.backend == "auto")
    if unfinished() and not tick(Pace("ray", 0, 0.0, 0.0)):
        with _ray_pool(address, options.workers if has_cluster else local, options) as actors:
            drive("ray", actors, on_trial=False)


def _cpu_seconds(ledgers: Sequence[Ledger]) -> float:
    return sum(ledger.tally.cpu_seconds for ledger in ledgers)


@contextmanager
def _ray_pool(address: str | None, workers: int | None, options: Options) -> Iterator[Pool]:
    with ray_session(address, workers or 0):
        from dynis_ray.engine.ray_pool import RayPool

        with closing(RayPool(workers, options.patience)) as pool:
            yield pool
