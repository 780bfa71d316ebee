"""What `--once` makes of the samples that a real Prometheus holds."""

import csv
import json
import time
from collections import defaultdict
from importlib.resources import files

import numpy as np
import pytest
from jsonschema import Draft202012Validator

from tests.services.prometheus import PrometheusWithData, get

STEP, STEPS = 300, 1000
END = int(time.time() - 3 * 3600) // STEP * STEP
TIMES = range(END - STEPS * STEP, END, STEP)
OUTAGE = slice(900, 906)
LIVES = {"a": slice(None), "b": slice(None), "gone": slice(500), "new": slice(600, None)}
# Between two samples, so that Prometheus's look back of five minutes repeats none.
EARLY = 10
OPTIONS = "--once", "--step", "5m", "--history", "4d"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """It loads only 300 samples for a query, which is less than one series of a first piece."""
    server, rng, rows = (
        PrometheusWithData(tmp_path_factory.mktemp("data")),
        np.random.default_rng(0),
        [],
    )
    for host, life in LIVES.items():
        values = rng.uniform(95, 105, STEPS)
        values[OUTAGE] -= 95 * (host == "a")
        name = f'load{{host="{host}",zone="eu"}}'
        rows += [(name, x, t - EARLY) for x, t in zip(values[life], TIMES[life], strict=True)]
    rows += [('limit{zone="eu",copy="1"}', 1, t - EARLY) for t in TIMES]
    rows += [('limit{zone="eu",copy="2"}', 1, t - EARLY) for t in TIMES[700:703]]
    server.store(rows)
    with server.running("--query.max-samples=300"):
        yield server


def times_by(path, *columns):
    times = defaultdict(list)
    with path.open() as file:
        for row in csv.DictReader(file):
            times[*(row[column] for column in columns)].append(int(row["time"]))
    return times


def test_each_sample_is_judged_once_within_the_server_s_limits(server, watch, tmp_path):
    whole = f"{server.url}/api/v1/query_range?query=load&start={TIMES[0]}&end={END}&step={STEP}"
    assert "too many samples" in get(whole)[1]
    rows, page, incidents = (tmp_path / name for name in ("rows.csv", "page.html", "incidents"))
    outputs = "--output", rows, "--report", page, "--incidents", incidents
    watcher = watch(server.url, "--query", "load", *OPTIONS, *outputs, "--alerts-only")
    watcher.wait()

    expected = {(host,): list(TIMES[life]) for host, life in LIVES.items()}
    assert times_by(rows, "labels.host") == expected
    silence, outage = watcher.events
    assert (silence["model"], silence["pattern"]) == ("load,host=gone,zone=eu", "silent")
    assert outage["model"] == "load,host=a,zone=eu"
    assert outage["source"] == {"server": server.address, "query": 1, "time": TIMES[OUTAGE][0]}
    schema = files("stream_callout.connectors").joinpath("event.schema.json").read_text()
    Draft202012Validator(json.loads(schema)).validate(outage)
    assert f"2 incidents in {server.address}" in page.read_text()
    assert len(incidents.read_text().splitlines()) == 4


def test_more_steps_than_prometheus_gives_at_once(tmp_path, watch):
    with PrometheusWithData(tmp_path).running() as server:
        options = "--once", "--step", "1", "--history", "12000", "--output", tmp_path / "rows.csv"
        watch(server.url, "--query", "sin(vector(time()))", *options).wait()
    [times] = times_by(tmp_path / "rows.csv").values()
    assert times == list(range(times[0], times[0] + 12_000))


def test_the_history_pages_nobody_unless_asked(server, watch, webhook):
    options = "--query", "load", *OPTIONS, "--webhook", webhook.url
    watch(server.url, *options).wait()
    assert webhook.accepted == []

    watch(server.url, *options, "--alert-from", TIMES[800]).wait()
    fired, resolved = webhook.accepted
    assert (fired["status"], resolved["reason"]) == ("firing", "calm")
    wanted = {"stream": server.address, "metric": "load", "host": "a", "feature": "value"}
    assert fired["labels"].items() >= wanted.items()
    assert fired["summary"].startswith("a (zone eu): load is ")


def test_queries_that_give_the_same_labels_have_models_of_their_own(server, watch, tmp_path):
    queries = ['load{host="a"}', 'load{host=~"a|b"}', '2 * load{host="a"}', '3 * load{host="a"}']
    options = [f"--query={query}" for query in queries]
    watch(server.url, *options, *OPTIONS, "--output", tmp_path / "rows.csv").wait()
    series = [("load", "a"), ("load", "b"), *((query, "a") for query in queries[1:])]
    assert times_by(tmp_path / "rows.csv", "metric", "labels.host") == {
        one: list(TIMES) for one in series
    }


def test_a_query_that_fails_at_some_times_loses_only_those_and_says_so(server, watch, tmp_path):
    options = "--query", 'load{host="a"} / on (zone) limit', "--query", 'load{host="b"}'
    log = watch(server.url, *options, *OPTIONS, "--output", tmp_path / "rows.csv").wait(3)
    with (tmp_path / "rows.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["outlier_type"] != "rejected"]
    assert [int(r["time"]) for r in rows if r["metric"] == "load"] == list(TIMES)
    assert [int(r["time"]) for r in rows if r["metric"] != "load"] == [*TIMES[:700], *TIMES[703:]]
    assert log.count("query 1: no answer for ") == log.count("found duplicate series") == 3


def test_a_division_by_zero_is_no_value(server, watch):
    query = 'load{host="a"} / (time() % 3000)'
    log = watch(server.url, "--query", query, *OPTIONS).wait()
    assert "skipped 100 records without a value" in log


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        ("", ["--query=rate(load"], "--query rate(load: 1:10: parse error: unclosed left paren"),
        ("", ["--query=load[5m]"], 'invalid expression type "range vector" for range query'),
        ("", ["--query=laod"], "the queries give no series"),
        ("", ["--query=1", "--query=2", "--max-models=1"], "more than 1 series; see --max-models"),
        ("/graph", ["--query=load"], "HTTP status 404; check the path and the login in --url"),
    ],
)
def test_a_mistake_is_named(server, watch, path, options, message):
    log = watch(server.url + path, *options, *OPTIONS).wait(1)
    assert log.splitlines()[-1].startswith(f"Error: {server.address}: ")
    assert message in log.splitlines()[-1]


def test_a_query_with_spaces_can_come_from_the_environment(server, watch):
    watcher = watch(server.url, *OPTIONS, env={"STREAM_CALLOUT_QUERY": "min by (zone) (load)"})
    watcher.wait()
    assert {event["model"] for event in watcher.events} == {"min by (zone) (load),zone=eu"}


def test_a_rule_picks_by_the_metric_or_the_query_and_rows_have_bands(server, watch, tmp_path):
    (tmp_path / "rules.toml").write_text("""
        query = ["load", "max(last_over_time(limit[5m]))"]

        [[rule]]
        where = { metric = "load" }
        direction = "up"

        [[rule]]
        where = { __name__ = "load", host = "gone" }
        ignore = true

        [[rule]]
        where = { metric = "max(*limit[5m]))" }
        above = 0.5
    """)
    options = "--config", tmp_path / "rules.toml", "--output", tmp_path / "rows.csv", "--bands"
    watcher = watch(server.url, *options, *OPTIONS, "--alerts-only")

    assert "matches no model" not in watcher.wait()

    [breach] = watcher.events
    assert (breach["model"], breach["seq"]) == ("max(last_over_time(limit[5m]))", 0)
    with (tmp_path / "rows.csv").open() as file:
        outage = [row for row in csv.DictReader(file) if row["outlier_type"] == "collective"]
    assert [int(row["time"]) for row in outage] == list(TIMES[OUTAGE])
    assert float(outage[0]["value"]) < 80 < float(outage[0]["value_low"]) < 95


def test_contamination_raises_more_samples_and_no_more_alerts(server, watch):
    plain, wide = (
        watch(server.url, "--query", "load", *OPTIONS, *share)
        for share in ((), ("--contamination", 0.05))
    )
    plain.wait()
    wide.wait()
    assert len(wide.events) - len(plain.events) > 80
    assert [e for e in wide.events if e["alert"]] == [e for e in plain.events if e["alert"]] != []
