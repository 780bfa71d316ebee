"""The detector as a River component."""

import sys
from collections import deque
from collections.abc import Callable, Hashable, Iterable
from datetime import datetime
from types import BuiltinFunctionType
from typing import Any, Self

from msgspec import structs
from river import base

from ._annotator import Annotator, as_news
from ._clusters import Cluster
from ._errors import RecordError
from ._events import Annotation, Incident, OutlierEvent
from ._settings import DECLARED, Settings, lists_settings, takes
from ._stream.stream import Stream


class _Arguments(Settings, frozen=True, kw_only=True):
    on_event: Callable[[OutlierEvent], object] | None = None
    id_field: Hashable = None
    time_field: Hashable = None
    on_incident: Callable[[Incident], object] | None = None


_DEFAULT_ARGUMENTS = structs.asdict(_Arguments())


@lists_settings
class CallOut(base.AnomalyDetector):
    """Streaming C-AllOut: an anomaly detector that also says what type each outlier is.

    A global outlier is far from everything, a local one is odd for its own cluster, and
    collective ones form a small isolated group. The latest records are kept in a Slim-tree. The
    score is a record's mean distance to the nearest tenth of them, in units of the typical
    distance between two, so most records score below 1. Verdicts need no threshold: `learn_one`
    hands them to `on_event` as they are raised, retyped and cleared.

    Features are scaled internally. Put no scaler in front: it would give `score_one` and
    `learn_one` different coordinates, and hide a spike in a constant feature.

    Parameters
    ----------
    {settings}
    on_event, on_incident
        Called with each `OutlierEvent`, and with each `Incident` when it opens, gets worse or
        ends. They are shared with clones and pickled with the model.
    id_field, time_field
        The keys of `x` that hold a record's id and time, and are no features. A River pipeline
        passes nothing but `x` to its last step. A time is in seconds, a datetime or ISO 8601 text.

    Examples
    --------
    >>> import random
    >>> from stream_callout import CallOut

    >>> rng = random.Random(42)
    >>> model = CallOut(on_event=lambda event: print(event.id, event.action, event.type))

    >>> for _ in range(500):
    ...     model.learn_one({"clicks": rng.uniform(10, 30), "seconds": rng.uniform(200, 400)})

    >>> bot = {"clicks": 400, "seconds": 2}
    >>> model.score_one({"clicks": 22, "seconds": 280}) < 1 < model.score_one(bot)
    True

    One bot is a global outlier. Three are a ring.

    >>> for name in ("a", "b", "c"):
    ...     model.learn_one(bot, id=name)
    a raised global
    b raised global
    c raised collective
    a retyped collective
    b retyped collective

    >>> model.annotate_one(bot).explanation.features[0].feature
    'clicks'

    References
    ----------
    [^1]: [Silva, G.D.F., Akoglu, L. and Cordeiro, R.L.F., 2021. C-AllOut: Catching & Calling
        Outliers by Type.](https://arxiv.org/abs/2110.08257)

    """

    on_event: Callable[[OutlierEvent], object] | None
    on_incident: Callable[[Incident], object] | None
    id_field: Hashable
    time_field: Hashable

    @takes(_Arguments)
    def __init__(self, *window: int, **arguments: Any) -> None:
        checked = _Arguments(*window, **arguments)
        # River expects each argument back, just as it was given.
        self.__setstate__(arguments | {"window": checked.window})
        self._annotator = Annotator(**{name: getattr(checked, name) for name in DECLARED})
        self._undelivered: deque[OutlierEvent | Incident] = deque()

    def learn_one(
        self, x: Any, id: Hashable = None, time: float | datetime | str | None = None
    ) -> None:
        """Learn a record. `id` names it in events, and replaces any record that has it."""
        if self.id_field is not None or self.time_field is not None:
            x, own_id, own_time = self._split(x)
            id, time = own_id if id is None else id, own_time if time is None else time
        news = self._annotator._learn(x, id, time)
        if news or self._undelivered:
            self._undelivered += news
            self._deliver()

    def score_one(self, x: Any) -> float:
        """Score a record without learning it. A higher score is more anomalous."""
        if self.id_field is not None or self.time_field is not None:
            x, _, time = self._split(x)
            return self._annotator._score(x, time)
        return self._annotator._score(x)

    def annotate_one(self, x: Any) -> Annotation:
        """Return the score, type and explanation of a record, without learning it."""
        x, _, time = self._split(x)
        return self._annotator.peek(x, time)

    def delete_one(self, id: Hashable) -> None:
        """Unlearn the record with this id, which by default is its position in the stream."""
        self._undelivered += self._annotator._change(as_news, Stream.delete, id)
        self._deliver()

    def mark_normal(self, id: Hashable, cluster: bool = True) -> None:
        """Dismiss a record, and let records like it stay quiet. See `Annotator.mark_normal`."""
        self._undelivered += self._annotator._change(as_news, Stream.mark_normal, id, cluster)
        self._deliver()

    def mark_outlier(self, id: Hashable) -> None:
        """Confirm a record, so that records like it are raised. See `Annotator.mark_outlier`."""
        self._undelivered += self._annotator._change(as_news, Stream.mark_outlier, id)
        self._deliver()

    def clusters(self) -> tuple[Cluster, ...]:
        """Return the micro-clusters now, oldest first, with their members."""
        return self._annotator.clusters()

    def learn_many(self, X: Any, ids: Iterable[Hashable] | None = None, times: Any = None) -> None:
        """Learn the rows of a pandas or Polars frame, in order."""
        X, own_ids, own_times = self._split_many(X)
        ids, times = own_ids if ids is None else ids, own_times if times is None else times
        self._undelivered += self._annotator._change(as_news, Stream.learn, X, ids, times, None)
        self._deliver()

    def score_many(self, X: Any) -> Any:
        """Score the rows of a frame without learning any. Returns a series of the same library."""
        features, _, times = self._split_many(X)
        scores = self._annotator._score_many(features, times)
        library = type(X).__module__.partition(".")[0]
        if library == "pandas":
            return sys.modules[library].Series(scores, index=X.index)
        return sys.modules[library].Series(scores) if library == "polars" else scores

    def flush(self) -> None:
        """End the warm-up early and judge its records, as at the end of a short stream."""
        self._undelivered += self._annotator._change(as_news, Stream.flush)
        self._deliver()

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """Return a fresh model with the same arguments.

        River would copy the sink behind `on_event`.
        """
        arguments = self._get_params() | (new_params or {})
        sinks = {"on_event": None, "on_incident": None}
        clone = super().clone(arguments | sinks, include_attributes)
        clone.on_event, clone.on_incident = arguments["on_event"], arguments["on_incident"]
        return clone

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle lacks the newer arguments. River cannot take an empty tuple as one."""
        for name, value in (_DEFAULT_ARGUMENTS | state).items():
            setattr(self, name, [] if isinstance(value, tuple) and not value else value)

    def _split(self, x: Any) -> tuple[Any, Any, Any]:
        """Return a record's features, id and time."""
        fields = [field for field in (self.id_field, self.time_field) if field is not None]
        if not fields:
            return x, None, None
        if not hasattr(x, "items"):
            raise RecordError(f"{fields[0]!r} names a field, but this is a {type(x).__name__}")
        features = dict(x.items())
        return features, features.pop(self.id_field, None), features.pop(self.time_field, None)

    def _split_many(self, X: Any) -> tuple[Any, Any, Any]:
        if self.id_field is None and self.time_field is None:
            return X, None, None
        if not hasattr(X, "columns"):
            records = [self._split(x) for x in X]
            return [r[0] for r in records], [r[1] for r in records], [r[2] for r in records]
        fields = self.id_field, self.time_field
        ids, times = (X[field] if field in list(X.columns) else None for field in fields)
        return X[[column for column in X.columns if column not in fields]], ids, times

    def _deliver(self) -> None:
        """If a callback raises, the news that has not been seen waits for the next call."""
        waiting = self._undelivered
        while waiting:
            news = waiting[0]
            callback: Any = self.on_incident if isinstance(news, Incident) else self.on_event
            del waiting[0]  # no call, so that no signal falls between taking it and passing it on
            try:
                if callback is not None:
                    callback(news)
            except KeyboardInterrupt:
                if not isinstance(callback, BuiltinFunctionType):  # which a signal lets finish
                    waiting.appendleft(news)
                raise
