"""What the detector reports: events, and the annotations that carry them."""

from collections.abc import Hashable
from enum import StrEnum
from importlib import import_module
from typing import Any, Literal, NamedTuple, Self

import msgspec
import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

from ._wording import feature_name, readable, shortened, told_apart


class OutlierType(StrEnum):
    """Far from everything, odd for its own cluster, or one of a small isolated group."""

    GLOBAL = "global"
    LOCAL = "local"
    COLLECTIVE = "collective"


class Action(StrEnum):
    """What happened to a verdict."""

    RAISED = "raised"
    RETYPED = "retyped"
    CLEARED = "cleared"
    ABSORBED = "absorbed"


Severity = Literal["warning", "critical"]
Pattern = Literal["spike", "run", "off-cycle", "stuck", "silent"]
Ending = Literal["calm", "cleared", "absorbed", "displaced", "stopped", "expired"]
ABOVE_LIMIT, BELOW_LIMIT = "above its limit", "below its limit"


class PaperScores(Struct, frozen=True, gc=False):
    """The three scores of the C-AllOut paper, in units of the window's typical distance."""

    overall: float
    global_: float = field(name="global")
    collective: float


class FeatureDifference(Struct, frozen=True, gc=False):
    """How one feature differs from what is normal, in the user's units.

    Attributes
    ----------
    value, expected
        The record's value, and that of the nearest normal record. In a series, `expected` is the
        typical value at that moment. For a category, both are text.
    share
        The feature's part of the whole difference, from 0 to 1.
    low, high
        The range that would have been normal. None for a category.
    context
        Words for what the expectation rests on, such as "at this hour". None if the range is
        that of all normal records. For a surge, the share now and the usual share: the value is
        then as expected, or is "missing". If it is "above its limit" or "below its limit",
        `expected` is that limit, and there is no range.
    """

    feature: str | int
    value: float | str
    expected: float | str
    share: float
    low: float | None = None
    high: float | None = None
    context: str | None = None

    def __str__(self) -> str:
        name = feature_name(self.feature)
        parts = self.value, self.expected, self.low, self.high
        numbers = iter(told_apart(*(p for p in parts if isinstance(p, int | float))))
        value, expected, low, high = (
            next(numbers) if isinstance(part, int | float) else repr(part) for part in parts
        )
        if self.low is None and self.context and ", usually " in self.context and value == expected:
            value = "missing" if self.value == "missing" else value
            return f"{name} is {value} {self.context}"  # a surge, in which the value is not odd
        if self.context in (ABOVE_LIMIT, BELOW_LIMIT):
            return f"{name} is {value}, {self.context} of {expected}"
        if self.low is None or self.low == self.high:
            normal = f"expected {expected}"
        elif self.context:
            normal = f"expected {expected} ({low} to {high})"
        else:
            normal = f"normally {low} to {high}"
        return f"{name} is {value}, {normal} {self.context or ''}".rstrip()


class Explanation(Struct, frozen=True, gc=False):
    """Why a record stands out.

    Attributes
    ----------
    nearest_id, distance, features
        The nearest normal record, how far it is, and the features that differ most from it.
    decided_by
        None if the model's tests gave the verdict, and else `mark` or `contamination`.
    mark
        The id of the marked record that decided it, or None.
    """

    nearest_id: Hashable
    distance: float
    features: tuple[FeatureDifference, ...]
    decided_by: Literal["mark", "contamination"] | None = None
    mark: Hashable = None

    def __str__(self) -> str:
        parts = list(map(str, self.features))
        if self.decided_by == "mark":
            parts.append(f"decided by the mark on record {self.mark}")
        elif self.decided_by:
            parts.append("among the highest scores, by contamination")
        if self.nearest_id is not None or not parts:
            distance = readable(self.distance)
            parts.append(f"nearest normal record: {self.nearest_id}, at distance {distance}")
        return "; ".join(parts)


class _ByKeyword(Struct, frozen=True, gc=False, kw_only=True):
    """So that a subclass of an event keeps the positions of its own fields."""

    severity: Severity | None = None
    pattern: Pattern | None = None
    incident: int | None = None


class OutlierEvent(_ByKeyword, frozen=True, gc=False):
    """A change in the verdict on one record.

    Attributes
    ----------
    action
        `raised`, `retyped`, `cleared` (deleted, or it proved normal) or `absorbed` (the record's
        group has become the new normal; its members keep their types).
    type
        The record's type. When it is cleared, the type that it had.
    id, seq, time
        The record: its id, its position in the stream from 0, and its time in seconds, if given.
    at
        `seq` of the newest record when the event was emitted.
    score
        How far the record is from the bulk of the window; comparable across streams.
    scores
        The paper's overall, global and collective scores.
    cluster, cluster_size
        The micro-cluster of a collective outlier, or None. It is named by the `seq` of the
        record that it began with.
    alert
        Whether a person should be told.
    explanation
        Why the record stands out. None when it is cleared or absorbed.
    severity
        `warning`, or `critical` if it is far past its threshold. None unless it alerts.
    pattern
        None, or in a series: `spike`, `run`, `off-cycle`, `stuck` or `silent`.
    incident
        The `id` of the incident that the record belongs to, or None.
    """

    action: Action
    type: OutlierType
    id: Hashable
    seq: int
    time: float | None
    at: int
    score: float
    scores: PaperScores
    cluster: int | None
    cluster_size: int | None
    alert: bool
    explanation: Explanation | None

    def to_dict(self) -> dict[str, Any]:
        """Return what the event's JSON holds, as plain dicts, lists, text and numbers."""
        return msgspec.json.decode(msgspec.json.encode(self, enc_hook=str), type=dict[str, Any])


class Incident(Struct, frozen=True, gc=False):
    """One thing that a person should know of, at the moment when it opens, gets worse or ends.

    Attributes
    ----------
    id, last
        `seq` of its first outlier, and of its latest. For a silence, of the last normal record.
    status
        `open` or `ended`.
    start, end
        The times of those records, if they have any. `end` is None while it is open.
    at
        `seq` of the newest record when this was emitted.
    severity
        The highest that it has alerted with.
    type
        `collective` if most of its outliers are, and else the type of the worst.
    worst
        The latest event of its outlier with the highest score.
    outliers
        How many it has had, less those that were cleared.
    ending
        Why it ended: `calm`, `cleared`, `absorbed`, `displaced`, `stopped`, or for a silence
        `expired`. None while open.
    """

    id: int
    status: Literal["open", "ended"]
    start: float | None
    end: float | None
    last: int
    at: int
    severity: Severity
    type: OutlierType
    outliers: int
    worst: OutlierEvent
    ending: Ending | None


class Changes(tuple[OutlierEvent, ...]):
    """The events of a call, with the `incidents` that opened, got worse or ended in it."""

    incidents: tuple[Incident, ...] = ()


class Annotation(Struct, frozen=True, gc=False):
    """One record's score, the events that it caused, and the incidents that changed with it.

    An outlier has a `type` and an `explanation`. From `peek`, a normal record has the latter too.
    """

    score: float
    type: OutlierType | None = None
    events: tuple[OutlierEvent, ...] = ()
    explanation: Explanation | None = None
    incidents: tuple[Incident, ...] = ()


class Rows(NamedTuple):
    """Where a batch lies in the stream, and the kind of frame that it came as."""

    first_seq: int = 0
    is_polars: bool = False
    labels: Any = None  # the index of a pandas frame or series

    @classmethod
    def of(cls, records: Any, first_seq: int) -> Self:
        library = type(records).__module__.partition(".")[0]
        index = records.index if hasattr(records, "iloc") else None
        return cls(first_seq, library == "polars", index)


class Annotations(Struct, frozen=True, eq=False):
    """The score that each record of a batch got on arrival, its events, and its incidents' news."""

    scores: NDArray[np.float64]
    events: tuple[OutlierEvent, ...]
    incidents: tuple[Incident, ...] = ()
    _rows: Rows = Rows()

    def __repr__(self) -> str:
        return shortened(self)

    def to_frame(self) -> Any:
        """Return a row for each record, on the input's index. Polars input gives a Polars frame.

        `score` is the score on arrival. `type` and `reason` are the verdict at the end of the
        batch, and are missing for a normal record, but an alert keeps its reason. `alert`,
        `severity`, `incident` and `cluster` are as in the record's events. Events about the records
        of earlier batches are left out.
        """
        rows = self._rows
        types, severities, incidents, reasons, clusters = (
            list[Any]([None] * len(self.scores)) for _ in range(5)
        )
        for event in self.events:
            if (row := event.seq - rows.first_seq) < 0 or event.action is Action.ABSORBED:
                continue
            types[row] = None if event.action is Action.CLEARED else event.type.value
            severities[row] = event.severity or severities[row]
            if event.explanation or not severities[row]:
                reasons[row] = event.explanation and str(event.explanation)
            incidents[row], clusters[row] = event.incident, event.cluster if types[row] else None
        columns = {
            "score": self.scores,
            "type": types,
            "alert": np.array([severity is not None for severity in severities], bool),
            "severity": severities,
            "incident": incidents,
            "reason": reasons,
            "cluster": clusters,
        }
        if rows.is_polars:
            schema = {"type": str, "severity": str, "incident": int, "reason": str, "cluster": int}
            return import_module("polars").DataFrame(columns, schema_overrides=schema)
        frame = import_module("pandas").DataFrame(columns, rows.labels)
        return frame.astype({"incident": "Int64", "cluster": "Int64"})
