"""A broker, a worker, a producer and a consumer of events, all in this process."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from threading import Event
from typing import Any

import msgspec
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, Producer, TopicPartition
from msgspec import Struct

from stream_callout import Action, OutlierType
from stream_callout._events import FeatureDifference, Pattern, Severity

from .._kafka.client.cluster import REQUEST_SECONDS, Cluster
from .._kafka.settings import WorkerSettings
from .._kafka.worker import run_worker
from .._monitoring.monitor import Monitor
from .._monitoring.settings import MonitorSettings
from .._records.models.events import SourcedEvent

INPUT, OUTPUT = "records", "outliers"
_POLL_SECONDS = 0.05


class Reasons(Struct):
    features: list[FeatureDifference]


class Received(Struct):
    """The fields of an event's JSON that the demo uses."""

    action: Action
    type: OutlierType
    seq: int
    time: float | None
    severity: Severity | None
    pattern: Pattern | None
    explanation: Reasons | None


class Progress(Monitor):
    """Keeps what the worker reports, to know how far it has come."""

    def __init__(self) -> None:
        super().__init__(MonitorSettings(), stream=INPUT)
        self.is_ready = False
        self.records = 0
        self.events = 0

    def count(
        self, events: Sequence[SourcedEvent], *, records: int, rejected: int, latency: float
    ) -> None:
        self.events += len(events)  # First, so that whoever sees the records sees their events.
        self.records += records + rejected

    def set_ready(self, ready: bool) -> None:
        self.is_ready = ready


class Deployment:
    """Each partition of the input has a model of its own, and so can carry a stream of its own."""

    def __init__(
        self, producer: Producer, reader: Consumer, progress: Progress, worker: Future[Any]
    ) -> None:
        self.progress = progress
        self._producer = producer
        self._reader = reader
        self._worker = worker
        self._sent = 0
        self._received = 0

    @property
    def backlog(self) -> int:
        return self._sent - self.progress.records

    @property
    def is_idle(self) -> bool:
        return self.backlog == 0 and self._received == self.progress.events

    def send(self, records: Sequence[object], partition: int) -> None:
        for record in records:
            self._producer.produce(INPUT, msgspec.json.encode(record), partition=partition)
        self._producer.flush(REQUEST_SECONDS)
        self._sent += len(records)

    def receive(self) -> list[Received]:
        """Wait a moment for events. Raises whatever has ended the worker."""
        if self._worker.done():
            self._worker.result()
        events = []
        for message in self._reader.consume(10_000, _POLL_SECONDS):
            if error := message.error():
                raise KafkaException(error)
            events.append(msgspec.json.decode(message.value() or b"", type=Received))
        self._received += len(events)
        return events


@contextmanager
def deployed() -> Iterator[Deployment]:
    # The broker lives inside this client, and makes a topic when the client asks about it.
    producer = Producer({"test.mock.num.brokers": 1, "compression.type": "zstd", "log_level": 0})
    producer.list_topics(INPUT, REQUEST_SECONDS)
    metadata = producer.list_topics(OUTPUT, REQUEST_SECONDS)
    [broker] = metadata.brokers.values()
    settings = WorkerSettings(
        properties={
            "bootstrap.servers": f"{broker.host}:{broker.port}",
            "group.protocol": "consumer",  # A classic group waits 3 s for other members.
        },
        input=INPUT,
        output=OUTPUT,
        group="demo",
        guarantee="at-least-once",  # The embedded broker only pretends to have transactions.
        commit_interval=_POLL_SECONDS,
    )
    reader = Cluster(settings.properties).reader("viewer", {"enable.partition.eof": False})
    progress, stop = Progress(), Event()
    with closing(reader), ThreadPoolExecutor() as pool:
        partitions = metadata.topics[OUTPUT].partitions
        reader.assign([TopicPartition(OUTPUT, number, OFFSET_BEGINNING) for number in partitions])
        worker = pool.submit(run_worker, settings, progress, stop)
        try:
            yield Deployment(producer, reader, progress, worker)
        finally:
            stop.set()
    worker.result()
