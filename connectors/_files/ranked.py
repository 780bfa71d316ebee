"""One line of a ranking."""

from collections.abc import Hashable

from msgspec import Struct

from stream_callout import OutlierType
from stream_callout._events import Explanation

from .._records.events import Source


class RankedRecord(Struct, frozen=True):
    """A record's rank from 1 within its model. The other fields are as in an event.

    A normal record has no type and no explanation.
    """

    rank: int
    type: OutlierType | None
    id: Hashable
    seq: int
    time: float | None
    score: float
    cluster: int | None
    cluster_size: int | None
    explanation: Explanation | None
    model: str
    source: Source
