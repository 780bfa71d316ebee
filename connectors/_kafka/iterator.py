"""A topic as an iterator of records, for a loop of the user's own."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from typing import Any

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    TopicPartition,
)

from stream_callout import RecordError

from .._records.decoding import decode_json, flatten
from .cluster import Cluster
from .errors import error_of, is_permanent
from .topics import Topics

_GROUP_OF_NO_MEMBERS = "stream-callout-reader"  # The client wants a name even to read alone.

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
        Stop when every partition that this reader holds has no more records.
    properties
        librdkafka properties, such as those for TLS and SASL.
    on_reject
        Gets the error of each record that is not JSON, and may raise it. By default it is logged.

    Raises
    ------
    OSError
        If no broker answers, the login is refused or the topic does not exist.
    """
    cluster = Cluster({**(properties or {}), "bootstrap.servers": brokers})
    try:
        with closing(_open(cluster, topic, group)) as consumer:
            for message in _messages(cluster, consumer, stop_at_end):
                if (value := message.value()) is not None:
                    try:
                        record, _ = flatten(decode_json(value))
                    except RecordError as error:
                        place = f"{topic} partition {message.partition()} offset {message.offset()}"
                        (on_reject or log.warning)(RecordError(f"{place}: {error.reason}"))
                    else:
                        yield record
                if group:
                    _mark_done(consumer, message)
    except KafkaException as exception:
        raise cluster.failure(f'cannot read "{topic}"', error_of(exception)) from None


def _open(cluster: Cluster, topic: str, group: str | None) -> Consumer:
    count = Topics(cluster).require(topic)
    if group:
        required = {"enable.auto.offset.store": False, "enable.partition.eof": True}
        consumer = cluster.member(group, required)
        consumer.subscribe([topic])
    else:
        consumer = cluster.reader(_GROUP_OF_NO_MEMBERS)
        consumer.assign([TopicPartition(topic, n, OFFSET_BEGINNING) for n in range(count)])
    return consumer


def _messages(cluster: Cluster, consumer: Consumer, stop_at_end: bool) -> Iterator[Message]:
    ended: set[int | None] = set()
    while True:
        if (message := consumer.poll(0.5)) is None:
            continue
        if (error := message.error()) is None:
            yield message
        elif error.code() == KafkaError._PARTITION_EOF:
            ended.add(message.partition())
            if stop_at_end and ended >= {held.partition for held in consumer.assignment()}:
                return
        elif is_permanent(error):
            raise KafkaException(error)
        else:
            cluster.warn(error)


def _mark_done(consumer: Consumer, message: Message) -> None:
    try:
        consumer.store_offsets(message)
    except KafkaException as exception:
        # The partition has gone to another member, which will read the record again.
        if error_of(exception).code() != KafkaError._STATE:
            raise
