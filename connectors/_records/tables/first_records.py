"""The first records of a stream that cannot be read ahead.

They are held for as long as no model would speak, and then choose the fields together, as those
of a file do. Meanwhile a trial run says at once which of them cannot be used.
"""

import json
import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress

from msgspec import structs

from stream_callout import RecordError
from stream_callout._hosting import HostedAnnotator
from stream_callout._settings import SMALLEST_WINDOW

from ..decode import envelopes
from ..decode.entry import Entry
from ..errors import Gap, Message, Rejection
from ..limits import MAX_RECORD_BYTES
from ..schema import survey
from ..schema.choice import Choice
from ..schema.long_tables import is_named_like_a_series
from ..settings import Settings
from ..values.names import check_names, check_rules, split
from ..values.numbers import to_number
from ..values.roles import is_id
from ..values.times import is_date
from .extractor import Batch, Extractor, Step, Tombstone, model_names
from .fields import FieldState
from .table import Table, model_name

_JURY = 3  # The fewest records that outvote a stray one.
_MOST_BYTES = 4 * MAX_RECORD_BYTES


class FirstRecords:
    """`accepted` counts the held records that the trial has found usable."""

    def __init__(self, settings: Settings, held: Sequence[Message] = ()) -> None:
        self._settings = settings
        model = settings.model
        self._size = min(survey.SAMPLE_RECORDS, max(model.warmup, SMALLEST_WINDOW), model.window)
        self._sample: list[Entry] = []
        self._trial: Extractor | None = None
        self._told: set[int] = set()
        self._bytes = 0
        self._early_alerts = EarlyAlerts(settings)
        self._is_urgent = False
        self.held: list[Message] = []
        self.accepted = 0
        for message in held:
            self._hold(message)

    @property
    def choice(self) -> Choice:
        return self._trial.state.choice if self._trial else Choice.empty(self._settings)

    @property
    def is_over(self) -> bool:
        is_full = max(len(self._sample), len(self.held)) >= self._size or self._bytes > _MOST_BYTES
        return is_full or self._is_urgent

    def add(self, batch: Batch, index: int) -> list[Rejection | Gap]:
        """Take one message. Raises `InputError` once an option shows to be misspelt."""
        value, place = batch.values[index], batch.places[index]
        key = batch.keys[index] if batch.keys else None
        timestamp = batch.timestamps[index] if batch.timestamps else None
        try:
            envelopes.unwrap(value, self._settings.fields)
        except RecordError as error:
            return [Rejection(place, error.reason)]
        models = None
        if keeps := batch.keeps:
            names = model_names(self._settings, value, key)
            models = frozenset(name for name in names if keeps(place, name))
        if not (value is None or isinstance(value, bytes)):
            value = json.dumps(value, default=str, skipkeys=True).encode()
        return self._hold(Message(value, place, key, timestamp, models))

    def release(self) -> tuple[Extractor, list[Step]]:
        """Return the extractor for the stream, and what it makes of the held records."""
        check_names(self._settings, survey.names_in(self._sample), complete=False)
        extractor = Extractor(self._settings, self._surveyed())
        check_rules(self._settings, extractor.state.choice.features, complete=False)
        return extractor, list(self._untold(extractor, self.held))

    def completed(self, rejection: Rejection) -> Rejection:
        """Return a rejection with its message and its cause, if it is that of a held record."""
        for message in self.held:
            last = self.held[-1].place
            if message.place == rejection.place and rejection.cause in (None, last):
                return structs.replace(rejection, message=message, cause=last)
        return rejection

    def _hold(self, message: Message) -> list[Rejection | Gap]:
        self.held.append(message)
        self._bytes += len(message.value or b"")
        if message.value is not None:
            for entry in survey.entries_of(message.value, self._settings.fields):
                if len(self._sample) < self._size:
                    self._is_urgent |= self._early_alerts.stands_out(entry, message.key)
                self._sample.append(entry)
        if len(self._sample) >= self._size and survey.awaits_more_rounds(
            self._sample, self._settings
        ):
            self._size *= 2
        untried = [message]
        if self._trial is None:
            if len(self._sample) < _JURY:
                return []
            if not any(entry.series for entry in self._sample):  # Each has fields of its own.
                check_names(self._settings, survey.names_in(self._sample), complete=False)
            self._trial, untried = Extractor(self._settings, self._surveyed()), self.held
        steps = [] if self.is_over else list(self._untold(self._trial, untried))
        self.accepted += sum(len(step) for step in steps if isinstance(step, Table))
        unused = [step for step in steps if isinstance(step, Rejection | Gap)]
        self._told.update(step.place for step in unused)
        return unused

    def _surveyed(self) -> FieldState | None:
        settings = self._settings
        try:
            choice = survey.choose(self._sample, settings, settings.fields.decimal or ".")
        except RecordError:
            return None  # Each record will be refused for itself.
        return FieldState.surveyed(choice, self._sample, settings)

    def _untold(self, extractor: Extractor, messages: list[Message]) -> Iterator[Step]:
        at = {message.place: message for message in messages}
        batch = Batch(
            [message.value for message in messages],
            [message.place for message in messages],
            [message.key for message in messages],
            [message.timestamp for message in messages],
            lambda place, name: (models := at[place].models) is None or name in models,
        )
        for step in extractor.extract(batch):
            cause = messages[-1].place
            if isinstance(step, Table):
                yield structs.replace(step, causes=[cause] * len(step))
            elif isinstance(step, Tombstone):
                yield structs.replace(step, cause=cause)
            elif step.place not in self._told:
                yield step if isinstance(step, Gap) else self.completed(step)


class EarlyAlerts:
    """Tries the first records on models of their numbers, before any field is chosen."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._waiting: defaultdict[Hashable, list[dict[str, float]]] = defaultdict(list)
        self._models: dict[Hashable, HostedAnnotator] = {}
        self._has_breach = False

    def stands_out(self, entry: Entry, key: bytes | None = None) -> bool:
        """Note a record, and say whether its model would raise it during the warm-up."""
        decimal = self._settings.fields.decimal or "."
        numbers = {name: to_number(value, decimal) for name, value in entry.record.items()}
        waiting = self._waiting[name := self._model(entry, key, numbers)]
        waiting.append(
            {
                n: x
                for n, x in numbers.items()
                if x is not None and math.isfinite(x) and not is_id(n)
            }
        )
        self._has_breach = self._has_breach or self._settings.may_break_a_limit(waiting[-1])
        has_rounds = len(waiting) >= SMALLEST_WINDOW or name in self._models  # They show series.
        if self._has_breach and (has_rounds or entry.series or not self._settings.finds_series):
            return True
        if name not in self._models:
            if len(waiting) < SMALLEST_WINDOW:  # Most would-be models never get so far.
                return False
            size, sensitivity = 2 * survey.SAMPLE_RECORDS, self._settings.model.sensitivity
            self._models[name] = HostedAnnotator(
                size, warmup=size, sensitivity=sensitivity, series=False
            )
            self._models[name].allow_unknown_features()
        with suppress(Exception):  # The real model meets the same records, and tells what is wrong.
            return bool(self._models[name].insert_many(self._waiting.pop(name)).events)
        return False

    def _model(self, entry: Entry, key: bytes | None, numbers: dict[str, float | None]) -> Hashable:
        """While series are yet to be found, any text might name one."""
        settings, record = self._settings, entry.record
        if settings.model_per_key:
            return key
        if not settings.finds_series:
            return model_name(record, split(settings.fields.model_per, record))
        return entry.series or frozenset(
            (name, str(value))
            for name, value in record.items()
            if is_named_like_a_series(name)
            or (numbers[name] is None and not is_id(name) and not is_date(value))
        )
