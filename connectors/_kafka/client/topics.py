"""Finds the input topics, creates those that a worker writes, and notices any that is replaced."""

import logging
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import Future

from confluent_kafka import (
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import (
    AdminClient,
    ConfigResource,
    NewTopic,
    OffsetSpec,
    ResourceType,
    TopicDescription,
)

from ..settings import WorkerSettings
from .cluster import REQUEST_SECONDS, Cluster
from .errors import StreamError, error_of
from .offsets import PartitionId

DEFAULT_MESSAGE_BYTES = 1 << 20

_SECONDS_BETWEEN_LOOKS = 2
_PROPAGATION_SECONDS = 3
_DESCRIBE_SECONDS = 2
_NO_ID = "AAAAAAAAAAAAAAAAAAAAAA"  # From brokers older than Kafka 2.8.

# Small, short-lived segments let compaction remove old snapshots soon, which keeps restores short.
_STATE_CONFIG = {
    "cleanup.policy": "compact",
    "min.cleanable.dirty.ratio": "0.1",
    "segment.bytes": str(64 << 20),
    "segment.ms": str(600_000),
}

log = logging.getLogger(__name__)


class Topics:
    """The topics of a cluster that answers."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._admin = cluster.connect()
        self.first_counts: dict[str, int] = {}  # Of each input's partitions, at the start.
        self._takes_requests: bool | None = None

    def require(self, topic: str) -> int:
        """Return the number of partitions of a topic that has to exist."""
        if count := self._await_partitions(self._admin, topic):
            return count
        raise StreamError(f'topic "{topic}" does not exist on {self._cluster.brokers}')

    def count(self, topic: str) -> int:
        """Count the partitions. Unlike `require`, wait for a topic that is missing."""
        if count := self._partitions(self._admin, topic):
            return count
        raise KafkaException(KafkaError(KafkaError.UNKNOWN_TOPIC_OR_PART, f'"{topic}" is missing'))

    def prepare(self, settings: WorkerSettings) -> None:
        """Create those of a worker's topics that are missing."""
        counts = {topic: self.require(topic) for topic in settings.inputs}
        self.first_counts = self.first_counts or counts
        partitions = max(counts.values())
        # A dead letter is a whole record and more, and may compress less well than it did.
        largest = max(self.message_limits(counts).values(), default=DEFAULT_MESSAGE_BYTES)
        roomy = {"max.message.bytes": str(min(2 * largest, 2**31 - 1)), "cleanup.policy": "delete"}
        for topic in settings.written_topics:
            self._ensure(topic, partitions, _STATE_CONFIG if topic == settings.state else roomy)
        if settings.feedback_topic:
            self._ensure(settings.feedback_topic, 1, {"cleanup.policy": "delete"})
        if self._config(settings.state).get("cleanup.policy", "compact") != "compact":
            log.warning(
                'topic "%s" may lose snapshots to retention; set cleanup.policy=compact',
                settings.state,
            )

    def message_limits(self, topics: Iterable[str]) -> dict[str, int]:
        """Return the `max.message.bytes` of those topics whose configuration we may see."""
        limits = {topic: self._config(topic).get("max.message.bytes") for topic in topics}
        return {topic: int(limit) for topic, limit in limits.items() if limit}

    def ids(self, topics: list[str]) -> dict[str, str | None]:
        """Return each topic's id, or None if it is missing. Left out if the brokers do not say."""
        ids: dict[str, str | None] = {}
        for topic, answer in self._describe(topics).items():
            try:
                ids[topic] = str(answer.result().topic_id)
            except KafkaException as exception:
                if error_of(exception).code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                    ids[topic] = None
        return ids

    def id_of(self, topic: str) -> str | None:
        """Return None if the brokers have no ids. Raises `KafkaException` if they do not answer."""
        ids = [str(answer.result().topic_id) for answer in self._describe([topic]).values()]
        return ids[0] if ids and ids != [_NO_ID] else None

    def offsets(self, topic: str, partition: int) -> range:
        """Return the offsets that a partition holds, those of open transactions included.

        A `read_committed` consumer is told an end that stops at the oldest open transaction.
        """

        def look_up(spec: OffsetSpec) -> int:
            (answer,) = self._admin.list_offsets(
                {TopicPartition(topic, partition): spec},
                isolation_level=IsolationLevel.READ_UNCOMMITTED,
                request_timeout=REQUEST_SECONDS,
            ).values()
            return int(answer.result().offset)

        return range(look_up(OffsetSpec.earliest()), look_up(OffsetSpec.latest()))

    def ends(self, topics: Iterable[str]) -> dict[PartitionId, int]:
        """Return the next offset of each partition, open transactions included."""
        names = [(topic, number) for topic in topics for number in range(self.count(topic))]
        answers = self._admin.list_offsets(
            {TopicPartition(*name): OffsetSpec.latest() for name in names},
            isolation_level=IsolationLevel.READ_UNCOMMITTED,
            request_timeout=REQUEST_SECONDS,
        )
        return {
            PartitionId(p.topic, p.partition): one.result().offset for p, one in answers.items()
        }

    def idle_members(self, group: str) -> set[str]:
        """Return the members of a group that are to have no partition, if the brokers say."""
        answers = self._admin.describe_consumer_groups([group], request_timeout=_DESCRIBE_SECONDS)
        try:
            members = answers[group].result().members
        except KafkaException:
            return set()
        targets = {one.member_id: one.target_assignment for one in members}
        return {
            name for name, target in targets.items() if not (target and target.topic_partitions)
        }

    def _ensure(self, topic: str, partitions: int, config: Mapping[str, str]) -> None:
        if self._partitions(self._admin, topic):
            return
        # Managed services forbid some settings, and only the cleanup policy is essential.
        essential = {"cleanup.policy": config["cleanup.policy"]}
        refusal = self._create(NewTopic(topic, partitions, config=dict(config)))
        refusal = refusal and self._create(NewTopic(topic, partitions, config=essential))
        # Some brokers create a topic only when a producer asks for it.
        asker = self._cluster.connect(auto_create=True) if refusal else self._admin
        if not self._await_partitions(asker, topic):
            raise self._cluster.failure(
                f'topic "{topic}" does not exist and could not be created', refusal or "no answer"
            )

    def _create(self, topic: NewTopic) -> str | None:
        """Return why the topic was not created, or None if it now exists."""
        if not self._has_controller(topic.topic):
            return "the cluster takes no admin requests"
        try:
            answers = self._admin.create_topics([topic], request_timeout=REQUEST_SECONDS)
            answers[topic.topic].result()
        except KafkaException as exception:
            error = error_of(exception)
            return None if error.code() == KafkaError.TOPIC_ALREADY_EXISTS else error.str()
        log.info('created topic "%s"', topic.topic)
        return None

    def _config(self, topic: str) -> dict[str, str]:
        """Return a topic's configuration, or nothing where we may not see it."""
        if not self._has_controller(topic):
            return {}
        resource = ConfigResource(ResourceType.TOPIC, topic)
        answers = self._admin.describe_configs([resource], request_timeout=REQUEST_SECONDS)
        try:
            return {name: entry.value for name, entry in answers[resource].result().items()}
        except KafkaException:
            return {}

    def _describe(self, topics: list[str]) -> dict[str, Future[TopicDescription]]:
        if not self._has_controller(topics[0]):
            return {}
        answers: dict[str, Future[TopicDescription]] = self._admin.describe_topics(
            TopicCollection(topics), request_timeout=_DESCRIBE_SECONDS
        )
        return answers

    def _has_controller(self, topic: str) -> bool:
        """librdkafka's embedded broker has none, and an admin request would wait in vain."""
        if self._takes_requests is None:
            metadata = self._admin.list_topics(topic, timeout=REQUEST_SECONDS)
            self._takes_requests = metadata.controller_id in metadata.brokers
        return self._takes_requests

    def _await_partitions(self, admin: AdminClient, topic: str) -> int:
        """Allow for a new topic that not every broker has heard of yet."""
        deadline = time.monotonic() + _PROPAGATION_SECONDS
        while not (count := self._partitions(admin, topic)) and time.monotonic() < deadline:
            time.sleep(0.05)
        return count

    def _partitions(self, admin: AdminClient, topic: str) -> int:
        found = admin.list_topics(topic, timeout=REQUEST_SECONDS).topics[topic]
        absent = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.LEADER_NOT_AVAILABLE)
        if found.error is not None and found.error.code() not in absent:
            raise self._cluster.failure(f'cannot use topic "{topic}"', found.error)
        return len(found.partitions)


class TopicIds:
    """Notices a topic that is deleted or made again. It keeps its name, but gets a new id."""

    def __init__(self, topics: Topics, names: list[str]) -> None:
        self._topics = topics
        self._names = names
        self._ids = topics.ids(names)
        self._look_at = 0.0

    def replaced(self, *, at_once: bool) -> set[str]:
        """Return the topics that have gone or come since the last look.

        Look `at_once` before a commit: a reader goes on in a new topic as if it were the old.
        """
        if not at_once and time.monotonic() < self._look_at:
            return set()
        ids = self._topics.ids(self._names)
        self._look_at = time.monotonic() + _SECONDS_BETWEEN_LOOKS
        replaced = {name for name, now in ids.items() if now != self._ids.get(name, now)}
        for name in replaced:
            if self._ids[name] is not None:
                log.warning('topic "%s" has been deleted', name)
        self._ids |= ids
        return replaced
