"""The records that the report keeps: a sample for the map, and the latest, for late verdicts."""

from bisect import bisect_right
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._records.pipeline import ScoredTable
from .._records.table import Table
from .sample import Sample
from .wording import short

SAMPLE_SIZE = 5000
MAX_COLUMNS = 128
RECENT_BYTES = 16 << 20
_LONGEST_TEXT = 200
_BLOCK_OVERHEAD_BYTES = 500


class Record(NamedTuple):
    """A record's values in the report's columns, and under edit distance the start of its text."""

    values: NDArray[np.float64]
    text: str | None


class Block(NamedTuple):
    """One batch's records, of all models, in the order of the input."""

    places: NDArray[np.int64]
    scores: NDArray[np.float64]
    times: NDArray[np.float64]
    values: NDArray[np.float64]
    texts: list[str]

    @property
    def bytes(self) -> int:
        numbers = 3 * self.places.nbytes + self.values.nbytes
        return _BLOCK_OVERHEAD_BYTES + numbers + _LONGEST_TEXT * len(self.texts)

    def find(self, place: int) -> Record | None:
        row = int(self.places.searchsorted(place))
        return self.record(row) if place in self.places[row : row + 1] else None

    def record(self, row: int) -> Record:
        return Record(self.values[row].copy(), self.texts[row] if self.texts else None)


class Records:
    """`columns` are the first record's features. Text has one column, its length."""

    def __init__(self) -> None:
        self.count = 0
        self.columns: tuple[str, ...] = ()
        self.sample: Sample[Record] = Sample(SAMPLE_SIZE)
        self._recent: deque[Block] = deque()
        self._recent_bytes = 0

    def add(self, scored: list[ScoredTable]) -> Block:
        while self._recent_bytes > RECENT_BYTES and len(self._recent) > 1:
            self._recent_bytes -= self._recent.popleft().bytes
        block = self._merge(scored)
        self._recent.append(block)
        self._recent_bytes += block.bytes
        self.count += len(block.places)
        self.sample.offer_many(block.places, block.record)
        return block

    def find(self, place: int) -> Record | None:
        """Look in the newest block, and then in the others as if they came in order."""
        if not self._recent:
            return None
        index = bisect_right(self._recent, place, key=lambda block: block.places[0])
        return self._recent[-1].find(place) or self._recent[index - 1].find(place)

    def _merge(self, scored: list[ScoredTable]) -> Block:
        tables = [part.table for part in scored]
        is_text = tables[0].values.ndim == 1
        if not self.columns:
            self.columns = ("length of the text",) if is_text else tables[0].columns[:MAX_COLUMNS]
        places = np.concatenate([table.places for table in tables])
        order = places.argsort()
        if is_text:
            texts = np.concatenate([table.values for table in tables])[order].tolist()
            values = np.array([[len(text)] for text in texts], dtype=np.float64)
        else:
            texts = []
            values = np.concatenate([self._in_columns(table) for table in tables])[order]
        return Block(
            places[order],
            np.concatenate([part.scores for part in scored])[order],
            np.concatenate([table.times for table in tables])[order],
            values,
            [short(text, _LONGEST_TEXT) for text in texts],
        )

    def _in_columns(self, table: Table) -> NDArray[np.float64]:
        if table.columns == self.columns:
            return table.values
        by_name = dict(zip(table.columns, table.values.T, strict=True))
        absent = np.full(len(table), np.nan)
        return np.column_stack([by_name.get(name, absent) for name in self.columns])
