"""The detector as a River component."""

import sys
from collections import deque
from collections.abc import Callable, Hashable, Iterable
from datetime import datetime, timedelta
from typing import Any

from river import base

from ._annotator import Annotator
from ._events import Annotation, OutlierEvent
from ._metrics import DistanceFunction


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
    window
        Number of recent records that are held.
    max_age
        Also drop each record when one arrives whose `time` is later by more than this.
    metric
        The name of a distance, or a function of two records.
    scale
        Whether to make the features' units irrelevant.
    shingle
        Number of consecutive records that are judged together.
    sensitivity
        Above 1 finds milder outliers; below 1, only plainer ones. It does not affect the ranking
        of normal records by score.
    warmup
        Number of records that are seen before any is judged.
    refine_every
        Number of records between refinements of the tree. Defaults to twice as many as are held.
    cooldown
        Number of calm records after which an outlier alerts again.
    missing
        `impute` fills in missing features, and `reject` raises an error.
    on_event
        Called with each `OutlierEvent`. It is shared with clones and pickled with the model.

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

    def __init__(
        self,
        window: int = 4096,
        *,
        max_age: float | timedelta | None = None,
        metric: str | DistanceFunction = "euclidean",
        scale: bool = True,
        shingle: int = 1,
        sensitivity: float = 1.0,
        warmup: int = 128,
        refine_every: int | None = None,
        cooldown: int = 32,
        missing: str = "impute",
        on_event: Callable[[OutlierEvent], object] | None = None,
    ) -> None:
        self.window = window
        self.max_age = max_age
        self.metric = metric
        self.scale = scale
        self.shingle = shingle
        self.sensitivity = sensitivity
        self.warmup = warmup
        self.refine_every = refine_every
        self.cooldown = cooldown
        self.missing = missing
        self._annotator = Annotator(**vars(self))
        self.on_event = on_event
        self._undelivered: deque[OutlierEvent] = deque()

    def learn_one(self, x: Any, id: Hashable = None, time: float | datetime | None = None) -> None:
        """Learn a record. `id` names it in events, and replaces any record that has it."""
        events = self._annotator.insert(x, id, time).events
        if events or self._undelivered:
            self._deliver(events)

    def score_one(self, x: Any) -> float:
        """Score a record without learning it. A higher score is more anomalous."""
        return self._annotator._score(x)

    def annotate_one(self, x: Any) -> Annotation:
        """The score, type and explanation of a record, without learning it."""
        return self._annotator.peek(x)

    def delete_one(self, id: Hashable) -> None:
        """Unlearn the record with this id, which by default is its position in the stream."""
        self._deliver(self._annotator.delete(id))

    def learn_many(self, X: Any, ids: Iterable[Hashable] | None = None, times: Any = None) -> None:
        """Learn the rows of a pandas or Polars frame, in order."""
        self._deliver(self._annotator.insert_many(X, ids, times).events)

    def score_many(self, X: Any) -> Any:
        """Score the rows of a frame without learning any. Returns a series of the same library."""
        scores = self._annotator._score_many(X)
        library = type(X).__module__.partition(".")[0]
        if library == "pandas":
            return sys.modules[library].Series(scores, index=X.index)
        return sys.modules[library].Series(scores) if library == "polars" else scores

    def flush(self) -> None:
        """End the warm-up early and judge its records, as at the end of a short stream."""
        self._deliver(self._annotator.flush())

    def _deliver(self, events: Iterable[OutlierEvent]) -> None:
        """If `on_event` raises, the events that it has not seen wait for the next call."""
        if self.on_event is not None:
            self._undelivered.extend(events)
            while self._undelivered:
                self.on_event(self._undelivered.popleft())
