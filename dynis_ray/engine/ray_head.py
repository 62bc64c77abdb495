"""Asking Ray's head about the cluster, without ever waiting for it."""

import threading
import time
from contextlib import suppress

import ray

_ASK_SECONDS = 1.0


class Head:
    """A question to a lost head never returns, so a thread asks while the driver goes on saving."""

    def __init__(self) -> None:
        self.cpus = self.free_cpus = 0.0
        self._asked_at: float | None = None  # of the oldest question with no answer
        self._answered, self._closed = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._keep_asking, daemon=True)
        self._thread.start()
        self._answered.wait(_ASK_SECONDS)

    @property
    def silent_seconds(self) -> float:
        asked_at = self._asked_at
        return 0.0 if asked_at is None else time.monotonic() - asked_at

    def close(self) -> None:
        self._closed.set()
        self._thread.join(_ASK_SECONDS)

    def _keep_asking(self) -> None:
        while not self._closed.is_set():
            self._asked_at = self._asked_at or time.monotonic()
            with suppress(Exception):  # Ray raises many kinds, and none is an answer
                self.cpus = ray.cluster_resources().get("CPU", 0)
                self.free_cpus = ray.available_resources().get("CPU", 0)
                self._asked_at = None
                self._answered.set()
            self._closed.wait(_ASK_SECONDS)
