"""From messages to what the models take: the steps before any verdict."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from msgspec import Struct, field, structs

from ..decode.entry import Id, key_text
from ..errors import Gap, Message, Rejection
from ..schema.choice import Choice
from ..settings import Settings
from .extractor import Batch, Extractor, Step, Tombstone
from .fields import FieldState
from .first_records import FirstRecords
from .increases import Increases, Total
from .intervals import Intervals, IntervalState, LaneOf
from .table import Table
from .watermarks import CaughtUp, Pace, Watermarks, WatermarkState


class IntakeState(Struct):
    """Without `fields`, they are yet to be chosen, from the records that are `held`."""

    fields: FieldState | None = None
    held: list[Message] = []
    intervals: IntervalState = field(default_factory=IntervalState)
    watermarks: WatermarkState = field(default_factory=WatermarkState)
    totals: dict[str, Total] = {}


class SetAside(Struct, kw_only=True):
    """The records of a batch that no model has had.

    Attributes
    ----------
    rejections, skipped
        In the order of the input, however it was cut into batches.
    unscored
        How many more records were accepted than were scored, since some wait or are summed up.
    """

    rejections: list[Rejection] = []
    skipped: list[Gap] = []
    unscored: int = 0


def usual_pace(settings: Settings) -> Pace | None:
    every, lateness = settings.every, settings.lateness
    return Pace(every, every if lateness is None else lateness) if every else None


class Intake:
    """Yields tables and tombstones in order, and notes all else in the aside.

    `topic_of` gives the topic of a place, or None if it is not in Kafka.
    """

    def __init__(
        self,
        settings: Settings,
        state: IntakeState,
        lane_of: LaneOf,
        topic_of: Callable[[int], str | None],
    ) -> None:
        self._settings = settings
        self._topic_of = topic_of
        self._is_former = bool(state.fields and state.fields.is_former)
        self._reader: Extractor | FirstRecords = (
            Extractor(settings, state.fields)
            if state.fields
            else FirstRecords(settings, state.held)
        )
        self.watermarks = Watermarks(state.watermarks)
        self._increases = Increases(state.totals, settings.most_series)
        self._intervals = None
        if pace := usual_pace(settings):
            if state.fields and state.fields.is_unordered and settings.lateness is None:
                pace = pace._replace(lateness=math.inf)
            self._intervals = Intervals(pace, state.intervals, self.watermarks, lane_of)

    @property
    def choice(self) -> Choice:
        reader = self._reader
        return reader.choice if isinstance(reader, FirstRecords) else reader.state.choice

    @property
    def state(self) -> IntakeState:
        intervals = self._intervals.state if self._intervals else IntervalState()
        if isinstance(self._reader, FirstRecords):
            return IntakeState(None, self._reader.held, intervals, self.watermarks.state)
        return IntakeState(
            self._reader.state, [], intervals, self.watermarks.state, self._increases.totals
        )

    def waiting_places(self) -> set[int]:
        """Return the places of the records that no model has had yet."""
        held = {message.place for message in self.state.held}
        return held | self._intervals.places() if self._intervals else held

    def take(self, batch: Batch, aside: SetAside) -> Iterator[Table | Tombstone]:
        start = 0
        while isinstance(first := self._reader, FirstRecords) and start < len(batch.values):
            accepted = first.accepted
            yield from self._sorted_out(first.add(batch, start), aside)
            aside.unscored += first.accepted - accepted
            start += 1
            if first.is_over:
                yield from self._release(first, aside)
        if isinstance(self._reader, Extractor):
            yield from self._sorted_out(self._reader.extract(batch.part(start)), aside)

    def flush(self, aside: SetAside) -> Iterator[Table | Tombstone]:
        """Decide on all that still waits, since the input has ended."""
        if isinstance(self._reader, FirstRecords):
            yield from self._release(self._reader, aside)
        if self._intervals:
            yield from self._counted(self._intervals, self._intervals.flush, aside)

    def catch_up(self, news: CaughtUp, place: int, aside: SetAside) -> Iterator[Table]:
        """Yield the intervals that close since some lanes have no more to give."""
        if intervals := self._intervals:
            yield from self._counted(intervals, partial(intervals.catch_up, news, place), aside)

    def _release(self, first: FirstRecords, aside: SetAside) -> Iterator[Table | Tombstone]:
        self._reader, steps = first.release()
        aside.unscored -= first.accepted
        yield from self._sorted_out(steps, aside)
        aside.rejections[:] = map(first.completed, aside.rejections)  # The models' too.

    def _sorted_out(self, steps: Iterable[Step], aside: SetAside) -> Iterator[Table | Tombstone]:
        for step in self._increases.in_steps(steps):
            if isinstance(step, Rejection):
                aside.rejections.append(step)
            elif isinstance(step, Gap):
                aside.skipped.append(step)
            elif isinstance(step, Tombstone):
                yield self._aimed(step)
            else:
                yield from self._for_models(step, aside)

    def _for_models(self, table: Table, aside: SetAside) -> Iterator[Table]:
        if self._settings.model_per_key:
            names: dict[bytes | None, Id] = {key: key_text(key) for key in set(table.keys) if key}
            table = structs.replace(table, models=list(map(names.get, table.keys)))
        if self._has_topics and any(table.keys):
            table = self._with_topics(table)
        if intervals := self._intervals:
            yield from self._counted(intervals, partial(intervals.add, table), aside)
        else:
            yield table

    @property
    def _has_topics(self) -> bool:
        """Whether records of several topics meet here, so that a key alone says too little."""
        return self.watermarks.state.has_lanes and not self._is_former

    def _prefix(self, place: int) -> bytes:
        return f"{self._topic_of(place)}/".encode() if self._has_topics else b""

    def _with_topics(self, table: Table) -> Table:
        """Where a record's key is its id, that stays the message's own."""
        ids, pairs = table.ids, zip(table.keys, table.places, strict=True)
        if self._settings.upsert or table.replaces:
            own = zip(ids, table.keys, strict=True)
            ids = [key_text(key) if id_ is None and key else id_ for id_, key in own]
        keys = [key and self._prefix(place) + key for key, place in pairs]
        return structs.replace(table, keys=keys, ids=ids)

    def _aimed(self, tombstone: Tombstone) -> Tombstone:
        """Return it with its key as the models know it, and as its series the only one to ask."""
        key, series = tombstone.key, tombstone.series if self._settings.finds_series else None
        if self._settings.model_per_key and key is not None:
            series = key_text(key)
        is_in_kafka = self._topic_of(tombstone.place) is not None
        prefix = self._prefix(tombstone.place) if is_in_kafka else tombstone.prefix
        key = key and self._prefix(tombstone.place) + key
        return structs.replace(tombstone, key=key, series=series, prefix=prefix)

    def _counted(
        self, intervals: Intervals, act: Callable[[], Iterator[Table | Rejection]], aside: SetAside
    ) -> Iterator[Table]:
        before, steps = intervals.accepted, act()
        aside.unscored += intervals.accepted - before
        for step in steps:
            if isinstance(step, Rejection):
                aside.rejections.append(step)
            else:
                aside.unscored -= len(step)
                yield step
