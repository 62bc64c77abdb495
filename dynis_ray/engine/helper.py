"""Another Python process on this machine, which makes calls one at a time.

Threads take turns at Python code, which is about half of all tuning. Calls and their results go
through pipes, and the process ends as soon as its input does, so it cannot outlive its parent.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from dynis_ray.provenance import build

_SERVE = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class Helper:
    def __init__(self, function: Callable) -> None:
        """It is ready once it has imported this function. Ctrl-C is left to its parent."""
        self._process = subprocess.Popen(
            [sys.executable, "-c", _SERVE, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._thread = ThreadPoolExecutor(1)
        self._greeting = self.submit(_greet, (function,))

    @property
    def ready(self) -> bool:
        return self._greeting.done() and not self.failed

    @property
    def failed(self) -> bool:
        """Whether it could not start, or has found other source code than ours."""
        answer = self._greeting
        return answer.done() and bool(answer.exception() or answer.result() != build())

    def submit(self, function: Callable, arguments: tuple) -> Future:
        """An error there ends the process, and so is an `EOFError` here."""
        return self._thread.submit(self._ask, pickle.dumps((function, arguments)))

    def _ask(self, call: bytes) -> Any:
        assert self._process.stdin and self._process.stdout
        pickle.dump(call, self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)

    def close(self) -> None:
        with suppress(OSError), self._process:
            self._process.kill()
            self._thread.shutdown()


def _greet(function: Callable) -> str:
    return build()


def serve() -> None:
    calls, answers = SimpleQueue[bytes](), os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # so that no print can spoil an answer

    def listen() -> None:
        try:
            while True:
                calls.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            function, arguments = pickle.loads(calls.get())
            pickle.dump(function(*arguments), answers)
            answers.flush()
    finally:
        os._exit(1)
