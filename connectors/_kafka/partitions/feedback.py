"""`--feedback-topic`: marks on records and series, and the partition that each is for."""

import time
from collections import defaultdict, deque
from collections.abc import Container, Mapping
from contextlib import suppress
from typing import Literal, NamedTuple

import msgspec
from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    TopicPartition,
)
from msgspec import Struct

from ..._records.models.events import KafkaSource
from ..._records.pipeline import DEFAULT_MODEL
from ..client.cluster import Cluster, find_leaders
from ..client.errors import is_permanent
from ..client.messages import home_of
from ..client.offsets import PartitionId
from ..client.topics import Topics
from ..settings import WorkerSettings

_BATCH_SIZE = 500
_SECONDS_BETWEEN_LOOKS = 5


class _Named(Struct):
    """What an event and an alert's labels say of their record."""

    model: str
    seq: int | None = None
    cluster: int | None = None
    source: KafkaSource | None = None
    stream: str | None = None
    partition: int | None = None
    mark: Literal["normal", "retired"] = "normal"


class Retirement(NamedTuple):
    """Where it `may_be_elsewhere`, a partition that lacks the model has nothing to object to."""

    model: str
    may_be_elsewhere: bool = False


class Mark(NamedTuple):
    """A message of the feedback topic, and the record or series that it names, or what is wrong.

    `lane` is its partition, under a name that a topic which is made again does not share.
    """

    message: Message
    lane: str
    record: tuple[str, int] | Retirement | str


class Feedback:
    """Every worker reads all marks, and keeps those for its own partitions.

    Each partition saves how far it has come with its models, so a mark counts exactly once.
    """

    def __init__(
        self, topic: str, settings: WorkerSettings, cluster: Cluster, topics: Topics
    ) -> None:
        self._topic = topic
        self._settings = settings
        self._cluster = cluster
        self._topics = topics
        self._reader = self._new_reader()
        self._identity: tuple[str | None, int] | None = None
        self._look_at = 0.0
        self._owners: dict[PartitionId, Container[str]] = {}
        self._counts: dict[str, int] = {}
        self._unfinished: set[int | None] = set()
        self._unsorted: deque[Message] = deque()
        self._marks: defaultdict[PartitionId, list[Mark]] = defaultdict(list)

    @property
    def is_done(self) -> bool:
        return self._identity is not None and not (
            self._unfinished or self._unsorted or self._marks
        )

    def read(self, owners: Mapping[PartitionId, Container[str]]) -> None:
        """`owners` has each partition's models, in an object that is new after a restore."""
        with suppress(KafkaException):  # The marks can wait for the brokers.
            if not owners.items() <= self._owners.items():
                self._identity = None
            self._owners = dict(owners)
            for name in self._marks.keys() - owners.keys():
                del self._marks[name]
            self._follow_topic()
            self._fetch()
            while self._unsorted:
                self._sort(self._unsorted[0])
                self._unsorted.popleft()

    def take(self, name: PartitionId) -> list[Mark]:
        return self._marks.pop(name, [])

    def close(self) -> None:
        self._reader.close()

    def _new_reader(self) -> Consumer:
        return self._cluster.reader(self._settings.group, {"auto.offset.reset": "earliest"})

    def _follow_topic(self) -> None:
        """Read from the start for a partition that has come, or a topic that has changed."""
        if self._identity and time.monotonic() < self._look_at:
            return
        self._look_at = time.monotonic() + _SECONDS_BETWEEN_LOOKS
        _, count = identity = self._topics.id_of(self._topic), self._topics.count(self._topic)
        if identity != self._identity:
            self._reader.close()
            self._reader = self._new_reader()
            find_leaders(self._reader, self._topic)
            self._reader.assign(
                [TopicPartition(self._topic, number, OFFSET_BEGINNING) for number in range(count)]
            )
            self._identity, self._unfinished = identity, set(range(count))
            self._unsorted.clear()
            self._marks.clear()

    def _fetch(self) -> None:
        for message in self._reader.consume(_BATCH_SIZE, 0):
            if (error := message.error()) is None:
                self._unsorted.append(message)
            elif error.code() == KafkaError._PARTITION_EOF:
                self._unfinished.discard(message.partition())
            elif is_permanent(error):
                raise self._cluster.failure(f'cannot read "{self._topic}"', error)

    def _sort(self, message: Message) -> None:
        # What names no partition of ours is left to one that always exists, to reject.
        first = self._settings.routed if self._settings.repartition else self._settings.inputs[0]
        name = PartitionId(first, 0)
        record: tuple[str, int] | Retirement | str
        try:
            named = msgspec.json.decode(message.value() or b"", type=_Named, strict=False)
            seq = named.cluster if named.seq is None else named.seq
            record = "it has no seq" if seq is None else (named.model, seq)
            if named.mark == "retired":
                record = Retirement(named.model)
                if not (self._settings.repartition or named.source or named.partition is not None):
                    self._retire_anywhere(message, named.model, name)
                    return
            name = self._home(named) or name
        except (msgspec.DecodeError, RecursionError, UnicodeDecodeError) as error:
            record = f"a mark is an event, or an alert's labels, as JSON: {error}"
        self._hand_to(name, message, record)

    def _retire_anywhere(self, message: Message, model: str, first: PartitionId) -> None:
        """Only a worker that owns all partitions can tell that none has the model."""
        is_here = any(model in models for models in self._owners.values())
        owns_all = len(self._owners) == sum(map(self._count, self._settings.inputs))
        for name in self._owners:
            must_have = name == first and owns_all and not is_here
            self._hand_to(name, message, Retirement(model, may_be_elsewhere=not must_have))

    def _hand_to(
        self, name: PartitionId, message: Message, record: tuple[str, int] | Retirement | str
    ) -> None:
        if name in self._owners and self._identity:
            lane = f"{self._identity[0] or self._topic}/{message.partition()}"
            self._marks[name].append(Mark(message, lane, record))

    def _home(self, named: _Named) -> PartitionId | None:
        settings = self._settings
        if settings.repartition:
            model = named.model if settings.routes_by_model else DEFAULT_MODEL
            return PartitionId(settings.routed, home_of(model, self._count(settings.routed)))
        topic, number = named.stream or settings.inputs[0], named.partition or 0
        if named.source:
            topic, number = named.source.topic, named.source.partition
        exists = topic in settings.inputs and 0 <= number < self._count(topic, number)
        return PartitionId(topic, number) if exists else None

    def _count(self, topic: str, wanted: int = 0) -> int:
        if wanted >= self._counts.get(topic, 0):
            self._counts[topic] = self._topics.count(topic)
        return self._counts[topic]
