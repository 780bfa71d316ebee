"""The partitions that a worker owns, from their restore to the records that they are fed."""

import logging
import time
from collections import defaultdict
from collections.abc import Collection, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import filterfalse, groupby
from typing import cast

from confluent_kafka import Consumer, KafkaError, Message, TopicPartition

from ..client.cluster import find_leaders
from ..client.errors import RegistryDownError, is_permanent
from ..client.offsets import PartitionId
from ..commit.backlog import Backlog
from ..formats.decoding import REGISTRY_RETRY_SECONDS, Decoder
from ..state.restore import Inheritance, Restore, Surroundings
from .advice import Advice
from .judged import JudgedPartition
from .partition import Partition
from .routed import RoutedInput, merge

_SMALLEST_BATCH, _LARGEST_BATCH = 500, 20_000
_BATCH_SECONDS = 0.5
_RESTORE_THREADS = 4
# A restore that takes longer is stuck, and the other inputs go on without its records.
_MERGE_PATIENCE_SECONDS = 5

log = logging.getLogger(__name__)


class Assignment:
    """Each partition is either being restored, or in `partitions`; there it waits or is read."""

    def __init__(self, surroundings: Surroundings) -> None:
        self.partitions: dict[PartitionId, Partition] = {}
        self.backlog = Backlog()
        self.is_behind = False  # Whether the last read found a whole batch waiting.
        self._around = surroundings
        self._cluster = surroundings.cluster
        self._advice = Advice(surroundings.settings)
        self._decoder = Decoder(surroundings.settings)
        self._restores: dict[PartitionId, tuple[Restore, Future[Inheritance]]] = {}
        self._reading: set[PartitionId] = set()
        self._paused_until: dict[PartitionId, float] = {}
        self._merge_from = 0.0
        self._batch_size = _SMALLEST_BATCH
        self._pool = ThreadPoolExecutor(_RESTORE_THREADS, thread_name_prefix="restore")
        self._reader = self._new_reader()

    @property
    def names(self) -> list[PartitionId]:
        return [*self._restores, *self.partitions]

    @property
    def is_restoring(self) -> bool:
        return bool(self._restores)

    @property
    def awaits_snapshot(self) -> bool:
        """Whether a restored partition cannot be read before it is saved."""
        return any(partition.must_save for partition in self.partitions.values())

    def add(self, names: Collection[PartitionId]) -> None:
        """Start from what the group has committed. That rolls back a partition that is held."""
        self.drop(names)
        self._merge_from = time.monotonic() + _MERGE_PATIENCE_SECONDS
        for name in names:
            restore = Restore(self._around, name)
            self._restores[name] = restore, self._pool.submit(restore.run)

    def drop(self, names: Collection[PartitionId]) -> None:
        """Forget partitions, with whatever they have not committed."""
        self.backlog.discard(set(names))
        for name in names:
            if name in self._restores:
                self._restores.pop(name)[0].cancel()
            elif name in self.partitions:
                self.partitions.pop(name).ledger.close()
                self._stop_reading(name)

    def renew_reader(self) -> None:
        """Start a new reader, since a topic was made again.

        A client holds on to what it knew of the old one.
        """
        self._reader.close()
        self._reader, self._reading = self._new_reader(), set()

    def take_restored(self) -> None:
        """Move on the partitions whose restore has ended."""
        for name in [name for name, (_, future) in self._restores.items() if future.done()]:
            start, settings = self._restores.pop(name)[1].result(), self._around.settings
            if start.models and self._around.monitor.has_bands:
                start.models.pipeline.keep_bands()
            self.partitions[name] = (
                RoutedInput(settings, name, start)
                if start.models is None
                else JudgedPartition(settings, name, start, start.models, self._advice)
            )

    def read(self, seconds: float) -> list[PartitionId]:
        """Feed the partitions a batch. Return those whose next record the topic no longer holds."""
        self._steer_reader()
        messages = self._reader.consume(self._batch_size, seconds)
        self.is_behind = len(messages) == self._batch_size
        notices = list(filter(Message.error, messages))
        records = _by_partition(filterfalse(Message.error, messages) if notices else messages)
        started = time.perf_counter()
        for name, partition in self.partitions.items():
            if name in records:
                self._feed(partition, records[name])
        if records:
            self._fit_batch(sum(map(len, records.values())) / (time.perf_counter() - started))
        stranded = self._heed(notices)
        if not self._restores or time.monotonic() >= self._merge_from:
            self.backlog.add(
                merge(p for p in self.partitions.values() if isinstance(p, RoutedInput))
            )
        return stranded

    def lag(self) -> dict[tuple[str, int], int]:
        """Return the offsets that each partition has yet to read, as of the last fetch."""
        lag: dict[tuple[str, int], int] = {}
        for name, partition in self.partitions.items():
            _, end = self._reader.get_watermark_offsets(TopicPartition(*name), cached=True)
            lag[name] = max(0, end - partition.position)
        return lag

    def close(self) -> None:
        self.drop(self.names)
        self._pool.shutdown(cancel_futures=True)
        self._reader.close()

    def _new_reader(self) -> Consumer:
        # Left to itself, the client would skip records that retention has removed without a word.
        return self._cluster.reader(self._around.settings.group, {"auto.offset.reset": "error"})

    def _feed(self, partition: Partition, messages: list[Message]) -> None:
        try:
            self.backlog.add(partition.feed(messages, self._decoder))
        except RegistryDownError as error:
            log.warning("%s: waiting for Schema Registry: %s", partition.name, error)
            self._stop_reading(partition.name)
            self._paused_until[partition.name] = time.monotonic() + REGISTRY_RETRY_SECONDS

    def _fit_batch(self, records_per_second: float) -> None:
        """Large batches are fastest, but a slow metric must not hold up commits and rebalances."""
        fitting = int(records_per_second * _BATCH_SECONDS)
        self._batch_size = min(max(fitting, _SMALLEST_BATCH), _LARGEST_BATCH)

    def _heed(self, notices: list[Message]) -> list[PartitionId]:
        stranded = set()
        for message in notices:
            error = cast("KafkaError", message.error())
            name = PartitionId(message.topic() or "", message.partition() or 0)
            if error.code() not in (KafkaError._PARTITION_EOF, KafkaError._AUTO_OFFSET_RESET):
                if is_permanent(error):
                    topics = message.topic() or self._around.settings.input
                    raise self._cluster.failure(f'cannot read "{topics}"', error)
                self._cluster.warn(error)
            elif name not in self._reading:
                continue
            elif error.code() == KafkaError._PARTITION_EOF:
                self.partitions[name].reach_end(message.offset() or 0)
            else:
                stranded.add(name)
        return list(stranded)

    def _steer_reader(self) -> None:
        now, starting = time.monotonic(), []
        for name, partition in self.partitions.items():
            if partition.is_full or partition.must_save or now < self._paused_until.get(name, 0):
                self._stop_reading(name)
            elif name not in self._reading:
                self._reading.add(name)
                starting.append(TopicPartition(*name, partition.next_offset))
        if starting:
            for topic in {one.topic for one in starting}:
                find_leaders(self._reader, topic)
            self._reader.incremental_assign(starting)

    def _stop_reading(self, name: PartitionId) -> None:
        if name in self._reading:
            self._reading.remove(name)
            self._reader.incremental_unassign([TopicPartition(*name)])


def _by_partition(messages: Iterable[Message]) -> dict[tuple[object, object], list[Message]]:
    """They come in long runs, so this takes no step in Python for each."""
    records: defaultdict[tuple[object, object], list[Message]] = defaultdict(list)
    for topic, of_topic in groupby(messages, Message.topic):
        for number, run in groupby(of_topic, Message.partition):
            records[topic, number] += run
    return records
