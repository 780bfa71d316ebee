"""The ids that callers give to records. Any other record is known by its `seq`."""

from collections.abc import Hashable, Iterable

import numpy as np
from numpy.typing import NDArray

from .._tree.tree import NONE


class Ids:
    __slots__ = ("_seq_of", "by_seq")

    def __init__(self, pairs: Iterable[tuple[int, Hashable]] = ()) -> None:
        self.by_seq = dict(pairs)
        self._seq_of = {id_: seq for seq, id_ in self.by_seq.items()}

    def id_of(self, seq: int) -> Hashable:
        return self.by_seq.get(seq, seq)

    def seq_of(self, id_: Hashable, next_seq: int) -> int:
        """Return the latest record with this id, held or not, or NONE."""
        seq = self._seq_of.get(id_, NONE)
        if isinstance(id_, int | np.integer) and seq < id_ < next_seq and id_ not in self.by_seq:
            return int(id_)
        return seq

    def name(self, id_: Hashable, seq: int) -> int:
        """Name the next record, and return the one that it replaces."""
        replaced = self.seq_of(seq if id_ is None else id_, seq)
        if id_ is not None:
            self.by_seq[seq], self._seq_of[id_] = id_, seq
        return replaced

    def name_many(self, ids: list[Hashable] | None, first: int, count: int) -> NDArray[np.int64]:
        if ids is None and not self.by_seq:
            return np.full(count, NONE)
        seqs = range(first, first + count)
        return np.fromiter(map(self.name, ids or [None] * count, seqs), np.int64, count)

    def only(self, seqs: NDArray[np.int64]) -> "Ids":
        """Return the ids of the given records, which are in rising order."""
        return Ids((seq, self.by_seq[seq]) for seq in seqs.tolist() if seq in self.by_seq)
