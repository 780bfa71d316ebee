"""Events as every sink writes them: with the model that gave them and the record's origin."""

from typing import Self

import msgspec
from msgspec import Struct, structs

from stream_callout import OutlierEvent


class LineSource(Struct, frozen=True):
    """A line of a file, from 1."""

    file: str
    line: int

    @property
    def position(self) -> str:
        return f"line {self.line}"

    def __str__(self) -> str:
        return f"{self.file} {self.position}"


class ItemSource(Struct, frozen=True):
    """A record, from 1, of a file that is not laid out in lines: a JSON array, or Parquet."""

    file: str
    record: int

    @property
    def position(self) -> str:
        return f"record {self.record}"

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

    def __str__(self) -> str:
        return f"{self.topic} {self.position}"


Source = LineSource | ItemSource | KafkaSource


class SourcedEvent(OutlierEvent, frozen=True):
    """An event, the name of its model, and where the record that it is about came from."""

    model: str
    source: Source

    @classmethod
    def of(cls, event: OutlierEvent, model: str, source: Source) -> Self:
        return cls(**structs.asdict(event), model=model, source=source)

    def to_json(self) -> bytes:
        return msgspec.json.encode(self)
