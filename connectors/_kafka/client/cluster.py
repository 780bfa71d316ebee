"""The way to one Kafka cluster: every client is configured and made here."""

import logging
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient

from .errors import StreamError, error_of
from .properties import REGISTRY_PREFIX, hide_secrets, token_callback

REQUEST_SECONDS = 10
_CONNECT_SECONDS = 10
_LEADER_SECONDS = 1
_SECONDS_BETWEEN_WARNINGS = 30

_CONSUMER_DEFAULTS = {
    "auto.offset.reset": "earliest",
    # The client's defaults idle for a second whenever its queue has been full, and make a newly
    # assigned partition wait half a second for the fetch that is under way.
    "fetch.queue.backoff.ms": 10,
    "fetch.wait.max.ms": 100,
    "queued.min.messages": 10_000,  # Enough to keep a worker busy, in a tenth of the default.
}
_PRODUCER_DEFAULTS = {
    "compression.type": "zstd",
    "enable.idempotence": True,
    "message.max.bytes": 1_000_000_000,  # The topic's own limit is the one that counts.
    "partitioner": "murmur2_random",  # Places keys as Java clients do.
}

log = logging.getLogger(__name__)
Client = TypeVar("Client")


class Cluster:
    """Makes clients from our defaults, then the user's properties, then what a role requires."""

    def __init__(self, properties: Mapping[str, object]) -> None:
        self.properties = properties
        self.brokers = self.hide(str(properties.get("bootstrap.servers")))
        self._quiet_until = 0.0
        self._token_callback = self._checked_token_callback()

    def connect(self, *, auto_create: bool = False) -> AdminClient:
        """Return an admin client that has reached a broker. A `StreamError` says why none has."""
        errors: list[KafkaError] = []
        required = {"error_cb": errors.append, "allow.auto.create.topics": auto_create}
        admin = self._client(AdminClient, {}, required)
        deadline = time.monotonic() + _CONNECT_SECONDS
        while time.monotonic() < deadline:
            try:
                admin.cluster_id(timeout=0.5)
                return admin
            except KafkaException:
                admin.poll(0)
            for error in errors:
                if error.code() == KafkaError._AUTHENTICATION:
                    raise self.failure(f"{self.brokers} refused the login", error)
        causes = [error for error in errors if error.code() != KafkaError._ALL_BROKERS_DOWN]
        raise self.failure(
            f"cannot reach a broker at {self.brokers}", causes[-1] if causes else "no answer"
        )

    def member(self, group: str, required: Mapping[str, object]) -> Consumer:
        """Return a consumer that will join `group`."""
        # By default a partition that is added to a topic would wait up to five minutes.
        defaults = {**_CONSUMER_DEFAULTS, "topic.metadata.refresh.interval.ms": 5000}
        if self.properties.get("group.protocol") != "consumer":
            defaults["partition.assignment.strategy"] = "cooperative-sticky"
            defaults["session.timeout.ms"] = 10_000
        return self._client(Consumer, defaults, {**required, "group.id": group})

    def reader(self, group: str, required: Mapping[str, object] | None = None) -> Consumer:
        """Return a consumer that is given its partitions by hand and reports their ends."""
        fixed = {
            "group.id": group,
            "group.instance.id": None,
            "enable.auto.commit": False,
            "enable.partition.eof": True,
            "isolation.level": "read_committed",
        }
        return self._client(Consumer, _CONSUMER_DEFAULTS, {**fixed, **(required or {})})

    def producer(
        self, on_failure: Callable[[KafkaError, Any], None], required: Mapping[str, object]
    ) -> Producer:
        """Return a producer that calls `on_failure` with each message that it could not deliver."""
        reports = {"on_delivery": on_failure, "delivery.report.only.error": True}
        return self._client(Producer, _PRODUCER_DEFAULTS, {**reports, **required})

    def number(self, name: str, default: int) -> int:
        """Return a property that the worker itself has to know."""
        try:
            return int(str(self.properties.get(name, default)))
        except ValueError:
            raise StreamError(f'bad client property: "{name}" needs a whole number') from None

    def failure(self, what: str, cause: KafkaError | str) -> StreamError:
        return StreamError(self.hide(f"{what}: {cause if isinstance(cause, str) else cause.str()}"))

    def hide(self, text: str) -> str:
        return hide_secrets(text, self.properties)

    def warn(self, error: KafkaError) -> None:
        """Report trouble that the client deals with itself, without flooding the log."""
        if time.monotonic() >= self._quiet_until:
            self._quiet_until = time.monotonic() + _SECONDS_BETWEEN_WARNINGS
            log.warning("Kafka client: %s", self.hide(error.str()))

    def _checked_token_callback(self) -> Callable[[str | None], object] | None:
        """Try it once: the client would wait ten seconds for a token, and not say why."""
        if not isinstance(name := self.properties.get("oauth_cb"), str):
            return None
        try:
            callback = token_callback(name)
        except ValueError as error:
            raise self.failure("bad client property", str(error)) from None
        config = self.properties.get("sasl.oauthbearer.config")
        try:
            answer = callback(None if config is None else str(config))
        except Exception as error:  # Its text may hold a secret.
            raise self.failure("oauth_cb has failed", type(error).__name__) from None
        if not (isinstance(answer, tuple) and len(answer) >= 2 and isinstance(answer[0], str)):
            raise self.failure("oauth_cb", "it must return a token and its expiry, in seconds")
        return callback

    def _token(self, config: str | None) -> object:
        assert self._token_callback
        try:
            return self._token_callback(config)
        except Exception as error:
            log.warning("oauth_cb has failed (%s); it is tried again", type(error).__name__)
            return "", 0.0  # The client takes that for a failure, and does not raise.

    def _client(
        self,
        kind: Callable[[dict[str, Any]], Client],
        defaults: Mapping[str, object],
        required: Mapping[str, object],
    ) -> Client:
        config = {
            "client.id": "stream-callout",
            "error_cb": self.warn,
            "log_level": 0,
            "socket.keepalive.enable": True,  # Cloud networks drop idle connections in silence.
            **defaults,
            **{k: v for k, v in self.properties.items() if not k.startswith(REGISTRY_PREFIX)},
            "transactional.id": None,
            **({"oauth_cb": self._token} if self._token_callback else {}),
            "logger": _ClientLog(
                self.hide, is_wanted=bool({"debug", "log_level"} & set(self.properties))
            ),
            **required,
        }
        try:
            return kind({name: value for name, value in config.items() if value is not None})
        except KafkaException as exception:
            raise self.failure("bad client property", error_of(exception)) from None


def find_leaders(reader: Consumer, topic: str) -> None:
    """Ask now. Left to itself, a reader waits a second for its timer before its first fetch."""
    with suppress(KafkaException):  # Then the timer does it after all.
        reader.list_topics(topic, _LEADER_SECONDS)


class _ClientLog:
    """Takes librdkafka's own log, which `-X debug=...` turns on.

    Without that it only repeats fatal errors, which the worker explains or recovers from.
    """

    def __init__(self, hide: Callable[[str], str], *, is_wanted: bool) -> None:
        self._hide = hide
        self._is_wanted = is_wanted

    def log(self, _level: int, template: str, *values: object) -> None:
        if self._is_wanted:
            log.warning("%s", self._hide(template % values))
