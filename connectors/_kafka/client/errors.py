"""A worker's errors, and how to tell what the client's errors mean."""

from confluent_kafka import KafkaError, KafkaException

_REFUSALS = frozenset(
    {
        KafkaError.CLUSTER_AUTHORIZATION_FAILED,
        KafkaError.GROUP_AUTHORIZATION_FAILED,
        KafkaError.TOPIC_AUTHORIZATION_FAILED,
        KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
        KafkaError.INCONSISTENT_GROUP_PROTOCOL,
        KafkaError.INVALID_SESSION_TIMEOUT,
    }
)


class StreamError(OSError):
    """The work cannot go on. The message is one line for the user, and holds no secret."""


class RegistryDownError(Exception):
    """Schema Registry does not answer. That is no fault of the record, which has to wait."""


class CommitFailedError(Exception):
    """The offsets may not have moved. Go back to whatever the group has committed."""


class RebalancedError(CommitFailedError):
    """The group began a new generation during the commit, which has left no trace."""


def error_of(exception: KafkaException) -> KafkaError:
    error: KafkaError = exception.args[0]
    return error


def is_permanent(error: KafkaError) -> bool:
    """Return whether waiting will not help."""
    return error.fatal() or error.code() in _REFUSALS
