"""Named arrays and numbers that Python and the kernels share by reference.

Numba passes a named tuple by value, so each call between kernels would copy every array's header
and each call from Python would check every array's type. A bundle is passed as one pointer, to a
table of its numbers and of its arrays' addresses and shapes. Python owns the arrays.
"""

import ctypes
import struct
from inspect import get_annotations
from typing import Annotated, Any, ClassVar, NamedTuple, Self, get_args

import numpy as np
from numpy.typing import NDArray

Flags = Annotated[NDArray[np.int8], np.int8, 1]
Ints = Annotated[NDArray[np.int64], np.int64, 1]
Places = Annotated[NDArray[np.int32], np.int32, 1]
Shorts = Annotated[NDArray[np.int16], np.int16, 1]
IntTable = Annotated[NDArray[np.int32], np.int32, 2]
Floats = Annotated[NDArray[np.float64], np.float64, 1]
FloatTable = Annotated[NDArray[np.float64], np.float64, 2]
FloatBlocks = Annotated[NDArray[np.float64], np.float64, 3]
Singles = Annotated[NDArray[np.float32], np.float32, 1]
SingleTable = Annotated[NDArray[np.float32], np.float32, 2]
SingleBlocks = Annotated[NDArray[np.float32], np.float32, 3]


def record_type(whole: str = "", real: str = "", short: str = "", **arrays: int) -> np.dtype[Any]:
    """Integers, floats and short floats, each as names with spaces between; then small arrays."""
    return np.dtype(
        [(name, np.int64) for name in whole.split()]
        + [(name, np.float64) for name in real.split()]
        + [(name, np.float32) for name in short.split()]
        + [(name, np.float64, length) for name, length in arrays.items()],
        align=True,
    )


class Field(NamedTuple):
    """Where a field starts in the table, and what it is. Only an array has dimensions."""

    offset: int
    kind: Any
    ndim: int


_NO_FIELD = Field(-1, None, 0)
_HEADERS = [struct.Struct(f"{1 + ndim}q") for ndim in range(4)]


class Bundle:
    """Subclasses declare their fields as annotations: `int`, `float`, an array or a bundle."""

    __slots__ = ("__dict__", "__weakref__", "_floats", "address", "cells", "table")
    table: NDArray[np.int64]
    cells: memoryview
    address: int
    _floats: "memoryview[float]"
    fields: ClassVar[dict[str, Field]]
    _table_size: ClassVar[int]
    _empty_arrays: ClassVar[dict[str, NDArray[Any]]]

    def __init_subclass__(cls) -> None:
        cls.fields, offset = {}, 0
        hints = get_annotations(cls)
        for name in hints:
            _, kind, ndim = get_args(hints[name]) or (None, hints[name], 0)
            cls.fields[name] = Field(offset, kind, ndim)
            if kind in (int, float):
                setattr(cls, name, _number(offset, kind))
            offset += 1 + ndim
        cls._table_size = offset
        cls._empty_arrays = {
            name: np.empty((0,) * field.ndim, field.kind)
            for name, field in cls.fields.items()
            if field.ndim
        }

    def __init__(self, **values: Any) -> None:
        table, put = np.zeros(self._table_size, np.int64), object.__setattr__
        put(self, "table", table)
        put(self, "cells", table.data)
        put(self, "_floats", self.cells.cast("B").cast("d"))
        put(self, "address", address_of(table))
        for name, value in values.items():
            setattr(self, name, value)

    @classmethod
    def empty(cls, **values: Any) -> Self:
        """Return a bundle whose arrays have no elements, but for those given."""
        bundle = cls(**values)
        vars(bundle).update(cls._empty_arrays | vars(bundle))  # the table says so already
        return bundle

    def __setattr__(self, name: str, value: Any) -> None:
        offset, kind, ndim = self.fields.get(name, _NO_FIELD)
        if ndim:
            value = np.ascontiguousarray(value, kind)
            if value.ndim != ndim:
                raise ValueError(f"{name} must have {ndim} dimensions, not {value.ndim}")
            _HEADERS[ndim].pack_into(self.cells, 8 * offset, address_of(value), *value.shape)
        elif isinstance(value, Bundle):
            self.cells[offset] = value.address
        object.__setattr__(self, name, value)

    def __reduce__(self) -> tuple[type[Self], tuple[()]]:
        raise TypeError("a bundle holds addresses, so it cannot be copied or pickled")

    def allocate(self, fills: dict[str, Any], *shape: int) -> None:
        """Give each name a new array of this shape, filled with its value."""
        for name, fill in fills.items():
            self._renew(name, fill, shape)

    def lengthen(self, fills: dict[str, Any], length: int) -> None:
        """Give the named arrays `length` rows, filling any new ones."""
        for name, fill in fills.items():
            old = getattr(self, name)[:length]
            self._renew(name, fill, (length, *old.shape[1:]))[: len(old)] = old

    def _renew(self, name: str, fill: Any, shape: tuple[int, ...]) -> NDArray[Any]:
        """Assignment without its checks, since a small model spends most of its time here."""
        offset, kind, ndim = self.fields[name]
        array = np.zeros(shape, kind)
        if fill:
            array.fill(fill)
        _HEADERS[ndim].pack_into(self.cells, 8 * offset, address_of(array), *shape)
        self.__dict__[name] = array
        return array


def address_of(array: NDArray[Any]) -> int:
    """Return `array.ctypes.data`, many times faster and without the memory that a buffer takes.

    NumPy's binary interface puts it right after the object's header, where `PyArray_DATA` reads it.
    """
    return ctypes.c_size_t.from_address(id(array) + object.__basicsize__).value


def _number(offset: int, kind: type) -> property:
    def get_int(bundle: Bundle) -> int:
        return bundle.cells[offset]

    def set_int(bundle: Bundle, value: int) -> None:
        bundle.cells[offset] = value

    def get_float(bundle: Bundle) -> float:
        return bundle._floats[offset]

    def set_float(bundle: Bundle, value: Any) -> None:
        bundle._floats[offset] = value

    return property(get_int, set_int) if kind is int else property(get_float, set_float)
