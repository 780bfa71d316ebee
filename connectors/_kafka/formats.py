"""Readers that turn a payload into plain values, given the schema that wrote it."""

import base64
import json
from collections.abc import Callable, Mapping
from io import BytesIO
from typing import Any

import confluent_kafka.schema_registry.protobuf  # noqa: F401 (adds the standard .proto files)
import fastavro
import msgspec
from fastavro import _read_py
from google.protobuf import descriptor_pool, json_format, message_factory
from google.protobuf.descriptor_pb2 import FileDescriptorProto

Reader = Callable[[BytesIO], object]

# Under a recursive schema each byte can be a level, and fastavro's compiled reader overflows the
# stack where its Python reader raises RecursionError.
_AVRO_BYTES_SAFE_ON_THE_STACK = 1024


def json_reader(payload: BytesIO) -> object:
    return payload.read()


def avro_reader(schema: str, imports: Mapping[str, str]) -> Reader:
    named: dict[str, Any] = {}
    for imported in imports.values():
        fastavro.parse_schema(json.loads(imported), named)
    parsed = fastavro.parse_schema(json.loads(schema), named)

    def read(payload: BytesIO) -> object:
        is_short = payload.getbuffer().nbytes <= _AVRO_BYTES_SAFE_ON_THE_STACK
        record = (fastavro if is_short else _read_py).schemaless_reader(payload, parsed)
        if payload.read(1):
            raise ValueError("there are bytes left over")
        if record is None:
            raise ValueError("it is null")
        # Timestamps, decimals and the other logical types become what JSON would have.
        return msgspec.to_builtins(record)

    return read


def protobuf_reader(schema: str, imports: Mapping[str, str]) -> Reader:
    """`schema` and `imports` are file descriptors in Base64."""
    pool = descriptor_pool.DescriptorPool()
    added: set[str] = set()

    def add(name: str, file: FileDescriptorProto) -> None:
        added.add(name)
        for needed in file.dependency:
            if needed not in added:
                add(needed, _parsed(imports[needed]) if needed in imports else _standard(needed))
        file.name = name
        pool.Add(file)

    main = _parsed(schema)
    add("", main)

    def read(payload: BytesIO) -> object:
        names, scope = [main.package] if main.package else [], main.message_type
        for index in _message_path(payload):
            names.append(scope[index].name)
            scope = scope[index].nested_type
        kind = message_factory.GetMessageClass(pool.FindMessageTypeByName(".".join(names)))
        return json_format.MessageToDict(
            kind.FromString(payload.read()),
            always_print_fields_with_no_presence=True,  # A zero is a value, though it is not sent.
            preserving_proto_field_name=True,
            descriptor_pool=pool,
        )

    return read


def _parsed(text: str) -> FileDescriptorProto:
    return FileDescriptorProto.FromString(base64.b64decode(text))


def _standard(name: str) -> FileDescriptorProto:
    file = descriptor_pool.Default().FindFileByName(name)
    return FileDescriptorProto.FromString(file.serialized_pb)


def _message_path(payload: BytesIO) -> list[int]:
    """Which message of the file follows: a count and as many indexes, each as Avro writes ints."""

    def number() -> int:
        value = fastavro.schemaless_reader(payload, "long")
        if not isinstance(value, int) or value < 0:
            raise ValueError("the message index is negative")
        return value

    return [number() for _ in range(number())] or [0]
