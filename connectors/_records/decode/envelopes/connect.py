"""Kafka Connect's JSON with its schema, which says how to read the decimals."""

from typing import Any

from msgspec import Struct, convert

from ...settings import FieldSettings
from ...values.numbers import unpacked_decimal
from ..entry import Entry, Envelope
from ..flat_json import Record

MARKS = {"payload"}

_ENVELOPE = Envelope("read as Kafka Connect records, under payload; see --features")
_DECIMAL = "org.apache.kafka.connect.data.Decimal"


class _Schema(Struct):
    name: str | None = None
    field: str | None = None
    fields: list["_Schema"] = []
    parameters: Record | None = None


def unwrap(message: Record, _: FieldSettings) -> list[Entry] | None:
    if not has_schema(message):
        return None
    if message["payload"] is None:
        return [Entry({}, action="skip")]
    return [Entry({"payload": payload(message)}, _ENVELOPE)]


def has_schema(message: Record) -> bool:
    return message.keys() == {"schema", "payload"} and isinstance(message["schema"], dict | None)


def payload(message: Record) -> Any:
    return _decoded(message["payload"], convert(message["schema"] or {}, _Schema))


def _decoded(value: object, schema: _Schema) -> object:
    if isinstance(value, dict):
        return value | {
            part.field: _decoded(value[part.field], part)
            for part in schema.fields
            if part.field in value and (part.fields or part.name == _DECIMAL)
        }
    if isinstance(value, str) and schema.name == _DECIMAL:
        number = unpacked_decimal(value, (schema.parameters or {}).get("scale", 0))
        return value if number is None else number
    return value
