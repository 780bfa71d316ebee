"""The fast path for one plain record: no arrays are made for it."""

import struct
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from math import isfinite, nan
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from .._features.times import read_time
from .._features.words import Words
from .._state.space import LISTED, TEXT
from .._state.window import Batch
from .._tree.tree import NONE

_MODE, _DONE = Batch.fields["mode"].offset, Batch.fields["done"].offset
_read_score = struct.Struct("d").unpack_from


class _Format(NamedTuple):
    """How a model's records look. Models with the same features share it."""

    values_of: dict[type, Callable[[Any], Sequence[Any]]]  # by the type of a record
    texts: list[tuple[int, int]]  # the position and the kind of each feature that may hold text
    write: Callable[..., None]


@lru_cache(256)
def _format_of(names: tuple[Hashable, ...], named: bool, kinds: bytes) -> _Format:
    values_of: dict[type, Any] = {list: tuple, tuple: tuple, np.ndarray: np.ndarray.tolist}
    if named:
        values_of[dict] = itemgetter(*names) if len(names) > 1 else lambda x: (x[names[0]],)
    texts = [(i, kind) for i, kind in enumerate(kinds) if kind in (TEXT, LISTED)]
    row = struct.Struct(f"d q {len(names)}d")  # `times`, `replaces` and `values` lie side by side
    return _Format(values_of, texts, row.pack_into)


class SingleRecord:
    """A batch of one record, which has a fitting value for each known feature and nothing else."""

    __slots__ = (
        *("batch", "_width", "_values_of", "_texts", "_write"),
        *("_table", "_arena", "_row_at", "_score_at"),
    )

    def __init__(self, names: list[Hashable], named: bool, kinds: bytes) -> None:
        self._values_of, self._texts, self._write = _format_of(tuple(names), named, kinds)
        self.batch = Batch().resize(rows=1, features=len(names))
        self._width, self._table = len(names), self.batch.table
        self._arena, self._row_at = self.batch.locate("times")
        _, self._score_at = self.batch.locate("scores")

    def load(self, x: Any, time: Any, mode: int, words: Words) -> bool:
        """Return whether the record can take this path.

        If not, the general one says what is wrong.
        """
        try:
            numbers = values = self._values_of[type(x)](x)
            if self._texts:
                numbers, values = self._coded(values, words)
            if not isfinite(sum(numbers)):
                return False
            seconds = nan if time is None else read_time(time)
            self._write(self._arena, self._row_at, seconds, NONE, *values)
        except (LookupError, TypeError, ValueError, OverflowError, struct.error):
            return False
        if len(x) != self._width:
            return False
        table = self._table
        table[_MODE], table[_DONE] = mode, 0
        return True

    def score(self) -> float:
        score: float = _read_score(self._arena, self._score_at)[0]
        return score

    def _coded(self, given: Sequence[Any], words: Words) -> tuple[list[Any], list[Any]]:
        """Return the values with 0 for each text, and with its code."""
        numbers, values = list(given), list(given)
        for i, kind in self._texts:
            if type(values[i]) is str:
                values[i], numbers[i] = words.code_of(values[i]), 0
            elif kind == TEXT:
                raise ValueError
        return numbers, values
