"""Lets kernels call each other."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from numba.extending import register_jitable

from .lowering import argument_types

Function = TypeVar("Function", bound=Callable[..., Any])

# Python owns the arrays, so kernels need no reference counts; those would halve their speed.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_kernels: list[Callable[..., Any]] = []

_quick: ModuleType | None
try:
    from . import quick_linking as _quick
except (ImportError, AttributeError):  # Numba's public way takes many times as long to compile
    _quick = None
_link = _quick.link_quickly if _quick else register_jitable(**OPTIONS)
without_compiler = _quick.without_compiler if _quick else nullcontext
drop_bitcode = _quick.drop_bitcode if _quick else lambda dispatcher: None


def kernel(function: Function) -> Function:
    """Let entries and other kernels call `function`, with positional arguments."""
    _link(function)
    _kernels.append(function)
    return function


def lowering_steps() -> list[Callable[[], object]]:
    """Return a step for each kernel whose annotations say enough to lower it ahead of its calls."""
    calls = [(function, argument_types(function)) for function in _kernels]
    return [partial(_quick.lower, *call) for call in calls if _quick and all(call[1])]


@contextmanager
def share_through(folder: Path | None) -> Iterator[None]:
    """Share lowered kernels with another process that has the same folder."""
    if _quick:
        _quick.store.folder = folder
    try:
        yield
    finally:
        if _quick:
            _quick.store.folder = None
