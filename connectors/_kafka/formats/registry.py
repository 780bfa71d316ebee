"""Values that name their schema in a Schema Registry: Avro, Protobuf and JSON Schema."""

import time
import uuid
from collections.abc import Callable, Mapping
from io import BytesIO
from typing import NamedTuple

import msgspec
from confluent_kafka import Message

from stream_callout import RecordError

from ..._records.limits import MAX_MESSAGE_BYTES, MAX_RECORD_BYTES, TOO_DEEP, TOO_LARGE_A_MESSAGE
from ..client.errors import RegistryDownError, StreamError
from ..client.messages import headers_of
from .avro import avro_reader
from .protobuf import protobuf_reader
from .schemas import MAX_SCHEMA_ID, SchemaId, Schemas, UnknownSchemaError

# A replica of the registry can lag behind a new schema. Records wait for it this long.
LAG_SECONDS = 10.0

_ID_HEADER = "__value_schema_id"
_ID_BYTES = {b"\x00": 4, b"\x01": 16}  # By the first byte: a number, or a GUID.
_SECONDS_BETWEEN_ASKING = 1.0  # So that bad records cannot flood the registry.
_SECONDS_REMEMBERED = 300.0

Reader = Callable[[BytesIO], object]


class _Failure(NamedTuple):
    """Why a schema cannot be used, until when that may pass, and when it was last tried."""

    reason: str
    in_doubt_until: float
    tried_at: float


class Registry:
    """Decodes each value with the schema that it was written with."""

    def __init__(self, properties: Mapping[str, str]) -> None:
        self._schemas = Schemas(properties)
        # By topic too: in a registry with contexts, an id means something only with a subject.
        self._readers: dict[tuple[str, SchemaId], Reader] = {}
        self._failures: dict[tuple[str, SchemaId], _Failure] = {}
        self._doubt: str | None = None

    def decode(self, message: Message) -> object:
        """Return the decoded value.

        One that names no schema is left as it is, to be read as JSON.
        """
        value = message.value()
        if not value:
            return value
        header = dict(headers_of(message)).get(_ID_HEADER)
        # The header holds the very bytes that would otherwise come before the payload.
        framed = BytesIO(header + value if isinstance(header, bytes) else value)
        length = _ID_BYTES.get(framed.read(1))
        if length is None:
            return value
        if len(value) > MAX_MESSAGE_BYTES:
            raise RecordError(TOO_LARGE_A_MESSAGE)
        if len(raw := framed.read(length)) < length:
            raise RecordError("the schema id is cut off")
        schema_id = int.from_bytes(raw) if length == 4 else uuid.UUID(bytes=raw)
        if isinstance(schema_id, int) and schema_id > MAX_SCHEMA_ID:
            raise RecordError(f"schema id {schema_id} cannot be used: no registry gives it out")
        key = message.topic() or "", schema_id
        read = self._readers.get(key) or self._learn(key)
        try:
            decoded = read(framed)
        except RecursionError:
            raise RecordError(TOO_DEEP) from None
        except Exception as error:  # On wrong bytes the decoders raise almost anything.
            cause = str(error)[:200] or "it is cut off"
            raise RecordError(f"the value does not fit schema {schema_id}: {cause}") from None
        # As JSON, a large message gets the pipeline's check of the size of each record.
        is_large = len(value) > MAX_RECORD_BYTES and not isinstance(decoded, bytes)
        return msgspec.json.encode(decoded) if is_large else decoded

    def wait_for_replicas(self) -> None:
        """Raises RegistryDownError if a schema that this batch lacked may yet turn up.

        It comes at the batch's end, so that all of its unknown ids wait at the same time.
        """
        doubt, self._doubt = self._doubt, None
        if self._failures:
            oldest = time.monotonic() - _SECONDS_REMEMBERED
            self._failures = {
                key: one for key, one in self._failures.items() if one.tried_at > oldest
            }
        if doubt:
            raise RegistryDownError(f"{doubt}, perhaps only so far")

    def _learn(self, key: tuple[str, SchemaId]) -> Reader:
        now, failure = time.monotonic(), self._failures.get(key)
        if failure is None or now >= failure.tried_at + _SECONDS_BETWEEN_ASKING:
            try:
                self._readers[key] = self._reader(*key)
                return self._readers[key]
            except (RegistryDownError, StreamError):
                raise
            except Exception as error:  # Parsers of schemas share no kind of error either.
                first_doubt = now + LAG_SECONDS if isinstance(error, UnknownSchemaError) else 0.0
                failure = self._failures[key] = _Failure(
                    f"schema id {key[1]} cannot be used: {error}",
                    failure.in_doubt_until if failure else first_doubt,
                    time.monotonic(),
                )
        if failure.tried_at < failure.in_doubt_until:
            self._doubt = failure.reason
        raise RecordError(failure.reason)

    def _reader(self, topic: str, schema_id: SchemaId) -> Reader:
        schema = self._schemas.fetch(schema_id, f"{topic}-value")
        if schema.schema_type == "JSON":
            return BytesIO.read
        build = protobuf_reader if schema.schema_type == "PROTOBUF" else avro_reader
        return build(schema.schema_str or "", self._schemas.imports(schema))
