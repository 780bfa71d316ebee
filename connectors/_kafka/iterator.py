"""A topic as an iterator of records, for a loop of the user's own."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from typing import Any

from confluent_kafka import (
    OFFSET_BEGINNING,
    KafkaError,
    KafkaException,
    Message,
    TopicPartition,
)

from stream_callout import RecordError

from .._records.decode.flat_json import decode_json, flatten
from .client.cluster import Cluster
from .client.errors import error_of, is_permanent
from .client.topics import Topics

_GROUP_OF_NO_MEMBERS = "stream-callout-reader"  # The client wants a name even to read alone.
# A rebalance takes partitions from one member first, and gives them to another a heartbeat later.
_SECONDS_TO_BE_ASSIGNED = 8

log = logging.getLogger(__name__)


def iter_topic(
    topic: str,
    *,
    brokers: str,
    group: str | None = None,
    stop_at_end: bool = False,
    properties: Mapping[str, object] | None = None,
    on_reject: Callable[[RecordError], object] | None = None,
) -> Iterator[dict[str, Any]]:
    """Yield a topic's JSON records as flat dicts, with nested fields by their dotted path.

    Tombstones and the records of aborted transactions are skipped.

    Parameters
    ----------
    topic, brokers
        What to read, and the `HOST:PORT` of one or more brokers.
    group
        Share the partitions with this consumer group and go on from its offsets. A record counts
        as done when the loop asks for the next. Without a group, read all from the start.
    stop_at_end
        Stop when every partition that this reader holds has no more records, or if the group has
        none for it.
    properties
        librdkafka properties, such as those for TLS and SASL. Without `group`, a `group.id` is
        the name to give the brokers, and no offsets are kept.
    on_reject
        Gets the error of each record that is not JSON, and may raise it. By default it is logged.

    Raises
    ------
    OSError
        If no broker answers, the login is refused or the topic does not exist.
    """
    cluster = Cluster({**(properties or {}), "bootstrap.servers": brokers})
    try:
        with closing(_Reader(cluster, topic, group)) as reader:
            for message in reader.messages(stop_at_end=stop_at_end):
                if (value := message.value()) is not None:
                    try:
                        record, _ = flatten(decode_json(value))
                    except RecordError as error:
                        place = f"{topic} partition {message.partition()} offset {message.offset()}"
                        (on_reject or log.warning)(RecordError(f"{place}: {error.reason}"))
                    else:
                        yield record
                reader.mark_done(message)
    except KafkaException as exception:
        raise cluster.failure(f'cannot read "{topic}"', error_of(exception)) from None


class _Reader:
    """A member of `group`, or without one a consumer of the whole topic."""

    def __init__(self, cluster: Cluster, topic: str, group: str | None) -> None:
        self._cluster = cluster
        self._is_member = bool(group)
        self._ended: set[int | None] = set()
        self._assigned_at: float | None = None
        count = Topics(cluster).require(topic)
        if group:
            required = {"enable.auto.offset.store": False, "enable.partition.eof": True}
            self._consumer = cluster.member(group, required)
            self._consumer.subscribe([topic], on_assign=self._note_assignment)
            if cluster.properties.get("group.protocol") == "consumer":
                self._assigned_at = time.monotonic()  # It does not tell of an empty assignment.
        else:
            name = cluster.properties.get("group.id") or _GROUP_OF_NO_MEMBERS
            self._consumer = cluster.reader(str(name))
            self._consumer.assign(
                [TopicPartition(topic, n, OFFSET_BEGINNING) for n in range(count)]
            )

    def messages(self, *, stop_at_end: bool) -> Iterator[Message]:
        while True:
            message = self._consumer.poll(0.5)
            if message is not None:
                if (error := message.error()) is None:
                    yield message
                    continue
                self._heed(error, message.partition())
            if stop_at_end and self._has_ended():
                return

    def mark_done(self, message: Message) -> None:
        try:
            if self._is_member:
                self._consumer.store_offsets(message)
        except KafkaException as exception:
            # The partition has gone to another member, which will read the record again.
            if error_of(exception).code() != KafkaError._STATE:
                raise

    def close(self) -> None:
        self._consumer.close()

    def _heed(self, error: KafkaError, partition: int | None) -> None:
        if error.code() == KafkaError._PARTITION_EOF:
            self._ended.add(partition)
        elif error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED and not self._is_member:
            return  # The client looks for the group's coordinator, which it will never need.
        elif is_permanent(error):
            raise KafkaException(error)
        else:
            self._cluster.warn(error)

    def _has_ended(self) -> bool:
        if held := {one.partition for one in self._consumer.assignment()}:
            return held <= self._ended
        assigned_at = self._assigned_at
        return assigned_at is not None and time.monotonic() > assigned_at + _SECONDS_TO_BE_ASSIGNED

    def _note_assignment(self, _: object, partitions: list[TopicPartition]) -> None:
        self._assigned_at = time.monotonic()
        self._ended -= {one.partition for one in partitions}
