"""The partitions that a worker owns, from their restore to the records that they are fed."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor

from confluent_kafka import KafkaError, Message, TopicPartition

from .cluster import Cluster, find_leaders
from .decoding import Decoder
from .errors import RegistryDownError, is_permanent
from .partition import Partition
from .restore import Restore
from .settings import WorkerSettings
from .topics import Topics

_SMALLEST_BATCH, _LARGEST_BATCH = 500, 20_000
_BATCH_SECONDS = 3
_RESTORE_THREADS = 4
_REGISTRY_RETRY_SECONDS = 3

log = logging.getLogger(__name__)


class Assignment:
    """Each partition is either being restored, or in `partitions`; there it waits or is read."""

    def __init__(self, settings: WorkerSettings, cluster: Cluster, topics: Topics) -> None:
        self.partitions: dict[int, Partition] = {}
        self._settings = settings
        self._cluster = cluster
        self._topics = topics
        self._decoder = Decoder(settings)
        self._restores: dict[int, tuple[Restore, Future[Partition]]] = {}
        self._waiting_until: dict[int, float] = {}
        self._batch_size = _SMALLEST_BATCH
        self._pool = ThreadPoolExecutor(_RESTORE_THREADS, thread_name_prefix="restore")
        # Left to itself, the client would skip records that retention has removed without a word.
        self._reader = cluster.reader(settings.group, {"auto.offset.reset": "error"})
        find_leaders(self._reader, settings.input)

    @property
    def is_restoring(self) -> bool:
        return bool(self._restores) or any(p.is_replaying for p in self.partitions.values())

    def add(self, numbers: Iterable[int]) -> None:
        for number in numbers:
            restore = Restore(self._settings, self._cluster, self._topics, number)
            self._restores[number] = restore, self._pool.submit(restore.run)

    def drop(self, numbers: Iterable[int]) -> None:
        """Forget partitions, with whatever they have not committed."""
        for number in numbers:
            if number in self._restores:
                restore, _ = self._restores.pop(number)
                restore.cancel()
            elif self.partitions.pop(number, None) and number not in self._waiting_until:
                self._stop_reading(number)
            self._waiting_until.pop(number, None)

    def roll_back(self, numbers: list[int]) -> None:
        """Return models and positions to what the group has committed."""
        self.drop(numbers)
        self.add(numbers)

    def take_restored(self) -> list[Partition]:
        """The partitions whose restore has just ended. The next `read` starts to feed them."""
        done = [number for number, (_, future) in self._restores.items() if future.done()]
        for number in done:
            self.partitions[number] = self._restores.pop(number)[1].result()
            self._waiting_until[number] = 0.0
        return [self.partitions[number] for number in done]

    def read(self, seconds: float) -> list[Partition]:
        """Feed the partitions a batch. Return those whose next record the topic no longer holds."""
        self._start_reading()
        records: defaultdict[int | None, list[Message]] = defaultdict(list)
        notices = []
        for message in self._reader.consume(self._batch_size, seconds):
            if (error := message.error()) is None:
                records[message.partition()].append(message)
            else:
                notices.append((message, error))
        started = time.perf_counter()
        for number, partition in self.partitions.items():
            if number in records:
                self._feed(partition, records[number])
        if records:
            self._fit_batch(sum(map(len, records.values())) / (time.perf_counter() - started))
        return self._heed(notices)

    def lag(self) -> dict[tuple[str, int], int]:
        """The offsets that each partition has yet to read, as of the last fetch."""
        topic, lag = self._settings.input, {}
        for number, partition in self.partitions.items():
            _, end = self._reader.get_watermark_offsets(TopicPartition(topic, number), cached=True)
            lag[topic, number] = max(0, end - partition.position)
        return lag

    def close(self) -> None:
        self.drop([*self._restores, *self.partitions])
        self._pool.shutdown(cancel_futures=True)
        self._reader.close()

    def _feed(self, partition: Partition, messages: list[Message]) -> None:
        try:
            partition.feed(messages, self._decoder)
        except RegistryDownError as error:
            log.warning("%s: waiting for Schema Registry: %s", partition.label, error)
            self._stop_reading(partition.number)
            self._waiting_until[partition.number] = time.monotonic() + _REGISTRY_RETRY_SECONDS

    def _fit_batch(self, records_per_second: float) -> None:
        """Large batches are fastest, but a slow metric must not hold up commits and rebalances."""
        fitting = int(records_per_second * _BATCH_SECONDS)
        self._batch_size = min(max(fitting, _SMALLEST_BATCH), _LARGEST_BATCH)

    def _heed(self, notices: list[tuple[Message, KafkaError]]) -> list[Partition]:
        stranded = {}
        for message, error in notices:
            if error.code() not in (KafkaError._PARTITION_EOF, KafkaError._AUTO_OFFSET_RESET):
                if is_permanent(error) or error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                    raise self._cluster.failure(f'cannot read "{self._settings.input}"', error)
                self._cluster.warn(error)
            elif (number := message.partition() or 0) in self._waiting_until:
                continue
            elif error.code() == KafkaError._PARTITION_EOF:
                self.partitions[number].advance(message.offset() or 0)
            else:
                stranded[number] = self.partitions[number]
        return list(stranded.values())

    def _start_reading(self) -> None:
        for number, until in list(self._waiting_until.items()):
            if time.monotonic() >= until:
                del self._waiting_until[number]
                position = self.partitions[number].position
                self._reader.incremental_assign(
                    [TopicPartition(self._settings.input, number, position)]
                )

    def _stop_reading(self, number: int) -> None:
        self._reader.incremental_unassign([TopicPartition(self._settings.input, number)])
