"""The commands, with real Kafka, Alertmanager and Prometheus."""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from threading import Event

import numpy as np
import pytest
from stream_callout.connectors._kafka.client.errors import CommitFailedError
from stream_callout.connectors._kafka.commit.committers import ExactlyOnce
from stream_callout.connectors._kafka.settings import WorkerSettings
from stream_callout.connectors._kafka.worker import run_worker
from stream_callout.connectors._monitoring.monitor import Monitor
from stream_callout.connectors._monitoring.settings import MonitorSettings

from tests.connectors.kafka.harness import COMMAND, Stream
from tests.services.programs import eventually
from tests.services.prometheus import Prometheus, Server, get


def orders(count, amount, spread):
    """Evenly spread, so that none of them is nearly an outlier."""
    points = np.random.default_rng(0).uniform(0, spread, (count, 2)) + np.array([amount, 5])
    return [json.dumps({"amount": a, "weight": w}).encode() for a, w in points.tolist()]


def with_micro_cluster(gap):
    """Ten like orders among ordinary ones, each `gap` records after the one before."""
    records = orders(2000, 50, 1)
    for number, odd in enumerate(orders(10, 900, 0.05)):
        records.insert(1000 + number * gap, odd)
    return records


@pytest.fixture
def stream(kafka_bootstrap, tmp_path):
    with closing(Stream(kafka_bootstrap, tmp_path)) as stream:
        stream.create()
        yield stream


def test_a_micro_cluster_produced_to_kafka_is_one_collective_alert(stream, alertmanager, tmp_path):
    metrics = Server()
    with Prometheus().running(tmp_path, metrics.address, alertmanager.address) as prometheus:
        options = "--alertmanager", alertmanager.url, "--metrics-port", metrics.port
        worker = stream.start(*options, "--cooldown", 2000)  # So that the incident stays open.
        eventually(lambda: get(f"{metrics.url}/readyz")[0] == 200, seconds=120)
        records = [*with_micro_cluster(gap=1), b"not JSON"]
        stream.produce(records, keys=[str(number) for number in range(len(records))])

        [alert] = eventually(alertmanager.firing)
        assert alert["labels"].pop("severity") in ("warning", "critical")
        assert alert["labels"].pop("hour").endswith(":00")
        assert alert["labels"] == {
            "alertname": "StreamOutlier",
            "stream": stream.input,
            "model": f"{stream.input}/0",
            "partition": "0",
            "type": "collective",
            "feature": "amount",
            "cluster": "1000",
            "incident": "1000",
        }
        assert alert["annotations"]["summary"].startswith(f"{stream.input}/0: amount is 900")
        assert "collective, with 10 outliers" in alert["annotations"]["description"]

        expected = {
            "stream_callout_records_total": 2010,
            "stream_callout_rejected_records_total": 1,
            "stream_callout_lag_records": 0,
            "stream_callout_input_offset": 2011,
            "stream_callout_models": 1,
            "stream_callout_alerts_firing": 1,
            "stream_callout_notices_sent_total": 1,
        }
        for query, value in expected.items():
            eventually(lambda query=query, value=value: prometheus.values(query) == [value])
        assert prometheus.values("sum(stream_callout_events_total)") == [len(stream.events())]
        alerting = sum(event["alert"] for event in stream.events())
        assert prometheus.values("sum(stream_callout_alerts_total)") == [alerting]
        assert {rule["health"] for rule in prometheus.rules()} == {"ok"}

        stream.produce([None] * 10, keys=[str(number) for number in range(1000, 1010)])
        eventually(lambda: not alertmanager.firing())
        worker.stop()


@pytest.mark.usefixtures("short_waits")
def test_no_alert_leaves_before_its_transaction_has_committed(stream, webhook, monkeypatch):
    failures, mended, stop, commit = [], Event(), Event(), ExactlyOnce.commit

    def fail_with_alerts(committer, messages, offsets):
        messages = list(messages)
        if not mended.is_set() and any(b'"alert":true' in (m.value or b"") for m in messages):
            failures.append(len(webhook.requests))
            raise CommitFailedError("the broker is busy")
        commit(committer, messages, offsets)

    monkeypatch.setattr(ExactlyOnce, "commit", fail_with_alerts)
    stream.produce(with_micro_cluster(gap=1))
    settings = WorkerSettings(
        properties={"bootstrap.servers": stream.bootstrap},
        input=stream.input,
        output=stream.output,
        group=stream.group,
    )
    monitor = Monitor(MonitorSettings(webhooks=(webhook.url,)), stream=stream.input)
    with monitor, ThreadPoolExecutor() as pool:
        worker = pool.submit(run_worker, settings, monitor, stop)
        try:
            eventually(lambda: len(failures) >= 3, seconds=120)
            mended.set()
            eventually(lambda: webhook.accepted)
        finally:
            stop.set()
    worker.result()
    assert not any(failures)
    assert webhook.accepted[0]["event"] in stream.events()


def annotate(records, *options):
    command = [COMMAND, "annotate", "-", *options]
    return subprocess.run(command, input=b"\n".join(records), capture_output=True, check=False)


def test_a_live_pipe_is_watched_while_it_is_open(webhook):
    metrics = Server()
    options = ["--metrics-port", str(metrics.port), "--webhook", webhook.url]
    command = [COMMAND, "annotate", "-", *options, "--resolve-after", "2s"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
        process.stdin.write(b"\n".join([*with_micro_cluster(gap=1), b""]))
        process.stdin.flush()
        eventually(lambda: len(webhook.accepted) == 2, seconds=120)
        assert get(f"{metrics.url}/readyz")[0] == 200
        assert "stream_callout_records_total 2010.0" in get(f"{metrics.url}/metrics")[1]
    assert process.returncode == 0
    assert [(body["labels"]["type"], body["reason"]) for body in webhook.accepted] == [
        ("collective", None),
        ("collective", "calm"),
    ]


def test_a_slow_micro_cluster_is_one_alert_from_its_second_member_on(alertmanager):
    done = annotate(with_micro_cluster(gap=100), "--alertmanager", alertmanager.url)
    assert sum(json.loads(line)["alert"] for line in done.stdout.splitlines()) == 2
    assert sorted(alert["labels"]["incident"] for alert in alertmanager.firing()) == [
        "1000",
        "1100",
    ]


def test_a_dead_receiver_costs_no_event_and_is_named(dead_address):
    records, dead = with_micro_cluster(gap=1), f"http://{dead_address}"
    done = annotate(records, "--webhook", f"{dead}/secret")
    assert done.returncode == 0
    assert {json.loads(line)["seq"] for line in done.stdout.splitlines()} >= {*range(1000, 1010)}
    assert f"webhook {dead}: alert notices not delivered: 2" in done.stderr.decode()
    assert b"secret" not in done.stderr


def test_a_bad_url_is_one_line():
    done = annotate(orders(10, 50, 1), "--alertmanager", "127.0.0.1:9093")
    assert done.returncode != 0
    [line] = done.stderr.decode().splitlines()
    assert "--alertmanager needs a URL" in line
