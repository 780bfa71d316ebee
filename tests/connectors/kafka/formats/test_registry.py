"""Avro, Protobuf and JSON Schema, as Confluent's own serializers write them."""

import json
from contextlib import closing
from datetime import UTC, datetime
from decimal import Decimal

import pytest
from confluent_kafka import Message
from confluent_kafka.schema_registry import Schema, SchemaReference, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format
from stream_callout.connectors._kafka.client.errors import RegistryDownError, StreamError
from stream_callout.connectors._kafka.formats import registry as module
from stream_callout.connectors._kafka.formats.registry import Registry
from stream_callout.connectors._records.limits import MAX_MESSAGE_BYTES

from stream_callout import RecordError
from tests.connectors.kafka.harness import FAR_AWAY, records, take, wait_until
from tests.services.kafka_registry import NOT_FOUND, PLAIN_404, RegistryServer

UNKNOWN_ID = b"\x00\x00\x00\x03\xe7payload"
POINT = {
    "type": "record",
    "name": "Point",
    "fields": [{"name": "x", "type": "double"}, {"name": "y", "type": "double"}],
}
PROTO_FILES = [
    """name: "place.proto" package: "geo" syntax: "proto3"
    message_type { name: "Place" field { name: "floor_number" number: 1 type: TYPE_INT32 } }""",
    """name: "points.proto" package: "test" syntax: "proto3"
    dependency: ["place.proto", "google/protobuf/timestamp.proto"]
    message_type { name: "Point"
      field { name: "x" number: 1 type: TYPE_DOUBLE }
      field { name: "y" number: 2 type: TYPE_DOUBLE } }
    message_type { name: "Outer" nested_type { name: "Visit"
      field { name: "place" number: 1 type_name: ".geo.Place" }
      field { name: "at" number: 2 type_name: ".google.protobuf.Timestamp" } } }""",
]


@pytest.fixture
def server():
    with closing(RegistryServer()) as server:
        yield server


@pytest.fixture
def registry(server):
    return Registry({"schema.registry.url": server.url})


@pytest.fixture(scope="module")
def proto():
    pool = descriptor_pool.Default()
    for text in PROTO_FILES:
        file = text_format.Parse(text, descriptor_pb2.FileDescriptorProto())
        pool.AddSerializedFile(file.SerializeToString())
    return lambda name: message_factory.GetMessageClass(pool.FindMessageTypeByName(name))


def message(serializer, value, topic="topic"):
    context = SerializationContext(topic, MessageField.VALUE, [])
    return Message(topic=topic, value=serializer(value, context), headers=context.headers)


def avro(server, schema=POINT, **conf):
    return AvroSerializer(server.client, json.dumps(schema), conf=conf)


def test_every_format_gives_the_events_of_plain_json(stream, server, proto):
    point = proto("test.Point")
    as_avro, as_proto = avro(server), ProtobufSerializer(point, server.client)
    as_json = JSONSerializer('{"title": "Point", "type": "object"}', server.client)
    writers = [
        lambda x: message(as_avro, x, "a").value(),
        lambda x: message(as_proto, point(**x), "p").value(),
        lambda x: message(as_json, x, "j").value(),
        json.dumps,
    ]
    plain = take(records(), 800)
    stream.create(partitions=2)
    stream.produce(plain, partition=0)
    stream.produce([writers[n % 4](json.loads(x)) for n, x in enumerate(plain)], partition=1)

    stream.run("--schema-registry", server.url)

    by_partition = [], []
    for event in stream.events():
        by_partition[event.pop("source")["partition"]].append({**event, "model": None})
    assert by_partition[0] == by_partition[1] != []


def test_bad_values_are_set_aside_but_a_registry_that_is_down_is_waited_for(stream, server):
    good = message(avro(server), json.loads(FAR_AWAY)).value()
    stream.create()
    stream.produce([*take(records(), 300), UNKNOWN_ID, good[:-3], good])
    server.is_down = True

    worker = stream.start("--schema-registry", server.url, "--stop-at-end")
    worker.wait_for_log("waiting for Schema Registry")
    assert stream.committed() <= 300
    server.is_down = False

    assert "open-sesame" not in worker.wait()
    letters = {
        m.value(): dict(m.headers())["callout_reason"] for m in stream.read(stream.dead_letters)
    }
    assert list(letters) == [UNKNOWN_ID, good[:-3]]
    assert b"999 cannot be used: it is unknown" in letters[UNKNOWN_ID]
    assert b"does not fit schema" in letters[good[:-3]]
    assert stream.events()[-1]["source"]["offset"] == 302


def test_records_that_expire_while_the_worker_waits_are_counted(stream, server):
    values = [message(avro(server), json.loads(x)).value() for x in take(records(), 100)]
    stream.create()
    stream.produce(values)
    server.is_down = True
    worker = stream.start("--schema-registry", server.url)
    worker.wait_for_log("waiting for Schema Registry")

    stream.expire(before=60)
    worker.wait_for_log("missed 60 offsets")
    server.is_down = False

    wait_until(lambda: stream.committed() == 100)
    assert "stopped after 40 records" in worker.stop()


def test_the_schema_id_may_be_in_a_header(server, registry, proto):
    conf = {"schema.id.serializer": header_schema_id_serializer}
    point = proto("test.Point")
    in_avro = message(avro(server, **conf), {"x": 0.0, "y": 2.0}, "a")
    in_proto = message(ProtobufSerializer(point, server.client, conf), point(x=0, y=2), "p")

    assert registry.decode(in_avro) == registry.decode(in_proto) == {"x": 0.0, "y": 2.0}


def test_avro_references_and_logical_types(server, registry):
    server.client.register_schema("point", Schema(json.dumps(POINT), "AVRO"))
    money = {"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2}
    fields = [
        {"name": "where", "type": "Point"},
        {"name": "at", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "price", "type": money},
    ]
    text = json.dumps({"type": "record", "name": "Sale", "fields": fields})
    schema = Schema(text, "AVRO", [SchemaReference("Point", "point", 1)])
    where = {"x": 1.0, "y": 2.0}
    sale = {"where": where, "at": datetime(2024, 5, 6, tzinfo=UTC), "price": Decimal("12.50")}

    decoded = registry.decode(message(AvroSerializer(server.client, schema), sale))

    assert decoded == {"where": where, "at": "2024-05-06T00:00:00Z", "price": 12.5}


def test_an_avro_default_that_is_invalid_is_ignored(server, registry):
    """Confluent's registry does not check defaults. Apicurio does."""
    schema = POINT | {"fields": [{"name": "name", "type": "string", "default": None}]}
    schema_id = server.client.register_schema("odd", Schema(json.dumps(schema), "AVRO"))

    value = b"\x00" + schema_id.to_bytes(4) + b"\x02a"

    assert registry.decode(Message(value=value)) == {"name": "a"}


def test_protobuf_imports_and_nested_messages(server, registry, proto):
    visit = proto("test.Outer.Visit")
    value = visit(place={"floor_number": 3}, at={"seconds": 86_400})

    decoded = registry.decode(message(ProtobufSerializer(visit, server.client), value))

    assert decoded == {"place": {"floor_number": 3}, "at": "1970-01-02T00:00:00Z"}


def test_bytes_that_do_not_fit_are_rejected(server, registry, proto):
    point = proto("test.Point")
    in_avro = message(avro(server), {"x": 1.0, "y": 2.0}, "a").value()
    in_proto = message(ProtobufSerializer(point, server.client), point(x=1), "p").value()
    chain = {"type": "record", "name": "L", "fields": [{"name": "next", "type": ["null", "L"]}]}
    link = message(avro(server, chain), {"next": None}, "l").value()
    for value, reason in [
        (in_avro[:3], "id is cut off"),
        (in_avro + b"more", "left over"),
        (in_avro + bytes(MAX_MESSAGE_BYTES), "larger than the limit"),
        (in_proto[:-1], "does not fit"),
        (in_proto[:5] + b"\x02\x7e", "does not fit"),
        (link[:5] + b"\x02" * 1010 + b"\x00", "nested deeper"),
        (link[:5] + b"\x02" * 500_000 + b"\x00", "nested deeper"),
    ]:
        with pytest.raises(RecordError, match=reason):
            registry.decode(Message(value=value))


def test_an_unknown_id_does_not_flood_the_registry(server, registry):
    for _ in range(100):
        with pytest.raises(RecordError, match="unknown to the registry"):
            registry.decode(Message(topic="orders", value=UNKNOWN_ID))
    assert len(server.requests) < 10
    assert "subject=orders-value" in server.requests[0]


def test_records_wait_for_a_replica_that_lags_behind_their_schema(stream, server):
    serializer = avro(server)
    values = [message(serializer, json.loads(x)).value() for x in take(records(), 2000)]
    server.failures = {f"/schemas/ids/{int.from_bytes(values[0][1:5])}": NOT_FOUND}
    stream.create()
    stream.produce(values)

    worker = stream.start("--schema-registry", server.url, "--stop-at-end")
    worker.wait_for_log("unknown to the registry")
    server.failures = {}

    assert "stopped after 2000 records" in worker.wait()


@pytest.mark.parametrize("answer", [PLAIN_404, (403, {}), (422, {}), (500, {})])
def test_no_answer_about_one_id_stops_a_worker(server, registry, monkeypatch, answer):
    monkeypatch.setattr(module, "LAG_SECONDS", 0)
    server.failures = {"/schemas/ids/999": answer}

    with pytest.raises(RecordError, match=f"answers with status {answer[0]}"):
        registry.decode(Message(value=UNKNOWN_ID))
    registry.wait_for_replicas()


def test_a_wrong_url_is_not_blamed_on_the_records(server):
    with pytest.raises(StreamError, match=r"refused a request: .*404"):
        Registry({"schema.registry.url": f"{server.url}/api"}).decode(Message(value=UNKNOWN_ID))


def test_a_refused_login_is_final_and_silence_is_not(server, dead_address):
    wrong = Registry({"schema.registry.url": server.url.replace("sesame", "barley")})
    with pytest.raises(StreamError, match="refused a request: Unauthorized"):
        wrong.decode(Message(value=UNKNOWN_ID))

    absent = Registry({"schema.registry.url": f"http://{dead_address}"})
    with pytest.raises(RegistryDownError):
        absent.decode(Message(value=UNKNOWN_ID))
