"""From messages to what the models take: the steps before any verdict."""

import math
from collections.abc import Iterable, Iterator

from msgspec import Struct, field, structs

from .choice import Choice
from .entry import Id
from .errors import Gap, Message, Rejection
from .extractor import Batch, Extractor, Step, Tombstone
from .fields import FieldState
from .intervals import Intervals, IntervalState
from .model import key_text
from .opening import Opening
from .outcome import Outcome
from .settings import Settings
from .table import Table


class IntakeState(Struct):
    """Without `fields`, they are yet to be chosen, from the records that are `held`."""

    fields: FieldState | None = None
    held: list[Message] = []
    intervals: IntervalState = field(default_factory=IntervalState)


class Intake:
    """Yields tables and tombstones in order, and notes all else in the outcome."""

    def __init__(self, settings: Settings, state: IntakeState) -> None:
        self._settings = settings
        self._reader: Extractor | Opening = (
            Extractor(settings, state.fields) if state.fields else Opening(settings, state.held)
        )
        self._intervals = None
        if settings.every:
            is_unordered = state.fields is not None and state.fields.is_unordered
            usual = math.inf if is_unordered else settings.every
            lateness = usual if settings.lateness is None else settings.lateness
            self._intervals = Intervals(settings.every, lateness, state.intervals)

    @property
    def choice(self) -> Choice:
        reader = self._reader
        return reader.choice if isinstance(reader, Opening) else reader.state.choice

    @property
    def state(self) -> IntakeState:
        intervals = self._intervals.state if self._intervals else IntervalState()
        if isinstance(self._reader, Opening):
            return IntakeState(None, self._reader.held, intervals)
        return IntakeState(self._reader.state, [], intervals)

    def waiting_places(self) -> set[int]:
        """Of the records that no model has had yet."""
        held = {message.place for message in self.state.held}
        return held | self._intervals.places() if self._intervals else held

    def take(self, batch: Batch, outcome: Outcome) -> Iterator[Table | Tombstone]:
        start = 0
        while isinstance(opening := self._reader, Opening) and start < len(batch.values):
            accepted = opening.accepted
            yield from self._sorted_out(opening.add(batch, start), outcome)
            outcome.unscored += opening.accepted - accepted
            start += 1
            if opening.is_over:
                yield from self._release(opening, outcome)
        if isinstance(self._reader, Extractor):
            yield from self._sorted_out(self._reader.extract(batch.part(start)), outcome)

    def flush(self, outcome: Outcome) -> Iterator[Table | Tombstone]:
        """For the end of the input."""
        if isinstance(self._reader, Opening):
            yield from self._release(self._reader, outcome)
        for table in self._intervals.flush() if self._intervals else ():
            outcome.unscored -= len(table)
            yield table

    def _release(self, opening: Opening, outcome: Outcome) -> Iterator[Table | Tombstone]:
        self._reader, steps = opening.release()
        outcome.unscored -= opening.accepted
        yield from self._sorted_out(steps, outcome)
        outcome.rejections[:] = map(opening.completed, outcome.rejections)  # The models' too.

    def _sorted_out(self, steps: Iterable[Step], outcome: Outcome) -> Iterator[Table | Tombstone]:
        for step in steps:
            if isinstance(step, Rejection):
                outcome.rejections.append(step)
            elif isinstance(step, Gap):
                outcome.skipped.append(step)
            elif isinstance(step, Tombstone):
                yield step
            else:
                yield from self._for_models(step, outcome)

    def _for_models(self, table: Table, outcome: Outcome) -> Iterator[Table]:
        if self._settings.model_per_key:
            names: dict[bytes | None, Id] = {key: key_text(key) for key in set(table.keys) if key}
            table = structs.replace(table, models=list(map(names.get, table.keys)))
        if self._intervals is None:
            yield table
            return
        outcome.unscored += len(table)
        for step in self._intervals.add(table):
            if isinstance(step, Rejection):
                outcome.rejections.append(step)
                outcome.unscored -= 1
            else:
                outcome.unscored -= len(step)
                yield step
