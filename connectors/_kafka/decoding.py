"""From Kafka messages to a batch for the pipeline."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

from confluent_kafka import Message

from stream_callout import RecordError

from .._records.errors import Rejection
from .._records.extractor import Batch
from .._records.limits import MAX_NAME_LENGTH
from .errors import StreamError
from .properties import REGISTRY_PREFIX
from .settings import WorkerSettings

if TYPE_CHECKING:
    from .registry import Registry


class Decoder:
    """Leaves JSON to the pipeline, and decodes what names a schema in the registry."""

    def __init__(self, settings: WorkerSettings) -> None:
        self._registry = _open_registry(settings.properties)
        self._keys_are_names = settings.pipeline.model_per_key or settings.pipeline.upsert
        self._needs_times = settings.pipeline.model.max_age is not None

    def decode(self, messages: Sequence[Message]) -> tuple[Batch, list[Rejection]]:
        """The batch of the messages that could be read, and why the others could not."""
        keys = list(map(Message.key, messages))
        if self._registry is None and not self._has_long_name(keys):
            return self._batch(messages, list(map(Message.value, messages)), keys), []
        kept, values, rejections = [], [], []
        for message in messages:
            try:
                values.append(self._value(message))
                kept.append(message)
            except RecordError as error:
                rejections.append(Rejection(message.offset() or 0, error.reason))
        return self._batch(kept, values, list(map(Message.key, kept))), rejections

    def hint(self, rejected: Message) -> str:
        """What to add to the reason why a record was rejected."""
        names_a_schema = (rejected.value() or b"").startswith(b"\x00")
        return "; it may need --schema-registry" if names_a_schema and not self._registry else ""

    def _value(self, message: Message) -> object:
        if self._keys_are_names and len(message.key() or b"") > MAX_NAME_LENGTH:
            raise RecordError(f"the key is longer than the limit of {MAX_NAME_LENGTH:,} bytes")
        return self._registry.decode(message) if self._registry else message.value()

    def _has_long_name(self, keys: list[bytes | None]) -> bool:
        return (
            self._keys_are_names and max(map(len, filter(None, keys)), default=0) > MAX_NAME_LENGTH
        )

    def _batch(
        self, messages: Sequence[Message], values: Sequence[object], keys: list[bytes | None]
    ) -> Batch:
        offsets = cast("list[int]", list(map(Message.offset, messages)))
        times = list(map(_seconds, messages)) if self._needs_times else None
        return Batch(values, offsets, keys, times)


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
