"""Whatever a real registry accepts is read. Schemas are registered as Java clients do, as text."""

import json
import math
import struct
import uuid
from datetime import timedelta
from decimal import Decimal
from io import BytesIO

import fastavro
import pytest
from confluent_kafka import Message
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.protobuf import decimal_to_protobuf
from google.protobuf import any_pb2, duration_pb2, struct_pb2, timestamp_pb2
from stream_callout.connectors._kafka.formats.registry import Registry

from tests.connectors.kafka.harness import FAR_AWAY, records, take

PLACE = 'syntax = "proto3"; package geo; message Place { double x = 1; double y = 2; }'
VISIT = """syntax = "proto3"; package app; import "geo/place.proto";
message Unused { string note = 1; }
message Visit { geo.Place place = 1; map<string, int32> counts = 2; }"""
DECIMAL = """syntax = "proto3"; package confluent.type;
message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }"""
CALL = """syntax = "proto3"; package app;
import "confluent/type/decimal.proto"; import "google/protobuf/any.proto";
import "google/protobuf/duration.proto"; import "google/protobuf/timestamp.proto";
message Call { confluent.type.Decimal price = 1; google.protobuf.Duration took = 2;
  google.protobuf.Any extra = 3; google.protobuf.Timestamp ends = 4; int64 id = 5; }"""


@pytest.fixture
def register(apicurio):
    """Register a schema after those that it names, and give the prefix of its values."""
    client = SchemaRegistryClient({"url": apicurio})

    def register(kind, text, imports=None):
        references = []
        for name, imported in (imports or {}).items():
            references.append(SchemaReference(name, uuid.uuid4().hex, 1))
            client.register_schema(references[-1].subject, Schema(imported, kind))
        schema_id = client.register_schema(uuid.uuid4().hex, Schema(text, kind, references))
        return b"\x00" + schema_id.to_bytes(4)

    return register


@pytest.fixture
def decode(apicurio):
    registry = Registry({"schema.registry.url": apicurio})
    return lambda value: registry.decode(Message(topic="topic", value=value))


def record(name, /, **types):
    fields = [{"name": field, "type": kind} for field, kind in types.items()]
    return {"type": "record", "name": name, "fields": fields}


def in_avro(schema, value):
    payload = BytesIO()
    fastavro.schemaless_writer(payload, schema, value)
    return payload.getvalue()


def nested(number, payload):
    """A Protobuf field that holds a short message."""
    return bytes([number << 3 | 2, len(payload)]) + payload


def visit(x, y):
    """The index of the file's second message, and that message."""
    return b"\x02\x02" + nested(1, struct.pack("<BdBd", 1 << 3 | 1, x, 2 << 3 | 1, y))


def test_protobuf_as_text_with_references_is_judged_and_stray_bytes_cost_themselves(
    stream, apicurio, register
):
    prefix = register("PROTOBUF", VISIT, {"geo/place.proto": PLACE})
    good = [prefix + visit(**json.loads(x)) for x in [*take(records(), 300), FAR_AWAY]]
    stray = [b"\x01" + bytes(range(30)), b"\x00\x80\x00\x00\x00rest", b"\x00\x00\xff\xff\xffrest"]
    stream.create()
    stream.produce([*good[:300], *stray, good[300]])

    assert "stopped after 301 records" in stream.run("--schema-registry", apicurio)

    assert [letter.value() for letter in stream.read(stream.dead_letters)] == stray
    last = stream.events()[-1]
    assert last["source"]["offset"] == 303
    assert {one["feature"] for one in last["explanation"]["features"]} == {"place.x", "place.y"}


def test_protobuf_decimals_and_durations_are_numbers_and_an_unknown_any_is_no_fault(
    register, decode
):
    took = duration_pb2.Duration()
    took.FromTimedelta(timedelta(milliseconds=91))
    fields = [
        decimal_to_protobuf(Decimal("-12.50"), 2),
        took,
        any_pb2.Any(type_url="type.googleapis.com/other.Thing", value=b"\x08\x01"),
        timestamp_pb2.Timestamp(seconds=2**62),
    ]
    payload = b"".join(nested(n, field.SerializeToString()) for n, field in enumerate(fields, 1))

    prefix = register("PROTOBUF", CALL, {"confluent/type/decimal.proto": DECIMAL})

    assert decode(prefix + b"\x00" + payload) == {
        "price": -12.5,
        "took": 0.091,
        "extra": {"@type": "type.googleapis.com/other.Thing"},
        "ends": None,
        "id": "0",
    }


def test_protobuf_wrappers_and_structs_are_their_content(register, decode):
    text = """syntax = "proto3";
    import "google/protobuf/struct.proto"; import "google/protobuf/wrappers.proto";
    message Loose { google.protobuf.Int32Value count = 1; google.protobuf.Struct extra = 2; }"""
    content = {"limit": math.inf, "none": None, "list": [1.5, "a", {"on": True}]}
    extra = struct_pb2.Struct()
    extra.update(content)
    payload = nested(1, b"") + nested(2, extra.SerializeToString())

    assert decode(register("PROTOBUF", text) + b"\x00" + payload) == {"count": 0, "extra": content}


def test_an_avro_union_of_references(register, decode):
    sale, refund = record("Sale", amount="double"), record("Refund", days="int")
    imports = {"Sale": json.dumps(sale), "Refund": json.dumps(refund)}

    prefix = register("AVRO", '["Sale", "Refund"]', imports)

    for value in ({"amount": 2.5}, {"days": 3}):
        assert decode(prefix + in_avro([sale, refund], value)) == value


def test_avro_logical_types_that_are_invalid_are_ignored(register, decode):
    odd = record(
        "Odd",
        price={"type": "bytes", "logicalType": "decimal", "precision": 2, "scale": 5},
        count={"type": "int", "logicalType": "decimal"},
        token={"type": "string", "logicalType": "uuid"},
    )
    plain = record("Odd", price="bytes", count="int", token="string")
    value = {"price": b"\x01", "count": 3, "token": "no uuid"}

    decoded = decode(register("AVRO", json.dumps(odd)) + in_avro(plain, value))

    assert decoded == value | {"price": "AQ=="}


def test_avro_decimals_and_durations_are_numbers_and_never_is_no_time(register, decode):
    twelve = {"type": "fixed", "name": "Span", "size": 12}
    logical = record(
        "Call",
        price={"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2},
        took=twelve | {"logicalType": "duration"},
        ends={"type": "long", "logicalType": "timestamp-millis"},
    )
    plain = record("Call", price="bytes", took=twelve, ends="long")
    value = {"price": b"\xfb\x1e", "took": struct.pack("<3I", 0, 1, 500), "ends": 2**63 - 1}

    decoded = decode(register("AVRO", json.dumps(logical)) + in_avro(plain, value))

    assert decoded == {"price": -12.5, "took": 86_400.5, "ends": None}
