"""The quick way to read flat JSON with known fields: a typed decoder, and no dict a record."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import chain
from operator import attrgetter, itemgetter
from typing import Any, overload

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..limits import MAX_RECORD_BYTES
from .flat_json import Record

_MOST_OPTIONAL = 256  # Fields. Each takes room in every record, even in one that lacks it.


class Undecoded(Sequence[Record]):
    """Messages that are known to be flat objects. Each is decoded if it is asked for."""

    def __init__(self, messages: Sequence[bytes]) -> None:
        self._messages = messages

    def __len__(self) -> int:
        return len(self._messages)

    @overload
    def __getitem__(self, index: int) -> Record: ...
    @overload
    def __getitem__(self, index: slice) -> "Undecoded": ...
    def __getitem__(self, index: int | slice) -> "Record | Undecoded":
        if isinstance(index, slice):
            return Undecoded(self._messages[index])
        return msgspec.json.decode(self._messages[index], type=Record)

    def __reduce__(self) -> tuple[type, tuple[Sequence[bytes]]]:
        return Undecoded, (self._messages,)

    def take(self, rows: Sequence[int]) -> "Undecoded":
        return Undecoded(list(map(self._messages.__getitem__, rows)))


class TypedMessages(Undecoded):
    """Such messages, with their values at hand by field."""

    def __init__(self, messages: Sequence[bytes], rows: list[Any], slots: dict[str, str]) -> None:
        super().__init__(messages)
        self._rows, self._slots = rows, slots

    def cells(self, name: str) -> list[Any]:
        if name not in self._slots:
            return [None] * len(self)
        return list(map(attrgetter(self._slots[name]), self._rows))

    def numbers(self, features: int) -> NDArray[np.float64]:
        """The features are a row's first fields."""
        rows = map(msgspec.structs.astuple, self._rows)
        if features < len(self._slots):
            rows = map(itemgetter(slice(features)), rows)
        values = np.fromiter(chain.from_iterable(rows), np.float64, len(self) * features)
        return values.reshape(len(self), features)


class TypedReader:
    """Reads the messages whose features are numbers, and whose other fields are known and plain."""

    def __init__(self, features: Sequence[str], known: Collection[str]) -> None:
        others = sorted(set(known).difference(features))
        self._slots = {name: f"f{index}" for index, name in enumerate([*features, *others])}
        self._decoder: msgspec.json.Decoder[Any] | None = None
        default = None if len(features) <= _MOST_OPTIONAL else msgspec.NODEFAULT
        fields: list[Any] = [(self._slots[name], float | None, default) for name in features]
        fields += [(self._slots[name], str | int | float | bool | None, None) for name in others]
        names = {slot: name for name, slot in self._slots.items()}
        if features and len(others) <= _MOST_OPTIONAL:
            with suppress(ValueError):  # msgspec takes no name with a quotation mark in it.
                row = msgspec.defstruct(
                    "Row", fields, rename=names, forbid_unknown_fields=True, gc=False
                )
                self._decoder = msgspec.json.Decoder(row)

    def read(self, values: Sequence[Any]) -> TypedMessages:
        """Return as many of the first values as fit."""
        rows: list[Any] = []
        if self._decoder:
            with suppress(ValueError, TypeError, msgspec.DecodeError):
                rows.extend(map(self._decoder.decode, values))
        values = values[: len(rows)]
        if set(map(type, values)) != {bytes} or max(map(len, values)) > MAX_RECORD_BYTES:
            values, rows = [], []
        return TypedMessages(values, rows, self._slots)
