"""Avro payloads as the plain values that JSON would have."""

import json
from collections.abc import Callable, Mapping
from io import BytesIO
from typing import Any

import fastavro
import msgspec
from fastavro import _read_py
from fastavro.read import LOGICAL_READERS

from ..._records.decode.envelopes import connect
from ..._records.values.numbers import scaled

Conversion = Callable[[Any, Any], object]

# Under a recursive schema each byte can be a level, and fastavro's compiled reader overflows the
# stack where its Python reader raises RecursionError.
_BYTES_SAFE_ON_THE_STACK = 1024
_SECONDS_IN = (30 * 86_400, 86_400, 0.001)  # A duration's month, day and millisecond.
_OWN = "stream-callout-"  # fastavro has one table of logical types for the whole process.
_DEBEZIUM_DECIMAL = "io.debezium.data.VariableScaleDecimal"


def avro_reader(schema: str, imports: Mapping[str, str]) -> Callable[[BytesIO], object]:
    named: dict[str, Any] = {}
    for imported in imports.values():
        fastavro.parse_schema(_for_reading(json.loads(imported)), named)
    # Only a record takes the types that it refers to along, and one around a value adds no bytes.
    field = {"name": "value", "type": _for_reading(json.loads(schema))}
    parsed = fastavro.parse_schema({"type": "record", "name": "__", "fields": [field]}, named)

    def read(payload: BytesIO) -> object:
        is_short = payload.getbuffer().nbytes <= _BYTES_SAFE_ON_THE_STACK
        wrapped: Any = (fastavro if is_short else _read_py).schemaless_reader(payload, parsed)
        if payload.read(1):
            raise ValueError("there are bytes left over")
        if wrapped["value"] is None:
            raise ValueError("it is null")
        return msgspec.to_builtins(wrapped["value"])

    return read


def _for_reading(schema: Any) -> Any:
    """Leave out what registries do not check and reading does not need, lest the parser refuse it.

    That is defaults, and logical types that are invalid, which the specification says to ignore.
    """
    if isinstance(schema, list):
        return list(map(_for_reading, schema))
    if not isinstance(schema, dict):
        return schema
    plain = {key: value for key, value in schema.items() if key not in ("default", "logicalType")}
    for key in plain.keys() & {"type", "items", "values", "fields"}:
        plain[key] = _for_reading(plain[key])
    if logical := _logical_type(schema):
        plain["logicalType"] = _OWN + logical
    return plain


def _logical_type(schema: dict[str, Any]) -> str | None:
    name = schema.get("logicalType")
    if schema.get("connect.name") == _DEBEZIUM_DECIMAL:
        name = "variable-decimal"
    elif name is None and str(schema.get("connect.name")) in connect.TIME_TYPES:
        name = "connect-time"
    elif name == "decimal":
        precision, scale = schema.get("precision"), schema.get("scale", 0)
        if not (type(precision) is type(scale) is int and 0 <= scale <= precision):
            return None
    elif name == "duration" and schema.get("size") != 12:
        return None
    return name if f"{schema.get('type')}-{name}" in _CONVERSIONS else None


def _duration(data: bytes, _: object) -> float:
    parts = (int.from_bytes(data[start : start + 4], "little") for start in (0, 4, 8))
    return sum(part * seconds for part, seconds in zip(parts, _SECONDS_IN, strict=True))


def _big_decimal(data: bytes, _: object) -> float:
    payload = BytesIO(data)
    unscaled: Any = fastavro.schemaless_reader(payload, "bytes")
    scale: Any = fastavro.schemaless_reader(payload, "int")
    return scaled(unscaled, scale)


def _in_range(kind: str) -> Conversion:
    """Producers write the largest number for "never". It is no reason to lose the other fields."""
    convert: Any = LOGICAL_READERS[kind]

    def read(data: int, schema: dict[str, Any]) -> object:
        try:
            return convert(data, schema, None)
        except (OverflowError, ValueError):
            return None

    return read


def _register(kind: str, convert: Conversion) -> None:
    base, _, name = kind.partition("-")
    LOGICAL_READERS[f"{base}-{_OWN}{name}"] = lambda data, schema, _: convert(data, schema)


_TIMES = [kind for kind in LOGICAL_READERS if "time" in kind or "date" in kind]
_CONVERSIONS: dict[str, Conversion] = {
    **{kind: _in_range(kind) for kind in _TIMES},
    "bytes-decimal": lambda data, schema: scaled(data, schema.get("scale", 0)),
    "fixed-decimal": lambda data, schema: scaled(data, schema.get("scale", 0)),
    "record-variable-decimal": lambda data, _: scaled(data["value"], data["scale"]),
    "bytes-big-decimal": _big_decimal,
    "fixed-duration": _duration,
    "int-connect-time": lambda data, schema: connect.moment(schema["connect.name"], data),
    "long-connect-time": lambda data, schema: connect.moment(schema["connect.name"], data),
}
for _kind, _convert in _CONVERSIONS.items():
    _register(_kind, _convert)
