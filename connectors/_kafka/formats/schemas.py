"""Fetching schemas, and telling a record's fault from the registry's."""

import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from http import HTTPStatus
from typing import TypeVar

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from ..client.errors import RegistryDownError, StreamError
from ..client.properties import REGISTRY_PREFIX, hide_secrets

MAX_SCHEMA_ID = 2**31 - 1

_NO_SUCH_SCHEMA = frozenset({40401, 40402, 40403})
_BUSY = frozenset({HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS})
_FORMAT = "serialized"  # Asks for a Protobuf schema as a descriptor. Some registries ignore it.

# The worker retries by itself, and must not fall silent in its group meanwhile.
_CLIENT_DEFAULTS = {"timeout": 5, "max.retries": 0}

Answer = TypeVar("Answer")
SchemaId = int | uuid.UUID


class UnknownSchemaError(Exception):
    """The registry works, but does not give this schema."""


class Schemas:
    """Raises RegistryDownError for what will pass, and StreamError for a wrong URL or login."""

    def __init__(self, properties: Mapping[str, str]) -> None:
        self._properties = properties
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

    def fetch(self, schema_id: SchemaId, subject: str) -> Schema:
        if isinstance(schema_id, uuid.UUID):
            return self._ask(lambda: self._client.get_schema_by_guid(str(schema_id), _FORMAT))
        with suppress(UnknownSchemaError):  # Not every subject is named after its topic.
            return self._ask(lambda: self._client.get_schema(schema_id, subject, _FORMAT))
        return self._ask(lambda: self._client.get_schema(schema_id, fmt=_FORMAT))

    def imports(self, schema: Schema) -> dict[str, str]:
        """Return the schemas that this one refers to, by name. Each follows those it needs."""
        found: dict[str, str] = {}
        for reference in schema.references or ():
            imported = self._version(reference.subject or "", reference.version or 1)
            found |= self.imports(imported)
            found[reference.name or ""] = imported.schema_str or ""
        return found

    def _version(self, subject: str, version: int) -> Schema:
        return self._ask(
            lambda: self._client.get_version(subject, version, deleted=True, fmt=_FORMAT)
        ).schema

    def _ask(self, request: Callable[[], Answer]) -> Answer:
        answer = self._try(request)
        if not isinstance(answer, SchemaRegistryError):
            return answer
        if answer.error_code in _NO_SUCH_SCHEMA:
            raise UnknownSchemaError("it is unknown to the registry")
        # A record's bytes can draw any error from a registry, so see what it says to a sound id.
        control = self._try(lambda: self._client.get_schema(MAX_SCHEMA_ID))
        if isinstance(control, SchemaRegistryError) and control.error_code not in _NO_SUCH_SCHEMA:
            if control.http_status_code == HTTPStatus.INTERNAL_SERVER_ERROR:
                raise RegistryDownError(self._hide(str(control)))
            raise StreamError(self._hide(f"Schema Registry refused a request: {control}"))
        raise UnknownSchemaError(f"the registry answers with status {answer.http_status_code}")

    def _try(self, request: Callable[[], Answer]) -> Answer | SchemaRegistryError:
        try:
            return request()
        except SchemaRegistryError as error:
            status = error.http_status_code
            if status > HTTPStatus.INTERNAL_SERVER_ERROR or status in _BUSY:
                raise RegistryDownError(self._hide(str(error))) from None
            return error
        except Exception as error:  # Whatever HTTP library the client uses, it got no answer.
            raise RegistryDownError(self._hide(str(error))) from None

    def _hide(self, text: str) -> str:
        return hide_secrets(text, self._properties)
