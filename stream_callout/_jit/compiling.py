"""Compiles kernels on first use, and keeps the machine code on disk."""

import hashlib
import logging
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar, get_type_hints

from numba import njit
from numba.core.caching import NullCache

from .lowering import numba_type

P = ParamSpec("P")
R = TypeVar("R")

# Python owns the arrays, so kernels need no reference counts; those would halve their speed.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_lock = threading.Lock()
_entries: list["Entry[Any, Any]"] = []


class Entry(Generic[P, R]):
    """A kernel that Python calls through `run`, without the GIL. It takes bundles and numbers."""

    def __init__(self, function: Callable[P, R]) -> None:
        self._function = function
        self._dispatcher: Any = None
        self.run: Callable[P, R] = self._compile_and_run
        _entries.append(self)

    def compile(self) -> None:
        with _lock:
            if self._dispatcher is None:
                self._load()

    def _load(self) -> None:
        hints = get_type_hints(self._function)
        signature = tuple(numba_type(hint) for name, hint in hints.items() if name != "return")
        # Numba names its cache files after the function, and misses edits in other files.
        self._function.__qualname__ = f"{self._function.__name__}_{_digest_of_sources()}"
        try:
            dispatcher: Any = njit(cache=True, nogil=True, **_OPTIONS)(self._function)
        except RuntimeError:  # no folder is writable
            dispatcher = njit(nogil=True, **_OPTIONS)(self._function)
        if isinstance(dispatcher._cache, NullCache):
            _announce("at every start, until NUMBA_CACHE_DIR names a writable folder")
        elif not any(Path(dispatcher.stats.cache_path).glob(f"*{self._function.__qualname__}*")):
            _announce("only this once")
        self.run = dispatcher.compile(signature)
        self._dispatcher = dispatcher

    def _compile_and_run(self, *args: P.args, **kwargs: P.kwargs) -> R:
        self.compile()
        if self._dispatcher.stats.cache_misses:  # so that none of the others stalls a stream later
            compile_entries()
        return self.run(*args, **kwargs)


def compile_entries() -> None:
    for entry in _entries:
        entry.compile()


@cache
def _digest_of_sources() -> str:
    """Return a digest of every folder, since a kernel may use a constant from any."""
    sources = sorted(Path(__file__).parents[1].glob("_*/*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


@cache
def _announce(how_often: str) -> None:
    logging.getLogger("stream_callout").warning(
        "Compiling stream-callout's kernels. That takes up to a minute, %s.", how_often
    )
