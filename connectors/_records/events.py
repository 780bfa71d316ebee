"""Events as every sink writes them: with the model that gave them and the record's origin."""

import msgspec
from msgspec import Struct

from stream_callout import OutlierEvent


class LineSource(Struct, frozen=True):
    """A line of a file, from 1."""

    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file} line {self.line}"


class ItemSource(Struct, frozen=True):
    """A record, from 1, of a file that is not laid out in lines: a JSON array, or Parquet."""

    file: str
    record: int

    def __str__(self) -> str:
        return f"{self.file} record {self.record}"


class KafkaSource(Struct, frozen=True):
    """A Kafka message."""

    topic: str
    partition: int
    offset: int

    def __str__(self) -> str:
        return f"{self.topic} partition {self.partition} offset {self.offset}"


Source = LineSource | ItemSource | KafkaSource


class SourcedEvent(OutlierEvent, frozen=True):
    """An event, the name of its model, and where the record that it is about came from."""

    model: str
    source: Source

    def to_json(self) -> bytes:
        return msgspec.json.encode(self)
