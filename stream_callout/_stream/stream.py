"""Takes callers' records through the window: ids, features and objects in, events out."""

import reprlib
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._alerts.incidents import Incidents, News
from .._alerts.rules import rules_for
from .._alerts.silence import accept_silence, fall_silent
from .._errors import RecordError
from .._events import Annotation
from .._features.columns import Features
from .._features.ids import Ids
from .._features.inputs import (
    Table,
    read_id,
    read_ids,
    read_objects,
    read_table,
)
from .._features.metrics import check_settings, find_metric
from .._features.named_in_settings import check_named_features
from .._features.times import read_times, split_times, warn_of_unused_times
from .._features.words import Words
from .._jit.bundle import Floats, Ints
from .._judges.of_series import BAND
from .._settings import BY_FEATURE, Settings
from .._state.events import NORMAL
from .._state.marks import CONFIRMED, DISMISSED
from .._state.space import UNDECIDED
from .._state.window import Batch, add_room, empty_events, lacks_room, slot_of, storage_of_verdicts
from .._tree.tree import NONE
from .arrival import CONFIRM, DELETE, DISMISS, DISMISS_CLUSTER, FLUSH, LEARN, PEEK, SCORE
from .bands import Bands, next_values, no_bands
from .event_objects import tell_events, tell_normal
from .marking import add_mark
from .single_record import SingleRecord
from .upkeep import Upkeep

# A batch goes in parts, and an interrupt takes effect between two. These last milliseconds.
_ROWS_AT_ONCE = 1024
_OBJECTS_AT_ONCE = 16
_KEPT_IDS = 1.5  # times the slots, before those of departed records are swept up
_FEW_WORDS = 1024
_NO_ROWS = Batch(mode=SCORE)


class Stream:
    """One model. Call `settle` before anything else if `unfinished` is set."""

    __slots__ = (
        *("upkeep", "window", "features", "ids", "incidents", "untold", "unfinished"),
        *("checks_names", "on_bands", "_undo", "_single", "_scores"),
    )

    def __init__(self, settings: Settings) -> None:
        metric = find_metric(settings.metric)
        check_settings(settings, metric)
        self.upkeep = Upkeep(settings, metric)
        self.window, self._undo = self.upkeep.window, self.upkeep.undo
        self.features = Features(settings, metric.shape)
        self.ids = Ids()
        self.incidents = Incidents()
        self.untold: list[News] = []  # collected, and not handed out yet
        self.unfinished: Batch | None = None  # between calls, what an exception cut short
        self.checks_names = True
        self.on_bands: Callable[[Bands], object] | None = None
        self._single: SingleRecord | None = None
        self._scores: Floats | None = None  # of the records that a call is learning

    def settle(self) -> None:
        """Take back the step that an exception cut short, and finish the rows that were begun."""
        self._undo.roll_back()
        batch = self.unfinished
        if batch and batch.mode == PEEK:
            self.window.pending = 0
        elif batch and batch.mode != SCORE:
            self._finish(batch)
        self.unfinished = _NO_ROWS
        self.collect()
        self.forget_untracked()  # which includes the names of rows that were never begun
        self.unfinished = self._scores = None

    def abandon(self) -> Floats | None:
        """Instead of `settle`, give up what was cut short. Return that call's scores, if any."""
        self._undo.roll_back()
        batch, self.unfinished = self.unfinished, None
        is_single = self._single is not None and batch is self._single.batch
        return batch.scores if batch and is_single else self._scores

    def learn_one(self, x: Any, id_: Hashable, time: Any) -> float:
        single = self._single or self._new_single()
        if self.on_bands or not (single and single.load(x, time, LEARN, self.features.words)):
            with _alone():
                return float(self.learn([x], None if id_ is None else [id_], [time], None)[0])
        if id_ is not None or self.ids.by_seq:
            id_, self.unfinished = read_id(id_), _NO_ROWS
            single.batch.replaces[0] = self.ids.name(id_, self.window.seq)
        self.unfinished = single.batch
        self.upkeep.run(single.batch)
        self.unfinished = None
        return single.score()

    def _new_single(self) -> SingleRecord | None:
        """Return the fast path, once it is known what each feature holds."""
        features, kinds = self.features, self.window.kinds.tobytes()
        if features.names and features.are_plain and UNDECIDED not in kinds:
            self._single = SingleRecord(features.names, features.named, kinds)
        return self._single

    def learn(
        self, records: Any, ids: Any, times: Any, columns: Iterable[Hashable] | None
    ) -> Floats:
        records, times, columns = split_times(records, times, columns)
        read = self._read(records, columns)
        count = len(read.values if isinstance(read, Table) else read)
        seconds = read_times(times, count)
        if isinstance(read, Table) and count and self.checks_names and not self.features.names:
            categories = self.upkeep.settings.categories
            warn_of_unused_times(read, seconds, self.features.words, categories)
        names, first = read_ids(ids, count), self.window.seq
        self._scores = scores = np.zeros(count)
        parts = self._parts(read)
        try:
            while self.window.seq - first < count:
                self._collect_events()  # while the labels are those that the events refer to
                self.unfinished = _NO_ROWS
                with self._undo.step(self, self.features, self.upkeep, self.window):
                    part, rows = next(parts)
                    self.unfinished = self._admit(part, rows, names, seconds, scores)
                batch = self.unfinished
                self._finish(batch)
                self._tell_bands(batch)
        except RecordError as error:
            error.row = min(self.window.seq - first, count - 1)
            raise
        self._scores = None
        return scores

    def score_one(self, x: Any, time: Any) -> float:
        if self.features.words.texts:
            self._forget_unused_words()
        single = self._single or self._new_single()
        if single and single.load(x, time, SCORE, self.features.words):
            self.upkeep.run(single.batch)
            return single.score()
        with _alone():
            return float(self.look([x], SCORE, [time]).scores[0])

    def look(self, records: Any, mode: int, times: Any) -> Batch:
        """Score records without learning them. Under PEEK, a record leaves its event behind."""
        records, times, _ = split_times(records, times, None)
        read = self._read(records, None)
        scores = np.zeros(len(read.values if isinstance(read, Table) else read))
        seconds = read_times(times, len(scores))
        bands = no_bands(int(mode == PEEK), len(self.features.labels))
        if not isinstance(read, Table):
            for row, record in enumerate(read):
                self._look(self._hold([record]), seconds[row:], scores[row : row + 1], bands, mode)
        elif len(scores) and self.features.names:
            rows = self.features.shingle(self.features.arrange(read, slice(None)), False)
            skipped = len(scores) - len(rows)
            self._look(rows, seconds[skipped:], scores[skipped:], bands, mode)
        return Batch(scores=scores, bands=bands)

    def peek(self, x: Any, time: Any) -> Annotation:
        self.collect()
        window, known = self.window, (self.features, self.ids.by_seq)
        self.unfinished = Batch(mode=PEEK)
        with _alone():
            looked = self.look([x], PEEK, [time])
        kind, why = None, None
        if window.pending and window.events[0]["type"] == NORMAL:
            why = tell_normal(window, *known, looked.bands[0])
        elif window.pending:
            [(event, _)] = tell_events(window, *known)
            kind, why = event.type, event.explanation
        window.pending, self.unfinished = 0, None
        return Annotation(float(looked.scores[0]), kind, (), why)

    def next_bands(self) -> Floats:
        """Return a row for each feature of a series, as if it went on as in its latest record."""
        series = self.window.series
        if len(series.sources) != len(self.window.kinds) or not len(series.sources):
            return np.zeros((0, BAND))
        values, bands = next_values(series), no_bands(1, len(series.sources))
        self._look(values[None], np.full(1, np.nan), np.zeros(1), bands, SCORE)
        return bands.reshape(-1, BAND)

    def delete(self, id_: Hashable) -> None:
        seq = self.ids.seq_of(read_id(id_), self.window.seq)
        self._finish(Batch(replaces=[seq], scores=[0.0], mode=DELETE))

    def mark_normal(self, id_: Hashable, cluster: bool = True) -> None:
        self._mark(id_, DISMISS_CLUSTER if cluster else DISMISS)

    def mark_outlier(self, id_: Hashable) -> None:
        self._mark(id_, CONFIRM)

    def _mark(self, id_: Hashable, mode: int) -> None:
        if not self.knows(read_id(id_)):
            raise KeyError(f"no record has the id {reprlib.repr(id_)}, or it has been forgotten")
        window, seq = self.window, self.ids.seq_of(read_id(id_), self.window.seq)
        batch, self.unfinished = Batch(replaces=[seq], scores=[0.0], mode=mode), _NO_ROWS
        with self._undo.step(self, window, window.tree, storage=storage_of_verdicts(window)):
            add_mark(window, slot_of(window, seq), CONFIRMED if mode == CONFIRM else DISMISSED)
            self.upkeep.make_room()
            self.unfinished = batch
        self._finish(batch)

    def fall_silent(self, now: float) -> None:
        self._make_room_for_silence()
        fall_silent.run(self.window, now)

    def accept_silence(self) -> None:
        self._make_room_for_silence()
        accept_silence.run(self.window)

    def _make_room_for_silence(self) -> None:
        self.collect()
        while lacks_room(self.window, 1):
            with self._step(self.window):
                add_room(self.window)

    def flush(self) -> None:
        self._finish(Batch(replaces=[NONE], scores=[0.0], mode=FLUSH))

    def collect(self) -> None:
        """Move the window's events to `untold`, and let go of what only departed records had."""
        if self.has_news() or self.ids.by_seq or self.upkeep.distances:
            self._collect_events()
        if self.features.words.texts:
            self._forget_unused_words()

    def is_at_rest(self) -> bool:
        """Return whether there is nothing to collect or to hand out."""
        keeps = self.untold or self.ids.by_seq or self.features.words.texts or self.upkeep.distances
        return not (keeps or self.has_news())

    def has_news(self) -> bool:
        window, incidents = self.window, self.incidents
        return bool(window.pending or (incidents.runs and window.seq > incidents.due))

    def _collect_events(self) -> None:
        window = self.window
        if self.has_news():
            events = tell_events(window, self.features, self.ids.by_seq)
            incidents, news = self.incidents.after(events, window.seq - 1, self.upkeep.settings)
            with self._step(self, window):
                self.incidents, self.untold = incidents, [*self.untold, news]
                empty_events(window)
        distances = self.upkeep.distances
        kept = len(distances.objects if distances else self.ids.by_seq)
        kept = max(kept, len(self.incidents.members))
        if kept and kept > _KEPT_IDS * len(window.tree.keys):
            self.forget_untracked()

    @contextmanager
    def _step(self, *owners: object) -> Iterator[None]:
        """Change these as one step, which `settle` takes back if it is cut short."""
        unfinished, self.unfinished = self.unfinished, _NO_ROWS
        with self._undo.step(*owners):
            yield
        self.unfinished = unfinished

    def words_in_use(self) -> Words:
        window = self.window
        held, told = window.values[window.tree.keys != NONE], window.latest_differences["value"]
        return self.features.words.only(held, self.features.recent, told)

    def _forget_unused_words(self) -> None:
        if len(self.features.words.texts) > _KEPT_IDS * self.window.values.size + _FEW_WORDS:
            self._single, self.features.words = None, self.words_in_use()

    def knows(self, id_: Hashable) -> bool:
        seq, keys = self.ids.seq_of(id_, self.window.seq), self.window.tree.keys
        ring = self.window.size + 1
        return seq != NONE and bool(keys[seq % ring] == seq or seq in keys[ring:])

    def tracked_seqs(self) -> Ints:
        keys = self.window.tree.keys
        return np.sort(keys[keys != NONE])

    def known_incidents(self) -> Incidents:
        """Return the incidents without the members that no later event can be about, or be like."""
        window = self.window
        latest = window.cluster_latest[window.cluster_size > 0]
        return self.incidents.only(np.union1d(self.tracked_seqs(), latest).tolist())

    def forget_untracked(self) -> None:
        seqs = self.tracked_seqs()
        self.ids, self.incidents = self.ids.only(seqs), self.known_incidents()
        if self.upkeep.distances:
            objects = self.upkeep.distances.objects
            for seq in objects.keys() - set(seqs.tolist()):
                del objects[seq]

    def raise_from_distances(self) -> None:
        """Pass on whatever a distance function has raised inside a kernel."""
        if self.upkeep.distances:
            self.upkeep.distances.raise_failure()
            self.upkeep.distances.raise_interruption()

    def _read(self, records: Any, columns: Iterable[Hashable] | None) -> Table | list[Any]:
        if self.upkeep.distances:
            objects = read_objects(records)
            self.upkeep.distances.try_out(objects)
            return objects
        table = read_table(records, columns, self.features.words)
        if len(table.values):
            if self.checks_names and not self.features.names:
                names = table.names or range(table.values.shape[1])
                check_named_features(self.upkeep.settings, names, table.leading is None)
                self.features.warn_of_numbers_as_text(table)
            self.features.check(table, self.window)
        return table

    def _parts(self, read: Table | list[Any]) -> Iterator[tuple[slice, Floats]]:
        """Yield where each part lies in the batch, and its rows as the window takes them."""
        if not isinstance(read, Table):
            for start in range(0, len(read), _OBJECTS_AT_ONCE):
                objects = read[start : start + _OBJECTS_AT_ONCE]
                yield slice(start, start + len(objects)), self._hold(objects)
            return
        features, labels = self.features, self.features.labels
        for part in features.admit(read, self.window, _ROWS_AT_ONCE):
            if features.labels is not labels:
                labels = features.labels
                self.take_up_features()
            yield part, features.shingle(features.arrange(read, part), remember=True)

    def take_up_features(self) -> None:
        self._single = None
        self.upkeep.feature_order = self.features.order()
        if any(getattr(self.upkeep.settings, name) is not None for name in BY_FEATURE):
            self.window.rules = rules_for(self.upkeep.settings, self.features.names)

    def _tell_bands(self, batch: Batch) -> None:
        if self.on_bands and not np.isnan(batch.bands).all():
            first = self.window.seq - len(batch.bands)
            self.on_bands(Bands.of(first, self.features.labels, batch.bands))

    def _admit(
        self, part: slice, rows: Floats, ids: list[Hashable] | None, times: Floats, scores: Floats
    ) -> Batch:
        count = part.stop - part.start
        replaces = self.ids.name_many(ids and ids[part], self.window.seq, count)
        skipped = count - len(rows)  # a stream's first records fill no shingle
        self.window.seq += skipped
        whole = slice(part.start + skipped, part.stop)
        return Batch(
            values=rows.copy(),  # the caller may reuse the array before the batch is finished
            times=times[whole],
            replaces=replaces[skipped:],
            scores=scores[whole],
            bands=no_bands(len(rows) if self.on_bands else 0, rows.shape[1]),
            mode=LEARN,
        )

    def _hold(self, objects: list[Any]) -> Floats:
        """Give objects the next seqs. They have no values."""
        assert self.upkeep.distances
        self.upkeep.distances.objects.update(enumerate(objects, self.window.seq))
        return np.empty((len(objects), 0))

    def _finish(self, batch: Batch) -> None:
        self.unfinished = batch
        try:
            self.upkeep.run(batch)
        except RecordError:  # the distance function cannot take these rows
            self._undo.roll_back()
            self.unfinished = _NO_ROWS
            raise
        self.unfinished = None
        self.raise_from_distances()

    def _look(self, rows: Floats, times: Floats, scores: Floats, bands: Floats, mode: int) -> None:
        batch = Batch(values=rows, times=times, scores=scores, bands=bands, mode=mode)
        batch.replaces = np.full(len(rows), NONE)
        self.upkeep.run(batch)
        self.raise_from_distances()


@contextmanager
def _alone() -> Iterator[None]:
    """A record that came alone has no row to name in an error."""
    try:
        yield
    except RecordError as error:
        raise RecordError(error.reason) from error.__cause__
