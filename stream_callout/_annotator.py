"""The streaming detector."""

import math
import threading
from collections.abc import Hashable, Iterable
from datetime import datetime
from typing import Any, Self

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from . import _snapshot as snapshot
from ._errors import RecordError
from ._events import Action, Annotation, Annotations, OutlierEvent
from ._inputs import read_id, read_time
from ._kernels.stream import LEARN, PEEK, SCORE
from ._model import Model
from ._rankings import Rankings
from ._settings import DistanceFunction, Settings, lists_settings, takes
from ._shortcut import Shortcut
from ._telling import tell_events

_RANKING_PASSES = 10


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
        self._adopt(Model(Settings(*window, **settings)))

    def insert(
        self, x: Any, id: Hashable = None, time: float | datetime | None = None
    ) -> Annotation:
        """Judge and learn a record: a vector, a dict of features, or what the metric takes.

        `id` defaults to the record's `seq`, and replaces any record that has it. `time` is in
        seconds or a datetime, which counts as UTC if it has no zone.
        """
        with self._lock:
            model, shortcut = self._model, self._shortcut
            if not shortcut.load(x) or model.untold:
                return self._insert_slowly(x, id, time)
            named = id is not None or model.ids.by_seq
            shortcut.times[0] = math.nan if time is None else read_time(time)
            if named:
                shortcut.replaces[0] = model.ids.name(read_id(id), model.detector.seq)
            score = shortcut.run(LEARN)
            if named or shortcut.has_paused:
                return self._annotation(score, model.events())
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
            model, shortcut = self._model, self._shortcut
            score = shortcut.run(PEEK) if shortcut.load(x) else self._look(x, PEEK)
            for event in tell_events(model.detector, model.features.labels, model.ids.by_seq):
                return Annotation(score, event.type, (), event.explanation)
            return Annotation(score)

    def delete(self, id: Hashable) -> tuple[OutlierEvent, ...]:
        """Remove a record, and return the events that follow. An unknown id changes nothing."""
        with self._lock:
            return self._model.delete(read_id(id))

    def flush(self) -> tuple[OutlierEvent, ...]:
        """End the warm-up early and judge its records, as at the end of a short file."""
        with self._lock:
            self._model.engine.flush()
            return self._model.events()

    def rankings(self) -> Rankings:
        """The four rankings of the window now, by id. Changes nothing."""
        with self._lock:
            return self._model.rankings(_RANKING_PASSES)

    def to_bytes(self) -> bytes:
        """A snapshot from which `from_bytes` goes on exactly as this annotator would."""
        with self._lock:
            return snapshot.write(self._model)

    @classmethod
    def from_bytes(cls, data: bytes, metric: DistanceFunction | None = None) -> Self:
        """Restore a snapshot. It holds no code, so a distance function has to be passed again."""
        annotator = cls.__new__(cls)
        annotator._adopt(snapshot.read(data, metric))
        return annotator

    @property
    def seq(self) -> int:
        """The number of records inserted so far, which is the `seq` of the next."""
        return self._model.detector.seq

    @property
    def window(self) -> int:
        return self._model.detector.window

    def __len__(self) -> int:
        return self._model.engine.held

    def __bool__(self) -> bool:
        return True  # an empty annotator is still an annotator

    def __contains__(self, id: Hashable) -> bool:
        """Whether `delete` would find a record: in the window, or an outlier remembered beyond."""
        with self._lock:
            return self._model.knows(id)

    def __repr__(self) -> str:
        settings = structs.asdict(self._model.engine.settings)
        return f"Annotator({', '.join(f'{name}={value!r}' for name, value in settings.items())})"

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return snapshot.to_pickled(self._model)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._adopt(snapshot.from_pickled(state))

    @property
    def _refinement_seconds(self) -> float:
        return self._model.engine.refinement_seconds

    def _tracked_seqs(self) -> NDArray[np.int64]:
        """The records that a later event can be about or refer to, in rising order."""
        return self._model.tracked_seqs()

    def _score(self, x: Any) -> float:
        with self._lock:
            shortcut = self._shortcut
            return shortcut.run(SCORE) if shortcut.load(x) else self._look(x, SCORE)

    def _score_many(self, X: Any) -> NDArray[np.float64]:
        with self._lock:
            return self._model.look(X, SCORE)

    def _adopt(self, model: Model) -> None:
        self._model = model
        self._shortcut = Shortcut(model.engine, model.features)
        self._lock = threading.Lock()  # kernels run without the GIL

    def _look(self, x: Any, mode: int) -> float:
        try:
            return float(self._model.look([x], mode)[0])
        except RecordError as error:
            raise RecordError(error.reason) from error.__cause__

    def _learn(self, *arguments: Any) -> tuple[NDArray[np.float64], tuple[OutlierEvent, ...]]:
        try:
            return self._model.learn(*arguments)
        finally:
            if self._shortcut.names is not self._model.features.names:
                self._shortcut = Shortcut(self._model.engine, self._model.features)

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
