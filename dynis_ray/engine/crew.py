"""Spreading the work that comes before a run: whole points, or the pieces of one pilot."""

import math
import pickle
import threading
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, suppress
from typing import Any

from dynis_ray.engine.helper import Helper
from dynis_ray.engine.ray_session import ray_session
from dynis_ray.engine.worker import Worker
from dynis_ray.machine import available_bytes, local_cpus
from dynis_ray.progress import Status
from dynis_ray.provenance import build

WORTH_A_CLUSTER_SECONDS, WORTH_A_HELPER_SECONDS = 10.0, 0.2
_HELPER_BYTES = 2**30  # that must be free for each; it takes a quarter of that before it has work
_MOST_ACTORS = 16  # a round of a pilot is too short to share among more
_PATIENCE_SECONDS, _TICK_SECONDS = 20.0, 0.1


class _Helpers:
    """They are hired once, if the work is still going after a moment."""

    def __init__(self, function: Callable) -> None:
        self.hired: list[Any] = []
        self._function, self._hire_at = function, time.monotonic() + WORTH_A_HELPER_SECONDS

    @property
    def ready(self) -> list:
        return [helper for helper in self.hired if helper.ready]

    def review(self, wanted: int) -> None:
        if time.monotonic() >= self._hire_at:
            self._hire_at = math.inf
            with suppress(OSError):  # threads will do
                for _ in range(min(wanted, local_cpus() - 1, available_bytes() // _HELPER_BYTES)):
                    self.hired.append(Helper(self._function))
        for helper in [helper for helper in self.hired if helper.failed]:
            self.dismiss(helper)

    def dismiss(self, helper: Any) -> None:
        if helper in self.hired:
            self.hired.remove(helper)
            helper.close()

    def close(self) -> None:
        while self.hired:
            self.dismiss(self.hired[0])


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

    @property
    def shares_work(self) -> bool:
        return self.workers > 1

    def each(
        self,
        function: Callable,
        calls: Iterable[tuple],
        count: int,
        show: Callable[[Status | None], None],
    ) -> Generator[tuple[int, Any], None, None]:
        """Yield the number and the result of each of `count` long calls, as they end.

        On a thread, the function gets a listener too. `show` is often given the last status, and
        closing this stops the threads at their next one. Slow work soon gets helpers in place of
        all threads but one. What fails on one of those, or on an actor, is done here.
        """
        waiting, again = enumerate(calls), list[tuple[int, tuple]]()
        running, last, closed = dict[Future, tuple](), [None], threading.Event()

        def listener(status: Any) -> None:
            last[0] = status
            if closed.is_set():
                raise CancelledError

        with ThreadPoolExecutor(threads := self.workers) as pool, ExitStack() as stack:
            stack.callback(closed.set)
            helpers = stack.enter_context(closing(_Helpers(function)))
            while True:
                busy, actors = [actor for *_, actor in running.values()], self._actors()
                helpers.review(0 if actors else min(threads - 1, count - len(running)))
                local = [None] * (threads - len(helpers.hired) - busy.count(None))
                local = local[: len(again)] if actors else local
                for actor in local + [own for own in actors or helpers.ready if own not in busy]:
                    if call := again.pop() if again and actor is None else next(waiting, None):
                        future = (
                            _on_actor(actor, function, call[1])
                            if actor
                            else pool.submit(function, *call[1], listener)
                        )
                        running[future] = *call, actor
                if not running:
                    return
                show(last[0] if any(actor is None for *_, actor in running.values()) else None)
                for future in wait(running, _TICK_SECONDS, FIRST_COMPLETED).done:
                    number, arguments, actor = running.pop(future)
                    if actor and future.exception():
                        again.append((number, arguments))
                        self._dismiss(actor)
                        helpers.dismiss(actor)
                    else:
                        count -= 1
                        yield number, future.result()

    def _actors(self, first_call: tuple = (int, ())) -> list:
        """Those that are ready. New ones are tried with a function and its arguments."""
        return []

    def _dismiss(self, actor: Any) -> None:
        pass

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
            if ready := self._actors((function, calls[0])):
                pairs = zip(ready, calls, strict=False)
                futures = [_on_actor(actor, function, call) for actor, call in pairs]
                return [future.result(_PATIENCE_SECONDS) for future in futures]
        except Exception:  # Ray raises many kinds, with no common base
            self.close()
        return super().map(function, calls)

    @property
    def shares_work(self) -> bool:
        return self._wanted != 1

    def _actors(self, first_call: tuple = (int, ())) -> list:
        try:
            if time.monotonic() >= self._hire_at:
                self._hire(pickle.dumps(first_call))
            ready = [actor for actor, answers in self._trials.items() if _passed(*answers)]
        except Exception:
            self.close()
            return []
        self.workers = max(len(ready), self._threads)
        return ready if len(ready) == self.workers else []

    def _dismiss(self, actor: Any) -> None:
        self._trials.pop(actor, None)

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


def _on_actor(actor: Any, function: Callable, arguments: tuple) -> Future:
    if isinstance(actor, Helper):
        return actor.submit(function, arguments)
    return actor.call.remote(pickle.dumps((function, arguments))).future()


def _passed(ping: Future, call: Future) -> bool:
    return ping.done() and call.done() and not call.exception() and ping.result()[1] == build()
