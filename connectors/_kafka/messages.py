"""The messages that leave a worker: events and dead letters."""

from typing import NamedTuple

from confluent_kafka import Message, Producer

from stream_callout import OutlierEvent

Headers = list[tuple[str, str | bytes | None]]


class Outgoing(NamedTuple):
    """A message to produce. Partition -1 leaves the choice to the key."""

    topic: str
    key: str | bytes | None
    value: bytes | None
    headers: Headers | None = None
    partition: int = -1


def produce(producer: Producer, message: Outgoing) -> None:
    """Queue a message, waiting for room if need be."""
    topic, key, value, headers, partition = message
    while True:
        try:
            return producer.produce(topic, value, key, partition, headers=headers)
        except BufferError:
            producer.poll(0.1)


def cloud_event_headers(event: OutlierEvent, source: str, identity: str) -> Headers:
    """CloudEvents 1.0 in binary mode. `identity` is unique among the events of `source`."""
    return [
        ("ce_specversion", "1.0"),
        ("ce_id", identity),
        ("ce_source", source),
        ("ce_type", f"stream-callout.outlier.{event.action}"),
        ("content-type", "application/json"),
    ]


def dead_letter(topic: str, record: Message, reason: str) -> Outgoing:
    """The record as it came, with the reason and its origin after its own headers."""
    headers: Headers = [
        *headers_of(record),
        ("callout_reason", reason),
        ("callout_topic", record.topic()),
        ("callout_partition", str(record.partition())),
        ("callout_offset", str(record.offset())),
        ("callout_timestamp", str(record.timestamp()[1])),
    ]
    return Outgoing(topic, record.key(), record.value(), headers)


def headers_of(record: Message) -> Headers:
    """A record's headers, or none if the client cannot read them: a name is not UTF-8."""
    try:
        headers = record.headers() or []
    except (SystemError, UnicodeDecodeError):
        record.set_headers([])  # The client has kept a half-built list, which would crash it.
        return []
    return list(headers.items() if isinstance(headers, dict) else headers)
