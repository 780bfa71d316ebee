"""The thread that all models share.

`concurrent.futures` takes its locks in Python, where a signal can leave one held for good. This
uses only those of the interpreter itself.
"""

import _thread
import atexit
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from queue import SimpleQueue
from typing import Any, Generic, Self, TypeVar

Result = TypeVar("Result")


class Job(Generic[Result]):
    """A function without side effects. It gives the same result on a spare core as on this one."""

    def __init__(self, function: Callable[[], Result]) -> None:
        self._function = function
        self._process, self._lock = os.getpid(), threading.Lock()
        self._result: Result | None = None
        self._is_wanted = True

    def start(self) -> Self:
        with suppress(RuntimeError):  # the interpreter is shutting down
            _queue(self._process).put(self)
        return self

    def result(self) -> Result:
        """Wait for the result, or work it out here if no thread has begun to."""
        if self._process != os.getpid():  # the thread that held the lock did not survive the fork
            self._process, self._lock = os.getpid(), threading.Lock()
        with self._lock:
            if self._result is None:
                self._result = self._function()
            return self._result

    def take(self) -> Result:
        """Return the result, for the caller to change. Whoever asks again gets a new one."""
        result = self.result()
        self._result, self._is_wanted = None, False
        return result

    def _work_ahead(self) -> None:
        with self._lock, suppress(Exception):  # `result` meets it again, and raises it
            if self._is_wanted and self._result is None:
                self._result = self._function()


@cache
def _queue(process: int) -> SimpleQueue[Job[Any]]:
    """Return the queue of this process, because threads do not survive a fork."""
    jobs: SimpleQueue[Job[Any]] = SimpleQueue()
    working = threading.Lock()

    def work() -> None:
        while job := jobs.get():
            with working:
                job._work_ahead()
            del job  # it holds a copy of a window

    # A kernel must not be running while the interpreter frees its code.
    atexit.register(lambda: process != os.getpid() or working.acquire())
    _thread.start_new_thread(work, ())
    return jobs
