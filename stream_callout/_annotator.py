"""The streaming detector."""

import threading
from collections.abc import Callable, Hashable, Iterable
from datetime import datetime
from functools import partial
from itertools import chain
from typing import Any, Self, TypeVar

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from ._alerts.incidents import News
from ._clusters import Cluster, clusters_in
from ._events import Action, Annotation, Annotations, Changes, Incident, OutlierEvent, Rows
from ._jit.bundle import Floats
from ._rankings import Rankings, rank_window
from ._settings import DistanceFunction, Settings, lists_settings, takes
from ._snapshot import from_pickled, read_snapshot, to_pickled, write_snapshot
from ._stream.arrival import SCORE
from ._stream.stream import Stream

Result = TypeVar("Result")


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
        self, x: Any, id: Hashable = None, time: float | datetime | str | None = None
    ) -> Annotation:
        """Judge and learn a record: a vector, a dict of features, or what the metric takes.

        `id` defaults to the record's `seq`, and replaces any record that has it. `time` is in
        seconds, a datetime or ISO 8601 text, and counts as UTC if it has no zone.
        """
        return self._change(_annotation, Stream.learn_one, x, id, time)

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
        `columns` names the features of an array. `times` has a time for each record, or is the name
        of the column that has them. Without it, a `DatetimeIndex` gives them.
        """
        return self._change(partial(_annotations, X), Stream.learn, X, ids, times, columns)

    def peek(self, x: Any, time: float | datetime | str | None = None) -> Annotation:
        """Say how a record would be judged if it came next. Changes nothing, so it has no events.

        For a normal record, the explanation has the expected value and range of every feature.
        """
        with self._lock:
            return self._settled().peek(x, time)

    def delete(self, id: Hashable) -> Changes:
        """Remove a record, and return the events that follow. An unknown id changes nothing.

        Like that of a mark and of `flush`, the tuple has the attribute `incidents`.
        """
        return self._change(as_changes, Stream.delete, id)

    def mark_normal(self, id: Hashable, cluster: bool = True) -> Changes:
        """Dismiss a record, raised or not. Later records like it score lower, and stay quiet.

        An outlier is cleared, and so is the rest of its micro-cluster unless `cluster` is False.
        The latest 1,024 marks of each kind outlast the window. A record has one at most, so the
        opposite mark takes its place. Raises `KeyError` unless `id in self`.
        """
        return self._change(as_changes, Stream.mark_normal, id, cluster)

    def mark_outlier(self, id: Hashable) -> Changes:
        """Confirm a record, and raise it if it is not. See `mark_normal`.

        Later records like it score higher, are raised, may alert, and are not absorbed.
        """
        return self._change(as_changes, Stream.mark_outlier, id)

    def clusters(self) -> tuple[Cluster, ...]:
        """Return the micro-clusters now, oldest first, with their members. Changes nothing."""
        with self._lock:
            stream = self._settled()
            return clusters_in(stream.window, stream.features, stream.ids.id_of)

    def flush(self) -> Changes:
        """End the warm-up early and judge its records, as at the end of a short file."""
        return self._change(as_changes, Stream.flush)

    def rankings(self) -> Rankings:
        """Return the four rankings of the window now, by id. Changes nothing."""
        with self._lock:
            return rank_window(self._settled())

    def to_bytes(self) -> bytes:
        """Return a snapshot from which `from_bytes` goes on exactly as this annotator would."""
        with self._lock:
            return write_snapshot(self._settled())

    @classmethod
    def from_bytes(cls, data: bytes, metric: DistanceFunction | None = None) -> Self:
        """Restore a snapshot. It holds no code, so a distance function has to be passed again."""
        annotator = cls.__new__(cls)
        annotator._adopt(read_snapshot(data, metric))
        return annotator

    @property
    def seq(self) -> int:
        """The number of records inserted so far, which is the `seq` of the next."""
        return self._glance().window.seq

    @property
    def window(self) -> int:
        return self._stream.window.size

    def __len__(self) -> int:
        return self._glance().upkeep.held

    def __bool__(self) -> bool:
        return True  # an empty annotator is still an annotator

    def __contains__(self, id: Hashable) -> bool:
        """Return whether a record is in the window, or is remembered or marked."""
        with self._lock:
            return self._settled().knows(id)

    def __repr__(self) -> str:
        settings = structs.asdict(self._stream.upkeep.settings)
        return f"Annotator({', '.join(f'{name}={value!r}' for name, value in settings.items())})"

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return to_pickled(self._settled())

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._adopt(from_pickled(state))

    def _score(self, x: Any, time: Any = None) -> float:
        with self._lock:
            stream = self._settled() if self._stream.unfinished else self._stream  # saves a call
            return stream.score_one(x, time)

    def _learn(self, x: Any, id: Hashable, time: Any) -> News:
        """Do as `insert`, but faster where nothing comes of it, as for most records."""
        with self._lock:
            stream = self._settled() if self._stream.unfinished else self._stream
            stream.learn_one(x, id, time)
            if stream.is_at_rest():
                return ()
        return self._change(as_news, Stream.collect)

    def _score_many(self, X: Any, times: Any = None) -> NDArray[np.float64]:
        with self._lock:
            return self._settled().look(X, SCORE, times).scores

    def _adopt(self, stream: Stream) -> None:
        self._stream = stream
        self._lock = threading.Lock()  # kernels run without the GIL

    def _settled(self) -> Stream:
        """Return the stream, with no step left half done. The caller holds the lock."""
        if self._stream.unfinished:
            self._stream.settle()
        return self._stream

    def _glance(self) -> Stream:
        """Return the stream without waiting. A signal's handler may ask during a call."""
        if self._stream.unfinished and not self._lock.locked():
            with self._lock:
                self._settled()
        return self._stream

    def _change(
        self,
        present: Callable[[Any, News, Stream], Result],
        change: Callable[..., Any],
        *arguments: Any,
    ) -> Result:
        """Make a change, and hand out the events. Those that reach no caller wait for the next."""
        told: list[News] = []
        try:
            with self._lock:
                stream = self._settled()
                outcome = change(stream, *arguments)
                stream.collect()
                if not stream.untold:
                    return present(outcome, (), stream)
                told, stream.untold = stream.untold, []
                return present(outcome, tuple(chain.from_iterable(told)), stream)
        except BaseException:
            self._stream.untold[:0] = told
            raise


def _annotation(score: float, news: News, stream: Stream) -> Annotation:
    if not news:
        return Annotation(score)
    events, incidents = _sorted_out(news)
    for event in reversed(events):
        if event.seq == stream.window.seq - 1 and event.action is not Action.ABSORBED:
            if event.action is Action.CLEARED:
                break
            return Annotation(score, event.type, events, event.explanation, incidents)
    return Annotation(score, None, events, None, incidents)


def as_news(_: object, news: News, __: Stream) -> News:
    """Events and incidents stay in one order."""
    return news


def _annotations(X: Any, scores: Floats, news: News, stream: Stream) -> Annotations:
    return Annotations(scores, *_sorted_out(news), Rows.of(X, stream.window.seq - len(scores)))


def as_changes(_: None, news: News, __: Stream) -> Changes:
    events, incidents = _sorted_out(news)
    changes = Changes(events)
    changes.incidents = incidents
    return changes


def _sorted_out(news: News) -> tuple[tuple[OutlierEvent, ...], tuple[Incident, ...]]:
    events = [one for one in news if isinstance(one, OutlierEvent)]
    return tuple(events), tuple([one for one in news if isinstance(one, Incident)])
