"""An elastic pool of Ray actors, one for each CPU.

An actor gets work only once it has answered a ping. Those that Ray cannot place yet stay pending,
which is what makes the autoscaler add nodes.
"""

import pickle
import time
from concurrent.futures import Future
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from dynis_ray.engine.ledger import Task
from dynis_ray.engine.pool import Report
from dynis_ray.engine.sampler import Sampler
from dynis_ray.engine.worker import Worker
from dynis_ray.errors import RunError
from dynis_ray.provenance import build

_RESIZE_SECONDS = 1.0


@dataclass(eq=False)
class _Actor:
    handle: Any
    name: str | None = None  # None until it has answered
    slots: dict[Sampler, int] = field(default_factory=dict)


class RayPool:
    def __init__(self, workers: int | None, patience: float) -> None:
        """With no number of workers, the pool follows the cluster's CPUs."""
        self._wanted, self._patience = workers, patience
        self._class = ray.remote(
            num_cpus=1, scheduling_strategy="SPREAD", enable_task_events=False
        )(Worker)
        self._actors: set[_Actor] = set()
        self._idle: list[_Actor] = []
        self._answers: SimpleQueue[tuple[_Actor, Task | None, Future]] = SimpleQueue()
        self._pickled: dict[Sampler, Any] = {}
        self._next_resize, self._last_alive, self._last_error = 0.0, time.monotonic(), ""
        self.workers = 0

    @property
    def idle(self) -> int:
        return len(self._idle)

    def submit(self, task: Task) -> None:
        actor, sampler, pickled = self._idle.pop(0), task.ledger.sampler, None
        if sampler not in actor.slots:
            if sampler not in self._pickled:
                self._pickled[sampler] = ray.put(pickle.dumps(sampler))
            actor.slots[sampler], pickled = len(actor.slots), self._pickled[sampler]
        call = actor.handle.run.remote(actor.slots[sampler], task.first, task.size, pickled)
        self._await(actor, task, call)

    def collect(self, timeout: float) -> Report | None:
        if time.monotonic() >= self._next_resize:
            self._resize()
        try:
            actor, task, future = self._answers.get(timeout=timeout)
        except Empty:
            return None
        if error := future.exception():
            self._drop(actor, error)
            return task and Report(task, None, str(actor.name))
        self._idle.append(actor)
        if task:
            return Report(task, future.result(), str(actor.name))
        actor.name, theirs = future.result()
        self.workers += 1
        if theirs != build():
            raise RunError(
                f"worker {actor.name} has dynis-ray {theirs}, but the driver has {build()}. "
                "Install the same version on every node; `ray up` does that"
            )
        return None

    def close(self) -> None:
        while self._actors:
            ray.kill(self._actors.pop().handle)

    def _await(self, actor: _Actor, task: Task | None, call: Any) -> None:
        call.future().add_done_callback(lambda done: self._answers.put((actor, task, done)))

    def _drop(self, actor: _Actor, error: BaseException) -> None:
        """Forget a dead actor; the next resize replaces it. Our own errors are not retried."""
        self._last_error = str(error).strip().rpartition("\n")[2]
        if getattr(error, "actor_init_failed", False):
            raise RunError(
                f"a worker could not start: {self._last_error}. Install dynis-ray {build()} on "
                "every node; `ray up` does that"
            )
        if isinstance(error, RayTaskError) or not isinstance(error, RayError):
            raise RunError(f"worker {actor.name} failed: {self._last_error}") from error
        self._actors.discard(actor)
        self.workers -= actor.name is not None
        ray.kill(actor.handle)

    def _resize(self) -> None:
        now = time.monotonic()
        self._next_resize = now + _RESIZE_SECONDS
        if self.workers:
            self._last_alive = now
        elif now - self._last_alive > self._patience:
            raise RunError(
                f"the cluster has run no worker for {self._patience:g} s. It has "
                f"{ray.cluster_resources().get('CPU', 0):g} CPUs, of which "
                f"{ray.available_resources().get('CPU', 0):g} are free. Add nodes, or raise "
                f"--patience if some are starting. {self._last_error}".strip()
            )
        wanted = self._wanted or max(1, int(ray.cluster_resources().get("CPU", 0)))
        while len(self._actors) < wanted:
            self._actors.add(actor := _Actor(self._class.remote()))
            self._await(actor, None, actor.handle.ping.remote())
