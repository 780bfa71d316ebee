"""The worker: read, commit, save, and follow the group's rebalances."""

import logging
import time
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager, closing, nullcontext
from threading import Event

from confluent_kafka import KafkaException

from stream_callout._hosting import prepare

from .._monitoring.monitor import Monitor
from .._records.errors import InputError
from .._records.models.model import Model
from .client.cluster import Cluster
from .client.errors import StreamError, error_of
from .client.group import Membership
from .client.offsets import PartitionId
from .client.topics import TopicIds, Topics
from .commit.committers import committer_for
from .partitions.advice import warn_of_unmatched_rules
from .partitions.assignment import Assignment
from .partitions.feedback import Feedback
from .partitions.idleness import Idleness
from .partitions.judged import JudgedPartition
from .settings import WorkerSettings
from .state.restore import Surroundings
from .stop_at_end import EndOfInput
from .transactions import Totals, Writer

_LONGEST_WAIT_SECONDS = 0.1
# The group, or whoever has stopped us, waits meanwhile. The next owner redoes what is left.
_HAND_OVER_SECONDS = 60
# A commit waits for the brokers. A worker that is behind has late events anyway, so it does fewer.
_INTERVALS_WHEN_BEHIND = 5
_SECONDS_BETWEEN_COUNTS = 2  # Counting takes a pass over all models.

log = logging.getLogger(__name__)


def run_worker(settings: WorkerSettings, monitor: Monitor, stop: Event | None = None) -> Totals:
    """Work until `stop` is set or, under `stop_at_end`, the input ends. Any thread may call this.

    Raises StreamError for whatever the user has to put right.
    """
    _check_model(settings)
    cluster = Cluster(settings.properties)
    try:
        topics = Topics(cluster)
        topics.prepare(settings)
        prepare()  # A first compilation would hold up the whole group.
        around = Surroundings(settings, cluster, topics, monitor)
        with (
            closing(Assignment(around)) as assignment,
            closing(Membership(cluster, settings.group, topics.idle_members)) as membership,
            _open_feedback(around) as feedback,
        ):
            return _Worker(around, assignment, membership, feedback, stop or Event()).run()
    except KafkaException as exception:
        raise cluster.failure(f"Kafka at {cluster.brokers}", error_of(exception)) from None
    except InputError as error:
        raise StreamError(f"{settings.input}: {error}") from None


def _check_model(settings: WorkerSettings) -> None:
    try:
        Model.new(settings.pipeline)
    except (ImportError, ValueError) as error:
        raise StreamError(str(error)) from None


def _open_feedback(around: Surroundings) -> AbstractContextManager[Feedback | None]:
    if topic := around.settings.feedback_topic:
        return closing(Feedback(topic, around.settings, around.cluster, around.topics))
    return nullcontext()


class _Worker:
    def __init__(
        self,
        around: Surroundings,
        assignment: Assignment,
        membership: Membership,
        feedback: Feedback | None,
        stop: Event,
    ) -> None:
        self._settings = settings = around.settings
        self._topics = around.topics
        self._monitor = around.monitor
        self._assignment = assignment
        self._partitions = assignment.partitions
        self._membership = membership
        self._feedback = feedback
        self._stop = stop
        self._is_saving = False
        self._count_at = 0.0
        self._has_checked_rules = False
        self._topic_ids = TopicIds(around.topics, settings.all_topics)
        self._end = EndOfInput(settings, around.topics, membership.consumer)
        self._idleness = Idleness(settings, around.topics, membership.consumer)
        allowed = around.topics.message_limits(settings.written_topics)
        self._committer = committer_for(settings, around.cluster, membership, stop, allowed)
        self._writer = Writer(assignment, self._committer, around.monitor)

    def run(self) -> Totals:
        self._membership.join(
            self._settings.read_topics, self._assignment.add, self._revoked, self._lost
        )
        while not self._stop.is_set():
            self._membership.poll()
            if not self._assignment.backlog:
                self._read()
            self._assignment.backlog.add(self._idleness.news(self._judged, hurry=self._end.is_near))
            self._commit()
            self._take_marks()
            is_finished = self._is_finished
            self._save_due(at_once=is_finished)
            self._report()
            if is_finished and self._is_saved:
                self._check_rules()
                break
        self._monitor.set_ready(False)
        self._send_last_alerts()
        self._hand_over(self._assignment.names)
        return self._writer.totals

    @property
    def _is_ready(self) -> bool:
        is_starting = self._assignment.is_restoring or self._assignment.awaits_snapshot
        return self._membership.has_joined and not is_starting

    @property
    def _is_finished(self) -> bool:
        if not (self._settings.stop_at_end and self._is_ready):
            return False
        has_marks = self._feedback is not None and not self._feedback.is_done
        return not has_marks and self._end.is_reached(self._partitions)

    @property
    def _is_saved(self) -> bool:
        """A snapshot that met a broker's limit has been rolled back, and is tried again."""
        return self._is_ready and not any(one.is_unsaved for one in self._partitions.values())

    @property
    def _judged(self) -> dict[PartitionId, JudgedPartition]:
        return {name: p for name, p in self._partitions.items() if isinstance(p, JudgedPartition)}

    def _read(self) -> None:
        """Read until it is time to commit."""
        started, interval = time.monotonic(), self._settings.commit_interval
        deadline = started + interval
        while True:
            self._assignment.take_restored()
            if self._assignment.awaits_snapshot:
                return
            wait = min(max(0, deadline - time.monotonic()), _LONGEST_WAIT_SECONDS)
            if stranded := self._assignment.read(wait):
                self._hand_over(stranded)
                self._assignment.add(stranded)  # A restore says what was missed, and skips it.
            intervals = _INTERVALS_WHEN_BEHIND if self._assignment.is_behind else 1
            deadline = started + intervals * interval
            if self._stop.is_set() or time.monotonic() >= deadline:
                return
            self._membership.poll()

    def _commit(self) -> None:
        has_read = any(partition.is_uncommitted for partition in self._partitions.values())
        if replaced := self._topic_ids.replaced(at_once=has_read):
            self._follow(replaced)
        self._writer.commit()

    def _follow(self, replaced: set[str]) -> None:
        """Topics have gone or come back, so what was read since the last commit is in doubt."""
        names = self._assignment.names
        if replaced <= set(self._settings.inputs):
            names = [name for name in names if name.topic in replaced]
        else:
            self._topics.prepare(self._settings)
            self._topic_ids.replaced(at_once=True)  # Those that were just made are no news.
            self._committer.renew()
        self._assignment.add(names)
        self._assignment.renew_reader()
        self._end.look_again()
        self._idleness.forget()

    def _take_marks(self) -> None:
        if self._feedback:
            self._feedback.read(self._judged, self._watch_input)
            for name, partition in self._judged.items():
                if not partition.is_uncommitted:
                    partition.take_marks(self._feedback.take(name))

    def _watch_input(self) -> Callable[[], bool]:
        end = EndOfInput(self._settings, self._topics, self._membership.consumer)
        return lambda: self._is_ready and end.is_reached(self._partitions)

    def _save_due(self, *, at_once: bool) -> None:
        """A long snapshot must not cost the worker its place in the group, nor delay alerts.

        Partitions that can wait take turns with the reading, so that their pauses do not add up.
        """

        def may_go_on() -> bool:
            self._membership.poll()
            self._commit()
            self._monitor.heartbeat()
            return self._partitions.get(name) is partition and not self._stop.is_set()

        self._is_saving = True
        in_time = _until(time.monotonic() + self._settings.commit_interval)
        for name, partition in list(self._partitions.items()):
            is_its_turn = at_once or (partition.is_due_for_snapshot and in_time())
            is_due = partition.must_save or (partition.is_unsaved and is_its_turn)
            if is_due and not partition.is_uncommitted and self._partitions.get(name) is partition:
                self._writer.save(partition, may_go_on)
        self._is_saving = False

    def _hand_over(self, names: Collection[PartitionId]) -> None:
        in_time = _until(time.monotonic() + _HAND_OVER_SECONDS)
        self._commit()
        while self._assignment.backlog and in_time():
            self._commit()
        for name in () if self._is_saving else names:
            partition = self._partitions.get(name)
            if partition and partition.is_unsaved and not partition.is_uncommitted and in_time():
                self._writer.save(partition, in_time)
        self._assignment.drop(names)

    def _send_last_alerts(self) -> None:
        """The hand-over that follows commits which of them have arrived."""
        self._commit()
        for partition in self._partitions.values():
            partition.ledger.tell_new()
        self._commit()
        self._monitor.drain()
        self._commit()
        if unsent := sum(partition.ledger.unsent for partition in self._partitions.values()):
            log.warning("%d alert notices are undelivered; the next owner will send them", unsent)

    def _report(self) -> None:
        partitions = self._partitions.values()
        if time.monotonic() >= self._count_at:
            self._count_at = time.monotonic() + _SECONDS_BETWEEN_COUNTS
            pipelines = [one.models.pipeline for one in self._judged.values()]
            self._monitor.set_models([pipeline.usage for pipeline in pipelines])
            self._monitor.set_bands(pipelines)
            if self._is_ready and all(partition.has_caught_up for partition in partitions):
                self._check_rules()
        self._monitor.set_firing(sum(partition.ledger.firing for partition in partitions))
        self._monitor.set_lag(self._assignment.lag())
        inputs = [p for p in partitions if p.name.topic in self._settings.inputs]
        self._monitor.set_offsets({one.name: one.progress.offset for one in inputs})
        self._monitor.set_ready(self._is_ready)
        self._monitor.heartbeat()

    def _check_rules(self) -> None:
        pipelines = [one.models.pipeline for one in self._judged.values()]
        if not self._has_checked_rules and any(one.has_met_its_models for one in pipelines):
            self._has_checked_rules = True
            warn_of_unmatched_rules(pipelines)

    def _revoked(self, names: list[PartitionId]) -> None:
        self._hand_over(names)
        log.info("handed over %s", _listed(names))

    def _lost(self, names: list[PartitionId]) -> None:
        log.warning(
            "lost partitions (%s): the group session expired; joining again", _listed(names)
        )
        self._assignment.drop(names)


def _until(deadline: float) -> Callable[[], bool]:
    return lambda: time.monotonic() < deadline


def _listed(names: list[PartitionId]) -> str:
    return ", ".join(map(str, names)) or "nothing"
