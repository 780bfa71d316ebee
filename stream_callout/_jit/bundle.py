"""Named arrays and numbers that Python and the kernels share by reference.

Numba passes a named tuple by value, so each call between kernels would copy every array's header
and each call from Python would check every array's type. A bundle is passed as one pointer, to a
table of its numbers and of its arrays' addresses and shapes. Python owns the arrays.
"""

import ctypes
import struct
from typing import Annotated, Any, ClassVar, NamedTuple, Self, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

Flags = Annotated[NDArray[np.int8], np.int8, 1]
Ints = Annotated[NDArray[np.int64], np.int64, 1]
IntTable = Annotated[NDArray[np.int32], np.int32, 2]
Floats = Annotated[NDArray[np.float64], np.float64, 1]
FloatTable = Annotated[NDArray[np.float64], np.float64, 2]
Singles = Annotated[NDArray[np.float32], np.float32, 1]
SingleTable = Annotated[NDArray[np.float32], np.float32, 2]
SingleBlocks = Annotated[NDArray[np.float32], np.float32, 3]


def record_type(whole: str = "", real: str = "", **arrays: int) -> np.dtype[np.void]:
    """Integers, then floats, each as names with spaces between, then short arrays of floats."""
    return np.dtype(
        [(name, np.int64) for name in whole.split()]
        + [(name, np.float64) for name in real.split()]
        + [(name, np.float64, length) for name, length in arrays.items()]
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
    fields: ClassVar[dict[str, Field]]
    _table_size: ClassVar[int]

    def __init_subclass__(cls) -> None:
        cls.fields, offset = {}, 0
        hints = get_type_hints(cls, include_extras=True)
        for name in cls.__annotations__:
            _, kind, ndim = get_args(hints[name]) or (None, hints[name], 0)
            cls.fields[name] = Field(offset, kind, ndim)
            if kind in (int, float):
                setattr(cls, name, _number(offset, kind))
            offset += 1 + ndim
        cls._table_size = offset

    def __init__(self, **values: Any) -> None:
        self.table = table = np.zeros(self._table_size, np.int64)
        self.cells, self._floats = table.data, table.view(np.float64).data
        self.address = _address_of(table)
        for name, value in values.items():
            setattr(self, name, value)

    @classmethod
    def empty(cls, **values: Any) -> Self:
        """A bundle whose arrays have no elements, but for those given."""
        arrays = {
            name: np.empty((0,) * field.ndim, field.kind)
            for name, field in cls.fields.items()
            if field.ndim
        }
        return cls(**arrays | values)

    def __setattr__(self, name: str, value: Any) -> None:
        offset, kind, ndim = self.fields.get(name, _NO_FIELD)
        if ndim:
            value = np.ascontiguousarray(value, kind)
            if value.ndim != ndim:
                raise ValueError(f"{name} must have {ndim} dimensions, not {value.ndim}")
            _HEADERS[ndim].pack_into(self.cells, 8 * offset, _address_of(value), *value.shape)
        elif isinstance(value, Bundle):
            self.cells[offset] = value.address
        object.__setattr__(self, name, value)

    def __reduce__(self) -> tuple[type[Self], tuple[()]]:
        raise TypeError("a bundle holds addresses, so it cannot be copied or pickled")

    def allocate(self, fills: dict[str, Any], *shape: int) -> None:
        """Give each name a new array of this shape, filled with its value."""
        for name, fill in fills.items():
            kind = self.fields[name].kind
            setattr(self, name, np.full(shape, fill, kind) if fill else np.zeros(shape, kind))

    def lengthen(self, fills: dict[str, Any], length: int) -> None:
        """Give the named arrays `length` rows, filling the new ones."""
        for name, fill in fills.items():
            old = getattr(self, name)
            self.allocate({name: fill}, length, *old.shape[1:])
            getattr(self, name)[: len(old)] = old


def _address_of(array: NDArray[Any]) -> int:
    try:  # several times faster than `array.ctypes`, but not for empty or read-only arrays
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    except (TypeError, ValueError):
        return array.ctypes.data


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
