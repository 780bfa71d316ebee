"""Compiles kernels on first use, and keeps the machine code on disk."""

import gc
import hashlib
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar

from numba import njit
from numba.core.event import Listener, install_listener

from .linking import OPTIONS, drop_bitcode, lowering_steps, without_compiler
from .lowering import argument_types
from .progress import run_with_progress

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
        only_from_disk = install_listener("numba:compile", _OnlyFromDisk())
        with suppress(_NotOnDiskError), without_compiler(), only_from_disk:
            for entry in _waiting():
                _load(entry)
        if _waiting():
            _compile()


class _NotOnDiskError(Exception):
    pass


class _OnlyFromDisk(Listener):
    def on_start(self, event: Any) -> None:
        if any(event.data["dispatcher"].py_func is entry.function for entry in _entries):
            raise _NotOnDiskError

    def on_end(self, event: Any) -> None:
        pass


def _compile() -> None:
    is_kept = bool(_dispatcher(_waiting()[0]).stats.cache_path)
    is_ours = any(entry.function.__module__.startswith("stream_callout.") for entry in _waiting())
    steps = [*(lowering_steps() if is_ours else ()), *(partial(_load, one) for one in _waiting())]
    was_collecting = gc.isenabled()
    try:
        gc.disable()  # the compiler makes millions of objects
        run_with_progress(steps, is_kept)
    finally:
        if was_collecting:
            gc.enable()


def _waiting() -> list[Entry[Any, Any]]:
    return [entry for entry in _entries if not entry.dispatcher]


def _load(entry: Entry[Any, Any]) -> None:
    dispatcher = _dispatcher(entry)
    entry.run, entry.dispatcher = dispatcher.compile(argument_types(entry.function)), dispatcher
    drop_bitcode(dispatcher)


def _dispatcher(entry: Entry[Any, Any]) -> Any:
    # Numba names its cache files after the function, and misses edits in other files.
    entry.function.__qualname__ = f"{entry.function.__name__}_{_digest_of_sources()}"
    try:
        return njit(cache=True, nogil=True, **OPTIONS)(entry.function)
    except RuntimeError:  # no folder is writable
        return njit(nogil=True, **OPTIONS)(entry.function)


@cache
def _digest_of_sources() -> str:
    """Return a digest of every folder, since a kernel may use a constant from any."""
    sources = sorted(Path(__file__).parents[1].glob("_*/*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]
