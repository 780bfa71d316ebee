"""Taking a partition over: its state is loaded and brought up to date, off the main thread."""

import logging
from concurrent.futures import CancelledError
from contextlib import closing, suppress
from functools import partial
from threading import Event

from confluent_kafka import KafkaError, KafkaException, Message
from msgspec import Struct, structs

from stream_callout import SnapshotError

from ..._monitoring.ledger import Ledger
from ..._monitoring.monitor import Monitor
from ..client.cluster import Cluster
from ..client.errors import RegistryDownError, StreamError, error_of, is_permanent
from ..client.lookback import Lookback
from ..client.offsets import Commit, PartitionId, Progress, landmark_of
from ..client.topics import Topics
from ..formats.decoding import REGISTRY_RETRY_SECONDS, Decoder
from ..settings import WorkerSettings
from .models import Models, RoutedModels
from .resumption import Findings, Resumption, plan
from .snapshots import Slot

_FROM_THE_END = ("latest", "largest", "end")

log = logging.getLogger(__name__)


class Surroundings(Struct, frozen=True):
    """What all restores of one worker share."""

    settings: WorkerSettings
    cluster: Cluster
    topics: Topics
    monitor: Monitor


class Inheritance(Struct, frozen=True):
    """What a restore hands to a partition. One that is only routed has no `models`.

    `commit` is the group's offset as it was found. If the partition `must_save`, the stored
    snapshot and a replay would not lead to its models, so it commits nothing before a new one.
    """

    slot: Slot
    ledger: Ledger
    progress: Progress
    commit: Commit
    must_save: bool
    has_replayed: bool
    models: Models | None
    homes: int  # The partitions of the repartition topic, for one that is routed.


class Restore:
    """One attempt to take over one partition."""

    def __init__(self, surroundings: Surroundings, name: PartitionId) -> None:
        self._around = surroundings
        self._settings = settings = surroundings.settings
        self._name = name
        self._is_routed = settings.repartition and name.topic != settings.routed
        self._models = RoutedModels if settings.repartition else Models
        self._cancelled = Event()

    def cancel(self) -> None:
        self._cancelled.set()

    def run(self) -> Inheritance:
        """Return all that the partition needs to go on. Outages are waited out."""
        cluster = self._around.cluster
        while not self._cancelled.is_set():
            with closing(Lookback(cluster, self._settings.group, self._cancelled)) as lookback:
                try:
                    return self._restore(lookback)
                except KafkaException as exception:
                    if is_permanent(error := error_of(exception)):
                        what = f"{self._name}: cannot restore the models"
                        raise cluster.failure(what, error) from None
                    # The last owner's open transaction keeps the offset from us until it ends.
                    if error.code() != KafkaError._TIMED_OUT:
                        cluster.warn(error)
            self._cancelled.wait(0.1)
        raise CancelledError

    def _restore(self, lookback: Lookback) -> Inheritance:
        settings, topics, (topic, number) = self._settings, self._around.topics, self._name
        commit = lookback.commit(self._name)
        home = PartitionId(settings.state, number % topics.count(settings.state))
        slot = Slot(*home, f"{settings.group}/{topic}/{number}/")
        scan = partial(lookback.batches, home, topics.offsets(*home))
        slot.read(lambda: ((one.key(), one.value()) for batch in scan() for one in batch))
        held = topics.offsets(topic, number)
        found = Findings(commit, held, topics.id_of(topic), self._first_offset(held))
        try:
            found.progress = slot.progress()
            found.is_commit_stale = self._is_commit_stale(lookback, found)
            resumption, models = self._resume(lookback, found, slot)
            ledger = self._ledger(slot.alerts)
        except SnapshotError as error:
            resumption, models, ledger = self._start_afresh(found, slot, error)
        for warning in resumption.warnings:
            log.warning("%s: %s", self._name, warning)
        progress = structs.replace(resumption.progress, is_routed=self._is_routed)
        is_outdated = models is not None and models.is_outdated
        must_save = bool(resumption.warnings) or progress != found.progress or is_outdated
        commit = commit or Commit(progress.offset)
        homes = topics.count(settings.routed) if models is None else 0
        if models is None:
            log.info("%s: routing from offset %d", self._name, progress.offset)
        elif resumption.keeps_models and found.snapshot:
            places = found.snapshot.offset, progress.offset
            log.info("%s: restored at offset %d, going on from %d", self._name, *places)
        else:
            log.info("%s: new models, from offset %d", self._name, progress.offset)
        has_replayed = bool(resumption.replay)
        return Inheritance(slot, ledger, progress, commit, must_save, has_replayed, models, homes)

    def _first_offset(self, held: range) -> int:
        """`latest` is for a new group. It must not skip the start of a partition that is added."""
        from_end = self._settings.properties.get("auto.offset.reset") in _FROM_THE_END
        topic, number = self._name
        is_old = number < self._around.topics.first_counts.get(topic, 0)
        return held.stop if from_end and is_old else held.start

    def _is_commit_stale(self, lookback: Lookback, found: Findings) -> bool:
        """A commit can slip in as a topic is made again. In a copy, the records are the same."""
        last = found.progress
        if not (last and last.landmark) or last.topic_id == found.topic_id:
            return False
        offset = last.landmark[0]
        if found.commit != Commit(last.offset, last.records) or offset not in found.held:
            return False
        batches = lookback.batches(self._name, range(offset, offset + 1))
        return [landmark_of(one) for batch in batches for one in batch] != [last.landmark]

    def _resume(
        self, lookback: Lookback, found: Findings, slot: Slot
    ) -> tuple[Resumption, Models | None]:
        if snapshot := slot.take_snapshot():
            found.snapshot = Commit(snapshot.offset, snapshot.records)
            was_routed = found.progress is not None and found.progress.is_routed
            if was_routed != self._is_routed:
                raise SnapshotError(
                    f"the saved state is of a run {'with' if was_routed else 'without'}"
                    " --repartition, which has other models"
                )
        if self._is_routed:
            return plan(found, needs_history=False), None
        resumption = plan(found, needs_history=True)
        parts = snapshot.parts if snapshot and resumption.keeps_models else None
        models = self._models(self._settings, self._name, parts)
        self._replay(lookback, models, resumption)
        # Only now: the events up to the last commit came of the settings that were saved.
        if changes := models.adopt(self._settings.pipeline):
            resumption.warnings.append(f"going on with other settings ({'; '.join(changes)})")
        return resumption, models

    def _start_afresh(
        self, found: Findings, slot: Slot, error: SnapshotError
    ) -> tuple[Resumption, Models | None, Ledger]:
        if self._settings.incompatible_state == "stop":
            raise StreamError(
                f"{self._name}: {error}; --incompatible-state reset starts new models"
            ) from None
        resumption = plan(found, needs_history=False)
        resumption.warnings.append(f"{error}; the models start afresh")
        models = None if self._is_routed else self._models(self._settings, self._name)
        with suppress(SnapshotError):
            return resumption, models, self._ledger(slot.alerts)
        ledger = self._ledger({})
        ledger.erase(slot.alerts)
        return resumption, models, ledger

    def _ledger(self, stored: dict[str, bytes]) -> Ledger:
        """A routed model has records of every input, and no partition that a user would know."""
        if self._settings.repartition:
            return self._around.monitor.open_ledger(self._settings.input, None, stored)
        return self._around.monitor.open_ledger(self._name.topic, self._name.number, stored)

    def _replay(self, lookback: Lookback, models: Models, resumption: Resumption) -> None:
        """Learn records whose output has been written already."""
        decoder, learned = Decoder(self._settings), 0
        for batch in lookback.batches(self._name, resumption.replay):
            self._learn(models, batch, decoder)
            learned += len(batch)
        if resumption.expected not in (None, learned):
            missed = max(0, (resumption.expected or 0) - learned)
            resumption.warnings.append(
                f"the models missed {missed} records that retention or compaction has removed"
                " since the last snapshot; going on without them"
            )

    def _learn(self, models: Models, batch: list[Message], decoder: Decoder) -> None:
        while True:
            try:
                models.judge(batch, decoder)
                return
            except RegistryDownError as error:
                log.warning("%s: waiting for Schema Registry: %s", self._name, error)
            if self._cancelled.wait(REGISTRY_RETRY_SECONDS):
                raise CancelledError
