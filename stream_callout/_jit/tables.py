"""Lets a kernel choose among other kernels, which Numba cannot keep in a list."""

from collections.abc import Callable, Sequence
from typing import TypeVar, TypeVarTuple

from .linking import kernel

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")


def by_row(
    kernels: Sequence[Callable[[*Arguments], Result]],
) -> Callable[[int, tuple[*Arguments]], Result]:
    """Return a kernel that takes a row and a tuple of arguments, and calls that row's kernel."""
    first, *rest = kernels
    if rest:
        others = by_row(rest)

        def call(row: int, arguments: tuple[*Arguments]) -> Result:
            return others(row - 1, arguments) if row else first(*arguments)
    else:

        def call(row: int, arguments: tuple[*Arguments]) -> Result:
            return first(*arguments)

    # Lowered kernels are kept by name, so each needs its own.
    call.__name__ = "_or_".join(f"{one.__module__}.{one.__name__}" for one in kernels)
    return kernel(call)
