"""What a pipeline gives back: events and incidents, with their models and their origins."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field, structs
from numpy.typing import NDArray

from stream_callout import Incident
from stream_callout._events import Ending
from stream_callout._hosting import Bands

from ..errors import Gap
from ..tables.intake import SetAside
from ..tables.table import Table
from ..values.roles import Role
from .events import IncidentNews, Places, Source, SourcedEvent, SourcedIncident
from .model import Emitted, Model


class Emission(NamedTuple):
    """An event, the place of the record that it is about, and that of the record that caused it."""

    event: SourcedEvent
    place: int
    cause: int


class ScoredTable(Struct, frozen=True):
    """Records that one model took in a row, and the score that each got on arrival.

    They are the `rows` of a table that other models may share, or all of it. A series has
    their `bands`, if the pipeline keeps those.
    """

    model: str
    first_seq: int
    whole: Table
    scores: NDArray[np.float64]
    rows: Sequence[int] | None = None
    bands: Sequence[Bands] = ()

    @property
    def table(self) -> Table:
        return self.whole if self.rows is None else self.whole.take(self.rows).narrowed()


class Outcome(SetAside):
    """What came of a batch.

    Attributes
    ----------
    emissions
        In the order of the input, however it was cut into batches.
    scored
        What the models took: records, or under `--every` intervals.
    ignored
        What a rule has kept from them. It counts as accepted.
    evicted
        How many models were dropped to stay under `max_models`.
    has_truncate
        Whether a table's rows were all deleted.
    notices
        Lines for the user on what was guessed, and on the fields in use if they have changed.
    news
        The incidents that changed, in the order of the input, and then those that go on.
    """

    emissions: list[Emission] = field(default_factory=list)
    scored: list[ScoredTable] = field(default_factory=list)
    ignored: list[Gap] = field(default_factory=list)
    evicted: int = 0
    has_truncate: bool = False
    notices: list[str] = field(default_factory=list)
    news: list[IncidentNews] = field(default_factory=list)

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
        taken = sum(len(scored.scores) for scored in self.scored) + len(self.ignored)
        return max(0, self.unscored + taken)

    @property
    def notice(self) -> str | None:
        return "; ".join(self.notices) or None


class Sourcing(NamedTuple):
    """Use it at once: with its next records, the model may forget the origins of earlier ones."""

    name: str
    model: Model
    locate: Callable[[int], Source]
    roles: Mapping[str, Role]

    def emission(self, emitted: Emitted) -> Emission:
        event, place, cause = emitted
        return Emission(SourcedEvent.of(event, self.name, self.locate(place)), place, cause)

    def take_changes(self, emissions: list[Emission]) -> list[IncidentNews]:
        """Each incident that has opened or got worse did so with the next event that alerts."""
        changed, self.model.changed_incidents = self.model.changed_incidents, []
        alerts, told = (one.event for one in emissions if one.event.alert), []
        for incident, cause in changed:
            alert = None if incident.ending else next(alerts)
            news = self._news(incident, cause, alert.time if alert else incident.end)
            told.append(structs.replace(news, alert=alert))
        return told

    def ongoing(self, first_seq: int, cause: int) -> list[IncidentNews]:
        """Return the open incidents, after a batch of records from `first_seq` on."""
        return [
            structs.replace(self._news(incident, cause, time), has_grown=incident.last >= first_seq)
            for incident, time in self.model.annotator.open_incidents()
        ]

    def ended(self, ending: Ending, cause: int) -> list[IncidentNews]:
        """Return the open incidents as ended, for a model that will get no more records."""
        return [
            self._news(structs.replace(one, status="ended", end=time, ending=ending), cause, time)
            for one, time in self.model.annotator.open_incidents()
        ]

    def _news(self, incident: Incident, cause: int, time: float | None) -> IncidentNews:
        model = self.model
        worst, place, _ = self.emission(model.emitted(incident.worst, cause))
        first = model.place_of(incident.id)
        return IncidentNews(
            SourcedIncident.of(incident, worst),
            Places(first, place, model.place_of(incident.last)),
            self.locate(first),
            model.ids.user_id(incident.id),
            cause,
            time,
            step=model.annotator.step or 0.0,
            pause=model.pause,
            traits=model.traits.at(incident.at, self.roles),
        )
