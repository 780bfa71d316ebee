"""Making output and input offsets durable: in one transaction, or one after the other."""

import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from functools import partial
from threading import Event, Thread

from confluent_kafka import KafkaError, KafkaException, Message, Producer, TopicPartition

from .cluster import REQUEST_SECONDS, Cluster
from .errors import StreamError, error_of, is_permanent
from .group import Membership
from .messages import Outgoing, produce

_ATTEMPT_SECONDS = 2
_HUNG_SECONDS = 6
_START_SECONDS = 15
_TRANSACTION_TIMEOUT_MS = 10_000

# The broker has given up on our transaction, as it does after a long freeze. Only the producer is
# dead: the group decides whether this worker still owns its partitions.
_PRODUCER_EXPIRED = frozenset(
    {
        KafkaError._FENCED,
        KafkaError.PRODUCER_FENCED,
        KafkaError.INVALID_PRODUCER_EPOCH,
        KafkaError.INVALID_PRODUCER_ID_MAPPING,
        KafkaError.INVALID_TXN_STATE,
    }
)
_UNACCEPTABLE = frozenset(
    {
        KafkaError.INVALID_RECORD,
        KafkaError.MSG_SIZE_TOO_LARGE,
        KafkaError.RECORD_LIST_TOO_LARGE,
        KafkaError.TOPIC_AUTHORIZATION_FAILED,
        KafkaError.UNSUPPORTED_COMPRESSION_TYPE,
        KafkaError._UNKNOWN_TOPIC,
    }
)


class CommitFailedError(Exception):
    """The offsets may not have moved. Go back to whatever the group has committed."""


class Committer(ABC):
    """Writes messages and then moves the group's offsets, if the worker is still a member."""

    def __init__(self, cluster: Cluster, membership: Membership, stop: Event) -> None:
        self._cluster = cluster
        self._membership = membership
        self._stop = stop
        self._undelivered: list[tuple[KafkaError, str | None]] = []

    @abstractmethod
    def commit(self, messages: Iterable[Outgoing], offsets: list[TopicPartition]) -> None:
        """Raises CommitFailedError if another try may succeed, and StreamError if not."""

    def _new_producer(self, required: dict[str, object]) -> Producer:
        def note(error: KafkaError, message: Message) -> None:
            self._undelivered.append((error, message.topic()))

        return self._cluster.producer(note, required)

    def _until(self, attempt: Callable[[], bool]) -> None:
        """Wait out any outage, unless the worker has been asked to stop."""
        deadline = time.monotonic() + REQUEST_SECONDS
        while not attempt():
            if self._stop.is_set() and time.monotonic() > deadline:
                raise StreamError(
                    f"stopped without a last commit: {self._cluster.brokers} does not answer"
                )

    def _failure(self, error: KafkaError) -> Exception:
        undelivered, self._undelivered = self._undelivered, []
        for cause, topic in undelivered:
            if cause.code() in _UNACCEPTABLE:
                too_large = cause.code() == KafkaError.MSG_SIZE_TOO_LARGE
                remedy = "; raise the topic's max.message.bytes" if too_large else ""
                return self._cluster.failure(f'cannot write to "{topic}"', cause.str() + remedy)
        if is_permanent(error) and error.code() not in _PRODUCER_EXPIRED:
            return self._cluster.failure("cannot commit", error)
        return CommitFailedError(self._cluster.hide(error.str()))


class ExactlyOnce(Committer):
    """Messages and offsets become visible together, or not at all."""

    def __init__(self, cluster: Cluster, membership: Membership, stop: Event, group: str) -> None:
        super().__init__(cluster, membership, stop)
        # A static member keeps its id, so its restart aborts the transaction that it left open.
        prefix = cluster.properties.get("transactional.id", group)
        self._id = f"{prefix}-{cluster.properties.get('group.instance.id') or uuid.uuid4()}"
        self._producer = self._transactional_producer()
        try:
            self._producer.init_transactions(_START_SECONDS)
        except KafkaException as exception:
            raise cluster.failure(
                "cannot use transactions (check the brokers' transaction.state.log settings,"
                " or use --guarantee at-least-once)",
                error_of(exception),
            ) from None

    def commit(self, messages: Iterable[Outgoing], offsets: list[TopicPartition]) -> None:
        member = self._membership.credentials()
        if member is None:
            raise CommitFailedError("the group session has expired")
        producer = self._producer
        try:
            producer.begin_transaction()
            for message in messages:
                produce(producer, message)
            self._retry(partial(_send_offsets, producer, offsets, member))
            self._retry(producer.commit_transaction)
        except TimeoutError:
            self._replace_producer()
            raise CommitFailedError("the group's coordinator did not answer") from None
        except KafkaException as exception:
            trouble = self._abort()
            failure = self._failure(trouble if trouble and trouble.fatal() else error_of(exception))
            if trouble and isinstance(failure, CommitFailedError):
                self._replace_producer()
            raise failure from None

    def _replace_producer(self) -> None:
        """The new one has the same id, so it fences the old one and aborts its transaction."""
        self._producer = self._transactional_producer()
        self._retry(self._producer.init_transactions)

    def _abort(self) -> KafkaError | None:
        """Abort the transaction, or say why not.

        One try only: a producer that was fenced in a commit answers "try again" for ever.
        """
        try:
            self._producer.abort_transaction(_HUNG_SECONDS)
        except KafkaException as exception:
            return error_of(exception)
        return None

    def _transactional_producer(self) -> Producer:
        timeout = self._cluster.properties.get("transaction.timeout.ms", _TRANSACTION_TIMEOUT_MS)
        return self._new_producer({"transactional.id": self._id, "transaction.timeout.ms": timeout})

    def _retry(self, call: Callable[[float], None]) -> None:
        def attempt() -> bool:
            try:
                call(_ATTEMPT_SECONDS)
            except KafkaException as exception:
                if not error_of(exception).retriable():
                    raise
                self._cluster.warn(error_of(exception))
                return False
            return True

        self._until(attempt)


class AtLeastOnce(Committer):
    """Offsets move once the messages are delivered. A crash in between repeats the messages."""

    def __init__(self, cluster: Cluster, membership: Membership, stop: Event) -> None:
        super().__init__(cluster, membership, stop)
        self._producer = self._new_producer({})

    def commit(self, messages: Iterable[Outgoing], offsets: list[TopicPartition]) -> None:
        if self._membership.credentials() is None:
            raise CommitFailedError("the group session has expired")
        try:
            for message in messages:
                produce(self._producer, message)
            self._until(lambda: self._producer.flush(_ATTEMPT_SECONDS) == 0)
            if self._undelivered:
                raise self._failure(self._undelivered[0][0])
            for result in self._membership.consumer.commit(offsets=offsets, asynchronous=False):
                if result.error is not None:
                    raise self._failure(result.error)
        except KafkaException as exception:
            raise self._failure(error_of(exception)) from None


def _send_offsets(
    producer: Producer, offsets: list[TopicPartition], member: object, seconds: float
) -> None:
    """Raises TimeoutError if the call hangs, which leaves the producer of no further use.

    When a broker restarts, librdkafka can ignore the timeout and never return
    (https://github.com/confluentinc/librdkafka/issues/5456), so the call gets a thread to keep.
    """
    sent: Future[None] = Future()

    def send() -> None:
        try:
            producer.send_offsets_to_transaction(offsets, member, seconds)
            sent.set_result(None)
        except Exception as error:
            sent.set_exception(error)

    Thread(target=send, name="send-offsets", daemon=True).start()
    sent.result(_HUNG_SECONDS)
