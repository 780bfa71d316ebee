"""Lets Ctrl-C and SIGTERM end an input between two batches, never inside one."""

import signal
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Self, TypeVar

T = TypeVar("T")


class Stopped(BaseException):
    """The run was ended by a signal, with this number."""

    def __init__(self, number: int) -> None:
        self.number = number


class Interrupts:
    """Holds a first signal back until the end of its `with` block. A second one acts at once."""

    def __init__(self) -> None:
        self._received: int | None = None
        self._is_waiting = False
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        for number in (signal.SIGINT, signal.SIGTERM):
            self._cleanup.callback(signal.signal, number, signal.signal(number, self._receive))
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._cleanup.close()
        if kind is None and self._received:
            raise Stopped(self._received)

    def until_stopped(self, batches: Iterator[T]) -> Iterator[T]:
        while not self._received:
            try:
                self._is_waiting = True
                batch = next(batches)
                self._is_waiting = False
            except (StopIteration, Stopped):
                self._is_waiting = False
                return
            yield batch

    def _receive(self, number: int, _: object) -> None:
        acts_now = self._is_waiting or self._received
        self._received = number
        if acts_now:
            raise Stopped(number)
