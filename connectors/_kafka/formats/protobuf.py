"""Protobuf payloads as the plain values that JSON would have."""

import base64
from collections.abc import Callable, Mapping
from io import BytesIO
from typing import Any

import fastavro
import numpy as np
from google.protobuf import message_factory
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.descriptor_pool import DescriptorPool

from ..._records.values.numbers import scaled
from .descriptors import load_files

# As text, JSON keeps all the digits of these, and an id needs them.
_LONG = (FieldDescriptor.CPPTYPE_INT64, FieldDescriptor.CPPTYPE_UINT64)


def protobuf_reader(schema: str, imports: Mapping[str, str]) -> Callable[[BytesIO], object]:
    """`schema` and `imports` are .proto text, or file descriptors in Base64."""
    pool = DescriptorPool()
    main = load_files(pool, schema, imports)

    def read(payload: BytesIO) -> object:
        names, scope = [main.package] if main.package else [], main.message_type
        for index in _message_path(payload):
            names.append(scope[index].name)
            scope = scope[index].nested_type
        return _plain(_parsed(pool, ".".join(names), payload.read()))

    return read


def _message_path(payload: BytesIO) -> list[int]:
    """Return the indexes that pick a message from the file. They are Avro ints, after a count."""

    def number() -> int:
        value = fastavro.schemaless_reader(payload, "long")
        if not isinstance(value, int) or value < 0:
            raise ValueError("the message index is negative")
        return value

    return [number() for _ in range(number())] or [0]


def _parsed(pool: DescriptorPool, name: str, data: bytes) -> Any:
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(name)).FromString(data)


def _plain(message: Any) -> object:
    """Protobuf's JSON mapping, but with numbers for decimals and durations, and never a refusal."""
    kind = message.DESCRIPTOR
    if convert := _CONVERSIONS.get(kind.full_name):
        return convert(message)
    if kind.file.name in ("google/protobuf/wrappers.proto", "google/protobuf/struct.proto"):
        return _unwrapped(message)
    # A zero is a value, though it is not sent. The fields that were sent come first.
    sent = dict(message.ListFields())
    zeros = {f: getattr(message, f.name) for f in kind.fields if not (f.has_presence or f in sent)}
    return {field.name: _field(field, value) for field, value in (sent | zeros).items()}


def _unwrapped(message: Any) -> object:
    """Return the field that holds the content of a wrapper, `Struct`, `ListValue` or `Value`."""
    kind = message.DESCRIPTOR
    name = message.WhichOneof("kind") if kind.oneofs else kind.fields[0].name
    if name in (None, "null_value"):
        return None
    return _field(kind.fields_by_name[name], getattr(message, name))


def _field(field: Any, value: Any) -> object:
    if field.message_type and field.message_type.GetOptions().map_entry:
        entry = field.message_type.fields_by_name["value"]
        return {_key(key): _item(entry, value[key]) for key in sorted(value)}
    return [_item(field, item) for item in value] if field.is_repeated else _item(field, value)


def _key(key: object) -> str:
    return str(key).lower() if isinstance(key, bool) else str(key)


def _item(field: Any, value: Any) -> object:
    if field.message_type:
        return _plain(value)
    if field.enum_type:
        known = field.enum_type.values_by_number.get(value)
        return known.name if known else value
    if field.cpp_type == FieldDescriptor.CPPTYPE_FLOAT:
        return float(str(np.float32(value)))  # 0.1, not 0.10000000149.
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    return str(value) if field.cpp_type in _LONG else value


def _timestamp(message: Any) -> object:
    try:
        return message.ToJsonString()
    except (OverflowError, ValueError):
        return None


def _any(message: Any) -> object:
    """Return the content of an `Any`, if the schema has its type.

    If not, the record's other fields still count.
    """
    try:
        inner = _parsed(message.DESCRIPTOR.file.pool, message.TypeName(), message.value)
    except KeyError:
        return {"@type": message.type_url}
    content = _plain(inner)
    return {
        "@type": message.type_url,
        **(content if isinstance(content, dict) else {"value": content}),
    }


_CONVERSIONS: dict[str, Callable[[Any], object]] = {
    "confluent.type.Decimal": lambda message: scaled(message.value, message.scale),
    "google.type.Decimal": lambda message: message.value or None,
    "google.protobuf.Any": _any,
    "google.protobuf.Duration": lambda message: message.seconds + message.nanos / 1e9,
    "google.protobuf.FieldMask": lambda message: ",".join(message.paths),
    "google.protobuf.Timestamp": _timestamp,
}
