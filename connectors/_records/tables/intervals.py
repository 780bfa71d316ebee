"""`--every`: from events to a series of their count and means, by the events' own time."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import chain
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec import Struct

from ..decode.flat_json import Record
from ..errors import Message, Rejection
from ..values.names import count_name
from .table import Table
from .watermarks import ONLY_LANE, CaughtUp, Held, Pace, Verdict, Watermarks

LaneOf = Callable[[int], str]  # By a record's place.

WRONG_CLOCK = "its time is far from that of the records around it; mend its source's clock"
_TOO_FAR = "its time is too far from today for --every; see --time-format"

# A series that has ended gets this many empty intervals and is then forgotten. The second limit
# keeps one record with a wrong date from costing as much.
_MOST_EMPTY = 1000
_EMPTY_FOR_A_RECORD = 32
_COVERED = 0.9  # The input must span this much of an interval for a low count to mean anything.
_FARTHEST = 5e10  # Seconds from 1970, in either direction, that a calendar can show.


class _Open(Struct):
    """`sums` has a feature's sum and its number of values, for one lane after another.

    `place` is that of the `first` record by time and lane. So the order of the lanes plays no part.
    """

    place: int
    count: int = 0
    sums: dict[str, list[float]] = {}
    first: tuple[float, str] = (-math.inf, ONLY_LANE)
    lanes: list[str] = []

    def add(self, lane: str, values: Iterable[tuple[str, float]]) -> None:
        if lane not in self.lanes:
            self.lanes.append(lane)
        self.count += 1
        at = 2 * self.lanes.index(lane)
        for feature, value in values:
            if value == value:
                sums = self.sums.get(feature) or self.sums.setdefault(feature, [])
                if len(sums) <= at:
                    sums += [0.0] * (at + 2 - len(sums))
                sums[at] += value
                sums[at + 1] += 1

    def means(self) -> dict[str, float]:
        """Add the lanes in a fixed order, since a sum of floats depends on it."""
        return {name: sum(sorted(own[::2])) / sum(own[1::2]) for name, own in self.sums.items()}


class _Series(Struct):
    """Intervals are numbered from 1970. Those before `next` are closed.

    Attributes
    ----------
    place
        That of its latest closed interval, which an empty one takes over.
    behind
        The time of its latest record, if it began long before the stream's time. Then its own
        records close its intervals, until it has caught up, or stops while the stream goes on.
    heard_at
        The stream's time at that record.
    """

    next: int
    open: dict[int, _Open] = {}
    records: int = 0
    empty: int = 0
    last_count: int | None = None
    place: int | None = None
    behind: float | None = None
    heard_at: float = 0.0


class IntervalState(Struct):
    """`series` is by the model's name, which is empty for the shared one."""

    series: dict[str, _Series] = {}
    features: tuple[str, ...] = ()
    earliest: float = math.inf
    latest: float = -math.inf


class _Closed(NamedTuple):
    model: str
    start: float
    interval: _Open
    is_partial: bool
    cause: int


class Intervals:
    """An interval closes when the stream's time is past its end by the lateness.

    Attributes
    ----------
    accepted
        How many records have been counted.
    """

    def __init__(
        self, pace: Pace, state: IntervalState, watermarks: Watermarks, lane_of: LaneOf
    ) -> None:
        self._every, self._lateness = self._pace = pace
        self.state, self._watermarks, self._lane_of = state, watermarks, lane_of
        self.accepted = 0
        self._due = sorted((series.next, name) for name, series in state.series.items())
        self._behind = {name: one for name, one in state.series.items() if one.behind is not None}
        self._closed: list[_Closed] = []
        self._rejections: list[Rejection] = []
        self._cause = 0
        watermarks.set_pace(pace)
        begun = [one.next for one in state.series.values() if one.last_count is not None]
        if begun and not watermarks.state.lanes:  # Format 2 has no watermarks.
            watermarks.start_at(min(begun) * self._every + self._lateness)
        self._time = watermarks.state.time

    def places(self) -> set[int]:
        series = self.state.series.values()
        last = {one.place for one in series if one.place is not None}
        held = {record.place for record in self._watermarks.held()}
        return last | held | {interval.place for one in series for interval in one.open.values()}

    def add(self, table: Table) -> Iterator[Table | Rejection]:
        """Yield the records that cannot be counted, and the intervals that the others close."""
        watermarks, is_timely = self._watermarks, self._lateness < math.inf
        self.state.features = features = table.columns
        rows = zip(table.models, table.times.tolist(), table.values.tolist(), strict=True)
        for row, (model, time, values) in enumerate(rows):
            place, self._cause = table.places[row], (table.causes or table.places)[row]
            name, lane = "" if model is None else str(model), self._lane_of(place)
            pairs, held = zip(features, values, strict=True), None
            if abs(time) + self._every > _FARTHEST:
                self._rejections.append(table.rejection(row, _TOO_FAR))
                continue
            if is_timely and watermarks.is_far(lane, time):
                json = msgspec.json.encode(table.records[row], enc_hook=str)
                held = Held(time, place, name, dict(pairs), table.keys[row], json)
            elif problem := self._count(name, time, pairs, place, lane):
                self._rejections.append(table.rejection(row, problem))
            if is_timely:
                self._follow(watermarks.see(lane, time, held))
        return self._results()

    def catch_up(self, news: CaughtUp, cause: int) -> Iterator[Table | Rejection]:
        self._cause = cause
        self._follow(self._watermarks.catch_up(news))
        return self._results()

    def flush(self) -> Iterator[Table | Rejection]:
        """Close each series at its own last record: the end of the input is no silence."""
        self._follow(self._watermarks.flush())
        for name, series in list(self._behind.items()):
            self._rejoin(name, series)
        self._close(math.inf)
        return self._results()

    def _follow(self, verdicts: list[Verdict]) -> None:
        for held, lane, is_believed in verdicts:
            problem: str | None = WRONG_CLOCK
            if is_believed:
                problem = self._count(held.model, held.time, held.values.items(), held.place, lane)
            if problem:
                record = msgspec.json.decode(held.json)
                message = Message(held.json, held.place, held.key)
                self._rejections.append(
                    Rejection(held.place, problem, record, message, self._cause)
                )
        before, self._time = self._time, self._watermarks.state.time
        if self._behind and self._time // self._every != before // self._every:
            for name, series in list(self._behind.items()):
                if self._time > series.heard_at + self._pace.near:
                    self._rejoin(name, series)
        if self._due and (self._due[0][0] + 1) * self._every + self._lateness <= self._time:
            self._close(self._end_by(self._time))

    def _end_by(self, time: float) -> float:
        """Return the first interval that is still open at a time."""
        return (time - self._lateness) // self._every

    def _count(
        self, name: str, time: float, values: Iterable[tuple[str, float]], place: int, lane: str
    ) -> str | None:
        state, index = self.state, math.floor(time / self._every)
        series = state.series.get(name)
        if series is None or (index < series.next and series.last_count is None):
            if series is None and time < self._time - self._pace.near:
                series = state.series[name] = self._behind[name] = _Series(index, behind=time)
            series = state.series.setdefault(name, _Series(index))
            series.next = index
            heapq.heappush(self._due, (index, name))
        if index < series.next:
            return f"its interval, from {_moment(index * self._every)}, has closed; see --lateness"
        interval = series.open.get(index) or series.open.setdefault(index, _Open(place))
        if not interval.count or (time, lane) < interval.first:
            interval.place, interval.first = place, (time, lane)
        interval.add(lane, values)
        state.earliest, state.latest = min(state.earliest, time), max(state.latest, time)
        self.accepted += 1
        if series.behind is not None:
            own, series.behind, series.heard_at = min(time, series.behind), time, self._time
            if own >= self._time - self._pace.reach:
                self._rejoin(name, series)
            while series.behind is not None and series.open and series.next < self._end_by(own):
                self._close_next(name, series)
        return None

    def _rejoin(self, name: str, series: _Series) -> None:
        self._behind.pop(name).behind = None
        heapq.heappush(self._due, (series.next, name))

    def _close(self, end: float) -> None:
        """Close the intervals before `end`, in the order of their times."""
        due, all_series = self._due, self.state.series
        while due and due[0][0] < end:
            index, name = heapq.heappop(due)
            series = all_series.get(name)
            if series is None or series.next != index or series.behind is not None:
                continue  # An earlier record has since moved its start, or it has its own time.
            self._close_next(name, series)
            if series.open or (series.last_count is not None and end < math.inf):
                heapq.heappush(due, (series.next, name))
            else:
                del all_series[name]

    def _close_next(self, name: str, series: _Series) -> None:
        """A series that has been empty for long has ended. Any later record begins it anew."""
        place = self._cause if series.place is None else series.place
        interval = series.open.pop(series.next, None) or _Open(place)
        start = series.next * self._every
        series.records, series.place = series.records + interval.count, interval.place
        series.empty = 0 if interval.count else series.empty + 1
        series.next += 1
        if series.empty > min(_MOST_EMPTY, _EMPTY_FOR_A_RECORD * series.records):
            series.records, series.empty, series.last_count = 0, 0, None
            series.next = min(series.open, default=series.next)
        else:
            is_partial = self._is_partial(start, interval.count, series.last_count)
            series.last_count = interval.count
            self._closed.append(_Closed(name, start, interval, is_partial, self._cause))

    def _results(self) -> Iterator[Table | Rejection]:
        rejections, closed, self._rejections, self._closed = self._rejections, self._closed, [], []
        return chain(rejections, self._table(closed))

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
            means = interval.means()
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
