"""From the series that queries give to records, in order of time."""

from operator import itemgetter

from msgspec import structs

from .._files.read.source import Reading
from .._records.decode.entry import Entry, series_name
from .._records.decode.envelopes import prometheus
from .._records.errors import Rejection
from .._records.models.events import QuerySource
from .._records.settings import FieldSettings
from .._records.tables.extractor import Batch
from .._records.values.wording import moment
from .api import Series
from .pieces import Piece


class Samples:
    """A record's place is made of its time and its query, so no origin has to be remembered."""

    def __init__(self, server: str, queries: tuple[str, ...]) -> None:
        self._server = server
        self._queries = queries
        self._owners: dict[str, int] = {}  # The first query to give each series that has a name.

    def locate(self, place: int) -> QuerySource:
        time, index = divmod(place, len(self._queries))
        return QuerySource(self._server, index + 1, time)

    def entries(self, piece: Piece) -> list[tuple[int, Entry]]:
        """Return each with its place."""
        placed = []
        for index, answer in enumerate(piece.answers):
            result = [structs.asdict(one) | {"metric": self._labels(index, one)} for one in answer]
            entries = prometheus.unwrap({"resultType": "matrix", "result": result}, FieldSettings())
            placed += [(self._place(e.record["time"], index), e) for e in entries or () if e.series]
        return sorted(placed, key=itemgetter(0))

    def reading(self, piece: Piece) -> Reading:
        placed, time = self.entries(piece), piece.times[0]
        return Reading(
            Batch([entry for _, entry in placed], [place for place, _ in placed]),
            [
                Rejection(self._place(time, index), f"no answer for {moment(time)} UTC: {why}")
                for index, why in piece.refusals.items()
            ],
        )

    def _place(self, time: float, index: int) -> int:
        return int(time) * len(self._queries) + index

    def _labels(self, index: int, series: Series) -> dict[str, str]:
        """Functions drop a metric's name, and two queries must not feed one model."""
        labels = dict(series.metric)
        if "__name__" in labels:
            if self._owners.setdefault(series_name(None, sorted(labels.items())), index) == index:
                return labels
            labels["_name"] = labels["__name__"]
        return labels | {"__name__": self._queries[index]}
