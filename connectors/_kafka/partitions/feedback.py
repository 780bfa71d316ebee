"""`--feedback-topic`: marks on records and series, and the partition that each is for."""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Mapping
from contextlib import suppress

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    TopicPartition,
)

from ..._records.pipeline import DEFAULT_MODEL
from ..client.cluster import Cluster, find_leaders
from ..client.errors import is_permanent
from ..client.messages import home_of
from ..client.offsets import PartitionId
from ..client.topics import Topics
from ..settings import WorkerSettings
from .judged import JudgedPartition
from .marks import Mark, Named, Retirement, Review, read_mark

_BATCH_SIZE = 500
_SECONDS_BETWEEN_LOOKS = 5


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
        self._owners: dict[PartitionId, JudgedPartition] = {}
        self._counts: dict[str, int] = {}
        self._unfinished: set[int | None] = set()
        self._unsorted: deque[Message] = deque()
        self._has_caught_up: Callable[[], bool] | None = None
        self._marks: defaultdict[PartitionId, list[Mark]] = defaultdict(list)

    @property
    def is_done(self) -> bool:
        return self._identity is not None and not (
            self._unfinished or self._unsorted or self._marks
        )

    def read(
        self,
        owners: Mapping[PartitionId, JudgedPartition],
        watch_input: Callable[[], Callable[[], bool]],
    ) -> None:
        """`watch_input` gives a test of whether all that the input holds by now has been judged."""
        with suppress(KafkaException):  # The marks can wait for the brokers.
            if not owners.items() <= self._owners.items():
                self._identity = None
            self._owners = dict(owners)
            for name in self._marks.keys() - owners.keys():
                del self._marks[name]
            self._follow_topic()
            if not self._unsorted:
                self._fetch()
                self._has_caught_up = None
            while self._unsorted:
                if not self._sort(self._unsorted[0], may_wait=True):
                    self._has_caught_up = self._has_caught_up or watch_input()
                    if not self._has_caught_up():
                        return
                    self._has_caught_up = lambda: True  # The rest of the batch came no later.
                    self._sort(self._unsorted[0], may_wait=False)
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

    def _sort(self, message: Message, *, may_wait: bool) -> bool:
        """Return False if it waits: a record can be named by its id or source before it is read."""
        topic = self._identity[0] if self._identity else None
        named, says = read_mark(message)
        mark = Mark(message, f"{topic or self._topic}/{message.partition()}", says)
        # What names no partition of ours is left to one that always exists, to reject.
        topics = [self._settings.routed] if self._settings.repartition else self._settings.inputs
        first = PartitionId(topics[0], 0)
        is_anywhere = named is not None and self._may_be_anywhere(named, says)
        homes = list(self._owners) if is_anywhere else [(named and self._home(named)) or first]
        owners = [self._owners[name] for name in homes if name in self._owners]
        if all(owner.has_taken(mark) for owner in owners):
            return True
        is_here = any(owner.may_know(says) for owner in owners)
        if may_wait and isinstance(says, Review) and not is_here:
            return False
        # Only a worker that owns all partitions can tell that none has it.
        is_nowhere = is_anywhere and not is_here and len(owners) == sum(map(self._count, topics))
        for name in (owner.name for owner in owners):
            must_have = not is_anywhere or (is_nowhere and name == first)
            self._marks[name].append(mark._replace(may_be_elsewhere=not must_have))
        return True

    def _may_be_anywhere(self, named: Named, says: Review | Retirement | str) -> bool:
        settings = self._settings
        if isinstance(says, str) or (isinstance(says, Review) and says.seq is not None):
            return False
        if settings.repartition:
            return settings.routes_by_model and named.model is None
        return named.source is None and named.partition is None

    def _home(self, named: Named) -> PartitionId | None:
        settings = self._settings
        if settings.repartition:
            model = (named.model or "") if settings.routes_by_model else DEFAULT_MODEL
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
