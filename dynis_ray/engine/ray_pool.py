"""An elastic pool of Ray actors, one for each CPU.

An actor gets work only once it has answered a ping. Those that Ray cannot place yet stay pending,
which is what makes the autoscaler add nodes.
"""

import time
from concurrent.futures import Future
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from dynis_ray.engine.ledger import Task
from dynis_ray.engine.open_files import most_actors
from dynis_ray.engine.pool import HeadLost, NoWorkers, Report
from dynis_ray.engine.ray_head import Head
from dynis_ray.engine.sampler import Sampler
from dynis_ray.engine.worker import Worker
from dynis_ray.provenance import build

_RESIZE_SECONDS = 1.0
_LOST_SECONDS = 50.0  # of silence from the head. At 60, a Ray that the caller started ends us.


@dataclass(eq=False)
class _Actor:
    handle: Any
    name: str | None = None  # None until it has answered
    slots: dict[Sampler, int] = field(default_factory=dict)


class RayPool:
    def __init__(self, pickled: dict[Sampler, bytes], workers: int | None, patience: float) -> None:
        """With no number of workers, the pool follows the cluster's CPUs."""
        self._wanted, self._patience, self._most = workers, patience, most_actors()
        # All are stored now, as `ray.put` ends the process if this node's Ray has died.
        self._pickled = {sampler: ray.put(data) for sampler, data in pickled.items()}
        self._class = ray.remote(
            num_cpus=1, scheduling_strategy="SPREAD", enable_task_events=False
        )(Worker)
        self._actors: set[_Actor] = set()
        self._idle: list[_Actor] = []
        self._answers: SimpleQueue[tuple[_Actor, Task | None, Future]] = SimpleQueue()
        self._next_resize, self._last_alive, self._last_error = 0.0, time.monotonic(), ""
        self._head = Head()
        self.workers = 0
        self.notes: list[str] = []

    @property
    def idle(self) -> int:
        return len(self._idle)

    def submit(self, task: Task) -> None:
        actor, sampler, pickled = self._idle.pop(0), task.ledger.sampler, None
        if sampler not in actor.slots:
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
            raise NoWorkers(
                f"worker {actor.name} has dynis-ray {theirs}, but the driver has {build()}. "
                "Install the same version on every node; `ray up` does that"
            )
        return None

    def close(self) -> None:
        self._head.close()
        while self._actors:
            ray.kill(self._actors.pop().handle)

    def _await(self, actor: _Actor, task: Task | None, call: Any) -> None:
        call.future().add_done_callback(lambda done: self._answers.put((actor, task, done)))

    def _drop(self, actor: _Actor, error: BaseException) -> None:
        """Forget a dead actor; the next resize replaces it. Our own errors are not retried."""
        self._last_error = str(error).strip().rpartition("\n")[2]
        if getattr(error, "actor_init_failed", False):
            raise NoWorkers(
                f"a worker could not start: {self._last_error}. Install dynis-ray {build()} on "
                "every node; `ray up` does that"
            )
        if isinstance(error, RayTaskError) or not isinstance(error, RayError):
            raise NoWorkers(f"worker {actor.name} failed: {self._last_error}") from error
        self._actors.discard(actor)
        self.workers -= actor.name is not None
        ray.kill(actor.handle)

    def _resize(self) -> None:
        self._next_resize = time.monotonic() + _RESIZE_SECONDS
        self._check_health()
        wanted = self._wanted or max(1, int(self._head.cpus))
        if wanted > self._most and not self.notes:
            self.notes.append(
                f"The limit on open files allowed only {self._most:,} of {wanted:,} workers. "
                "Raise the hard limit, which `ulimit -Hn` shows."
            )
        while len(self._actors) < min(wanted, self._most):
            self._actors.add(actor := _Actor(self._class.remote()))
            self._await(actor, None, actor.handle.ping.remote())

    def _check_health(self) -> None:
        now, silence = time.monotonic(), self._head.silent_seconds
        if self.workers:
            self._last_alive = now
        out_of_patience = now - self._last_alive > self._patience
        if silence > _LOST_SECONDS or (out_of_patience and silence > self._patience / 2):
            raise HeadLost(f"Ray's head has not answered for {silence:.0f} s")
        if out_of_patience:
            raise NoWorkers(
                f"the cluster has run no worker for {self._patience:g} s. It has "
                f"{self._head.cpus:g} CPUs, of which {self._head.free_cpus:g} are free. Add nodes, "
                f"or raise --patience if some are starting. {self._last_error}".strip()
            )
