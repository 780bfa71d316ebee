"""Reading what is already in a topic, for a restore that may be called off."""

from collections.abc import Iterator
from concurrent.futures import CancelledError
from threading import Event

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from .cluster import Cluster, find_leaders
from .offsets import Commit, PartitionId, commit_of

_ATTEMPT_SECONDS = 1
_BATCH_SIZE, _BATCH_SECONDS = 5000, 0.02


class Lookback:
    """Each method raises `KafkaException` if the brokers do not answer."""

    def __init__(self, cluster: Cluster, group: str, cancelled: Event) -> None:
        self._consumer = cluster.reader(group, {"auto.offset.reset": "earliest"})
        self._cancelled = cancelled

    def commit(self, partition: PartitionId) -> Commit | None:
        (answer,) = self._consumer.committed([TopicPartition(*partition)], _ATTEMPT_SECONDS)
        if answer.error is not None:
            raise KafkaException(answer.error)
        return commit_of(answer)

    def batches(self, partition: PartitionId, offsets: range) -> Iterator[list[Message]]:
        """Yield the committed records at these offsets.

        It waits for a transaction that hides some.
        """
        if not offsets:
            return
        find_leaders(self._consumer, partition.topic)
        self._consumer.assign([TopicPartition(*partition, offsets.start)])
        reached = offsets.start
        while reached < offsets.stop:
            if self._cancelled.is_set():
                raise CancelledError
            batch = []
            for message in self._consumer.consume(_BATCH_SIZE, _BATCH_SECONDS):
                if (error := message.error()) is None:
                    batch.append(message)
                elif error.code() != KafkaError._PARTITION_EOF:
                    raise KafkaException(error)
                reached = (message.offset() or 0) + (error is None)
            if wanted := [message for message in batch if message.offset() in offsets]:
                yield wanted

    def close(self) -> None:
        self._consumer.close()
