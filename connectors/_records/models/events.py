"""Events and incidents as every sink gets them: with their model, and their records' origins."""

from collections.abc import Hashable
from typing import NamedTuple, Self

import msgspec
from msgspec import Struct, structs

from stream_callout import Incident, OutlierEvent


class LineSource(Struct, frozen=True):
    """A line of a file, from 1."""

    file: str
    line: int

    @property
    def position(self) -> str:
        return f"line {self.line}"

    @property
    def lane(self) -> str:
        return self.file

    def __str__(self) -> str:
        return f"{self.file} {self.position}"


class ItemSource(Struct, frozen=True):
    """A record, from 1, of a file that is not laid out in lines: a JSON array, or Parquet."""

    file: str
    record: int

    @property
    def position(self) -> str:
        return f"record {self.record}"

    @property
    def lane(self) -> str:
        return self.file

    def __str__(self) -> str:
        return f"{self.file} {self.position}"


class KafkaSource(Struct, frozen=True):
    """A Kafka message."""

    topic: str
    partition: int
    offset: int

    @property
    def position(self) -> str:
        return f"partition {self.partition} offset {self.offset}"

    @property
    def lane(self) -> str:
        """Names the records that keep their order with this one."""
        return f"{self.topic}/{self.partition}"

    def __str__(self) -> str:
        return f"{self.topic} {self.position}"


class QuerySource(Struct, frozen=True):
    """What a query, counted from 1, gave on a Prometheus server at a time."""

    server: str
    query: int
    time: int

    @property
    def position(self) -> str:
        return f"query {self.query}"

    @property
    def lane(self) -> str:
        return self.server

    def __str__(self) -> str:
        return f"{self.server} {self.position}"


Source = LineSource | ItemSource | KafkaSource | QuerySource


class SourcedEvent(OutlierEvent, frozen=True):
    """An event, the name of its model, and where the record that it is about came from."""

    model: str
    source: Source

    @classmethod
    def of(cls, event: OutlierEvent, model: str, source: Source) -> Self:
        return cls(**structs.asdict(event), model=model, source=source)

    def to_json(self) -> bytes:
        return msgspec.json.encode(self)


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
    first_source, first_id
        Of the incident's first outlier.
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
    first_source: Source
    first_id: Hashable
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
