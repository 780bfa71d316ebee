"""Kafka Connect's JSON with its schema, which says how to read decimals and times."""

from collections.abc import Callable
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

from msgspec import Struct, convert

from ...settings import FieldSettings
from ...values.numbers import unpacked_decimal
from ..entry import Entry, Envelope
from ..flat_json import Record

MARKS = {"payload"}

_ENVELOPE = Envelope("read as Kafka Connect records, under payload; see --features")
_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY, _MILLI, _MICRO, _NANO = 86_400 * 10**9, 10**6, 10**3, 1
# By the name of a schema: the nanoseconds in its unit, and which part of a moment it is.
TIME_TYPES: dict[str, tuple[int, Callable[[datetime], date | time]]] = {
    f"{package}.{name}": meaning
    for package in ("io.debezium.time", "org.apache.kafka.connect.data")
    for name, meaning in {
        "Date": (_DAY, datetime.date),
        "Time": (_MILLI, datetime.time),
        "MicroTime": (_MICRO, datetime.time),
        "NanoTime": (_NANO, datetime.time),
        "Timestamp": (_MILLI, lambda whole: whole),
        "MicroTimestamp": (_MICRO, lambda whole: whole),
        "NanoTimestamp": (_NANO, lambda whole: whole),
    }.items()
}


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


def moment(kind: str, number: int) -> date | time | None:
    """Read a value of one of the `TIME_TYPES`. Producers write the largest number for "never"."""
    unit, part = TIME_TYPES[kind]
    try:
        whole = _EPOCH + timedelta(microseconds=number * unit // 1000)
    except OverflowError:
        return None
    return part(whole)


def plain(cell: object) -> object:
    """A decimal whose scale is not fixed brings it along, with or without a schema."""
    if isinstance(cell, dict) and cell.keys() == {"scale", "value"}:
        number = unpacked_decimal(cell["value"], cell["scale"])
        return cell if number is None else number
    return cell


def _decoded(value: object, schema: _Schema) -> object:
    if isinstance(value := plain(value), dict):
        return value | {
            part.field: _decoded(value[part.field], part)
            for part in schema.fields
            if part.field in value and (part.fields or part.name)
        }
    if isinstance(value, str) and schema.name == _DECIMAL:
        number = unpacked_decimal(value, (schema.parameters or {}).get("scale", 0))
        return value if number is None else number
    if type(value) is int and schema.name in TIME_TYPES:
        return moment(schema.name, value)
    return value
