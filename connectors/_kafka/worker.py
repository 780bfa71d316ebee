"""The worker: read, commit, save, and follow the group's rebalances."""

import logging
import time
from collections.abc import Iterable
from contextlib import closing
from itertools import chain
from threading import Event

from confluent_kafka import KafkaException
from msgspec import Struct

from stream_callout._stream.upkeep import prepare

from .._monitoring.monitor import Monitor
from .._records.errors import InputError
from .._records.model import Model
from .assignment import Assignment
from .cluster import Cluster
from .commits import AtLeastOnce, CommitFailedError, Committer, ExactlyOnce
from .errors import StreamError, error_of
from .finish import FinishLine
from .group import Membership
from .partition import Partition
from .settings import WorkerSettings
from .topics import Topics

_LONGEST_WAIT_SECONDS = 0.1

log = logging.getLogger(__name__)


class Totals(Struct):
    """What one run has committed."""

    records: int = 0
    events: int = 0
    rejected: int = 0


def run_worker(settings: WorkerSettings, monitor: Monitor, stop: Event | None = None) -> Totals:
    """Work until `stop` is set or, under `stop_at_end`, the input ends. Any thread may call this.

    Raises StreamError for whatever the user has to put right.
    """
    _check_model(settings)
    cluster = Cluster(settings.properties)
    try:
        topics = Topics(cluster)
        topics.prepare(settings.input, settings.output, settings.dead_letters, settings.state)
        prepare()  # A first compilation would hold up the whole group.
        with (
            closing(Assignment(settings, cluster, topics)) as assignment,
            closing(Membership(cluster, settings.group)) as membership,
        ):
            worker = _Worker(settings, cluster, assignment, membership, monitor, stop or Event())
            if settings.stop_at_end:
                return worker.run(FinishLine(topics, settings.input, membership.consumer))
            return worker.run(None)
    except KafkaException as exception:
        raise cluster.failure(f"Kafka at {cluster.brokers}", error_of(exception)) from None
    except InputError as error:
        raise StreamError(f"{settings.input}: {error}") from None


def _check_model(settings: WorkerSettings) -> None:
    try:
        Model.new(settings.pipeline)
    except (ImportError, ValueError) as error:
        raise StreamError(str(error)) from None


class _Worker:
    def __init__(
        self,
        settings: WorkerSettings,
        cluster: Cluster,
        assignment: Assignment,
        membership: Membership,
        monitor: Monitor,
        stop: Event,
    ) -> None:
        self._settings = settings
        self._assignment = assignment
        self._membership = membership
        self._monitor = monitor
        self._stop = stop
        self._totals = Totals()
        self._has_joined = False
        self._committer: Committer = (
            ExactlyOnce(cluster, membership, stop, settings.group)
            if settings.guarantee == "exactly-once"
            else AtLeastOnce(cluster, membership, stop)
        )

    def run(self, finish: FinishLine | None) -> Totals:
        self._membership.join(self._settings.input, self._assigned, self._revoked, self._lost)
        while not self._stop.is_set():
            self._read_until(time.monotonic() + self._settings.commit_interval)
            self._commit()
            self._save(p for p in self._partitions if p.is_due_for_snapshot)
            self._report()
            if finish and self._is_ready and finish.is_reached(self._assignment.partitions):
                break
        self._monitor.set_ready(False)
        self._hand_over(list(self._assignment.partitions))
        return self._totals

    @property
    def _partitions(self) -> list[Partition]:
        return list(self._assignment.partitions.values())

    @property
    def _is_ready(self) -> bool:
        return self._has_joined and not self._assignment.is_restoring

    def _read_until(self, deadline: float) -> None:
        while True:
            self._membership.poll()
            self._save(p for p in self._assignment.take_restored() if p.is_due_for_snapshot)
            wait = min(max(0, deadline - time.monotonic()), _LONGEST_WAIT_SECONDS)
            if stranded := [partition.number for partition in self._assignment.read(wait)]:
                self._hand_over(stranded)
                self._assignment.add(stranded)  # A restore says what was missed, and skips it.
            if self._stop.is_set() or time.monotonic() >= deadline:
                return

    def _commit(self) -> None:
        """Write the output with the offsets, and only then tell anyone of it."""
        moved = [partition for partition in self._partitions if partition.is_uncommitted]
        if not moved:
            return
        try:
            self._committer.commit(
                chain.from_iterable(partition.pending.messages for partition in moved),
                [partition.offset_to_commit() for partition in moved],
            )
        except CommitFailedError as error:
            self._roll_back(moved, error)
            return
        for partition in moved:
            done = partition.mark_committed()
            if done.since is not None:
                self._totals.records += done.accepted
                self._totals.events += len(done.events)
                self._totals.rejected += done.rejected
                self._monitor.committed(
                    done.events,
                    records=done.accepted,
                    rejected=done.rejected,
                    latency=time.monotonic() - done.since,
                )

    def _save(self, partitions: Iterable[Partition]) -> None:
        """Snapshot partitions that have no output waiting. The offset fences a former owner."""
        for partition in partitions:
            try:
                for messages in partition.slot.write(partition.snapshot()):
                    self._committer.commit(messages, [partition.offset_to_commit()])
            except CommitFailedError as error:
                self._roll_back([partition], error)
            else:
                partition.mark_committed()
                partition.mark_saved()

    def _roll_back(self, partitions: list[Partition], error: CommitFailedError) -> None:
        log.warning("a commit failed (%s); going back to the last one", error)
        self._assignment.roll_back([partition.number for partition in partitions])

    def _hand_over(self, numbers: list[int]) -> None:
        self._commit()
        self._save(p for p in self._partitions if p.number in numbers and p.is_unsaved)
        self._assignment.drop(numbers)

    def _report(self) -> None:
        pipelines = [partition.pipeline for partition in self._partitions]
        self._monitor.set_models(
            sum(pipeline.model_count for pipeline in pipelines),
            refinement_seconds=sum(pipeline.refinement_seconds for pipeline in pipelines),
        )
        self._monitor.set_lag(self._assignment.lag())
        self._monitor.set_ready(self._is_ready)
        self._monitor.heartbeat()

    def _assigned(self, numbers: list[int]) -> None:
        self._has_joined = True
        self._assignment.add(numbers)

    def _revoked(self, numbers: list[int]) -> None:
        self._hand_over(numbers)
        log.info("handed over partitions %s", numbers)

    def _lost(self, numbers: list[int]) -> None:
        log.warning("lost partitions %s: the group session expired; joining again", numbers)
        self._has_joined = False
        self._assignment.drop(numbers)
