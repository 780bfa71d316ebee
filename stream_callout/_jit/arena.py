"""Several arrays in one piece of memory.

A small model has over a hundred arrays. As NumPy objects they would take more room than their
contents, and would lie far apart. So an arena holds only bytes, and makes an array when asked.
"""

import ctypes
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

CACHE_LINE = 64  # bytes


class Part(NamedTuple):
    """One array of an arena. `start` is in bytes."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    start: int


class Layout(NamedTuple):
    parts: dict[str, Part]
    size: int
    alignment: int


def lay_out(arrays: Iterable[tuple[str, tuple[int, ...], np.dtype[Any]]]) -> Layout:
    """Place arrays, each given by its name, shape and type, one after the other."""
    parts, end, widest = {}, 0, 1
    for name, shape, dtype in arrays:
        # Kernels read single precision as vectors, which are quickest from the start of a line.
        alignment = CACHE_LINE if dtype == np.float32 else dtype.alignment
        start, widest = end + -end % alignment, max(widest, alignment)
        parts[name] = Part(shape, dtype, start)
        end = start + math.prod(shape) * dtype.itemsize
    return Layout(parts, end, widest)


class Arena(bytearray):
    """Is filled with zeros at first. Its arrays keep it alive."""

    __slots__ = ("parts", "skipped")

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout.size + layout.alignment)
        self.parts, self.skipped = layout.parts, -self.address % layout.alignment

    @property
    def address(self) -> int:
        return ctypes.addressof(ctypes.c_char.from_buffer(self))

    def array(self, name: str) -> NDArray[Any]:
        shape, dtype, start = self.parts[name]
        return np.ndarray(shape, dtype, self, self.skipped + start)


Storage = Arena | NDArray[Any]


def address_of(array: NDArray[Any]) -> int:
    """Return `array.ctypes.data`, many times faster and without the memory that a buffer takes.

    NumPy's binary interface puts it right after the object's header, where `PyArray_DATA` reads it.
    """
    return ctypes.c_size_t.from_address(id(array) + object.__basicsize__).value
