"""The threads that all models share."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import Generic, Self, TypeVar

Result = TypeVar("Result")


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(max(1, min(4, (os.cpu_count() or 1) - 1)), "stream-callout")


class Job(Generic[Result]):
    """A function without side effects. It gives the same result on a spare core as on this one."""

    def __init__(self, function: Callable[[], Result]) -> None:
        self._function = function
        self._process = os.getpid()
        self._future: Future[Result] = Future()

    def start(self) -> Self:
        with suppress(RuntimeError):  # the interpreter is shutting down
            self._future = _pool(self._process).submit(self._function)
        return self

    def result(self) -> Result:
        """Wait for the result, or work it out here if no thread has begun to."""
        if self._process != os.getpid() or self._future.cancel():
            finished: Future[Result] = Future()
            finished.set_result(self._function())
            self._process, self._future = os.getpid(), finished
        return self._future.result()
