"""Says that kernels are being compiled, and on a terminal how far that has come."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core.event import Listener, install_listener


class _Progress(Listener):
    """Hears of each pass of the compiler. Code that is loaded from disk has none."""

    def __init__(self, functions: list[Callable[..., Any]], is_kept: bool) -> None:
        self._names = {(function.__module__, function.__qualname__) for function in functions}
        self._begun: set[tuple[str, str]] = set()
        self._is_kept = is_kept

    def on_start(self, event: Any) -> None:
        name = event.data["module"], event.data["qualname"]
        if name not in self._names or name in self._begun:
            return
        if not self._begun:
            remedy = "at every start, until NUMBA_CACHE_DIR names a writable folder"
            logging.getLogger("stream_callout").warning(
                "Compiling stream-callout's kernels. That takes a minute or so, %s.",
                "only this once" if self._is_kept else remedy,
            )
        self.show(f"Compiling: {len(self._begun) / len(self._names):.0%}")
        self._begun.add(name)

    def on_end(self, event: Any) -> None:
        pass

    def show(self, text: str) -> None:
        if self._begun and sys.stderr and sys.stderr.isatty():
            print(f"{text:16}", end="\r", file=sys.stderr, flush=True)


@contextmanager
def telling_progress(functions: list[Callable[..., Any]], is_kept: bool) -> Iterator[None]:
    progress = _Progress(functions, is_kept)
    try:
        with install_listener("numba:run_pass", progress):
            yield
    finally:
        progress.show("")
