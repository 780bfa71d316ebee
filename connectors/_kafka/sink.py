"""A sink that writes events to a topic, for a loop of the user's own."""

import hashlib
from collections.abc import Mapping
from typing import Self
from urllib.parse import quote

import msgspec
from confluent_kafka import KafkaError, KafkaException, Message

from stream_callout import OutlierEvent

from .client.cluster import Cluster
from .client.errors import error_of
from .client.messages import CloudEvents, produce


class TopicSink:
    """Writes each event to a topic as JSON with CloudEvents headers. Pass it as `on_event`.

    Events are sent in the background. If one cannot be delivered, the next call or `flush` raises
    OSError. Leaving a `with` block flushes.

    Parameters
    ----------
    topic, brokers
        Where to write, and the `HOST:PORT` of one or more brokers.
    name
        The model's name. It is each message's key, which keeps the model's events in order.
    properties
        librdkafka properties, such as those for TLS and SASL.
    """

    def __init__(
        self,
        topic: str,
        *,
        brokers: str,
        name: str = "default",
        properties: Mapping[str, object] | None = None,
    ) -> None:
        self._topic = topic
        self._name = name
        self._events = CloudEvents(topic, f"/stream-callout/{quote(name, safe='')}")
        self._failures: list[KafkaError] = []
        self._cluster = Cluster({**(properties or {}), "bootstrap.servers": brokers})
        self._cluster.connect()
        self._producer = self._cluster.producer(self._note_failure, {})

    def __call__(self, event: OutlierEvent) -> None:
        value = msgspec.json.encode(event, enc_hook=str)
        identity = hashlib.blake2b(value, digest_size=16).hexdigest()
        try:
            produce(self._producer, self._events.message(event.action, self._name, value, identity))
            self._producer.poll(0)
        except KafkaException as exception:
            self._failures.append(error_of(exception))
        self._raise_failures()

    def flush(self) -> None:
        """Wait until every event is delivered or has failed, at most `delivery.timeout.ms`."""
        while self._producer.flush(1):
            pass
        self._raise_failures()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.flush()

    def __deepcopy__(self, _: object) -> Self:
        """River's `clone` copies a model's parameters. The clone writes to the same topic."""
        return self

    def _note_failure(self, error: KafkaError, _: Message) -> None:
        self._failures.append(error)

    def _raise_failures(self) -> None:
        failures, self._failures = self._failures, []
        if failures:
            what = f'{len(failures)} event(s) were not delivered to "{self._topic}"'
            raise self._cluster.failure(what, failures[0])
