"""`--every`: from events to a series of their count and means, by the events' own time."""

import heapq
import math
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from ..decode.flat_json import Record
from ..errors import Rejection
from ..values.names import count_name
from .table import Table

# A series that has ended gets this many empty intervals and is then forgotten. The second limit
# keeps one record with a wrong date from costing as much.
_MOST_EMPTY = 1000
_EMPTY_FOR_A_RECORD = 32
_COVERED = 0.9  # The input must span this much of an interval for a low count to mean anything.
_FARTHEST = 5e10  # Seconds from 1970, in either direction, that a calendar can show.


class _Open(Struct):
    """`sums` has each feature's sum, and its number of values."""

    place: int
    count: int = 0
    sums: dict[str, list[float]] = {}


class _Series(Struct):
    """Intervals are numbered from 1970. Those before `next` are closed."""

    next: int
    open: dict[int, _Open] = {}
    records: int = 0
    empty: int = 0
    last_count: int | None = None


class IntervalState(Struct):
    """`series` is by the model's name, which is empty for the shared one."""

    series: dict[str, _Series] = {}
    features: tuple[str, ...] = ()
    previous: float | None = None
    earliest: float = math.inf
    latest: float = -math.inf


class _Closed(NamedTuple):
    model: str
    start: float
    interval: _Open
    is_partial: bool
    cause: int


class Intervals:
    """An interval closes when two records in a row are past its end by `lateness`.

    One record with a time far ahead therefore closes nothing.
    """

    def __init__(self, every: float, lateness: float, state: IntervalState) -> None:
        self._every, self._lateness, self.state = every, lateness, state
        self._due = sorted((series.next, name) for name, series in state.series.items())
        self._last_place = 0

    def places(self) -> set[int]:
        series = self.state.series.values()
        return {interval.place for one in series for interval in one.open.values()}

    def add(self, table: Table) -> Iterator[Table | Rejection]:
        """The records that come too late, and the intervals that the others close."""
        state = self.state
        closed: list[_Closed] = []
        state.features = table.columns
        rows = zip(table.models, table.times.tolist(), table.values.tolist(), strict=True)
        for row, (model, time, values) in enumerate(rows):
            place = table.places[row]
            cause = self._last_place = (table.causes or table.places)[row]
            if problem := self._count("" if model is None else str(model), time, values, place):
                yield Rejection(place, problem, table.records[row])
                continue
            clock = time if state.previous is None else min(time, state.previous)
            state.previous = time
            state.earliest, state.latest = min(state.earliest, time), max(state.latest, time)
            if (self._due[0][0] + 1) * self._every + self._lateness <= clock:
                closed += self._close(math.floor((clock - self._lateness) / self._every), cause)
        yield from self._table(closed)

    def flush(self) -> Iterator[Table]:
        """Close each series at its own last record: the end of the input is no silence."""
        yield from self._table(list(self._close(None, self._last_place)))

    def _count(self, name: str, time: float, values: list[float], place: int) -> str | None:
        if abs(time) + self._every > _FARTHEST:
            return "its time is too far from today for --every; see --time-format"
        index = math.floor(time / self._every)
        series = self.state.series.get(name)
        if series is None or (index < series.next and series.last_count is None):
            series = self.state.series.setdefault(name, _Series(index))
            series.next = index
            heapq.heappush(self._due, (index, name))
        if index < series.next:
            return f"its interval, from {_moment(index * self._every)}, has closed; see --lateness"
        interval = series.open.get(index) or series.open.setdefault(index, _Open(place))
        interval.count += 1
        series.records += 1
        for feature, value in zip(self.state.features, values, strict=True):
            if not math.isnan(value):
                total = interval.sums.get(feature) or interval.sums.setdefault(feature, [0.0, 0.0])
                total[0] += value
                total[1] += 1
        return None

    def _close(self, end: int | None, cause: int) -> Iterator[_Closed]:
        """The intervals before `end`, in the order of their times."""
        due, all_series = self._due, self.state.series
        while due and (end is None or due[0][0] < end):
            index, name = heapq.heappop(due)
            if (series := all_series.get(name)) is None or series.next != index:
                continue  # An earlier record has since moved its start.
            interval = series.open.pop(index, None) or _Open(cause)
            series.empty = 0 if interval.count else series.empty + 1
            series.next = index + 1
            has_ended = series.empty > min(_MOST_EMPTY, _EMPTY_FOR_A_RECORD * series.records)
            if not has_ended:
                start = index * self._every
                is_partial = self._is_partial(start, interval.count, series.last_count)
                series.last_count = interval.count
                yield _Closed(name, start, interval, is_partial, cause)
            elif series.open:
                series.next = min(series.open) if end is None else min(*series.open, end)
            if series.open or not (has_ended or end is None):
                heapq.heappush(due, (series.next, name))
            else:
                del all_series[name]

    def _is_partial(self, start: float, count: int, last_count: int | None) -> bool:
        covered = min(start + self._every, self.state.latest) - max(start, self.state.earliest)
        return covered < _COVERED * self._every and (last_count is None or count < last_count)

    def _table(self, closed: list[_Closed]) -> Iterator[Table]:
        features = self.state.features
        counted = count_name(features)
        closed = [one for one in closed if one.interval.sums or not one.is_partial]
        if not closed:
            return
        values = np.full((len(closed), 1 + len(features)), np.nan)
        records: list[Record] = []
        for row, (model, start, interval, is_partial, _) in enumerate(closed):
            means = {name: total / count for name, (total, count) in interval.sums.items()}
            values[row, 0] = math.nan if is_partial else interval.count
            values[row, 1:] = [means.get(name, math.nan) for name in features]
            named = {"model": model} if model else {}
            records.append({"interval": _moment(start), **named, counted: interval.count, **means})
        yield Table(
            (counted, *features),
            values,
            [one.interval.place for one in closed],
            [None] * len(closed),
            [None] * len(closed),
            [one.model or None for one in closed],
            np.array([one.start for one in closed], dtype=np.float64),
            records,
            [one.cause for one in closed],
        )


def _moment(seconds: float) -> str:
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)
    return moment.isoformat().replace("+00:00", "Z")
