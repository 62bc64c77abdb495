"""What the driver asks of its workers, and the pool of threads."""

import socket
from concurrent.futures import Future, ThreadPoolExecutor
from queue import Empty, SimpleQueue
from typing import NamedTuple, Protocol

from dynis_ray.engine.ledger import Task
from dynis_ray.engine.sampler import Fuse
from dynis_ray.errors import RunError
from dynis_ray.stats.tally import Tally


class NoWorkers(RunError):
    """A pool could not start, or cannot go on. Another pool could still finish its work."""


class HeadLost(NoWorkers):
    """The head of a Ray cluster has stopped answering."""


class Report(NamedTuple):
    task: Task
    tally: Tally | None  # None if the worker was lost
    worker: str


class Pool(Protocol):
    @property
    def workers(self) -> int:
        """How many are able to work now."""

    @property
    def idle(self) -> int: ...

    def submit(self, task: Task) -> None:
        """Give a task to an idle worker."""

    def collect(self, timeout: float) -> Report | None:
        """The next report. None after the timeout, or sooner if the workers have changed."""

    def close(self) -> None: ...


class ThreadPool:
    """Workers in this process. The kernels release the GIL."""

    def __init__(self, workers: int) -> None:
        self.workers = self.idle = workers
        self._threads, self._fuse = ThreadPoolExecutor(workers), Fuse()
        self._finished: SimpleQueue[tuple[Task, Future]] = SimpleQueue()
        self._name = f"{socket.gethostname()}/threads"

    def submit(self, task: Task) -> None:
        self.idle -= 1
        future = self._threads.submit(task.ledger.sampler.run, task.first, task.size, self._fuse)
        future.add_done_callback(lambda done: self._finished.put((task, done)))

    def collect(self, timeout: float) -> Report | None:
        try:
            task, future = self._finished.get(timeout=timeout)
        except Empty:
            return None
        self.idle += 1
        return Report(task, future.result(), self._name)

    def close(self) -> None:
        self._fuse.blow()
        self._threads.shutdown()
