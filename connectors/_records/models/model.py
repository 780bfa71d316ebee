"""One annotator, and the origin of each record that it still knows."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from msgspec import Struct, field, structs
from numpy.typing import NDArray

from stream_callout import Incident, OutlierEvent, RecordError
from stream_callout._events import Annotations, Changes
from stream_callout._hosting import Band, Bands, HostedAnnotator

from ..decode.entry import Id, Kind
from ..errors import Rejection
from ..settings import ModelSettings, Settings
from ..tables.table import Table
from .identities import Identities
from .origins import Origins
from .traits import Traits

_FEW_ROWS = 6  # So many single inserts cost as much as starting a batch does.
_PAUSE_MEMORY = 0.9  # From one batch to the next.


class SavedModel(Struct, frozen=True):
    annotator: bytes
    seqs: list[int]
    places: list[int]
    keys: list[bytes | None]
    ids: list[Id]
    upsert: bool = False
    traits: Traits = field(default_factory=Traits)
    kind: Kind | None = None
    is_retired: bool = False


class Emitted(NamedTuple):
    """An event, the place of the record that it is about, and that of the record that caused it."""

    event: OutlierEvent
    place: int
    cause: int


class Latest(NamedTuple):
    """The score of a series' latest record, and by feature its value and what was expected."""

    score: float
    bands: dict[str | int, Band]


class Learned(Struct):
    """Records that an annotator took in a row, their scores, and the events."""

    table: Table
    rows: Sequence[int] | None
    first_seq: int
    scores: NDArray[np.float64]
    emitted: list[Emitted]


class Model:
    """Feeds an annotator, and tells its events in the user's ids.

    Attributes
    ----------
    changed_incidents
        Each with the place of the record that caused the change. The caller empties it.
    kind
        What the producer has said of its latest point.
    pause
        The longest recent wait for records, by the wall clock. It has no part in any output.
    is_retired
        Whether a person has said that it will stop, so that its next silence is none.
    latest
        Of a series that goes on, under `keep_bands`. It is not saved.
    """

    def __init__(self, annotator: HostedAnnotator, *, upsert: bool) -> None:
        self._on_bands: Callable[[Bands], object] | None = None
        self._bands: list[Bands] = []
        self.latest: Latest | None = None
        self.is_retired = False
        self.adopt(annotator)
        self.ids = Identities(upsert=upsert)
        self.changed_incidents: list[tuple[Incident, int]] = []
        self.traits = Traits()
        self.kind: Kind | None = None
        self.pause, self._heard_at = 0.0, time.monotonic()

    @property
    def places(self) -> Sequence[int]:
        return self.ids.origins.places

    @property
    def last_place(self) -> int:
        return max(self.places, default=0)

    @property
    def may_be_quiet(self) -> bool:
        """Whether its producer has said that no record is due, so that it cannot fall silent."""
        return self.kind in (Kind.DELTA, Kind.END)

    @classmethod
    def new(cls, settings: Settings) -> Self:
        return cls(HostedAnnotator(**structs.asdict(settings.for_library)), upsert=settings.upsert)

    def under(self, settings: ModelSettings) -> HostedAnnotator:
        """Return an annotator to `adopt`. Raises `ValueError` if the records do not allow that."""
        if settings == self.annotator.settings:
            return self.annotator
        if not self.annotator.seq:
            return HostedAnnotator(**structs.asdict(settings))
        return self.annotator.with_settings(settings)

    def keep_bands(self) -> None:
        """From now on, `take_bands` has those of a series. That slows single records down."""
        self._on_bands = self._bands.append
        self.adopt(self.annotator, is_changed=self.is_changed)

    def take_bands(self, step: Learned) -> list[Bands]:
        """Return those of the records that were just learned."""
        taken, self._bands[:] = self._bands.copy(), []
        if taken:
            _, labels, *columns = taken[-1]
            named = zip(labels, *(column[-1].tolist() for column in columns), strict=True)
            bands = {label: Band(*band) for label, *band in named if not math.isnan(band[0])}
            self.latest = Latest(step.scores.item(-1), bands)
        return taken

    def insert(
        self, table: Table, rows: Sequence[int] | None = None
    ) -> Iterator[Learned | Rejection]:
        """Learn these rows in order, or all. One that the annotator refuses costs only itself.

        Any other error is raised after the steps of the rows before the call that failed.
        """
        if len(self.ids.origins.seqs) > self._most_origins:
            self._forget_untracked()
        self.ids.upsert |= table.replaces
        latest = table.points[rows[-1] if rows else -1] if table.points else None
        self.kind = latest.kind if latest else None
        before, self._heard_at = self._heard_at, time.monotonic()
        self.pause = max(_PAUSE_MEMORY * self.pause, self._heard_at - before)
        if len(table if rows is None else rows) <= _FEW_ROWS:
            return self._learn_each(table, range(len(table)) if rows is None else rows)
        return self._learn_in_parts(table if rows is None else table.take(rows))

    def abandon(self, table: Table, first: int) -> Learned | None:
        """Return what a failed call had judged of a table, whose first record was to be `first`."""
        annotations = self.annotator.abandon(first)
        judged = table.take(range(len(annotations.scores)))
        return self._learned(judged, first, annotations) if judged else None

    def delete(self, key: bytes | None, cause: int, prefix: bytes = b"") -> list[Emitted]:
        """Delete the records that came with a key. Without one, all but those of another prefix."""
        keys = [key]
        if key is None:
            keys = [k for k in dict.fromkeys(self._tracked_keys()) if not k or k.startswith(prefix)]
        handles = [handle for each in keys for handle in self.ids.handles_of(each)]
        self.is_changed |= bool(handles)
        return [e for handle in handles for e in self._traced(self.annotator.delete(handle), cause)]

    def mark_normal(self, seq: int, *, cluster: bool = True) -> list[Emitted]:
        """Raises `KeyError` if the annotator does not know the record."""
        return self._marked(self.annotator.mark_normal(self.ids.handle_of(seq), cluster=cluster))

    def mark_outlier(self, seq: int) -> list[Emitted]:
        return self._marked(self.annotator.mark_outlier(self.ids.handle_of(seq)))

    def accept_silence(self) -> list[Emitted]:
        self.is_changed = True
        return self._traced(self.annotator.accept_silence(), self.places[-1])

    def end(self, cause: int) -> list[Emitted]:
        """Await no more records. All that was learned is kept, since the series may come back."""
        self.kind, self.is_changed, self.latest = Kind.END, True, None
        is_silent = self.annotator.silence >= 0
        return self._traced(self.annotator.accept_silence(), cause) if is_silent else []

    def fall_silent(self, now: float, cause: int) -> list[Emitted]:
        changes, self.is_changed = self.annotator.fall_silent(now), True
        if self.annotator.silence >= 0:
            self.latest = None
            if self.is_retired:
                self.annotator.accept_silence()
                changes, self.is_retired = self.annotator.dismiss_incidents(), False
        return self._traced(changes, cause)

    def retire(self, *, has_stopped: bool) -> list[Emitted]:
        """End its incidents. If it has yet to stop, that will be no silence."""
        self.is_retired = not has_stopped
        emitted = self.accept_silence() if has_stopped else []
        self.is_changed = True
        dismissed = self.annotator.dismiss_incidents(goes_on=not has_stopped)
        return emitted + self._traced(dismissed, self.last_place)

    def expire(self, cause: int) -> list[Emitted]:
        """Give up a series that stays silent, and with it any incident that it stopped in."""
        annotator, self.is_changed = self.annotator, True
        cleared, dismissed = annotator.accept_silence(), annotator.dismiss_incidents()
        for incident in (*cleared.incidents, *dismissed.incidents):
            self.changed_incidents.append((structs.replace(incident, ending="expired"), cause))
        return [self.emitted(event, cause) for event in cleared]

    def adopt(self, annotator: HostedAnnotator, *, is_changed: bool = True) -> None:
        """Go on with an annotator that has the same records, under other settings."""
        annotator.allow_unknown_features()  # A rule may be for another model's feature.
        if self._on_bands:
            annotator.send_bands_to(self._on_bands)
        self.annotator, self._most_origins = annotator, 2 * annotator.window
        self.is_changed = is_changed

    def flush(self) -> list[Emitted]:
        self.is_changed = True
        return self._traced(self.annotator.flush(), self.places[-1] if self.places else 0)

    def save(self) -> SavedModel:
        self._forget_untracked()
        origins = self.ids.origins
        columns = list(origins.seqs), origins.places.tolist(), list(origins.keys), list(origins.ids)
        facts = self.ids.upsert, self.traits, self.kind, self.is_retired
        return SavedModel(self.annotator.to_bytes(), *columns, *facts)

    @classmethod
    def restore(cls, saved: SavedModel, *, upsert: bool) -> Self:
        model = cls(HostedAnnotator.from_bytes(saved.annotator), upsert=upsert or saved.upsert)
        model.ids.origins = Origins(saved.seqs, saved.places, saved.keys, saved.ids)
        model.traits, model.kind, model.is_changed = saved.traits, saved.kind, False
        model.is_retired = saved.is_retired
        return model

    def _learn_each(self, table: Table, rows: Sequence[int]) -> Iterator[Learned | Rejection]:
        steps: list[Learned | Rejection] = []
        annotator, first = self.annotator, self.annotator.seq
        learned: list[int] = []
        scores, emitted, failure = [], [], None
        for row in rows:
            key, when = table.keys[row], table.times.item(row)
            handle = self.ids.new_handle(key)
            try:
                annotation = annotator.insert(
                    table.row(row), handle, when if when == when else None
                )
            except RecordError as error:
                steps.append(table.rejection(row, error.reason))
                continue
            except Exception as error:
                failure = error
                break
            self.is_changed = True
            self.ids.origins.add(first + len(learned), [table.places[row]], [key], [table.ids[row]])
            learned.append(row)
            scores.append(annotation.score)
            if annotation.events or annotation.incidents:
                cause = (table.causes or table.places)[row]
                emitted += [self.emitted(event, cause) for event in annotation.events]
                self.changed_incidents += [(incident, cause) for incident in annotation.incidents]
        if learned:
            self._note_traits(table, learned, first, emitted)
            steps.append(Learned(table, learned, first, np.array(scores), emitted))
        yield from steps
        if failure is not None:
            raise failure

    def _learn_in_parts(self, table: Table) -> Iterator[Learned | Rejection]:
        parts = [table]
        while parts:
            if not (part := parts.pop()):
                continue
            if len(part) > 1 and not self.annotator.seq and part.starts_with_a_gap:
                # The first call's columns are the model's features, so they must be one record's.
                parts += [part.take(range(1, len(part))), part.take([0])]
                continue
            try:
                yield self._learn(part)
            except RecordError as error:
                row = error.row or 0
                if row == 0:
                    yield part.rejection(0, error.reason)
                # Halving what is left keeps a batch with many refusals from taking quadratic time.
                start = max(row, 1)
                cuts = (0 if row else start, start, (start + len(part) + 1) // 2, len(part))
                parts += reversed([part.take(range(*ends)) for ends in pairwise(cuts)])

    def _learn(self, table: Table) -> Learned:
        """On `RecordError` nothing has changed."""
        first = self.annotator.seq
        table = table.narrowed()
        records, columns = table.for_library()
        annotations = self.annotator.insert_many(
            records,
            ids=list(map(self.ids.new_handle, table.keys)) if self.ids.upsert else None,
            times=None if np.isnan(table.times).all() else table.times,
            columns=columns,
        )
        return self._learned(table, first, annotations)

    def _learned(self, table: Table, first: int, annotations: Annotations) -> Learned:
        self.is_changed = True
        self.ids.origins.add(first, table.places, table.keys, table.ids)
        causes = table.causes or table.places
        emitted = [
            self.emitted(event, causes[max(0, event.at - first)]) for event in annotations.events
        ]
        self.changed_incidents += [
            (incident, causes[max(0, incident.at - first)]) for incident in annotations.incidents
        ]
        self._note_traits(table, range(len(table)), first, emitted)
        return Learned(table, None, first, annotations.scores, emitted)

    def _note_traits(
        self, table: Table, rows: Sequence[int], first: int, emitted: list[Emitted]
    ) -> None:
        """A record that alerts is looked at too, since it is where a field is likely to differ."""
        seqs = self.traits.wanted(first, first + len(rows))
        if emitted:
            alerts = (e.seq for e, _, _ in emitted if e.alert and e.seq == e.at)
            seqs = sorted({*seqs, *alerts})
        if table.records:
            for seq in seqs:
                self.traits.note(seq, table.records[rows[seq - first]])

    def _marked(self, changes: Changes) -> list[Emitted]:
        self.is_changed = True
        return self._traced(changes, self.places[-1])

    def _tracked_keys(self) -> Iterable[bytes | None]:
        self._forget_untracked()
        return self.ids.origins.keys

    def _forget_untracked(self) -> None:
        self.ids.origins = self.ids.origins.only(self.annotator.tracked_seqs())

    def _traced(self, changes: Changes, cause: int) -> list[Emitted]:
        self.changed_incidents += [(incident, cause) for incident in changes.incidents]
        return [self.emitted(event, cause) for event in changes]

    def place_of(self, seq: int) -> int:
        return self.ids.origins.places[self.ids.origins.index(seq)]

    def emitted(self, event: OutlierEvent, cause: int) -> Emitted:
        return Emitted(self.ids.with_user_ids(event), self.place_of(event.seq), cause)
