"""The streaming detector."""

import math
import threading
from collections.abc import Hashable, Iterable
from datetime import datetime
from typing import Any, Self

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from ._errors import RecordError
from ._events import Action, Annotation, Annotations, OutlierEvent
from ._features.inputs import read_id, read_time
from ._rankings import Rankings, rank_window
from ._settings import DistanceFunction, Settings, lists_settings, takes
from ._snapshot import from_pickled, read_snapshot, to_pickled, write_snapshot
from ._stream.arrival import LEARN, PEEK, SCORE
from ._stream.shortcut import Shortcut
from ._stream.stream import Stream
from ._stream.telling import tell_events


@lists_settings
class Annotator:
    """Says which records of a stream are outliers, of which type, and why.

    It keeps a sliding window of records in a Slim-tree, judges each new record against it, and
    revises verdicts as the picture changes. The output depends on the input alone: not on timing,
    batch sizes or snapshots. A record that cannot be used raises `RecordError` and changes nothing.

    Parameters
    ----------
    {settings}

    Examples
    --------
    >>> import numpy as np
    >>> annotator = Annotator()
    >>> normal = np.random.default_rng(0).normal([50, 5], [5, 1], size=(1000, 2))
    >>> _ = annotator.insert_many(normal, columns=["amount", "items"])
    >>> annotation = annotator.insert({"amount": 900, "items": 5}, id="order-17")
    >>> str(annotation.type), annotation.explanation.features[0].feature
    ('global', 'amount')
    >>> [str(event.action) for event in annotator.delete("order-17")]
    ['cleared']

    References
    ----------
    Silva, Akoglu and Cordeiro. C-AllOut: Catching & Calling Outliers by Type. arXiv:2110.08257.
    """

    @takes(Settings)
    def __init__(self, *window: int, **settings: Any) -> None:
        self._adopt(Stream(Settings(*window, **settings)))

    def insert(
        self, x: Any, id: Hashable = None, time: float | datetime | None = None
    ) -> Annotation:
        """Judge and learn a record: a vector, a dict of features, or what the metric takes.

        `id` defaults to the record's `seq`, and replaces any record that has it. `time` is in
        seconds or a datetime, which counts as UTC if it has no zone.
        """
        with self._lock:
            stream, shortcut = self._stream, self._shortcut
            if not shortcut.load(x) or stream.untold:
                return self._insert_slowly(x, id, time)
            named = id is not None or stream.ids.by_seq
            shortcut.times[0] = math.nan if time is None else read_time(time)
            if named:
                shortcut.replaces[0] = stream.ids.name(read_id(id), stream.window.seq)
            score = shortcut.run(LEARN)
            if named or shortcut.has_paused:
                return self._annotation(score, stream.events())
            return Annotation(score)

    def insert_many(
        self,
        X: Any,
        ids: Iterable[Hashable] | None = None,
        times: Any = None,
        *,
        columns: Iterable[Hashable] | None = None,
    ) -> Annotations:
        """Insert the rows of an array or a pandas or Polars frame, or a list of records.

        The result is that of inserting them one by one, but if one cannot be used none is learned.
        `columns` names the features of an array.
        """
        with self._lock:
            return Annotations(*self._learn(X, ids, times, columns))

    def peek(self, x: Any) -> Annotation:
        """What a record would be judged if it came next. Changes nothing, so it has no events."""
        with self._lock:
            stream, shortcut = self._stream, self._shortcut
            score = shortcut.run(PEEK) if shortcut.load(x) else self._look(x, PEEK)
            for event in tell_events(stream.window, stream.features.labels, stream.ids.by_seq):
                return Annotation(score, event.type, (), event.explanation)
            return Annotation(score)

    def delete(self, id: Hashable) -> tuple[OutlierEvent, ...]:
        """Remove a record, and return the events that follow. An unknown id changes nothing."""
        with self._lock:
            return self._stream.delete(read_id(id))

    def flush(self) -> tuple[OutlierEvent, ...]:
        """End the warm-up early and judge its records, as at the end of a short file."""
        with self._lock:
            self._stream.upkeep.flush()
            return self._stream.events()

    def rankings(self) -> Rankings:
        """The four rankings of the window now, by id. Changes nothing."""
        with self._lock:
            return rank_window(self._stream)

    def to_bytes(self) -> bytes:
        """A snapshot from which `from_bytes` goes on exactly as this annotator would."""
        with self._lock:
            return write_snapshot(self._stream)

    @classmethod
    def from_bytes(cls, data: bytes, metric: DistanceFunction | None = None) -> Self:
        """Restore a snapshot. It holds no code, so a distance function has to be passed again."""
        annotator = cls.__new__(cls)
        annotator._adopt(read_snapshot(data, metric))
        return annotator

    @property
    def seq(self) -> int:
        """The number of records inserted so far, which is the `seq` of the next."""
        return self._stream.window.seq

    @property
    def window(self) -> int:
        return self._stream.window.size

    def __len__(self) -> int:
        return self._stream.upkeep.held

    def __bool__(self) -> bool:
        return True  # an empty annotator is still an annotator

    def __contains__(self, id: Hashable) -> bool:
        """Whether `delete` would find a record: in the window, or an outlier remembered beyond."""
        with self._lock:
            return self._stream.knows(id)

    def __repr__(self) -> str:
        settings = structs.asdict(self._stream.upkeep.settings)
        return f"Annotator({', '.join(f'{name}={value!r}' for name, value in settings.items())})"

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return to_pickled(self._stream)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._adopt(from_pickled(state))

    @property
    def _refinement_seconds(self) -> float:
        return self._stream.upkeep.refinement_seconds

    def _tracked_seqs(self) -> NDArray[np.int64]:
        """The records that a later event can be about or refer to, in rising order."""
        return self._stream.tracked_seqs()

    def _score(self, x: Any) -> float:
        with self._lock:
            shortcut = self._shortcut
            return shortcut.run(SCORE) if shortcut.load(x) else self._look(x, SCORE)

    def _score_many(self, X: Any) -> NDArray[np.float64]:
        with self._lock:
            return self._stream.look(X, SCORE)

    def _adopt(self, stream: Stream) -> None:
        self._stream = stream
        self._shortcut = Shortcut(stream.upkeep, stream.features)
        self._lock = threading.Lock()  # kernels run without the GIL

    def _look(self, x: Any, mode: int) -> float:
        try:
            return float(self._stream.look([x], mode)[0])
        except RecordError as error:
            raise RecordError(error.reason) from error.__cause__

    def _learn(self, *arguments: Any) -> tuple[NDArray[np.float64], tuple[OutlierEvent, ...]]:
        try:
            return self._stream.learn(*arguments)
        finally:
            if self._shortcut.names is not self._stream.features.names:
                self._shortcut = Shortcut(self._stream.upkeep, self._stream.features)

    def _insert_slowly(self, x: Any, id: Hashable, time: Any) -> Annotation:
        try:
            scores, events = self._learn([x], None if id is None else [id], [time], None)
        except RecordError as error:
            raise RecordError(error.reason) from error.__cause__
        return self._annotation(float(scores[0]), events)

    def _annotation(self, score: float, events: tuple[OutlierEvent, ...]) -> Annotation:
        for event in reversed(events):
            if event.seq == self.seq - 1 and event.action is not Action.ABSORBED:
                if event.action is Action.CLEARED:
                    break
                return Annotation(score, event.type, events, event.explanation)
        return Annotation(score, None, events)
