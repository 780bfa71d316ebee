"""Named arrays and numbers that Python and the kernels share by reference.

Numba passes a named tuple by value, so each call between kernels would copy every array's header
and each call from Python would check every array's type. A bundle is passed as one pointer, to a
table of its numbers and of its arrays' addresses and shapes. Python owns the arrays.

An array is either assigned, or made by `resize` in an arena that it shares with others.
"""

import ctypes
import math
import struct
import sys
from array import array
from functools import lru_cache
from inspect import get_annotations
from typing import Annotated, Any, ClassVar, NamedTuple, Self, get_args

import numpy as np
from numpy.typing import NDArray

from .arena import Arena, Layout, Storage, address_of, lay_out

Flags = Annotated[NDArray[np.int8], np.int8, 1]
Ints = Annotated[NDArray[np.int64], np.int64, 1]
Places = Annotated[NDArray[np.int32], np.int32, 1]
Shorts = Annotated[NDArray[np.int16], np.int16, 1]
IntTable = Annotated[NDArray[np.int32], np.int32, 2]
IntBlocks = Annotated[NDArray[np.int32], np.int32, 3]
Floats = Annotated[NDArray[np.float64], np.float64, 1]
FloatTable = Annotated[NDArray[np.float64], np.float64, 2]
FloatBlocks = Annotated[NDArray[np.float64], np.float64, 3]
Singles = Annotated[NDArray[np.float32], np.float32, 1]
SingleTable = Annotated[NDArray[np.float32], np.float32, 2]
SingleBlocks = Annotated[NDArray[np.float32], np.float32, 3]
FINITE = sys.float_info.max  # as a bound of a stored field


def row_type(row: type[tuple[Any, ...]]) -> np.dtype[Any]:
    """Return the type in which kernels write what Python reads as this named tuple."""
    return np.dtype(list(get_annotations(row).items()), align=True)


def record_type(whole: str = "", real: str = "", short: str = "", **arrays: int) -> np.dtype[Any]:
    """Integers, floats and short floats, each as names with spaces between; then small arrays."""
    return np.dtype(
        [(name, np.int64) for name in whole.split()]
        + [(name, np.float64) for name in real.split()]
        + [(name, np.float32) for name in short.split()]
        + [(name, np.float64, length) for name, length in arrays.items()],
        align=True,
    )


class _Declared(NamedTuple):
    dimensions: tuple[str | int, ...] = ()
    fill: float = 0
    bounds: tuple[float, float] | None = None


def sized(*dimensions: str | int, fill: float = 0) -> Any:
    """Declare an array that `Bundle.resize` makes. Each dimension is a name or a fixed length."""
    return _Declared(dimensions, fill)


def stored(
    *dimensions: str | int, fill: float = 0, least: float = -math.inf, most: float = math.inf
) -> Any:
    """Declare a field that snapshots hold, and check against these bounds. See `sized`.

    For a number, `fill` is its default. A value may be NaN only if the fill is.
    """
    return _Declared(dimensions, fill, (least, most))


class Field(NamedTuple):
    """Where a field starts in the table, and what it is. Only an array has dimensions."""

    offset: int
    kind: Any
    ndim: int
    owner: int  # for an array or a bundle, its place in `Bundle.owners`
    dimensions: tuple[str | int, ...]
    fill: float
    bounds: tuple[float, float] | None  # if it is stored


_FLOAT = struct.Struct("d")
_HEADERS = [struct.Struct(f"{1 + ndim}q") for ndim in range(4)]


class _WithoutDict(type):
    """Gives each subclass empty `__slots__`, so that a misspelt field is an error."""

    def __new__(cls, name: str, bases: tuple[type, ...], members: dict[str, Any]) -> "_WithoutDict":
        return super().__new__(cls, name, bases, {"__slots__": ()} | members)


class Bundle(metaclass=_WithoutDict):
    """Subclasses declare their fields as annotations: `int`, `float`, an array or a bundle.

    A field may have a default. Without one, a number is 0 and an array has no elements.
    """

    __slots__ = ("address", "owners", "table")
    table: "array[int]"
    address: int  # of the table
    owners: list[Any]  # of the memory that the table points to: arenas, arrays and bundles
    fields: ClassVar[dict[str, Field]]
    _first_table: ClassVar["array[int]"]
    _first_owners: ClassVar[list[Any]]

    def __init_subclass__(cls) -> None:
        cls.fields, cls._first_table, cls._first_owners, defaults = {}, array("q"), [], {}
        for name, hint in get_annotations(cls).items():
            _, kind, ndim = get_args(hint) or (None, hint, 0)
            declared = vars(cls).get(name, _Declared())
            if not isinstance(declared, _Declared):
                defaults[name], declared = declared, _Declared()
            elif kind in (int, float):
                defaults[name] = declared.fill
            field = Field(len(cls._first_table), kind, ndim, len(cls._first_owners), *declared)
            cls.fields[name] = field
            cls._first_table.extend([0] * (1 + ndim))
            if kind not in (int, float):
                cls._first_owners.append(np.empty((0,) * ndim, kind) if ndim else None)
            setattr(cls, name, _array(name, field) if ndim else _single(field))
        first = cls(**defaults)
        cls._first_table, cls._first_owners = first.table, first.owners

    def __init__(self, **values: Any) -> None:
        self.table, self.owners = self._first_table[:], self._first_owners[:]
        self.address = self.table.buffer_info()[0]
        for name, value in values.items():
            setattr(self, name, value)

    def alias(self) -> Self:
        """Return a bundle with the same arrays, whose fields can be replaced on their own."""
        return type(self)(**{name: getattr(self, name) for name in self.fields})

    def __reduce__(self) -> tuple[type[Self], tuple[()]]:
        raise TypeError("a bundle holds addresses, so it cannot be copied or pickled")

    @classmethod
    def stored_by(cls, dimension: str | None = None) -> list[str]:
        """Return the stored fields that have a row for each of `dimension`, or else all of them."""
        return [
            name
            for name, field in cls.fields.items()
            if field.bounds and dimension in (None, *field.dimensions[:1])
        ]

    def resize(self, **lengths: int) -> Self:
        """Move into one new arena each array whose dimensions are all among these.

        An array keeps its rows, unless their shape changes. New rows get its `fill`.
        """
        plan = _plan(type(self), *lengths.items())
        arena, table, owners = Arena(plan.layout), self.table, self.owners
        first = arena.address + arena.skipped
        for name, fill in plan.fills:
            arena.array(name).fill(fill)
        for offset, owner, start, shape, lengths_at, row_bytes in plan.moves:
            if table[offset + 1] and table[lengths_at][1:] == shape[1:]:
                kept = row_bytes * min(shape[0], table[offset + 1])
                ctypes.memmove(first + start, table[offset], kept)
            table[offset], table[lengths_at], owners[owner] = first + start, shape, arena
        return self

    def locate(self, name: str) -> tuple[Arena, int]:
        """Return the arena of an array that `resize` has made, and the byte at which it starts."""
        arena: Arena = self.owners[self.fields[name].owner]
        return arena, arena.skipped + arena.parts[name].start

    def storage_of(self, name: str) -> Storage:
        """Return the arena that holds an array, or else the array itself."""
        storage: Storage = self.owners[self.fields[name].owner]
        return storage


class _Plan(NamedTuple):
    layout: Layout
    fills: list[tuple[str, float]]
    moves: list[tuple[int, int, int, "array[int]", slice, int]]  # plain tuples unpack faster


@lru_cache(256)
def _plan(bundle: type[Bundle], *lengths: tuple[str, int]) -> _Plan:
    """Work out a `resize` once, since many models go through the same sizes."""
    given: dict[str | int, int] = {name: int(length) for name, length in lengths}
    chosen = {
        name: field
        for name, field in bundle.fields.items()
        if given.keys() & field.dimensions
        and all(one in given or isinstance(one, int) for one in field.dimensions)
    }
    layout = lay_out(
        (name, tuple(int(given.get(one, one)) for one in field.dimensions), np.dtype(field.kind))
        for name, field in chosen.items()
    )
    plan = _Plan(layout, [(name, field.fill) for name, field in chosen.items() if field.fill], [])
    for field, (shape, dtype, start) in zip(chosen.values(), layout.parts.values(), strict=True):
        lengths_at = slice(field.offset + 1, field.offset + 1 + field.ndim)
        row_bytes = math.prod(shape[1:]) * dtype.itemsize
        plan.moves.append(
            (field.offset, field.owner, start, array("q", shape), lengths_at, row_bytes)
        )
    return plan


def _array(name: str, field: Field) -> property:
    offset, kind, ndim, place, *_ = field

    def get(bundle: Bundle) -> Any:
        owner = bundle.owners[place]
        return owner.array(name) if type(owner) is Arena else owner

    def put(bundle: Bundle, value: Any) -> None:
        value = np.ascontiguousarray(value, kind)
        if value.ndim != ndim:
            raise ValueError(f"{name} must have {ndim} dimensions, not {value.ndim}")
        _HEADERS[ndim].pack_into(bundle.table, 8 * offset, address_of(value), *value.shape)
        bundle.owners[place] = value

    return property(get, put)


def _single(field: Field) -> property:
    """Return the property of a number or of a bundle."""
    offset, place = field.offset, field.owner

    def put_int(bundle: Bundle, value: int) -> None:
        bundle.table[offset] = value

    def put_bundle(bundle: Bundle, value: Bundle) -> None:
        bundle.table[offset], bundle.owners[place] = value.address, value

    if field.kind is int:
        return property(lambda bundle: bundle.table[offset], put_int)
    if field.kind is float:
        return property(
            lambda bundle: _FLOAT.unpack_from(bundle.table, 8 * offset)[0],
            lambda bundle, value: _FLOAT.pack_into(bundle.table, 8 * offset, value),
        )
    return property(lambda bundle: bundle.owners[place], put_bundle)
