"""From Kafka messages to a batch for the pipeline."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from confluent_kafka import Message

from stream_callout import RecordError

from ..._records.errors import Rejection
from ..._records.limits import MAX_NAME_LENGTH
from ..._records.settings import Settings
from ..._records.tables.extractor import Batch
from ..client.errors import StreamError
from ..client.messages import CUT_HEADER, headers_of, offsets_of
from ..client.properties import REGISTRY_PREFIX
from ..settings import WorkerSettings

if TYPE_CHECKING:
    from .registry import Registry

REGISTRY_RETRY_SECONDS = 2

_TOO_LONG_A_KEY = f"the key is longer than the limit of {MAX_NAME_LENGTH:,} bytes"


class Decoder:
    """Leaves JSON to the pipeline, and decodes what names a schema in the registry."""

    def __init__(self, settings: WorkerSettings) -> None:
        self._registry = _open_registry(settings.properties)

    def decode(
        self, messages: Sequence[Message], settings: Settings
    ) -> tuple[Batch, list[Rejection]]:
        """Return the batch of the messages that could be read, and why the others could not."""
        keys = list(map(Message.key, messages))
        are_names = settings.model_per_key or settings.upsert
        longest = max(map(len, filter(None, keys)), default=0) if are_names else 0
        if self._registry is None and longest <= MAX_NAME_LENGTH:
            return _batch(messages, list(map(Message.value, messages)), keys, settings), []
        kept, values, rejections = [], [], []
        for message in messages:
            try:
                if are_names and len(message.key() or b"") > MAX_NAME_LENGTH:
                    raise RecordError(_TOO_LONG_A_KEY)
                values.append(self._registry.decode(message) if self._registry else message.value())
                kept.append(message)
            except RecordError as error:
                rejections.append(Rejection(message.offset() or 0, error.reason))
        if self._registry:
            self._registry.wait_for_replicas()
        return _batch(kept, values, list(map(Message.key, kept)), settings), rejections

    def hint(self, rejected: Message) -> str:
        """Return what to add to the reason why a record was rejected."""
        if CUT_HEADER in dict(headers_of(rejected)):
            return "; it was too large for the repartition topic"
        names_a_schema = (rejected.value() or b"").startswith(b"\x00")
        return "; it may need --schema-registry" if names_a_schema and not self._registry else ""


def _batch(
    messages: Sequence[Message],
    values: Sequence[object],
    keys: list[bytes | None],
    settings: Settings,
) -> Batch:
    times = list(map(_seconds, messages)) if settings.needs_times else None
    return Batch(values, offsets_of(messages), keys, times)


def _seconds(message: Message) -> float | None:
    _, milliseconds = message.timestamp()
    return milliseconds / 1000 if milliseconds >= 0 else None


def _open_registry(properties: dict[str, str]) -> "Registry | None":
    if f"{REGISTRY_PREFIX}url" not in properties:
        return None
    try:
        from .registry import Registry
    except ImportError as error:
        raise StreamError(
            f"--schema-registry needs the schema-registry extra of stream-callout: {error}"
        ) from None
    return Registry(properties)
