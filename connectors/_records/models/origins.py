"""Where each of a model's records came from."""

from array import array
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import compress, repeat
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..decode.entry import Id

Value = TypeVar("Value")


class _Column(Generic[Value]):
    """A list that takes no room while all of its values are the same, as keys and ids often are."""

    __slots__ = ("_length", "_values")

    def __init__(self, values: Sequence[Value] = ()) -> None:
        self._values: list[Value] = []  # One value stands for all.
        self._length = 0
        self.extend(values)

    def __getitem__(self, index: int) -> Value:
        return self._values[index if len(self._values) > 1 else 0]

    def __iter__(self) -> Iterator[Value]:
        is_whole = len(self._values) == self._length
        return iter(self._values) if is_whole else repeat(self._values[0], self._length)

    def extend(self, values: Sequence[Value]) -> None:
        if len(self._values) > 1:
            self._values += values
        elif values and values != self._values:
            first = self._values[0] if self._values else values[0]
            self._values = [first] if values.count(first) == len(values) else [*self, *values]
        self._length += len(values)


class Origins:
    """The place, the key and the id of each record, in the rising order of `seqs`."""

    __slots__ = ("_indexed", "_seqs_by_key", "has_ids", "ids", "keys", "places", "seqs")

    def __init__(
        self,
        seqs: Sequence[int] = (),
        places: Iterable[int] = (),
        keys: Sequence[bytes | None] = (),
        ids: Sequence[Id] = (),
    ) -> None:
        unbroken = range(seqs[0], seqs[-1] + 1) if seqs else range(0)
        self.seqs = unbroken if len(unbroken) == len(seqs) else array("q", seqs)
        self.places, self.keys, self.ids = array("q", places), _Column(keys), _Column(ids)
        self.has_ids = ids.count(None) < len(ids)
        self._seqs_by_key: dict[bytes | None, list[int]] = {}
        self._indexed = 0

    def add(self, first: int, places: list[int], keys: list[bytes | None], ids: list[Id]) -> None:
        """Note records whose seqs go on from `first`, the one after the latest."""
        if isinstance(self.seqs, range):
            self.seqs = range(first - len(self.seqs), first + len(places))
        else:
            self.seqs.extend(range(first, first + len(places)))
        self.places.fromlist(places)
        self.keys.extend(keys)
        self.ids.extend(ids)
        self.has_ids = self.has_ids or ids.count(None) < len(ids)

    def only(self, tracked: NDArray[np.int64]) -> "Origins":
        """Return those of these records, and of the newest, which an event's `at` can name."""
        if len(tracked) == len(self.seqs):
            return self
        is_kept = np.isin(self.seqs, tracked)
        is_kept[-1:] = True
        kept = is_kept.tolist()
        origins = Origins(
            list(compress(self.seqs, kept)),
            compress(self.places, kept),
            list(compress(self.keys, kept)),
            list(compress(self.ids, kept)),
        )
        origins.has_ids = self.has_ids
        return origins

    def __contains__(self, seq: int) -> bool:
        return (index := self.index(seq)) >= 0 and self.seqs[index] == seq

    def index(self, seq: int) -> int:
        return bisect_right(self.seqs, seq) - 1

    def seqs_from(self, places: Sequence[int]) -> list[int]:
        return [self.seqs[index] for index in np.flatnonzero(np.isin(self.places, places)).tolist()]

    def seqs_with(self, id_: str, *, may_be_seq: bool) -> list[int]:
        """Return those whose id is this text, or the number that it spells."""
        spellings: set[Id] = {id_}
        with suppress(ValueError):
            spellings.add(int(id_))
        pairs = zip(self.seqs, self.ids, strict=True) if self.has_ids or may_be_seq else ()
        return [seq for seq, own in pairs if own in spellings or (may_be_seq and seq in spellings)]

    def seqs_of(self, key: bytes | None) -> list[int]:
        # Indexed on demand, so that a stream without tombstones pays nothing for them.
        for index in range(self._indexed, len(self.seqs)):
            self._seqs_by_key.setdefault(self.keys[index], []).append(self.seqs[index])
        self._indexed = len(self.seqs)
        return self._seqs_by_key.get(key, [])
