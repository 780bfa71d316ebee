"""Takes callers' records through the upkeep: ids, features and objects in, events out."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import RecordError
from .._events import OutlierEvent
from .._features.columns import Features
from .._features.ids import Ids
from .._features.inputs import Table, read_ids, read_objects, read_table, read_times
from .._features.metrics import find_metric
from .._jit.bundle import Floats
from .._settings import Settings
from .._state.window import GLOBE, Batch
from .._tree.tree import MATRIX, NONE
from .arrival import DELETE, LEARN
from .telling import tell_events
from .upkeep import Upkeep

Events = tuple[OutlierEvent, ...]


class Stream:
    def __init__(self, settings: Settings) -> None:
        metric = find_metric(settings.metric)
        if metric.code == MATRIX:
            raise ValueError("a stream has no precomputed distances: use rank, or a function")
        if settings.shingle > 1 and (metric.function or metric.shape == GLOBE):
            raise ValueError(f"shingle must be 1 with {metric.name or 'a distance function'}")
        self.upkeep = Upkeep(settings, metric)
        self.window = self.upkeep.window
        self.features = Features(settings, metric.shape)
        self.ids = Ids()
        self.untold: list[OutlierEvent] = []  # caused by a call that then failed

    def learn(
        self, records: Any, ids: Any, times: Any, columns: Iterable[Hashable] | None
    ) -> tuple[Floats, Events]:
        read = self._read(records, columns)
        count = len(read.values if isinstance(read, Table) else read)
        seconds, first = read_times(times, count), self.window.seq
        replaces = self.ids.name_many(read_ids(ids, count), first, count)
        scores = np.zeros(count)
        try:
            if not isinstance(read, Table):
                self._run(self._hold(read), seconds, replaces, scores, LEARN)
            elif count:
                self._learn_table(read, seconds, replaces, scores)
        except BaseException as error:
            self.untold[:] = self.events()
            self.forget_untracked()
            if isinstance(error, RecordError):
                error.row = min(self.window.seq - first, count - 1)
            raise
        return scores, self.events()

    def look(self, records: Any, mode: int) -> Floats:
        """Score records without learning them. Under PEEK, an outlier leaves its event behind."""
        read = self._read(records, None)
        if isinstance(read, Table):
            scores = np.zeros(len(read.values))
            if len(scores) and self.features.names:
                rows = self.features.shingle(self.features.arrange(read, slice(None)), False)
                self._look(rows, scores[len(scores) - len(rows) :], mode)
            return scores
        scores = np.zeros(len(read))
        for row, record in enumerate(read):
            self._look(self._hold([record]), scores[row : row + 1], mode)
        return scores

    def delete(self, id_: Hashable) -> Events:
        seq = self.ids.seq_of(id_, self.window.seq)
        if seq != NONE:
            batch = Batch(replaces=[seq], scores=[0.0])
            self.upkeep.run(batch, DELETE)
        return self.events()

    def events(self) -> Events:
        """Hand out the events so far."""
        events: Events = ()
        if self.window.pending:
            events = tell_events(self.window, self.features.labels, self.ids.by_seq)
        if self.untold:
            events, self.untold = (*self.untold, *events), []
        distances = self.upkeep.distances
        kept = max(len(self.ids.by_seq), len(distances.objects) if distances else 0)
        if kept > 1.5 * len(self.window.tree.keys):
            self.forget_untracked()
        return events

    def knows(self, id_: Hashable) -> bool:
        seq, keys = self.ids.seq_of(id_, self.window.seq), self.window.tree.keys
        ring = self.window.size + 1
        return seq != NONE and bool(keys[seq % ring] == seq or seq in keys[ring:])

    def tracked_seqs(self) -> NDArray[np.int64]:
        keys = self.window.tree.keys
        return np.sort(keys[keys != NONE])

    def forget_untracked(self) -> None:
        seqs = self.tracked_seqs()
        self.ids = self.ids.only(seqs)
        if self.upkeep.distances:
            objects = self.upkeep.distances.objects
            for seq in objects.keys() - set(seqs.tolist()):
                del objects[seq]

    def _read(self, records: Any, columns: Iterable[Hashable] | None) -> Table | list[Any]:
        if self.upkeep.distances:
            objects = read_objects(records)
            self.upkeep.distances.try_out(objects)
            return objects
        table = read_table(records, columns)
        if len(table.values):
            self.features.check(table, self.window)
        return table

    def _hold(self, objects: list[Any]) -> Floats:
        """Give objects the next seqs. They have no values."""
        assert self.upkeep.distances
        self.upkeep.distances.objects.update(enumerate(objects, self.window.seq))
        return np.empty((len(objects), 0))

    def _learn_table(
        self, table: Table, times: Floats, replaces: NDArray[np.int64], scores: Floats
    ) -> None:
        features, labels = self.features, self.features.labels
        for part in features.admit(table, self.window):
            if features.labels is not labels:
                labels, self.upkeep.feature_order = features.labels, features.order()
            rows = features.shingle(features.arrange(table, part), remember=True)
            whole = slice(part.stop - len(rows), part.stop)
            self.window.seq += whole.start - part.start
            self._run(rows, times[whole], replaces[whole], scores[whole], LEARN)
            if part.stop < len(scores):  # while the labels are those that the events refer to
                self.untold += tell_events(self.window, labels, self.ids.by_seq)

    def _look(self, rows: Floats, scores: Floats, mode: int) -> None:
        self._run(rows, np.full(len(rows), np.nan), np.full(len(rows), NONE), scores, mode)

    def _run(
        self, rows: Floats, times: Floats, replaces: NDArray[np.int64], scores: Floats, mode: int
    ) -> None:
        self.upkeep.run(Batch(values=rows, times=times, replaces=replaces, scores=scores), mode)
