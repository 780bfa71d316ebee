"""What a pipeline gives back."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from .errors import Gap, Rejection
from .events import SourcedEvent
from .incidents import IncidentNews
from .table import Table


class Emission(NamedTuple):
    """An event, the place of the record that it is about, and that of the record that caused it."""

    event: SourcedEvent
    place: int
    cause: int


class ScoredTable(Struct, frozen=True):
    """Records that one model took in a row, and the score that each got on arrival.

    They are the `rows` of a table that other models may share, or all of it.
    """

    model: str
    first_seq: int
    whole: Table
    scores: NDArray[np.float64]
    rows: Sequence[int] | None = None

    @property
    def table(self) -> Table:
        return self.whole if self.rows is None else self.whole.take(self.rows).narrowed()


class Outcome(Struct):
    """What came of a batch.

    Attributes
    ----------
    emissions, rejections, skipped
        In the order of the input, however it was cut into batches.
    scored
        What the models took: records, or under `--every` intervals.
    unscored
        How many more records were accepted than that, since some wait or are summed up.
    evicted
        How many models were dropped to stay under `max_models`.
    notices
        Lines for the user on what was guessed, and on the fields in use if they have changed.
    news
        The incidents that changed, in the order of the input, and then those that go on.
    """

    emissions: list[Emission] = []
    rejections: list[Rejection] = []
    scored: list[ScoredTable] = []
    skipped: list[Gap] = []
    unscored: int = 0
    evicted: int = 0
    notices: list[str] = []
    news: list[IncidentNews] = []

    @property
    def events(self) -> list[SourcedEvent]:
        return [emission.event for emission in self.emissions]

    @property
    def incidents(self) -> list[IncidentNews]:
        """Those that opened, got worse or ended."""
        return [news for news in self.news if news.is_change]

    @property
    def time(self) -> float:
        """The latest of the last records' times, or NaN."""
        times = self.scored[-1].whole.times if self.scored else ()
        return float(np.fmax.reduce(times, initial=np.nan))

    @property
    def accepted(self) -> int:
        return max(0, self.unscored + sum(len(scored.scores) for scored in self.scored))

    @property
    def notice(self) -> str | None:
        return "; ".join(self.notices) or None
