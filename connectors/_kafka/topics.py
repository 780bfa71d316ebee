"""Finding the input topic, and creating the topics that a worker writes."""

import logging
import time
from collections.abc import Mapping

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic, OffsetSpec, ResourceType

from .cluster import REQUEST_SECONDS, Cluster
from .errors import StreamError, error_of

_PROPAGATION_SECONDS = 3
_DEFAULT_MESSAGE_BYTES = 1 << 20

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

    def require(self, topic: str) -> int:
        """The number of partitions of a topic that has to exist."""
        if count := self._await_partitions(self._admin, topic):
            return count
        raise StreamError(f'topic "{topic}" does not exist on {self._cluster.brokers}')

    def prepare(self, source: str, output: str, dead_letters: str, state: str) -> None:
        """Create those of a worker's topics that are missing."""
        partitions = self.require(source)
        # A dead letter is a whole record and more, and may compress less well than it did.
        largest = int(self._config(source).get("max.message.bytes", _DEFAULT_MESSAGE_BYTES))
        roomy = {"max.message.bytes": str(min(2 * largest, 2**31 - 1)), "cleanup.policy": "delete"}
        self._ensure(output, partitions, roomy)
        self._ensure(dead_letters, partitions, roomy)
        self._ensure(state, partitions, _STATE_CONFIG)
        if self._config(state).get("cleanup.policy", "compact") != "compact":
            log.warning(
                'topic "%s" may lose snapshots to retention; set cleanup.policy=compact', state
            )

    def offsets(self, topic: str, partition: int) -> range:
        """The offsets that a partition holds, those of open transactions included.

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

    def _ensure(self, topic: str, partitions: int, config: Mapping[str, str]) -> None:
        if self._partitions(self._admin, topic):
            return
        refusal = self._create(NewTopic(topic, partitions, config=dict(config)))
        # Some brokers create a topic only when a producer asks for it.
        asker = self._cluster.connect(auto_create=True) if refusal else self._admin
        if not self._await_partitions(asker, topic):
            raise self._cluster.failure(
                f'topic "{topic}" does not exist and could not be created', refusal or "no answer"
            )

    def _create(self, topic: NewTopic) -> str | None:
        """Why the topic was not created, or None if it now exists."""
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
        """A topic's configuration, or nothing where we may not see it."""
        if not self._has_controller(topic):
            return {}
        resource = ConfigResource(ResourceType.TOPIC, topic)
        answers = self._admin.describe_configs([resource], request_timeout=REQUEST_SECONDS)
        try:
            return {name: entry.value for name, entry in answers[resource].result().items()}
        except KafkaException:
            return {}

    def _has_controller(self, topic: str) -> bool:
        """librdkafka's embedded broker has none, and an admin request would wait in vain."""
        metadata = self._admin.list_topics(topic, timeout=REQUEST_SECONDS)
        return metadata.controller_id in metadata.brokers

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
