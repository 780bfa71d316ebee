"""Gives a model's events and incidents its name, and says where their records came from."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from msgspec import structs

from stream_callout import Incident
from stream_callout._events import Ending

from .events import Source, SourcedEvent
from .incidents import IncidentNews, Places, SourcedIncident
from .model import Emitted, Model
from .outcome import Emission
from .roles import Role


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
            for incident, time in self.model.annotator._open_incidents()
        ]

    def ended(self, ending: Ending, cause: int) -> list[IncidentNews]:
        """Return the open incidents as ended, for a model that will get no more records."""
        return [
            self._news(structs.replace(one, status="ended", end=time, ending=ending), cause, time)
            for one, time in self.model.annotator._open_incidents()
        ]

    def _news(self, incident: Incident, cause: int, time: float | None) -> IncidentNews:
        model = self.model
        worst, place, _ = self.emission(model.emitted(incident.worst, cause))
        return IncidentNews(
            SourcedIncident.of(incident, worst),
            Places(model.place_of(incident.id), place, model.place_of(incident.last)),
            cause,
            time,
            step=model.annotator._step or 0.0,
            pause=model.pause,
            traits=model.traits.at(incident.at, self.roles),
        )
