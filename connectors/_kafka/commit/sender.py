"""A worker's producer, and what the brokers' answers to it mean."""

import logging
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress

from confluent_kafka import KafkaError, KafkaException, Message, ThrottleEvent

from ..client.cluster import Cluster
from ..client.messages import Outgoing, produce
from .limits import Limits

_TOO_LARGE = frozenset({KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE})
_UNACCEPTABLE = frozenset(
    {
        KafkaError.INVALID_RECORD,
        KafkaError.TOPIC_AUTHORIZATION_FAILED,
        KafkaError.UNSUPPORTED_COMPRESSION_TYPE,
    }
)

log = logging.getLogger(__name__)


class Sender:
    """Sends one commit's messages after another, and tells `limits` what went wrong.

    Attributes
    ----------
    refusals, bytes_sent
        Of the commit under way: why messages were not delivered, with their topics.
    is_outdated
        Whether the limits now call for another producer.
    """

    def __init__(self, cluster: Cluster, limits: Limits, required: Mapping[str, object]) -> None:
        self.is_outdated = False
        self._cluster = cluster
        self._limits = limits
        self._throttled_until = 0.0
        self.begin()
        own = {
            "allow.auto.create.topics": False,  # A state topic made that way is not compacted.
            "batch.size": min(limits.batch_bytes, cluster.number("batch.size", limits.batch_bytes)),
            "throttle_cb": self._note_throttle,
        }
        self.producer = cluster.producer(self._note_refusal, {**own, **required})

    @property
    def is_throttled(self) -> bool:
        return self._throttled_until > self._began_at

    def begin(self) -> None:
        self.refusals: list[tuple[KafkaError, str]] = []
        self.bytes_sent = 0
        self._largest: dict[str, int] = {}
        self._began_at = time.monotonic()

    def send(self, messages: Iterable[Outgoing]) -> None:
        for message in map(self._limits.fitted, messages):
            size = message.size
            self.bytes_sent += size
            if size > self._largest.get(message.topic, 0):
                self._largest[message.topic] = size
            produce(self.producer, message)

    def diagnose(self, *, has_hung: bool = False) -> str | None:
        """Return which limit made the commit fail, if any.

        Raises StreamError if nothing can help.
        """
        with suppress(KafkaException):  # A dead producer raises its fatal error once more.
            self.producer.poll(0)  # For what the brokers have said of their quota.
        for error, topic in self.refusals:
            if error.code() in _UNACCEPTABLE:
                raise self._cluster.failure(f'cannot write to "{topic}"', error)
            if error.code() in _TOO_LARGE:
                if not self._limits.note_too_large(topic, self._largest.get(topic, 0)):
                    remedy = f"{error.str()}; raise the topic's max.message.bytes"
                    raise self._cluster.failure(f'cannot write to "{topic}"', remedy)
                self.is_outdated = True
                return f'too large for the max.message.bytes of "{topic}"; sending less at a time'
        is_overdue = time.monotonic() - self._began_at >= self._limits.timeout
        if self.is_throttled and (is_overdue or has_hung):
            self._limits.note_throttled_timeout()
            self.is_outdated = True
            return "the brokers' quota held it past its timeout; sending less at a time"
        return None

    def _note_refusal(self, error: KafkaError, message: Message) -> None:
        self.refusals.append((error, message.topic() or ""))

    def _note_throttle(self, throttle: ThrottleEvent) -> None:
        if throttle.throttle_time > 0:
            if not self._throttled_until:
                log.warning("a quota on %s slows this worker down", throttle.broker_name)
            self._throttled_until = time.monotonic() + throttle.throttle_time
