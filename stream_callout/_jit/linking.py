"""Lets kernels call each other."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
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
    """Return a step for each kernel that can be lowered ahead of its calls, to show progress."""
    calls = [(function, argument_types(function)) for function in _kernels]
    return [partial(_quick.lower, *call) for call in calls if _quick and all(call[1])]
