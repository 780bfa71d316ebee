"""Each producer's layout. Where its makers have a package or a server, that writes the input."""

import base64
import json
from decimal import Decimal
from pathlib import Path
from urllib.parse import urlencode

import botocore.session
import pytest
from botocore.validate import validate_parameters
from google.protobuf.json_format import MessageToDict
from opentelemetry.exporter.otlp.proto.common.metrics_encoder import encode_metrics
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader
from opentelemetry.sdk.resources import Resource

from tests.connectors.exports import (
    ODD_ROW,
    ODD_VALUE,
    ROWS,
    minute,
    odd_one,
    readings,
    write_lines,
)
from tests.services.prometheus import Prometheus, get

ODD, CALM = readings(50, is_odd=True), readings(88_000)
ODD_TIME = minute(ODD_ROW).timestamp()


@pytest.mark.parametrize("in_batches", [False, True])
def test_telegraf(cli, in_batches):
    rounds = [
        [
            {"name": name, "tags": {"host": host}, "fields": {field: values[row]}}
            | {"timestamp": int(minute(row).timestamp())}
            for name, host, field, values in (
                ("mem", "a", "used", CALM),
                ("swap", "a", "free", CALM),
                ("swap", "b", "free", ODD),
            )
        ]
        for row in range(ROWS)
    ]
    singly = [metric for metrics in rounds for metric in metrics]
    write_lines([{"metrics": metrics} for metrics in rounds] if in_batches else singly)
    event = odd_one(cli("annotate data.jsonl"))
    assert (event["model"], event["time"]) == ("swap,host=b", ODD_TIME)


@pytest.mark.parametrize("in_snake_case", [False, True])
def test_otlp(cli, in_snake_case):
    reader = InMemoryMetricReader()
    provider = MeterProvider([reader], Resource({"service.name": "shop"}), shutdown_on_exit=False)
    meter = provider.get_meter("test")
    wait, sent = meter.create_gauge("wait"), meter.create_counter("sent")
    size = meter.create_histogram("size")
    requests = []
    for odd, calm in zip(ODD, CALM, strict=True):
        wait.set(int(calm), {"queue": 1})
        wait.set(odd, {"queue": 2})
        sent.add(3)
        size.record(5)
        request = encode_metrics(reader.get_metrics_data())
        requests.append(MessageToDict(request, preserving_proto_field_name=in_snake_case))
    write_lines(requests)
    result = cli("annotate data.jsonl --output rows.csv")
    assert result.exit_code == 0
    assert odd_one(result)["model"] == "wait,queue=2,service.name=shop"
    assert len(Path("rows.csv").read_text().splitlines()) == 1 + 4 * ROWS


def save_cloudwatch_reply(operation, reply):
    service = botocore.session.get_session().get_service_model("cloudwatch")
    validate_parameters(reply, service.operation_model(operation).output_shape)
    Path("reply.json").write_text(json.dumps(reply, default=str, indent=4))


def test_cloudwatch_statistics_come_in_no_order(cli):
    rows = sorted(range(ROWS), key=lambda row: row * 37 % 101)
    points = [{"Timestamp": minute(row), "Maximum": ODD[row], "Unit": "Percent"} for row in rows]
    save_cloudwatch_reply("GetMetricStatistics", {"Label": "CPU", "Datapoints": points})
    event = odd_one(cli("annotate reply.json"))
    assert (event["model"], event["seq"], event["time"]) == ("CPU", ODD_ROW, ODD_TIME)


def test_cloudwatch_data_comes_newest_first(cli):
    times = [minute(row) for row in reversed(range(ROWS))]
    results = [
        {"Id": id_, "Label": "CPU", "Timestamps": times, "Values": values[::-1]}
        for id_, values in (("m1", CALM), ("m2", ODD))
    ]
    save_cloudwatch_reply("GetMetricData", {"MetricDataResults": results, "Messages": []})
    event = odd_one(cli("annotate reply.json"))
    assert (event["model"], event["seq"], event["time"]) == ("CPU,id=m2", ODD_ROW, ODD_TIME)


def test_prometheus(cli, tmp_path):
    odd = f"vector(50 + {ODD_VALUE - 50} * (time() == bool {ODD_TIME}))"
    query = f'label_replace({odd}, "job", "a", "", "") or vector(88000) or vector(1) / 0'
    span = {"start": minute(0).timestamp(), "end": minute(ROWS).timestamp(), "step": 60}
    server = Prometheus()
    with server.running(tmp_path, server.address, server.address):
        for name, asked in (("reply.json", query), ("error.json", "(")):
            url = f"{server.url}/api/v1/query_range?{urlencode({'query': asked, **span})}"
            Path(name).write_text(get(url)[1])
    event = odd_one(cli("annotate reply.json"))
    assert (event["model"], event["time"]) == ("job=a", ODD_TIME)
    assert "Prometheus replied with an error" in cli("annotate error.json").stderr


def packed(amount):
    cents = int(Decimal(str(amount)) * 100)
    return base64.b64encode(cents.to_bytes(cents.bit_length() // 8 + 1, signed=True)).decode()


def change(op, id_, amount, spelling):
    spelt = {"plain": amount, "variable scale": {"scale": 2, "value": packed(amount)}}
    row = {"id": id_, "amount": spelt.get(spelling, packed(amount))}
    source = {"connector": "postgresql", "table": "orders", "lsn": 977 * id_**2}
    source["ts_ms"] = 1_766_000_000_000 + 1000 * id_ + id_**3 % 997
    sides = {"before": {"id": id_}, "after": None} if op == "d" else {"before": None, "after": row}
    payload = {**sides, "source": source, "op": op, "ts_ms": source["ts_ms"] + 200}
    if spelling != "with schema":
        return payload
    decimal = {"field": "amount", "type": "bytes", "parameters": {"scale": "2"}}
    decimal["name"] = "org.apache.kafka.connect.data.Decimal"
    fields = [{"field": side, "type": "struct", "fields": [decimal]} for side in sides]
    return {"schema": {"type": "struct", "fields": fields}, "payload": payload}


@pytest.mark.parametrize("spelling", ["plain", "variable scale", "with schema"])
@pytest.mark.parametrize("op", ["d", "u"])
def test_debezium_clears_a_row_that_is_deleted_or_corrected(cli, spelling, op):
    changes = [change("c", id_, amount, spelling) for id_, amount in enumerate(ODD)]
    first, last = change("d", 999, 0, spelling), change(op, ODD_ROW, 50, spelling)
    write_lines([first, *changes, last])
    result = cli("annotate data.jsonl")
    assert (result.exit_code, odd_one(result)["id"]) == (0, ODD_ROW)
    assert [e["action"] for e in result.lines if e["id"] == ODD_ROW] == ["raised", "cleared"]
    assert "lsn" not in result.stderr
    assert cli("rank data.jsonl --top 1").lines[0]["type"] != "global"


def test_debezium_decimals_without_a_schema_are_read_unscaled(cli):
    write_lines(change("r", id_, amount / 100, "packed") for id_, amount in enumerate(ODD))
    result = cli("annotate data.jsonl")
    assert odd_one(result)["id"] == ODD_ROW
    assert "their scale is unknown" in result.stderr


RECORDS = [{"ts": minute(row).isoformat(), "clicks": value} for row, value in enumerate(ODD)]
BATCHES = [RECORDS[start : start + 6] for start in range(0, ROWS, 6)]
LISTS = {
    "arrays": BATCHES,
    "under a key": [{"source": "web", "count": 6, "events": batch} for batch in BATCHES],
    "some empty": [{"source": "web", "events": b} for batch in BATCHES for b in ([], [], batch)],
    "beside a number": [{"battery": 90, "readings": batch} for batch in BATCHES],
    "with nested times": [{"battery": 90, "log": [{"doc": r} for r in b]} for b in BATCHES],
    "one reply": [{"took": 3, "hits": {"total": ROWS, "hits": RECORDS}}],
    "in columns": [{"hourly": {name: [r[name] for r in RECORDS] for name in RECORDS[0]}}],
    "as pandas splits": [{"columns": list(RECORDS[0]), "data": [[*r.values()] for r in RECORDS]}],
}


@pytest.mark.parametrize("layout", LISTS)
def test_records_in_a_list(cli, layout):
    write_lines(LISTS[layout])
    result = cli("annotate data.jsonl")
    assert (result.exit_code, odd_one(result)["seq"]) == (0, ODD_ROW)
    assert odd_one(result)["time"] == ODD_TIME


def test_an_order_with_items_is_one_record_unless_their_fields_are_asked_for(cli):
    write_lines({"total": total, "items": [{"price": 1}, {"price": total}]} for total in ODD)
    result = cli("annotate data.jsonl")
    assert odd_one(result)["seq"] == ODD_ROW
    assert (
        'the objects in "items" are left out; to judge each, name its --features' in result.stderr
    )
    assert odd_one(cli("annotate data.jsonl --features price"))["seq"] == 2 * ODD_ROW + 1


def test_a_malformed_envelope_costs_only_itself(cli):
    write_lines([*RECORDS[:5], {"resourceMetrics": 7}, *RECORDS[5:]])
    result = cli("annotate data.jsonl")
    assert "line 6: not as OTLP writes it" in result.stderr
    assert odd_one(result)["seq"] == ODD_ROW


def test_telegraf_s_line_protocol(cli):
    lines = [
        f'disk\\ io,path=a\\,b,host={host} used={v},n=3i,note="a b, \\"c\\"" {TIMES[row]}000000000'
        for row in range(ROWS)
        for host, v in (("a", CALM[row]), ("b", ODD[row]))
    ]
    Path("metrics.out").write_text("\n".join(lines))
    result = cli("annotate metrics.out")
    assert (odd_one(result)["model"], odd_one(result)["time"]) == (
        "disk io,host=b,path=a\\,b",
        ODD_TIME,
    )
    assert "features: fields.used, fields.n; categories: fields.note;" in result.stderr


def test_debezium_s_flattened_rows(cli):
    rows = [
        {"id": id_, "amount": amount, "__table": "orders", "__lsn": id_**2, "__deleted": "false"}
        for id_, amount in enumerate(ODD)
    ]
    write_lines([*rows, rows[ODD_ROW] | {"amount": 0, "__deleted": "true"}])
    result = cli("annotate data.jsonl")
    assert [e["action"] for e in result.lines if e["id"] == ODD_ROW] == ["raised", "cleared"]
    assert "features: amount;" in result.stderr


TIMES = [int(minute(row).timestamp()) for row in range(ROWS)]
BYTES = [round(value * 20_000) for value in CALM]  # As large as a time.
SERIES = {"mem": BYTES, "cpu": ODD}


def pairs(firsts, seconds):
    return list(zip(firsts, seconds, strict=True))


def points(values):
    return [{"ts": time, "mean": value} for time, value in pairs(TIMES, values)]


REPLIES = {
    "Graphite": [[{"target": k, "datapoints": pairs(v, TIMES)} for k, v in SERIES.items()]],
    "Datadog": [
        {
            "series": [
                {"metric": k, "interval": 60, "pointlist": pairs(TIMES, v)}
                for k, v in SERIES.items()
            ]
        }
    ],
    "InfluxQL": [
        {
            "results": [
                {
                    "statement_id": 0,
                    "series": [
                        {"name": k, "columns": ["time", "mean"], "values": pairs(TIMES, v)}
                        for k, v in SERIES.items()
                    ],
                }
            ]
        }
    ],
    "VictoriaMetrics": [
        {"metric": {"__name__": k}, "values": v, "timestamps": TIMES} for k, v in SERIES.items()
    ],
    "Azure": [
        {"value": [{"name": k, "timeseries": [{"data": points(v)}]} for k, v in SERIES.items()]}
    ],
    "objects by name": [{k: points(v) for k, v in SERIES.items()}],
    "pairs by name": [{k: pairs(TIMES, v) for k, v in SERIES.items()}],
}


@pytest.mark.parametrize("reply", REPLIES)
def test_series_that_each_list_their_points(cli, reply):
    write_lines(REPLIES[reply])
    result = cli("annotate data.jsonl --output rows.csv")
    assert (odd_one(result)["model"], odd_one(result)["time"]) == ("cpu", ODD_TIME)
    assert len(Path("rows.csv").read_text().splitlines()) == 1 + 2 * ROWS


def test_a_record_with_a_history_is_one_record(cli):
    write_lines({"total": total, "history": [[TIMES[0], 1], [TIMES[1], 2]]} for total in ODD)
    assert odd_one(cli("annotate data.jsonl"))["seq"] == ODD_ROW


STREAMED = {"metric_stream_name": "s", "metric_name": "CPU", "dimensions": {"id": "i-1"}}


@pytest.mark.parametrize(
    ("message", "flags"),
    [
        (lambda t, v: [{"v": v}, {"v": 1}], "--features 0.v"),
        (lambda t, v: {"v": v, "log": [{"ts": t, "n": 1}] * 2}, "--exclude log"),
        (lambda t, v: {"times": [t, t + 1], "values": [v, 1]}, "--features values"),
        (lambda t, v: STREAMED | {"timestamp": t, "value": {"max": v}}, ""),
        (
            lambda t, v: STREAMED | {"timestamp": t, "value": {"max": v}},
            "--features value.max --time-field timestamp --model-per dimensions.id",
        ),
    ],
)
def test_flags_may_name_a_message_s_own_paths(cli, message, flags):
    write_lines(map(message, TIMES, ODD))
    assert odd_one(cli(f"annotate data.jsonl {flags}"))["seq"] == ODD_ROW
