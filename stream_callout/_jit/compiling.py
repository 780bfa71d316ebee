"""Compiles kernels on first use, and keeps the machine code on disk."""

import hashlib
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar, get_type_hints

from numba import njit

from .linking import OPTIONS, kernels
from .lowering import numba_type
from .progress import telling_progress

P = ParamSpec("P")
R = TypeVar("R")

_lock = threading.Lock()
_entries: list["Entry[Any, Any]"] = []


class Entry(Generic[P, R]):
    """A kernel that Python calls through `run`, without the GIL. It takes bundles and numbers."""

    def __init__(self, function: Callable[P, R]) -> None:
        self.function = function
        self.dispatcher: Any = None  # which keeps the machine code alive
        self.run: Callable[P, R] = self._prepare_and_run
        _entries.append(self)

    def _prepare_and_run(self, *args: P.args, **kwargs: P.kwargs) -> R:
        load_entries()
        return self.run(*args, **kwargs)


def load_entries() -> None:
    """Load every entry from disk, or compile it, so that none stalls a stream later."""
    with _lock:
        dispatchers = {entry: _dispatcher(entry) for entry in _entries if not entry.dispatcher}
        is_kept = all(dispatcher.stats.cache_path for dispatcher in dispatchers.values())
        with telling_progress([*kernels, *(one.function for one in dispatchers)], is_kept):
            for entry, dispatcher in dispatchers.items():
                entry.run = dispatcher.compile(_signature(entry.function))
                entry.dispatcher = dispatcher


def _dispatcher(entry: Entry[Any, Any]) -> Any:
    # Numba names its cache files after the function, and misses edits in other files.
    entry.function.__qualname__ = f"{entry.function.__name__}_{_digest_of_sources()}"
    try:
        return njit(cache=True, nogil=True, **OPTIONS)(entry.function)
    except RuntimeError:  # no folder is writable
        return njit(nogil=True, **OPTIONS)(entry.function)


def _signature(function: Callable[..., Any]) -> tuple[Any, ...]:
    hints = get_type_hints(function)
    return tuple(numba_type(hint) for name, hint in hints.items() if name != "return")


@cache
def _digest_of_sources() -> str:
    """Return a digest of every folder, since a kernel may use a constant from any."""
    sources = sorted(Path(__file__).parents[1].glob("_*/*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]
