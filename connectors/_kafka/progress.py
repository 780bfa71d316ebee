"""How far a group has come in a partition, as it is kept in the committed offset."""

import re
from typing import NamedTuple

from confluent_kafka import TopicPartition

_METADATA = "stream-callout/1 records="


class Progress(NamedTuple):
    """The next offset to read, and how many records came before it.

    Offsets have gaps, so only the count can show that records have since been removed. It is None
    where another tool has set the offset.
    """

    offset: int
    records: int | None

    def to_commit(self, topic: str, partition: int) -> TopicPartition:
        return TopicPartition(topic, partition, self.offset, f"{_METADATA}{self.records}")


def committed_progress(committed: TopicPartition) -> Progress | None:
    """None if the group has no offset for the partition."""
    if committed.offset < 0:
        return None
    counted = re.fullmatch(_METADATA + r"(\d+)", committed.metadata or "")
    return Progress(committed.offset, int(counted[1]) if counted else None)
