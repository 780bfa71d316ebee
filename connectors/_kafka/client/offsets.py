"""A partition's name, and how far a group has come in it."""

import re
import zlib
from typing import NamedTuple

from confluent_kafka import Message, TopicPartition
from msgspec import Struct

_METADATA = "stream-callout/1 records="


class PartitionId(NamedTuple):
    topic: str
    number: int

    def __str__(self) -> str:
        return f"{self.topic} partition {self.number}"


class Commit(NamedTuple):
    """The group's offset, which is the next to read, and how many records came before it.

    Offsets have gaps, so only the count can show that records have since been removed. It is None
    where an operator has set the offset: their tools do not repeat a commit's metadata.
    """

    offset: int
    records: int | None = None

    def to_kafka(self, partition: PartitionId) -> TopicPartition:
        metadata = "" if self.records is None else f"{_METADATA}{self.records}"
        return TopicPartition(*partition, self.offset, metadata)


class Progress(Struct, frozen=True):
    """A worker's last commit. The state topic keeps it, where no reset overwrites it.

    Attributes
    ----------
    offset, records
        As in the commit.
    since
        The models have learned every record from this offset on.
    topic_id, generation
        The topic that the offsets belong to, and how many of its name were read before it.
    is_routed
        Whether the records went on to the repartition topic, and not to models.
    marks
        The next offset in each partition of the feedback topic.
    landmark
        The offset and the checksum of a recent record, by which a copy of the topic is known.
    """

    offset: int
    records: int = 0
    since: int = 0
    topic_id: str | None = None
    generation: int = 0
    is_routed: bool = False
    marks: dict[str, int] = {}
    landmark: tuple[int, int] | None = None


def landmark_of(message: Message) -> tuple[int, int]:
    return message.offset() or 0, zlib.crc32(message.value() or b"")


def commit_of(committed: TopicPartition) -> Commit | None:
    """Return None if the group has no offset for the partition."""
    if committed.offset < 0:
        return None
    counted = re.fullmatch(_METADATA + r"(\d+)", committed.metadata or "")
    return Commit(committed.offset, int(counted[1]) if counted else None)
