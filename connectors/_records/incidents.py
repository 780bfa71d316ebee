"""Incidents as every sink gets them: with their model, and where their records came from."""

from typing import NamedTuple, Self

import msgspec
from msgspec import Struct, structs

from stream_callout import Incident

from .events import SourcedEvent


class SourcedIncident(Incident, frozen=True):
    worst: SourcedEvent
    model: str

    @classmethod
    def of(cls, incident: Incident, worst: SourcedEvent) -> Self:
        return cls(**structs.asdict(structs.replace(incident, worst=worst)), model=worst.model)

    @property
    def is_silence(self) -> bool:
        return self.worst.pattern == "silent"

    def to_json(self) -> bytes:
        return msgspec.json.encode(self)


class Places(NamedTuple):
    """Of an incident's outliers, in the input."""

    first: int
    worst: int
    last: int


class IncidentNews(Struct, frozen=True):
    """An incident has opened, got worse or ended; or it goes on, and its model has had records.

    Attributes
    ----------
    cause
        The place of the record that brought the news.
    time
        Of the incident's latest outlier.
    alert
        The event with which it has opened or got worse.
    has_grown
        Whether one that goes on has had another outlier.
    step, pause
        Seconds between the model's records: by their times in a series, and by the wall clock.
    traits
        The text fields that all of the model's records agree in.
    """

    incident: SourcedIncident
    places: Places
    cause: int
    time: float | None
    alert: SourcedEvent | None = None
    has_grown: bool = False
    step: float = 0.0
    pause: float = 0.0
    traits: dict[str, str] = {}

    @property
    def is_change(self) -> bool:
        return bool(self.alert or self.incident.ending)
