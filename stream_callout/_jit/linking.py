"""Lets kernels call each other."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Python owns the arrays, so kernels need no reference counts; those would halve their speed.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
kernels: list[Callable[..., Any]] = []

try:
    from .quick_linking import link_quickly as _link
except (ImportError, AttributeError):  # Numba's public way takes three times as long to compile
    _link = register_jitable(**OPTIONS)


def kernel(function: Function) -> Function:
    """Let entries and other kernels call `function`, with positional arguments."""
    _link(function)
    kernels.append(function)
    return function
