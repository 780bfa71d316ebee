"""Making output and input offsets durable: in one transaction, or one after the other."""

import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from threading import Event, Thread

from confluent_kafka import KafkaError, KafkaException, Producer, TopicPartition

from ..client.cluster import REQUEST_SECONDS, Cluster
from ..client.errors import CommitFailedError, RebalancedError, StreamError, error_of, is_permanent
from ..client.group import Membership
from ..client.messages import Outgoing
from ..settings import WorkerSettings
from .limits import Limits
from .sender import Sender

_ATTEMPT_SECONDS = 2
_HUNG_SECONDS = 6
_REBALANCE_RETRIES = 2  # A cooperative rebalance takes two generations.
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


class Committer(ABC):
    """Writes messages and then moves the group's offsets, if the worker is still a member."""

    _sender: Sender

    def __init__(
        self, cluster: Cluster, membership: Membership, stop: Event, limits: Limits
    ) -> None:
        self.limits = limits
        self._cluster = cluster
        self._membership = membership
        self._stop = stop

    def commit(self, messages: Sequence[Outgoing], offsets: list[TopicPartition]) -> None:
        """Raises CommitFailedError if another try may succeed, and StreamError if not."""
        # Going back would restore every partition. They are all ours until we poll the group.
        for _ in range(_REBALANCE_RETRIES):
            with suppress(RebalancedError):
                return self._try(messages, offsets)
        return self._try(messages, offsets)

    def _try(self, messages: Sequence[Outgoing], offsets: list[TopicPartition]) -> None:
        member = self._membership.credentials()
        if member is None:
            raise CommitFailedError("the group session has expired")
        sender, started = self._sender, time.monotonic()
        sender.begin()
        try:
            self._commit(messages, offsets, member)
        finally:
            self.limits.note_commit(sender.bytes_sent, time.monotonic() - started)

    @abstractmethod
    def renew(self) -> None:
        """Go on with a new producer, under the limits as they are now."""

    @abstractmethod
    def _commit(
        self, messages: Iterable[Outgoing], offsets: list[TopicPartition], member: object
    ) -> None: ...

    def _until(self, attempt: Callable[[], bool]) -> None:
        """Wait out any outage, unless the worker has been asked to stop."""
        deadline = time.monotonic() + max(REQUEST_SECONDS, self.limits.timeout)
        while not attempt():
            if self._stop.is_set() and time.monotonic() > deadline:
                raise StreamError(
                    f"stopped without a last commit: {self._cluster.brokers} does not answer"
                )

    def _failure(self, error: KafkaError) -> CommitFailedError:
        """Raises StreamError if trying again is of no use."""
        cause = self._sender.diagnose()
        if cause is None and is_permanent(error) and error.code() not in _PRODUCER_EXPIRED:
            raise self._cluster.failure("cannot commit", error)
        return CommitFailedError(cause or self._cluster.hide(error.str()))


class ExactlyOnce(Committer):
    """Messages and offsets become visible together, or not at all."""

    def __init__(
        self, cluster: Cluster, membership: Membership, stop: Event, limits: Limits, group: str
    ) -> None:
        super().__init__(cluster, membership, stop, limits)
        # A static member keeps its id, so its restart aborts the transaction that it left open.
        prefix = cluster.properties.get("transactional.id", group)
        self._id = f"{prefix}-{cluster.properties.get('group.instance.id') or uuid.uuid4()}"
        self._sender = self._new_sender()
        try:
            self._sender.producer.init_transactions(_START_SECONDS)
        except KafkaException as exception:
            raise cluster.failure(
                "cannot use transactions (check the brokers' transaction.state.log settings,"
                " or use --guarantee at-least-once)",
                error_of(exception),
            ) from None

    def renew(self) -> None:
        """The new producer has the same id, so it fences the old one and aborts its transaction."""
        self._sender = self._new_sender()
        self._retry(self._sender.producer.init_transactions)

    def _commit(
        self, messages: Iterable[Outgoing], offsets: list[TopicPartition], member: object
    ) -> None:
        producer, deadline = self._sender.producer, time.monotonic() + self.limits.timeout
        try:
            producer.begin_transaction()
            self._sender.send(messages)
            self._retry(partial(_send_offsets, producer, offsets, member, deadline))
            self._retry(producer.commit_transaction)
        except TimeoutError:
            cause = self._sender.diagnose(has_hung=True)
            self.renew()
            raise CommitFailedError(cause or "the brokers did not answer in time") from None
        except KafkaException as exception:
            trouble = self._abort()
            if not trouble and error_of(exception).code() == KafkaError.ILLEGAL_GENERATION:
                raise RebalancedError("the group has rebalanced") from None
            failure = self._failure(trouble if trouble and trouble.fatal() else error_of(exception))
            if trouble or self._sender.is_outdated:
                self.renew()
            raise failure from None

    def _abort(self) -> KafkaError | None:
        """Abort the transaction, or say why not.

        One try only: a producer that was fenced in a commit answers "try again" for ever.
        """
        try:
            self._sender.producer.abort_transaction(_HUNG_SECONDS)
        except KafkaException as exception:
            return error_of(exception)
        return None

    def _new_sender(self) -> Sender:
        timeout = int(1000 * self.limits.timeout)
        required = {"transactional.id": self._id, "transaction.timeout.ms": timeout}
        return Sender(self._cluster, self.limits, required)

    def _retry(self, call: Callable[[float], None]) -> None:
        def attempt() -> bool:
            try:
                call(_ATTEMPT_SECONDS)
            except KafkaException as exception:
                if not error_of(exception).retriable():
                    raise
                if not self._sender.is_throttled:
                    self._cluster.warn(error_of(exception))
                return False
            return True

        self._until(attempt)


class AtLeastOnce(Committer):
    """Offsets move once the messages are delivered. A crash in between repeats the messages."""

    def __init__(
        self, cluster: Cluster, membership: Membership, stop: Event, limits: Limits
    ) -> None:
        super().__init__(cluster, membership, stop, limits)
        self.renew()

    def renew(self) -> None:
        self._sender = Sender(self._cluster, self.limits, {})

    def _commit(
        self, messages: Iterable[Outgoing], offsets: list[TopicPartition], member: object
    ) -> None:
        try:
            self._sender.send(messages)
            self._until(lambda: self._sender.producer.flush(_ATTEMPT_SECONDS) == 0)
            if self._sender.refusals:
                raise KafkaException(self._sender.refusals[0][0])
            for result in self._membership.consumer.commit(offsets=offsets, asynchronous=False):
                if result.error is not None:
                    raise KafkaException(result.error)
        except KafkaException as exception:
            failure = self._failure(error_of(exception))
            if self._sender.is_outdated:
                self.renew()
            raise failure from None


def committer_for(
    settings: WorkerSettings,
    cluster: Cluster,
    membership: Membership,
    stop: Event,
    allowed: Mapping[str, int],
) -> Committer:
    """`allowed` is each topic's `max.message.bytes`."""
    timeout = cluster.number("transaction.timeout.ms", _TRANSACTION_TIMEOUT_MS) / 1000
    limits = Limits(allowed, timeout)
    if settings.guarantee == "exactly-once":
        return ExactlyOnce(cluster, membership, stop, limits, settings.group)
    return AtLeastOnce(cluster, membership, stop, limits)


def _send_offsets(
    producer: Producer,
    offsets: list[TopicPartition],
    member: object,
    deadline: float,
    seconds: float,
) -> None:
    """Raises TimeoutError past the deadline, or if the call hangs. Either ends the producer's use.

    When a broker restarts, librdkafka can ignore the timeout and never return
    (https://github.com/confluentinc/librdkafka/issues/5456), so the call gets a thread to keep.
    """
    if time.monotonic() > deadline:
        raise TimeoutError
    sent: Future[None] = Future()

    def send() -> None:
        try:
            producer.send_offsets_to_transaction(offsets, member, seconds)
            sent.set_result(None)
        except Exception as error:
            sent.set_exception(error)

    Thread(target=send, name="send-offsets", daemon=True).start()
    sent.result(_HUNG_SECONDS)
