"""Spreading the pieces of a pilot run over workers. Where a piece runs changes none of its bits."""

import math
import pickle
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import Any

from dynis_ray.engine.ray_session import ray_session
from dynis_ray.engine.worker import Worker
from dynis_ray.provenance import build

WORTH_A_CLUSTER_SECONDS = 10.0
_MOST_ACTORS = 16  # a round of a pilot is too short to share among more
_PATIENCE_SECONDS = 20.0


class Crew:
    """Threads of this process."""

    def __init__(self, workers: int = 1) -> None:
        self.workers = workers

    def map(self, function: Callable, calls: list[tuple]) -> list:
        """Call a function with each tuple of arguments. There may be as many as `workers`."""
        if len(calls) == 1:
            return [function(*calls[0])]
        with ThreadPoolExecutor(len(calls)) as pool:
            return list(pool.map(function, *zip(*calls, strict=True)))

    def close(self) -> None:
        pass


class ClusterCrew(Crew):
    """Threads at first, and a cluster's actors once tuning is slow and enough of them are ready.

    After any fault the threads take over again. If it lasts, the run itself will report it.
    """

    def __init__(self, threads: int, address: str | None, wanted: int | None) -> None:
        super().__init__(threads)
        self._threads, self._address, self._wanted = threads, address, wanted
        self._hire_at, self._stack = time.monotonic() + WORTH_A_CLUSTER_SECONDS, ExitStack()
        self._trials: dict[Any, tuple[Future, Future]] = {}

    def map(self, function: Callable, calls: list[tuple]) -> list:
        try:
            if time.monotonic() >= self._hire_at:
                self._hire(pickle.dumps((function, calls[0])))
            ready = [actor for actor, answers in self._trials.items() if _passed(*answers)]
            self.workers = max(len(ready), self._threads)
            if len(ready) == self.workers:
                pairs = zip(ready, calls, strict=False)
                futures = [a.call.remote(pickle.dumps((function, c))).future() for a, c in pairs]
                return [future.result(_PATIENCE_SECONDS) for future in futures]
        except Exception:  # Ray raises many kinds, with no common base
            self.close()
        return super().map(function, calls)

    def close(self) -> None:
        self._trials, self.workers, self._hire_at = {}, self._threads, math.inf
        with suppress(Exception):
            self._stack.close()

    def _hire(self, first_call: bytes) -> None:
        """An actor's first call compiles, so it is only a trial and nobody waits for it."""
        self._hire_at = math.inf
        self._stack.enter_context(ray_session(self._address, 0, 0))
        import ray

        kind = ray.remote(num_cpus=1, enable_task_events=False)(Worker)
        for _ in range(
            min(self._wanted or int(ray.cluster_resources().get("CPU", 0)), _MOST_ACTORS)
        ):
            actor = kind.remote()
            self._stack.callback(ray.kill, actor)
            self._trials[actor] = (
                actor.ping.remote().future(),
                actor.call.remote(first_call).future(),
            )


def _passed(ping: Future, call: Future) -> bool:
    return ping.done() and call.done() and not call.exception() and ping.result()[1] == build()
