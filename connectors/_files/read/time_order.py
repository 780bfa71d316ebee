"""Tells whether each model's records are in order of time, and sorts a file if they are not."""

import math
import pickle
import sqlite3
from collections.abc import Callable, Iterable, Iterator

from ..._records.decode.entry import Id
from ..._records.limits import DEFAULT_MAX_MODELS
from ..._records.tables.intervals import WRONG_CLOCK
from ..._records.tables.table import Table
from ..._records.tables.watermarks import ONLY_LANE, Held, Pace, Verdict, Watermarks, WatermarkState
from .content import Item, Unreadable

_MOST_MODELS = 10 * DEFAULT_MAX_MODELS  # Past this, the earlier ones are forgotten.
_LEAST_TREND = 0.25  # Chance gives about 0, and a file with two clocks at least 0.5.


class Order:
    """Follows the times of records.

    Attributes
    ----------
    late
        How many were older than one that their model had already had.
    """

    def __init__(self) -> None:
        self.late = 0
        self._latest: dict[Id, float] = {}
        self._model: Id = None
        self._changes = 0

    @property
    def is_by_model(self) -> bool:
        """Whether several models have had their records one after another."""
        return 1 < len(self._latest) > self._changes / 2

    def note(self, table: Table) -> None:
        latest = self._latest
        if len(latest) > _MOST_MODELS:
            latest.clear()
        for model, time in zip(table.models, table.times.tolist(), strict=True):
            if model != self._model:
                self._model, self._changes = model, self._changes + 1
            if time < latest.get(model, -math.inf):
                self.late += 1
            elif time == time:
                latest[model] = time


class Sorter:
    """Holds a file's items on disk. Once they are sorted, an item's place is its rank from 1."""

    def __init__(self) -> None:
        self.order = Order()
        self.count = 0
        self._database = sqlite3.connect("")  # An empty name gives a temporary file.
        self._database.execute("CREATE TABLE items (block, time, place, value)")
        self._blocks: dict[Id, int] = {}
        self._key = 0, -math.inf
        self._span = -math.inf, math.inf
        self._rises = 0  # Less the falls.

    def close(self) -> None:
        self._database.close()

    def add(self, items: list[Item], tabulate: Callable[[list[Item]], Iterable[Table]]) -> None:
        """An item that has no time, or cannot be used, stays with the one before it."""
        values = [pickle.dumps(value) for _, value in items]
        keys: dict[int, tuple[int, float]] = {}
        for table in tabulate(list(enumerate(value for _, value in items))):
            self.order.note(table)
            for row, model, time in zip(
                table.places, table.models, table.times.tolist(), strict=True
            ):
                if time == time:
                    keys[row] = self._block_of(model), time
        rows = []
        for row, (place, _) in enumerate(items):
            before, self._key = self._key, keys.get(row, self._key)
            self._rises += (self._key[1] > before[1]) - (self._key[1] < before[1])
            rows.append((*self._key, place, values[row]))
        self._database.executemany("INSERT INTO items VALUES (?, ?, ?, ?)", rows)
        self.count += len(rows)

    def sort(self, pace: Pace | None) -> None:
        """Series that follow each other stay so. Equal times go the way that the file does.

        With the `pace` of intervals, records beyond either end of the right times are rejected.
        """
        if pace and self.order.late and not self.order.is_by_model and not self._is_shuffled():
            self._span = -self._farthest(pace, -1), self._farthest(pace, 1)
        order = "time, rowid DESC" if self._rises < 0 else "time, rowid"
        if not self.order.late:
            order = "rowid"
        elif self.order.is_by_model:
            order = f"block, {order}"
        self._database.execute(f"CREATE TABLE sorted AS SELECT * FROM items ORDER BY {order}")
        self._database.execute("DROP TABLE items")

    def items(self) -> Iterator[Item]:
        earliest, latest = self._span
        for rank, time, value in self._database.execute(
            "SELECT rowid, time, value FROM sorted ORDER BY rowid"
        ):
            is_wrong = -math.inf < time < earliest or time > latest
            yield rank, Unreadable(WRONG_CLOCK) if is_wrong else pickle.loads(value)

    def place_in_file(self, rank: int) -> int:
        query = "SELECT place FROM sorted WHERE rowid = ?"
        place: int = self._database.execute(query, [rank]).fetchone()[0]
        return place

    def _is_shuffled(self) -> bool:
        """Return whether the times go neither up nor down. Then no wrong clock can be seen."""
        query = """SELECT avg((later.time > items.time) - (later.time < items.time))
            FROM items JOIN items AS later ON later.rowid = items.rowid + ?"""
        trend: float = self._database.execute(query, [self.count // 4]).fetchone()[0]
        return abs(trend) < _LEAST_TREND

    def _farthest(self, pace: Pace, sign: int) -> float:
        """Return the greatest time that a stream would believe, or with -1 the same backwards.

        Once they are sorted, nothing tells records with a wrong clock from those after a gap.
        """
        watermarks = Watermarks(WatermarkState())
        watermarks.set_pace(pace)
        way = "ASC" if (self._rises >= 0) == (sign > 0) else "DESC"
        query = f"SELECT time * ? FROM items WHERE time > ? ORDER BY rowid {way}"

        def verdicts() -> Iterator[Verdict]:
            for (time,) in self._database.execute(query, [sign, -math.inf]):
                if watermarks.is_far(ONLY_LANE, time):
                    yield from watermarks.see(ONLY_LANE, time, Held(time))
                else:
                    yield Verdict(Held(time), ONLY_LANE, is_believed=True)
                    yield from watermarks.see(ONLY_LANE, time)
            yield from watermarks.flush()

        return max((one.record.time for one in verdicts() if one.is_believed), default=math.inf)

    def _block_of(self, model: Id) -> int:
        if len(self._blocks) < _MOST_MODELS:
            return self._blocks.setdefault(model, len(self._blocks))
        return self._blocks.get(model, _MOST_MODELS)
