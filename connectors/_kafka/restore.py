"""Bringing a partition's models back from the state topic. This runs off the main thread."""

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import closing
from functools import partial
from threading import Event

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, TopicPartition

from stream_callout import SnapshotError

from .._records.events import KafkaSource
from .._records.pipeline import Pipeline
from .cluster import Cluster, find_leaders
from .errors import StreamError, error_of, is_permanent
from .partition import Partition, partition_label
from .progress import Progress, committed_progress
from .settings import WorkerSettings
from .snapshots import SnapshotSlot
from .topics import Topics

_ATTEMPT_SECONDS = 1
_FROM_THE_END = ("latest", "largest", "end")

log = logging.getLogger(__name__)


class Restore:
    """One attempt to take over one partition."""

    def __init__(
        self, settings: WorkerSettings, cluster: Cluster, topics: Topics, number: int
    ) -> None:
        self._settings = settings
        self._cluster = cluster
        self._topics = topics
        self._number = number
        self._cancelled = Event()
        self._label = partition_label(settings.input, number)
        self._locate = partial(KafkaSource, settings.input, number)
        self._model_name = f"{settings.input}/{number}"

    def cancel(self) -> None:
        self._cancelled.set()

    def run(self) -> Partition:
        """The partition, ready to replay. Outages are waited out."""
        required = {"auto.offset.reset": "earliest"}
        with closing(self._cluster.reader(self._settings.group, required)) as consumer:
            while not self._cancelled.is_set():
                try:
                    return self._restore(consumer)
                except KafkaException as exception:
                    if is_permanent(error := error_of(exception)):
                        raise self._cluster.failure(
                            f"{self._label}: cannot restore the models", error
                        ) from None
                    # The last owner's open transaction keeps the offset from us until it ends.
                    if error.code() != KafkaError._TIMED_OUT:
                        self._cluster.warn(error)
                    self._cancelled.wait(0.1)
        raise CancelledError

    def _restore(self, consumer: Consumer) -> Partition:
        settings = self._settings
        committed = self._committed(consumer)
        slot = SnapshotSlot(
            settings.state,
            self._number % self._topics.require(settings.state),
            f"{settings.group}/{settings.input}/{self._number}/",
        )
        saved = self._load(consumer, slot, committed)
        held = self._topics.offsets(settings.input, self._number)
        if saved is not None:
            pipeline, start = saved
            if committed is None:
                log.warning("%s: the group has no offset; going on from the snapshot", self._label)
                committed = start
            if start.offset <= committed.offset <= held.stop:
                return self._resumed(pipeline, slot, start, committed, held)
            log.warning("%s: the offsets have gone back; the models start afresh", self._label)
        return self._fresh(slot, committed, held)

    def _resumed(
        self,
        pipeline: Pipeline,
        slot: SnapshotSlot,
        start: Progress,
        committed: Progress,
        held: range,
    ) -> Partition:
        log.info(
            "%s: restored at offset %d, going on from %d",
            self._label,
            start.offset,
            committed.offset,
        )
        partition = Partition(self._settings, self._number, pipeline, slot, start, committed)
        return self._past_removed(partition, committed, held)

    def _fresh(self, slot: SnapshotSlot, committed: Progress | None, held: range) -> Partition:
        if committed is None:
            from_end = self._settings.properties.get("auto.offset.reset") in _FROM_THE_END
            committed = Progress(held.stop if from_end else held.start, 0)
        elif committed.offset > held.stop:
            committed = Progress(held.start, 0)
        log.info("%s: new models, from offset %d", self._label, committed.offset)
        pipeline = Pipeline(self._settings.pipeline, self._locate, self._model_name)
        partition = Partition(self._settings, self._number, pipeline, slot, committed, committed)
        partition.demand_snapshot()  # It tells a later owner where these models began.
        return self._past_removed(partition, committed, held)

    def _past_removed(self, partition: Partition, committed: Progress, held: range) -> Partition:
        # Where the commit has a count, the replay itself tells what it missed up to there.
        first = partition.position if committed.records is None else committed.offset
        if partition.position < held.start:
            partition.advance(held.start)
            partition.demand_snapshot()
        if first < held.start:
            log.warning(
                "%s: missed %d offsets, %d to %d, that retention removed before they were read",
                self._label,
                held.start - first,
                first,
                held.start - 1,
            )
        return partition

    def _committed(self, consumer: Consumer) -> Progress | None:
        asked = TopicPartition(self._settings.input, self._number)
        (answer,) = consumer.committed([asked], _ATTEMPT_SECONDS)
        if answer.error is not None:
            raise KafkaException(answer.error)
        return committed_progress(answer)

    def _load(
        self, consumer: Consumer, slot: SnapshotSlot, committed: Progress | None
    ) -> tuple[Pipeline, Progress] | None:
        """The saved models and their place, if there are any that suit this worker."""
        try:
            if (snapshot := slot.read(self._scan(consumer, slot))) is None:
                return None
            pipeline = Pipeline.restore(snapshot.parts, self._locate, self._model_name)
            if changes := self._settings.pipeline.changes_from(pipeline.settings):
                if not pipeline.model_count and committed and committed.offset == snapshot.offset:
                    return None  # Nothing was learned, as after a misspelt option.
                raise SnapshotError(f"the saved models have other settings ({'; '.join(changes)})")
        except SnapshotError as error:
            if self._settings.incompatible_state == "stop":
                raise StreamError(
                    f"{self._label}: {error}; --incompatible-state reset starts new models"
                ) from None
            log.warning("%s: %s; the models start afresh", self._label, error)
            return None
        return pipeline, Progress(snapshot.offset, snapshot.records)

    def _scan(
        self, consumer: Consumer, slot: SnapshotSlot
    ) -> Iterator[tuple[bytes | None, bytes | None]]:
        """The state partition to its true end: an open transaction may hide a snapshot."""
        held = self._topics.offsets(slot.topic, slot.partition)
        if not held:
            return
        find_leaders(consumer, slot.topic)
        consumer.assign([TopicPartition(slot.topic, slot.partition, OFFSET_BEGINNING)])
        while not self._cancelled.is_set():
            if (message := consumer.poll(0.1)) is None:
                continue
            if (error := message.error()) is None:
                yield message.key(), message.value()
            elif error.code() != KafkaError._PARTITION_EOF:
                raise KafkaException(error)
            elif (message.offset() or 0) >= held.stop:
                return
        raise CancelledError
