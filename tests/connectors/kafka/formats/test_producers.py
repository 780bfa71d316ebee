"""What Debezium and an OpenTelemetry Collector put on a topic, at their defaults."""

import base64
import json
import random
import sys
from contextlib import closing
from datetime import UTC, datetime
from functools import partial

import pytest
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from opentelemetry.proto.collector.logs.v1.logs_service_pb2 import ExportLogsServiceRequest
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest
from stream_callout.connectors._records.decode import envelopes
from stream_callout.connectors._records.limits import MAX_RECORD_BYTES

from stream_callout import RecordError
from tests.connectors import otlp
from tests.services.kafka_registry import RegistryServer

ROWS, ODD, DAY = 400, 350, 20_800
CONNECT = "org.apache.kafka.connect.data"
TYPES = {
    "amount": {"name": f"{CONNECT}.Decimal", "parameters": {"scale": "2"}},
    "sold_on": {"name": "io.debezium.time.Date"},
    "opens": {"name": "io.debezium.time.MicroTime"},
    "packed": {"name": f"{CONNECT}.Timestamp"},
}


def sales(usual, has_times=False):
    """One amount is 200 times the others. Midnight passes before it."""
    rng = random.Random(0)
    for row in range(ROWS):
        cents = int(100 * usual * (200 if row == ODD else rng.uniform(0.8, 1.2)))
        amount = base64.b64encode(cents.to_bytes(cents.bit_length() // 8 + 1)).decode()
        late = row >= 300
        times = {"opens": 10**9 * (30 + 40 * late), "packed": 86_400_000 * DAY * late}
        yield {
            "id": row,
            "amount": amount,
            "status": rng.choice(["paid", "sent"]),
            "sold_on": DAY + late,
        } | (times if has_times else {})


def change(row, table="sales"):
    source = {
        "connector": "postgresql",
        "table": table,
        "ts_ms": 1_797_000_000_000 + row["id"] ** 2 // 99,
    }
    return {"before": None, "after": row, "source": source, "op": "c"}


def with_schema(payload, under=None):
    fields = [{"field": name, **own} for name, own in TYPES.items()]
    return {
        "schema": {"fields": [{"field": under, "fields": fields}] if under else fields},
        "payload": payload,
    }


def after(other, usual):
    first = [change({"id": row} | other(row), "stock") for row in range(200)]
    return first + [change(row) for row in sales(usual)]


LAYOUTS = {
    "with a schema": [with_schema(change(row), "after") for row in sales(50, has_times=True)],
    "flat, with a schema": [with_schema(row) for row in sales(50, has_times=True)],
    "flat": [row | {"__deleted": "false"} for row in sales(50)],
    "flat, with no padding": [row | {"__op": "c"} for row in sales(5000)],
    "flat, with no mark": list(sales(50)),
    "a second table": after(lambda row: {"qty": row % 5}, 50),
    "a second table, with no padding": after(lambda row: {"qty": row % 5}, 5000),
    "a name that the first table has": after(lambda row: {"amount": row % 5}, 50),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_debezium_s_decimals_are_numbers_and_its_times_are_not(stream, layout):
    stream.create()
    stream.produce(map(json.dumps, LAYOUTS[layout]))
    stream.run()
    [alert] = [event for event in stream.events() if event["alert"]]
    lead = alert["explanation"]["features"][0]
    assert (alert["id"], lead["feature"].split(".")[-1], type(lead["value"])) == (
        ODD,
        "amount",
        float,
    )
    assert not stream.read(stream.dead_letters)


def test_a_date_in_avro_can_be_the_time(stream):
    day = {"type": "int", "connect.name": "io.debezium.time.Date"}
    fields = [{"name": "day", "type": ["null", day]}, {"name": "total", "type": "double"}]
    schema = json.dumps({"type": "record", "name": "Value", "fields": fields})
    rows = [{"day": DAY + n, "total": 900 if n == 200 else 50 + n * 37 % 11} for n in range(201)]
    stream.create()
    with closing(RegistryServer()) as server:
        write = AvroSerializer(server.client, schema)
        stream.produce(
            write(row, SerializationContext(stream.input, MessageField.VALUE)) for row in rows
        )
        stream.run("--schema-registry", server.url)
    assert stream.events()[-1]["time"] == 86_400 * (DAY + 200)


def metrics(minute, value):
    time = int(datetime(2026, 1, 1, tzinfo=UTC).timestamp() + 60 * minute) * 10**9
    gauge = {
        "name": "load",
        "gauge": {"data_points": [{"time_unix_nano": time, "as_double": value}]},
    }
    host = {"attributes": [{"key": "host.name", "value": {"string_value": "web1"}}]}
    owner = {"resource": host, "scope_metrics": [{"metrics": [gauge]}]}
    return ExportMetricsServiceRequest(resource_metrics=[owner]).SerializeToString()


def test_otlp_in_protobuf(stream):
    rng, lines = random.Random(0), [{"log_records": [{"time_unix_nano": 1, "severity_number": 9}]}]
    logs = ExportLogsServiceRequest(resource_logs=[{"scope_logs": lines}]).SerializeToString()
    stream.create()
    stream.produce(
        [logs, *(metrics(n, 900 if n == ODD else rng.uniform(9, 11)) for n in range(ROWS))]
    )

    stream.run()

    assert [(e["model"], e["seq"]) for e in stream.events() if e["alert"]] == [
        ("load,host.name=web1", ODD)
    ]
    [letter] = stream.read(stream.dead_letters)
    assert b"not OTLP metrics" in dict(letter.headers())["callout_reason"]


def test_without_the_extra_the_message_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "opentelemetry.proto.metrics.v1.metrics_pb2", None)
    with pytest.raises(RecordError, match='install the extra "otlp"'):
        envelopes.decode(metrics(0, 1))


def test_a_worker_without_the_extra_names_it_and_loses_no_record(stream, tmp_path):
    (tmp_path / "opentelemetry.py").touch()  # Hides the real package.
    values = [metrics(n, 10) for n in range(ROWS)]
    stream.create()
    stream.produce(values)

    log = stream.run(env={"PYTHONPATH": str(tmp_path)}, installed=True)

    letters = stream.read(stream.dead_letters)
    assert [letter.value() for letter in letters] == values
    assert b'install the extra "otlp"' in dict(letters[0].headers())["callout_reason"]
    assert 'install the extra "otlp"' in log


def two_tables(stream, flattened):
    """Fill two topics whose keys are the same bytes. Only the first has an outlier."""
    topics = {"orders": stream.input, "payments": f"{stream.group}-payments"}
    for table, topic in topics.items():
        stream.create(topic=topic)
        rng = random.Random(table)
        rows = [{"id": id_, "amount": rng.uniform(45, 55)} for id_ in range(ROWS)]
        rows[ODD]["amount"] *= 200 if table == "orders" else 1
        values = [row | {"__op": "c"} if flattened else change(row, table) for row in rows]
        stream.produce(map(json.dumps, values), [f'{{"id":{row["id"]}}}' for row in rows], topic)
    return topics


@pytest.mark.parametrize("flattened", [False, True])
def test_a_key_deletes_and_replaces_within_its_own_topic(stream, flattened):
    topics = two_tables(stream, flattened)

    def actions():
        stream.run("--repartition", "--input", topics["orders"], "--input", topics["payments"])
        return [event["action"] for event in stream.events() if event["id"] == ODD]

    stream.produce([None], [f'{{"id":{ODD}}}'], topics["payments"])
    assert actions() == ["raised"]
    stream.produce([None], [f'{{"id":{ODD}}}'], topics["orders"])
    assert actions() == ["raised", "cleared"]


@pytest.mark.parametrize(("flags", "cleared"), [((), 1), (("--repartition",), 3)])
def test_a_truncate_clears_all_partitions_or_says_that_it_does_not(stream, flags, cleared):
    stream.create(partitions=3)
    rng = random.Random(0)
    for partition in range(3):
        ids = range(ROWS * partition, ROWS * (partition + 1))
        rows = [{"id": id_, "amount": rng.uniform(45, 55)} for id_ in ids]
        rows[ODD]["amount"] *= 100 * 3**partition
        values = [json.dumps(change(row)) for row in rows]
        stream.produce(values, list(map(str, ids)), partition=partition)
    stream.run(*flags)
    stream.produce([json.dumps(change({"id": 0}) | {"op": "t", "after": None})], partition=1)

    log = stream.run(*flags)

    gross = [event["action"] for event in stream.events() if event["id"] % ROWS == ODD]
    assert gross == ["raised"] * 3 + ["cleared"] * cleared
    assert ("to clear those of all, use --repartition" in log) == (not flags)


def test_what_otlp_declares_lasts_over_a_restart(stream):
    rounds = zip(otlp.latencies("histogram"), otlp.two_libraries(), strict=True)
    messages = [json.dumps(message) for pair in rounds for message in pair]
    stream.create()
    for part in (messages[: 2 * otlp.ODD], messages[2 * otlp.ODD :]):
        stream.produce(part)
        stream.run()
    assert [(e["model"], otlp.minute_of(e["time"])) for e in stream.events() if e["alert"]] == [
        ("latency", otlp.ODD),
        ("requests,scope=database", otlp.ODD),
    ]


def collectd(second, plugin, type_, **values):
    """A message of the plugin `write_kafka`."""
    names = {
        "values": list(values.values()),
        "dstypes": ["gauge"] * len(values),
        "dsnames": list(values),
    }
    where = {
        "host": "web1",
        "plugin": plugin,
        "plugin_instance": "",
        "type": type_,
        "type_instance": "",
    }
    return json.dumps([names | {"time": otlp.START + second + 0.013, "interval": 10.0} | where])


def test_collectd_s_values_have_their_own_names_and_number(stream):
    calm = partial(random.Random(0).uniform, 9, 11)
    stream.create()
    stream.produce(
        message
        for n in range(ROWS)
        for message in (
            collectd(10 * n, "memory", "memory", value=calm()),
            collectd(10 * n, "interface", "if_octets", rx=calm(), tx=900 if n == ODD else calm()),
            collectd(10 * n, "load", "load", shortterm=calm(), midterm=calm(), longterm=None),
        )
    )

    stream.run()

    [alert] = [event for event in stream.events() if event["alert"]]
    assert (alert["model"], alert["seq"]) == ("interface,host=web1,type=if_octets", ODD)
    assert alert["explanation"]["features"][0]["feature"] == "values.tx"
    assert not stream.read(stream.dead_letters)


def test_a_host_that_joins_after_a_restart_gets_a_model_of_its_own(stream):
    rng = random.Random(0)

    def reading(minute, host):
        level = {"web1": 40, "web2": 900}[host] * (
            50 if (minute, host) == (ROWS + ODD, "web2") else 1
        )
        return json.dumps(
            {"ts": otlp.START + 60 * minute, "host": host, "cpu": level * rng.uniform(1, 1.1)}
        )

    stream.create()
    stream.produce(reading(minute, "web1") for minute in range(ROWS))
    stream.run()
    stream.produce(reading(m, host) for m in range(ROWS, 2 * ROWS) for host in ("web1", "web2"))

    assert "another host has begun" in stream.run()
    assert [(e["model"], e["seq"]) for e in stream.events() if e["alert"]] == [("host=web2", ODD)]


@pytest.mark.parametrize("flags", [(), ("--repartition",)])
def test_a_full_batch_of_the_collector_is_many_records(stream, flags):
    batch = json.dumps(otlp.full_batch())
    stream.create(max_message_bytes=4 << 20)
    stream.produce([batch, json.dumps({"value": 1, "note": "x" * len(batch)})])

    stream.run(*flags)

    assert len(batch) > MAX_RECORD_BYTES
    assert [otlp.minute_of(e["time"]) for e in stream.events() if e["alert"]] == [otlp.ODD]
    [letter] = stream.read(stream.dead_letters)
    assert b"the record is larger than the limit" in dict(letter.headers())["callout_reason"]


def test_the_labels_of_prometheus_s_adapter_name_the_models(stream):
    rng = random.Random(0)

    def sample(minute, job, level):
        value = level * rng.uniform(0.9, 1.1) * (30 if (minute, job) == (ODD, "api") else 1)
        time = datetime.fromtimestamp(otlp.START + 60 * minute, UTC).isoformat()
        labels = {"__name__": "load", "job": job}
        return json.dumps(
            {"timestamp": time, "value": str(value), "name": "load", "labels": labels}
        )

    stream.create(partitions=3)
    samples = (sample(n, *own) for n in range(ROWS) for own in (("api", 1), ("db", 30)))
    stream.produce(samples, partition=0)

    log = stream.run("--model-per", "labels", "--repartition")

    assert [(e["model"], e["seq"]) for e in stream.events() if e["alert"]] == [
        ("labels.__name__=load,labels.job=api", ODD)
    ]
    assert "no record has" not in log
