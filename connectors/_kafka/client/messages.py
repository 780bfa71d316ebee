"""The messages that leave a worker: events, dead letters, and records on their way to a model."""

import re
import zlib
from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple, cast

import msgspec
from confluent_kafka import TIMESTAMP_CREATE_TIME, Message, Producer
from msgspec import Struct

from stream_callout import Action

from ..._records.models.events import KafkaSource
from ..._records.tables.watermarks import CaughtUp

Headers = list[tuple[str, str | bytes | None]]

CUT_HEADER = "callout_cut"
_ROUTE_HEADER = "callout_route"
_CAUGHT_UP_HEADER = "callout_caught_up"
_ROUTE = re.compile(rb"([\w.-]+) (\d+) (\d+) (-?\d+)(?: ([1-9]\d*))?")
_OWN_HEADERS = {_ROUTE_HEADER: 1, "callout_timestamp": 5}  # How many end with this one.
_LONGEST_REASON = 500
_FRAMING_BYTES = 32  # A record's lengths, offset and time on the wire, with room to spare.


class Outgoing(Struct, gc=False):
    """A message to produce, and about its size. Partition -1 leaves the choice to the key."""

    topic: str
    key: str | bytes | None
    value: bytes | None
    headers: Headers | None = None
    partition: int = -1
    size: int = 0

    def __post_init__(self) -> None:
        if not self.size:
            texts = [self.key, self.value, *chain.from_iterable(self.headers or ())]
            self.size = sum(map(len, filter(None, texts))) + _FRAMING_BYTES


class Arrival(NamedTuple):
    """A routed record as it was in the input, but with its offset in the repartition topic.

    If other partitions got it too, for models of theirs, `homes` is how many the topic had.
    """

    message: Message
    source: KafkaSource
    homes: int | None = None


def produce(producer: Producer, message: Outgoing) -> None:
    """Queue a message, waiting for room if need be."""
    while True:
        try:
            return producer.produce(
                message.topic,
                message.value,
                message.key,
                message.partition,
                headers=message.headers,
            )
        except BufferError:
            producer.poll(0.1)


class CloudEvents:
    """Makes the messages of one source's events or incidents: CloudEvents 1.0, in binary mode."""

    def __init__(
        self, topic: str, source: str, noun: str = "outlier", kinds: Iterable[str] = Action
    ) -> None:
        self._topic = topic
        self._headers: dict[str, Headers] = {
            kind: [
                ("ce_specversion", b"1.0"),
                ("ce_source", source.encode()),
                ("ce_type", f"stream-callout.{noun}.{kind}".encode()),
                ("content-type", b"application/json"),
            ]
            for kind in kinds
        }
        self._overhead = max(Outgoing(topic, "ce_id", None, h).size for h in self._headers.values())

    def message(self, kind: str, key: str, value: bytes, identity: str) -> Outgoing:
        """`identity` is unique among the source's messages."""
        headers: Headers = [("ce_id", identity), *self._headers[kind]]
        size = self._overhead + len(key) + len(value) + len(identity)
        return Outgoing(self._topic, key, value, headers, size=size)


def dead_letter(topic: str, record: Message, source: KafkaSource, reason: str) -> Outgoing:
    """Return the record as it came, with the reason and its origin after its own headers."""
    headers: Headers = [
        *headers_of(record),
        ("callout_reason", reason[:_LONGEST_REASON].encode(errors="backslashreplace")),
        ("callout_topic", source.topic),
        ("callout_partition", str(source.partition)),
        ("callout_offset", str(source.offset)),
        ("callout_timestamp", str(record.timestamp()[1])),
    ]
    return Outgoing(topic, record.key(), record.value(), headers)


def routed(topic: str, partition: int, record: Message, homes: int | None) -> Outgoing:
    """The record's own time goes in the header: as the message's, retention would go by it."""
    route = f"{record.topic()} {record.partition()} {record.offset()} {record.timestamp()[1]}"
    headers: Headers = [*headers_of(record), (_ROUTE_HEADER, f"{route} {homes or ''}".rstrip())]
    return Outgoing(topic, record.key(), record.value(), headers, partition)


def caught_up(topic: str, partition: int, news: CaughtUp) -> Outgoing:
    value = msgspec.json.encode(news)
    return Outgoing(topic, None, value, [(_CAUGHT_UP_HEADER, b"")], partition)


def news_in(message: Message) -> CaughtUp | None:
    """Undo `caught_up`. A record of the input cannot pass for this: its route comes last."""
    if [name for name, _ in headers_of(message)] != [_CAUGHT_UP_HEADER]:
        return None
    try:
        return msgspec.json.decode(message.value() or b"", type=CaughtUp)
    except msgspec.DecodeError:
        return None


def arrival(message: Message) -> Arrival:
    """Undo `routed`. A message that someone else has put in the topic is its own source."""
    headers = headers_of(message)
    name, value = headers.pop() if headers else ("", None)
    if name != _ROUTE_HEADER or not (route := isinstance(value, bytes) and _ROUTE.fullmatch(value)):
        return Arrival(message, source_of(message))
    source = KafkaSource(route[1].decode(), int(route[2]), int(route[3]))
    original = Message(
        topic=source.topic,
        offset=message.offset(),
        key=message.key(),
        value=message.value(),
        headers=headers,
        timestamp=(TIMESTAMP_CREATE_TIME, int(route[4])),
    )
    return Arrival(original, source, int(route[5]) if route[5] else None)


def cut_short(message: Outgoing) -> Outgoing:
    """Return a dead letter or a routed record with only its origin left.

    Other messages stay whole.
    """
    headers = message.headers or [("", None)]
    if not (own := _OWN_HEADERS.get(headers[-1][0])):
        return message
    cut: Headers = [(CUT_HEADER, str(message.size)), *headers[-own:]]
    return Outgoing(message.topic, None, b"", cut, message.partition)


def offsets_of(messages: Iterable[Message]) -> list[int]:
    return cast("list[int]", list(map(Message.offset, messages)))


def source_of(message: Message) -> KafkaSource:
    return KafkaSource(message.topic() or "", message.partition() or 0, message.offset() or 0)


def headers_of(record: Message) -> Headers:
    """Return a record's headers, or none if the client cannot read them: a name is not UTF-8."""
    try:
        headers = record.headers() or []
    except (SystemError, UnicodeDecodeError):
        record.set_headers([])  # The client has kept a half-built list, which would crash it.
        return []
    return list(headers.items() if isinstance(headers, dict) else headers)


def home_of(model: str, partitions: int) -> int:
    """Stored models rely on this never changing."""
    return zlib.crc32(model.encode()) % partitions
