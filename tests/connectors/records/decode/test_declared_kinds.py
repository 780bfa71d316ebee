"""What a producer says of its points outranks what their values suggest."""

import json
from functools import partial
from itertools import accumulate
from pathlib import Path

import msgspec
import numpy as np
import pytest
from stream_callout.connectors._records.models.events import KafkaSource
from stream_callout.connectors._records.pipeline import Pipeline
from stream_callout.connectors._records.settings import Settings
from stream_callout.connectors._records.tables.extractor import Batch

from tests.connectors import otlp
from tests.connectors.exports import write_lines
from tests.connectors.otlp import CUMULATIVE, DELTA, MINUTES, ODD, counter, gauge, request

LOCATE = partial(KafkaSource, "metrics", 0)
BUSY = np.random.default_rng(1).poisson(200, MINUTES).tolist()
CALM = np.random.default_rng(2).uniform(9, 11, MINUTES).tolist()


def run(messages, size=10_000, pipeline=None, start=0):
    """Return each model's values and the events. The state is saved after every batch."""
    pipeline, values, events = pipeline or Pipeline(Settings(), LOCATE), {}, []
    for at in range(0, len(messages), size):
        part = [json.dumps(message).encode() for message in messages[at : at + size]]
        outcome = pipeline.process(Batch(part, range(start + at, start + at + len(part))))
        assert outcome.rejections == []
        for scored in outcome.scored:
            values.setdefault(scored.model, []).extend(scored.table.values[:, 0].tolist())
        events += outcome.events
        pipeline = Pipeline.restore(pipeline.save(), LOCATE)
    return values, events


def alerts(events):
    return [(event.model, otlp.minute_of(event.time)) for event in events if event.alert]


def test_slow_counters_are_judged_alike_as_totals_and_as_deltas():
    counts = np.random.default_rng(0).poisson(0.03, (MINUTES, 20))
    counts[ODD, 7] = 40

    def messages(values, temporality):
        return [
            request([counter(f"errors{n}", t, v, temporality) for n, v in enumerate(row)])
            for t, row in enumerate(values.tolist())
        ]

    values, events = run(messages(counts.cumsum(axis=0) + 1000, CUMULATIVE), size=97)
    assert values == run(messages(counts, DELTA)[1:])[0]
    assert ("errors7", ODD) in alerts(events)
    assert alerts(events) == alerts(run(messages(counts, DELTA)[1:])[1])


@pytest.mark.parametrize("kind", ["histogram", "exponentialHistogram", "summary", "delta"])
def test_a_latency_that_triples_alerts_by_its_mean(kind):
    _, events = run(otlp.latencies(kind))
    assert alerts(events) == [("latency", ODD)]
    lead = next(event for event in events if event.alert).explanation.features[0]
    assert (lead.feature, lead.value) == ("mean", pytest.approx(0.3, rel=0.2))


@pytest.mark.parametrize("says_its_start", [True, False])
def test_a_restart_and_a_missed_point_are_no_outliers(says_its_start):
    totals = [*(10**6 + n for n in accumulate(BUSY[:300])), *accumulate(BUSY[300:])]
    starts = [-9999] * 300 + [299] * (MINUTES - 300)
    points = [
        counter("requests", t, total, since=start if says_its_start else None)
        for t, (total, start) in enumerate(zip(totals, starts, strict=True))
    ]
    del points[200]
    values, events = run([request([point]) for point in points])
    assert values["requests"] == [
        *BUSY[1:200],
        (BUSY[200] + BUSY[201]) / 2,
        *BUSY[202 : 300 + says_its_start],
        *BUSY[301:],
    ]
    assert alerts(events) == []


def test_a_running_sum_that_may_fall_is_a_level():
    points = [counter("queued", t, n, is_monotonic=False) for t, n in enumerate(BUSY)]
    assert run([request([point]) for point in points])[0]["queued"] == BUSY


@pytest.mark.parametrize(
    ("name", "is_counter"),
    [("jobs_total", True), ("job:jobs:rate_total", False), ("total_jobs", False)],
)
def test_the_suffix_names_a_counter_of_prometheus(name, is_counter):
    totals = [(otlp.START + 60 * t, str(5 + t // 150)) for t in range(MINUTES)]
    result = [{"metric": {"__name__": name}, "values": totals}]
    values, _ = run([{"status": "success", "data": {"resultType": "matrix", "result": result}}])
    assert set(values[name]) == ({0, 1} if is_counter else {5, 6, 7, 8})


def beside_a_gauge(point_at):
    return [request([gauge("load", t, CALM[t]), *point_at(t)]) for t in range(MINUTES)]


def silences(messages):
    events = [event for event in run(messages, size=50)[1] if event.pattern == "silent"]
    return [(event.action, otlp.minute_of(event.time) // 50 * 50) for event in events]


def test_a_series_that_says_it_has_ended_is_not_missed_until_it_is_back():
    def points(t, end):
        if t == end:
            return [gauge("heap", t, None)]
        return [gauge("heap", t, CALM[-t])] if t < 200 or 300 <= t < 400 else []

    unsaid = [action for action, _ in silences(beside_a_gauge(partial(points, end=None)))]
    assert unsaid == ["raised", "cleared", "raised"]
    assert silences(beside_a_gauge(partial(points, end=200))) == [("raised", 400)]
    late = [action for action, _ in silences(beside_a_gauge(partial(points, end=450)))]
    assert late == [*unsaid, "cleared"]


@pytest.mark.parametrize(("temporality", "missed"), [(DELTA, 0), (CUMULATIVE, 1)])
def test_a_delta_with_nothing_to_count_is_not_silent(temporality, missed):
    values = BUSY if temporality == DELTA else [*accumulate(BUSY)]
    messages = beside_a_gauge(lambda t: [counter("sent", t, values[t], temporality)] * (t < 300))
    assert len(silences(messages)) == missed


def test_metrics_of_one_name_in_two_scopes_have_a_model_each():
    values, events = run(otlp.two_libraries(), size=97)
    assert list(values) == ["requests", "requests,scope=database"]
    assert alerts(events) == [("requests,scope=database", ODD)]


def test_a_file_of_totals_is_sorted_first_and_keeps_its_own_values(cli):
    totals = [*accumulate(n * (30 if t == ODD else 1) for t, n in enumerate(BUSY))]
    messages = [request([counter("sent", t, total)]) for t, total in enumerate(totals)]
    write_lines(messages[::-1])
    [alert] = [e for e in cli("annotate data.jsonl --output rows.csv").lines if e["alert"]]
    assert alert["explanation"]["features"][0]["value"] == 30 * BUSY[ODD]
    assert f",{totals[ODD]},global," in Path("rows.csv").read_text()
    write_lines(messages)
    assert cli("rank data.jsonl --top 1").lines[0]["source"]["line"] == ODD + 1


COLLECTD = {"values": [7, 8], "dsnames": ["rx", "tx"], "host": "a", "plugin": "interface"}


def histogram_at(minute):
    points = [otlp.point(minute, count=10 * minute, sum=minute)]
    data = {"aggregationTemporality": CUMULATIVE, "dataPoints": points}
    return request([{"name": "latency", "histogram": data}])


@pytest.mark.parametrize(
    ("message", "before", "now"),
    [
        (
            histogram_at,
            ("latency", {"count": 2010, "sum": 201}),
            ("latency", {"count": 10, "sum": 1, "mean": 0.1}),
        ),
        (
            lambda t: [COLLECTD | {"time": otlp.START + 60 * t}],
            ("default", {"values.0": 7, "values.1": 8}),
            ("interface,host=a", {"values.rx": 7, "values.tx": 8}),
        ),
        (
            lambda t: b"job=sync took=%dm" % (1 + t % 10),
            ("default", {"took": 120_000, "job": "sync"}),
            ("default", {"took": 2, "job": "sync"}),
        ),
    ],
    ids=["OTLP", "collectd", "logfmt"],
)
def test_models_of_an_earlier_format_get_their_records_as_they_did(message, before, now):
    def last_record(version):
        pipeline = Pipeline(Settings(), LOCATE)
        pipeline.process(Batch([message(t) for t in range(200)], range(200)))
        head, *models = pipeline.save()
        head = msgspec.msgpack.encode(msgspec.msgpack.decode(head) | {"version": version})
        pipeline = Pipeline.restore(iter([head, *models]), LOCATE)
        pipeline = Pipeline.restore(pipeline.save(), LOCATE)
        [scored] = pipeline.process(Batch([message(200), message(201)], [200, 201])).scored
        return scored.model, scored.table.row(1)

    assert (last_record(3), last_record(4)) == (before, now)


@pytest.mark.parametrize("name", ["data.jsonl", "data.json", "data"])
@pytest.mark.parametrize("position", [0, 1])
def test_the_limit_for_a_record_is_not_that_of_a_line(cli, name, position):
    lines = [request([gauge("load", 0, 1)])]
    lines.insert(position, otlp.full_batch())
    write_lines(lines, name)
    result = cli(f"annotate {name}")
    alerted = [otlp.minute_of(event["time"]) for event in result.lines if event["alert"]]
    assert (result.exit_code, alerted) == (0, [ODD])
