"""Records in, events out: the steps that files and Kafka share."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import starmap
from operator import attrgetter
from typing import Self

import msgspec

from stream_callout import SnapshotError

from .errors import Rejection
from .models.events import KafkaSource, Source
from .models.failures import failure_reason
from .models.heartbeat import HeartbeatState
from .models.model import Emitted, Latest, Model, SavedModel
from .models.outcome import Outcome, Sourcing
from .models.roster import Roster
from .models.saving import Saved, carried_over, incompatible
from .models.series_notices import SeriesNotices
from .models.silences import Silences
from .models.steering import Picks, Steering
from .models.usage import Usage
from .schema.choice import Choice
from .settings import Settings
from .tables.extractor import DEFAULT_MODEL, Batch, Tombstone
from .tables.fields import FieldState
from .tables.intake import Intake, IntakeState
from .tables.table import Table
from .tables.watermarks import ONLY_LANE, Watermarks

__all__ = ["DEFAULT_MODEL", "Outcome", "Pipeline"]

_ROLL_CALL = 16  # Records of one model. By then the others have most likely had one.


class Pipeline:
    """The models of one file or one partition. Its output depends on its input alone.

    Parameters
    ----------
    settings
        Raises `ValueError` if an annotator would.
    locate
        Makes an event's `source` from a place.
    name
        The name of the one model, or of the model for records that lack the key or the field.
    fields
        What a look ahead has shown of the fields. Without it the first records choose them.
    """

    def __init__(
        self,
        settings: Settings,
        locate: Callable[[int], Source],
        name: str = DEFAULT_MODEL,
        fields: FieldState | None = None,
    ) -> None:
        self.settings = settings
        self._locate = locate
        self._name = name
        self._keeps_bands = False
        self._steering = Steering(settings)
        self._unwanted: list[str] = []  # Models that a new rule ignores.
        self._intake = self._new_intake(settings, IntakeState(fields))
        self._roster = Roster(self._new_model, self._sourcing, self._steer)
        self._models = self._roster.models
        self._silences = Silences(self._roster, HeartbeatState())
        self._series_notices = SeriesNotices()
        Model.new(settings)

    @property
    def choice(self) -> Choice:
        return self._intake.choice

    @property
    def watermarks(self) -> Watermarks:
        return self._intake.watermarks

    @property
    def model_count(self) -> int:
        return len(self._models) or int(bool(self._intake.waiting_places()))

    @property
    def usage(self) -> Usage:
        return self._roster.usage._replace(models=self.model_count)

    @property
    def failures(self) -> int:
        """How many models have raised an unexpected error, and were replaced. It is not saved."""
        return self._roster.failures

    @property
    def has_met_its_models(self) -> bool:
        return any(model.annotator.seq >= _ROLL_CALL for model in self._models.values())

    def __contains__(self, name: object) -> bool:
        return name in self._models

    def unmatched_rules(self) -> list[str]:
        """Return a line for each rule that has picked no model so far."""
        return self._steering.unmatched()

    def rules_of(self, name: str) -> list[str]:
        """Return the titles of the rules that pick a model."""
        return [self.settings.rules[i].title(i) for i in self._picks(name, self._steering)]

    def keep_bands(self) -> None:
        """From now on, outcomes and `latest` have the bands of each series."""
        self._keeps_bands = True
        for model in self._models.values():
            model.keep_bands()

    def latest(self) -> dict[str, Latest]:
        return {name: model.latest for name, model in self._models.items() if model.latest}

    def traits(self) -> dict[str, dict[str, str]]:
        """Return by model the text fields that all of its records agree in."""
        roles = self.choice.roles
        return {name: m.traits.at(m.annotator.seq, roles) for name, m in self._models.items()}

    def held_models(self) -> list[Sourcing]:
        """Return the models, to be asked about and not changed."""
        return list(map(self._roster.sourcing, self._models))

    def tracked_places(self) -> set[int]:
        """Holds the place of every record that a later event can be about."""
        learned = {place for model in self._models.values() for place in model.places}
        return learned | self._intake.waiting_places()

    def process(self, batch: Batch) -> Outcome:
        """Take a batch. Raises `InputError` if the first records show an option to be misspelt."""
        outcome = Outcome()
        while self._unwanted and batch.places:
            self._drop(self._unwanted.pop(), min([batch.places[0], *batch.news]), outcome)
        self._run(self._steps(batch, outcome), outcome)
        return outcome

    def flush(self) -> Outcome:
        """Judge all that waits, and the records of models that are warming up: a file has ended."""
        outcome = Outcome()
        self._run(self._intake.flush(outcome), outcome)
        for name, model in self._models.items():
            with self._roster.guarding(name, model.last_place, outcome):
                self._roster.emit(name, model.flush(), outcome)
                outcome.news += self._roster.sourcing(name).ended("stopped", model.last_place)
        self._say_if_series(self._models, outcome, is_at_end=True)
        return outcome

    def find(
        self, name: str | None, id_: str | None, places: Sequence[int] | None
    ) -> list[tuple[str, int]]:
        """Return the model and the seq of each record that has all that is given.

        Events give a seq as the id of a record that has none. That counts only beside a `name`.
        """
        return [
            (own, seq)
            for own in (self._models if name is None else self._models.keys() & {name})
            for seq in self._models[own].ids.find(id_, places, may_be_seq=name is not None)
        ]

    def mark_normal(self, name: str, seq: int, *, cluster: bool = True) -> Outcome:
        """Dismiss a record for good, or end the silence that follows it.

        Raises `KeyError` if the model or the record is unknown. If the model fails, the outcome has
        a rejection for the mark.
        """
        model = self._models[name]
        if seq == model.annotator.silence >= 0:
            self._silences.heartbeats.forget(name)
            return self._mark(name, model.accept_silence)
        return self._mark(name, lambda: model.mark_normal(seq, cluster=cluster))

    def mark_outlier(self, name: str, seq: int) -> Outcome:
        """Confirm a record. It fails as `mark_normal` does."""
        return self._mark(name, lambda: self._models[name].mark_outlier(seq))

    def _mark(self, name: str, mark: Callable[[], list[Emitted]]) -> Outcome:
        outcome, model = Outcome(), self._models[name]
        try:
            self._roster.emit(name, mark(), outcome)
        except KeyError:
            raise
        except Exception as error:
            outcome.rejections.append(Rejection(model.last_place, failure_reason(name, error)))
            self._roster.replace(name, error, model.last_place, outcome)
        return outcome

    def retire(self, name: str) -> Outcome:
        """Say that a series has ended, or is about to. Raises `KeyError` if it is unknown."""
        return self._silences.retire(name)

    def reconfigure(self, settings: Settings) -> None:
        """Go on under other settings. Raises `SnapshotError` if the models could not."""
        state = carried_over(Saved(self.settings, self._intake.state), settings)
        steering, before = Steering(settings), self.settings
        if (settings.for_library, settings.rules) != (before.for_library, before.rules):
            try:
                annotators = [
                    model.under(steering.settings_for(self._picks(name, steering)))
                    for name, model in self._models.items()
                ]
            except ValueError:
                raise incompatible(self.settings, settings) from None
            for model, annotator in zip(self._models.values(), annotators, strict=True):
                model.adopt(annotator)
        self.settings, self._intake = settings, self._new_intake(settings, state)
        self._steering = steering
        self._take_up_rules()

    def save(self) -> Iterator[bytes]:
        """Yield the state in parts, one a model, so that it is never in memory twice."""
        yield msgspec.msgpack.encode(
            Saved(self.settings, self._intake.state, self._silences.heartbeats.state)
        )
        yield from starmap(_saved_model, self._models.items())

    def save_changes(
        self, on_failure: Callable[[Outcome], object], *, whole: bool = False
    ) -> Iterator[tuple[str | None, bytes | None]]:
        """Yield the parts of `save` by model. Unless `whole`, one that has not changed is None.

        A model that cannot be saved is replaced, and `on_failure` gets the ends of its incidents.
        """
        yield None, next(self.save())
        for name, model in self._models.items():
            try:
                part = _saved_model(name, model) if whole or model.is_changed else None
            except Exception as error:
                self._roster.replace(name, error, model.last_place, outcome := Outcome())
                on_failure(outcome)
                part = _saved_model(name, self._models[name])
            yield name, part

    def mark_saved(self) -> None:
        for model in self._models.values():
            model.is_changed = False

    @classmethod
    def restore(
        cls, parts: Iterator[bytes], locate: Callable[[int], Source], name: str = DEFAULT_MODEL
    ) -> Self:
        """Return a pipeline with the settings that it was saved with. May raise `SnapshotError`.

        Whoever stores the parts gives them a version and a checksum.
        """
        try:
            saved = Saved.decode(next(parts, b""))
            pipeline = cls(saved.settings, locate, name)
            pipeline._intake = pipeline._new_intake(saved.settings, saved.intake)
            pipeline._silences = Silences(pipeline._roster, saved.watch)
            for part in parts:
                model_name, model = msgspec.msgpack.decode(part, type=tuple[str, SavedModel])
                pipeline._models[model_name] = Model.restore(model, upsert=saved.settings.upsert)
        except msgspec.DecodeError as error:
            raise SnapshotError(f"the saved state is malformed: {error}") from None
        pipeline._take_up_rules()
        pipeline._silences.await_their_ends()
        return pipeline

    def _picks(self, name: str, steering: Steering) -> Picks:
        return steering.picks(name, self._models[name].traits.values, self.choice)

    def _take_up_rules(self) -> None:
        """A model that is ignored from now on goes with the next batch, which can tell of that."""
        steering, self._unwanted = self._steering, []
        for name, model in self._models.items() if steering.rules else ():
            self._picks(name, steering)  # So these rules have matched.
            if steering.ignores(name, steering.picks(name, model.traits.unbroken, self.choice)):
                self._unwanted.append(name)

    def _steer(self, name: str, table: Table, row: int) -> None:
        if self._steering.rules:
            model = self._models[name]
            model.adopt(model.under(self._steering.of_first(name, table, row, self.choice)))

    def _new_intake(self, settings: Settings, state: IntakeState) -> Intake:
        return Intake(settings, state, self._lane_of, self._topic_of)

    def _topic_of(self, place: int) -> str | None:
        source = self._locate(place)
        return source.topic if isinstance(source, KafkaSource) else None

    def _lane_of(self, place: int) -> str:
        return self._locate(place).lane if self.watermarks.state.has_lanes else ONLY_LANE

    def _steps(self, batch: Batch, outcome: Outcome) -> Iterator[Table | Tombstone]:
        """News of the lanes takes effect at its place among the messages."""
        start = 0
        for place, news in batch.news.items():
            stop = bisect_left(batch.places, place)
            yield from self._intake.take(batch.part(start, stop), outcome)
            yield from self._intake.catch_up(news, place, outcome)
            if not self.settings.every:
                self._silences.heartbeats.catch_up(news, self.watermarks)
                for quiet in self._silences.suspects(self.watermarks):
                    self._silences.check(quiet, place, outcome)
            start = stop
        yield from self._intake.take(batch.part(start) if start else batch, outcome)

    def _run(self, steps: Iterable[Table | Tombstone], outcome: Outcome) -> None:
        before = self.choice
        for step in steps:
            if isinstance(step, Tombstone):
                self._delete(step, outcome)
                continue
            kept, ignored = self._steering.without_ignored(step, self._name, self.choice)
            outcome.ignored += ignored
            if kept:
                self._route(kept, outcome)
        outcome.emissions.sort(key=attrgetter("cause", "event.model"))
        outcome.news.sort(key=attrgetter("cause", "incident.model"))
        self._add_ongoing(outcome)
        outcome.rejections.sort(key=attrgetter("place", "reason"))
        outcome.skipped.sort(key=attrgetter("place"))
        for part in outcome.scored if self._steering.rules else ():
            if model := self._models.get(part.model):
                self._steering.watch(part.model, model.traits)
        outcome.notices = self.choice.news(before) + self._steering.notices
        self._steering.notices = []
        self._say_if_series((part.model for part in outcome.scored), outcome, is_at_end=False)

    def _say_if_series(self, names: Iterable[str], outcome: Outcome, *, is_at_end: bool) -> None:
        settings = self.settings
        if settings.model.series == "auto" and (self.choice.time_field or settings.every):
            decided_at = 0 if is_at_end else 2 * settings.model.warmup
            for name in names:
                if model := self._models.get(name):
                    own = None if name == self._name else name
                    outcome.notices += self._series_notices.about(own, model.annotator, decided_at)

    def _route(self, table: Table, outcome: Outcome) -> None:
        """Give each model its rows in one call, but drop models just as row by row would."""
        if self._name in self._models and table.models.count(None) == len(table):
            self._models.move_to_end(self._name)
            self._roster.insert(self._name, table, None, outcome)
            return
        # Under `every`, a source that stops shows in its counts.
        is_watched = self.settings.model.series is not False and not self.settings.every
        waiting: defaultdict[str, list[int]] = defaultdict(list)
        for row, (own, time) in enumerate(zip(table.models, table.times.tolist(), strict=True)):
            name = self._name if own is None else str(own)
            if name in self._models:
                self._models.move_to_end(name)
            else:
                self._make_room(table, row, waiting, outcome)
                self._roster.start(name)
            waiting[name].append(row)
            if is_watched and own is not None and time == time:
                for quiet in self._hear(name, time, table.places[row]):
                    if rows := waiting.pop(quiet, None):
                        self._roster.insert(quiet, table, rows, outcome)
                    self._silences.check(quiet, (table.causes or table.places)[row], outcome)
        for name, rows in waiting.items():
            self._roster.insert(name, table, rows, outcome)

    def _hear(self, name: str, time: float, place: int) -> Iterable[str]:
        """Note a record of a series, and name those that may have fallen silent."""
        heartbeats, watermarks = self._silences.heartbeats, self.watermarks
        if not watermarks.state.has_lanes:
            return heartbeats.hear(name, time)
        heartbeats.note(name, time, self._lane_of(place), place, watermarks)
        return self._silences.suspects(watermarks)

    def _make_room(
        self, table: Table, row: int, waiting: dict[str, list[int]], outcome: Outcome
    ) -> None:
        while len(self._models) >= self.settings.max_models:
            oldest = next(iter(self._models))
            if rows := waiting.pop(oldest, None):
                self._roster.insert(oldest, table, rows, outcome)
            self._drop(oldest, (table.causes or table.places)[row], outcome)
            outcome.evicted += 1

    def _drop(self, name: str, cause: int, outcome: Outcome) -> None:
        self._roster.drop(name, cause, outcome)
        self._silences.heartbeats.forget(name)

    def _delete(self, tombstone: Tombstone, outcome: Outcome) -> None:
        cause = tombstone.place if tombstone.cause is None else tombstone.cause
        outcome.has_truncate |= tombstone.key is None and not tombstone.is_end
        for name in self._models if tombstone.series is None else [tombstone.series]:
            if model := self._models.get(name):
                with self._roster.guarding(name, cause, outcome):
                    if tombstone.is_end:
                        emitted = model.end(cause)
                    else:
                        emitted = model.delete(tombstone.key, cause, tombstone.prefix)
                    self._roster.emit(name, emitted, outcome)

    def _add_ongoing(self, outcome: Outcome) -> None:
        """Tell of the open incidents of each model that has had records."""
        firsts = {part.model: part.first_seq for part in reversed(outcome.scored)}
        for name, first_seq in firsts.items():
            if name in self._models and self._models[name].annotator.may_have_incidents:
                cause = outcome.scored[-1].whole.places[-1]
                with self._roster.guarding(name, cause, outcome):
                    outcome.news += self._roster.sourcing(name).ongoing(first_seq, cause)

    def _new_model(self, name: str) -> Model:
        model = Model.new(self.settings)
        if self._keeps_bands:
            model.keep_bands()
        return model

    def _sourcing(self, name: str, model: Model) -> Sourcing:
        return Sourcing(name, model, self._locate, self.choice.roles)


def _saved_model(name: str, model: Model) -> bytes:
    return msgspec.msgpack.encode((name, model.save()))
