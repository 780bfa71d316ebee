"""Values that name their schema in a Schema Registry: Avro, Protobuf and JSON Schema."""

import time
import uuid
from collections.abc import Callable, Mapping
from http import HTTPStatus
from io import BytesIO
from typing import TypeVar

from confluent_kafka import Message
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from stream_callout import RecordError

from .._records.limits import MAX_RECORD_BYTES, TOO_DEEP, TOO_LARGE
from .errors import RegistryDownError, StreamError
from .formats import Reader, avro_reader, json_reader, protobuf_reader
from .messages import headers_of
from .properties import REGISTRY_PREFIX, hide_secrets

_ID_HEADER = "__value_schema_id"
_ID_BYTES = {b"\x00": 4, b"\x01": 16}  # By the first byte: a number, or a GUID.
_NO_SUCH_SCHEMA = frozenset({40401, 40402, 40403})
_SECONDS_UNKNOWN = 60
_FORMAT = "serialized"  # A Protobuf schema comes as a descriptor, and the others as text.

# The worker retries by itself, and must not fall silent in its group meanwhile.
_CLIENT_DEFAULTS = {"timeout": 5, "max.retries": 0}

Answer = TypeVar("Answer")
SchemaId = int | uuid.UUID


class Registry:
    """Decodes each value with the schema that it was written with."""

    def __init__(self, properties: Mapping[str, str]) -> None:
        self._properties = properties
        self._readers: dict[SchemaId, Reader] = {}
        self._unusable: dict[SchemaId, str] = {}
        self._forget_unusable_at = 0.0
        own = {
            name.removeprefix(REGISTRY_PREFIX): value
            for name, value in properties.items()
            if name.startswith(REGISTRY_PREFIX)
        }
        numbers = {name: int(own[name]) for name in _CLIENT_DEFAULTS if own.get(name, "").isdigit()}
        try:
            self._client = SchemaRegistryClient({**_CLIENT_DEFAULTS, **own, **numbers})
        except (OSError, TypeError, ValueError) as error:
            raise StreamError(self._hide(f"bad Schema Registry property: {error}")) from None

    def decode(self, message: Message) -> object:
        """The decoded value. One that names no schema is left as it is, to be read as JSON."""
        value = message.value()
        if not value:
            return value
        header = dict(headers_of(message)).get(_ID_HEADER)
        # The header holds the very bytes that would otherwise come before the payload.
        framed = BytesIO(header + value if isinstance(header, bytes) else value)
        length = _ID_BYTES.get(framed.read(1))
        if length is None:
            return value
        if len(value) > MAX_RECORD_BYTES:
            raise RecordError(TOO_LARGE)
        if len(raw := framed.read(length)) < length:
            raise RecordError("the schema id is cut off")
        schema_id = int.from_bytes(raw) if length == 4 else uuid.UUID(bytes=raw)
        read = self._readers.get(schema_id) or self._learn(schema_id)
        try:
            return read(framed)
        except RecursionError:
            raise RecordError(TOO_DEEP) from None
        except Exception as error:  # On wrong bytes the decoders raise almost anything.
            cause = str(error)[:200] or "it is cut off"
            raise RecordError(f"the value does not fit schema {schema_id}: {cause}") from None

    def _learn(self, schema_id: SchemaId) -> Reader:
        """Fetch a schema. Remember failures for a while, so that bad records cannot flood it."""
        if time.monotonic() > self._forget_unusable_at:
            self._unusable.clear()
            self._forget_unusable_at = time.monotonic() + _SECONDS_UNKNOWN
        if schema_id not in self._unusable:
            try:
                self._readers[schema_id] = self._reader(schema_id)
                return self._readers[schema_id]
            except (RegistryDownError, StreamError):
                raise
            except Exception as error:  # Parsers of schemas share no kind of error either.
                self._unusable[schema_id] = f"schema id {schema_id} cannot be used: {error}"
        raise RecordError(self._unusable[schema_id])

    def _reader(self, schema_id: SchemaId) -> Reader:
        if isinstance(schema_id, int):
            schema = self._ask(lambda: self._client.get_schema(schema_id, fmt=_FORMAT))
        else:
            schema = self._ask(lambda: self._client.get_schema_by_guid(str(schema_id), _FORMAT))
        if schema.schema_type == "JSON":
            return json_reader
        build = protobuf_reader if schema.schema_type == "PROTOBUF" else avro_reader
        return build(schema.schema_str or "", self._imports(schema, {}))

    def _imports(self, schema: Schema, found: dict[str, str]) -> dict[str, str]:
        """The text of each schema that this one refers to, by name, after those that it needs."""
        for reference in schema.references or ():
            if (name := reference.name or "") not in found:
                imported = self._version(reference.subject or "", reference.version or 1)
                self._imports(imported, found)
                found[name] = imported.schema_str or ""
        return found

    def _version(self, subject: str, version: int) -> Schema:
        return self._ask(
            lambda: self._client.get_version(subject, version, deleted=True, fmt=_FORMAT)
        ).schema

    def _ask(self, request: Callable[[], Answer]) -> Answer:
        try:
            return request()
        except SchemaRegistryError as error:
            if error.error_code in _NO_SUCH_SCHEMA:
                raise LookupError("it is unknown to the registry") from None
            passing = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
            if error.http_status_code >= 500 or error.http_status_code in passing:
                raise RegistryDownError(self._hide(str(error))) from None
            raise StreamError(self._hide(f"Schema Registry refused a request: {error}")) from None
        except Exception as error:  # Whatever HTTP library the client uses, it got no answer.
            raise RegistryDownError(self._hide(str(error))) from None

    def _hide(self, text: str) -> str:
        return hide_secrets(text, self._properties)
