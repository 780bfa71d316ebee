"""What the detector reports: events, and the annotations that carry them."""

from collections.abc import Hashable
from enum import StrEnum

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray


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


class PaperScores(Struct, frozen=True, gc=False):
    """The three scores of the C-AllOut paper, in units of the window's typical distance."""

    overall: float
    global_: float = field(name="global")
    collective: float


class FeatureDifference(Struct, frozen=True, gc=False):
    """How one feature differs from the normal records nearby, in the user's units.

    `share` is the feature's part of the whole difference, from 0 to 1.
    """

    feature: str | int
    value: float
    expected: float
    share: float

    def __str__(self) -> str:
        name = self.feature if isinstance(self.feature, str) else f"feature {self.feature}"
        return f"{name} is {self.value:.6g}, expected {self.expected:.6g} ({self.share:.0%})"


class Explanation(Struct, frozen=True, gc=False):
    """The nearest normal record, how far it is, and the features that differ most from it."""

    nearest_id: Hashable
    distance: float
    features: tuple[FeatureDifference, ...]

    def __str__(self) -> str:
        nearest = f"nearest normal record: {self.nearest_id}, at distance {self.distance:.3g}"
        return "; ".join([*map(str, self.features), nearest])


class OutlierEvent(Struct, frozen=True, gc=False):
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


class Annotation(Struct, frozen=True, gc=False):
    """One record's score and the events that it caused; for an outlier, its type and the reason."""

    score: float
    type: OutlierType | None = None
    events: tuple[OutlierEvent, ...] = ()
    explanation: Explanation | None = None


class Annotations(Struct, frozen=True, eq=False):
    """The score that each record of a batch got on arrival, and the batch's events in order."""

    scores: NDArray[np.float64]
    events: tuple[OutlierEvent, ...]
