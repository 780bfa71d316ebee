"""Takes callers' records through the window: ids, features and objects in, events out."""

import math
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._errors import RecordError
from .._events import OutlierEvent
from .._features.columns import Features
from .._features.ids import Ids
from .._features.inputs import (
    Table,
    read_id,
    read_ids,
    read_objects,
    read_table,
    read_time,
    read_times,
    times_of,
)
from .._features.metrics import find_metric
from .._jit.bundle import Floats, Ints
from .._settings import Settings
from .._state.window import GLOBE, Batch, empty_events
from .._tree.tree import MATRIX, NONE
from .arrival import DELETE, FLUSH, LEARN, PEEK, SCORE
from .shortcut import Shortcut
from .telling import tell_events
from .upkeep import Upkeep

# A batch goes in parts, and an interrupt takes effect between two. These last milliseconds.
_ROWS_AT_ONCE = 1024
_OBJECTS_AT_ONCE = 16
_KEPT_IDS = 1.5  # times the slots, before those of departed records are swept up
_NO_ROWS = Batch.empty(mode=SCORE)

Events = tuple[OutlierEvent, ...]


class Stream:
    """One model. Call `settle` before anything else if `unfinished` is set."""

    def __init__(self, settings: Settings) -> None:
        metric = find_metric(settings.metric)
        if metric.code == MATRIX:
            raise ValueError("a stream has no precomputed distances: use rank, or a function")
        if settings.shingle > 1 and (metric.function or metric.shape == GLOBE):
            raise ValueError(f"shingle must be 1 with {metric.name or 'a distance function'}")
        self.upkeep = Upkeep(settings, metric)
        self.window, self._undo = self.upkeep.window, self.upkeep.undo
        self.features = Features(settings, metric.shape)
        self.ids = Ids()
        self.untold: list[Events] = []  # collected, and not handed out yet
        self.unfinished: Batch | None = None  # between calls, what an exception cut short
        self._shortcut = Shortcut(self.features)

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
        self.unfinished = None

    def learn_one(self, x: Any, id_: Hashable, time: Any) -> float:
        shortcut = self._shortcut
        if shortcut.names is not self.features.names:
            shortcut = self._shortcut = Shortcut(self.features)
        if not shortcut.load(x, LEARN):
            with _alone():
                return float(self.learn([x], None if id_ is None else [id_], [time], None)[0])
        shortcut.times[0] = math.nan if time is None else read_time(time)
        if id_ is not None or self.ids.by_seq:
            id_, self.unfinished = read_id(id_), _NO_ROWS
            shortcut.replaces[0] = self.ids.name(id_, self.window.seq)
        self.unfinished = shortcut.batch
        self.upkeep.run(shortcut.batch)
        self.unfinished = None
        score: float = shortcut.scores[0]
        return score

    def learn(
        self, records: Any, ids: Any, times: Any, columns: Iterable[Hashable] | None
    ) -> Floats:
        read = self._read(records, columns)
        count = len(read.values if isinstance(read, Table) else read)
        seconds = read_times(times_of(records) if times is None else times, count)
        names, first = read_ids(ids, count), self.window.seq
        scores, parts = np.zeros(count), self._parts(read)
        try:
            while self.window.seq - first < count:
                self.collect()  # while the labels are those that the events refer to
                self.unfinished = _NO_ROWS
                with self._undo.step(self, self.features, self.upkeep, self.window):
                    part, rows = next(parts)
                    self.unfinished = self._admit(part, rows, names, seconds, scores)
                self._finish(self.unfinished)
        except RecordError as error:
            error.row = min(self.window.seq - first, count - 1)
            raise
        return scores

    def look_at_one(self, x: Any, mode: int) -> float:
        shortcut = self._shortcut
        if shortcut.names is self.features.names and shortcut.load(x, mode):
            self.upkeep.run(shortcut.batch)
            score: float = shortcut.scores[0]
            return score
        with _alone():
            return float(self.look([x], mode)[0])

    def look(self, records: Any, mode: int) -> Floats:
        """Score records without learning them. Under PEEK, an outlier leaves its event behind."""
        read = self._read(records, None)
        scores = np.zeros(len(read.values if isinstance(read, Table) else read))
        if not isinstance(read, Table):
            for row, record in enumerate(read):
                self._look(self._hold([record]), scores[row : row + 1], mode)
        elif len(scores) and self.features.names:
            rows = self.features.shingle(self.features.arrange(read, slice(None)), False)
            self._look(rows, scores[len(scores) - len(rows) :], mode)
        return scores

    def peek(self, x: Any) -> tuple[float, Events]:
        self.collect()
        self.unfinished = Batch.empty(mode=PEEK)
        score = self.look_at_one(x, PEEK)
        events = tell_events(self.window, self.features.labels, self.ids.by_seq)
        self.window.pending, self.unfinished = 0, None
        return score, events

    def delete(self, id_: Hashable) -> None:
        seq = self.ids.seq_of(read_id(id_), self.window.seq)
        self._finish(Batch(replaces=[seq], scores=[0.0], mode=DELETE))

    def flush(self) -> None:
        self._finish(Batch(replaces=[NONE], scores=[0.0], mode=FLUSH))

    def collect(self) -> None:
        """Move the window's events to `untold`."""
        window, distances = self.window, self.upkeep.distances
        if window.pending:
            events = tell_events(window, self.features.labels, self.ids.by_seq)
            unfinished, self.unfinished = self.unfinished, _NO_ROWS
            with self._undo.step(self, window):
                self.untold = [*self.untold, events]
                empty_events(window)
            self.unfinished = unfinished
        kept = len(distances.objects if distances else self.ids.by_seq)
        if kept and kept > _KEPT_IDS * len(window.tree.keys):
            self.forget_untracked()

    def knows(self, id_: Hashable) -> bool:
        seq, keys = self.ids.seq_of(id_, self.window.seq), self.window.tree.keys
        ring = self.window.size + 1
        return seq != NONE and bool(keys[seq % ring] == seq or seq in keys[ring:])

    def tracked_seqs(self) -> Ints:
        keys = self.window.tree.keys
        return np.sort(keys[keys != NONE])

    def forget_untracked(self) -> None:
        seqs = self.tracked_seqs()
        self.ids = self.ids.only(seqs)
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
        table = read_table(records, columns)
        if len(table.values):
            self.features.check(table, self.window)
        return table

    def _parts(self, read: Table | list[Any]) -> Iterator[tuple[slice, Floats]]:
        """Where each part lies in the batch, and its rows as the window takes them."""
        if not isinstance(read, Table):
            for start in range(0, len(read), _OBJECTS_AT_ONCE):
                objects = read[start : start + _OBJECTS_AT_ONCE]
                yield slice(start, start + len(objects)), self._hold(objects)
            return
        features, labels = self.features, self.features.labels
        for part in features.admit(read, self.window, _ROWS_AT_ONCE):
            if features.labels is not labels:
                labels, self.upkeep.feature_order = features.labels, features.order()
            yield part, features.shingle(features.arrange(read, part), remember=True)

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

    def _look(self, rows: Floats, scores: Floats, mode: int) -> None:
        times, replaces = np.full(len(rows), np.nan), np.full(len(rows), NONE)
        self.upkeep.run(
            Batch(values=rows, times=times, replaces=replaces, scores=scores, mode=mode)
        )
        self.raise_from_distances()


@contextmanager
def _alone() -> Iterator[None]:
    """A record that came alone has no row to name in an error."""
    try:
        yield
    except RecordError as error:
        raise RecordError(error.reason) from error.__cause__
