"""What a worker writes for the records that it reads."""

import json
import subprocess
import time
from contextlib import closing

from confluent_kafka import Producer
from confluent_kafka.admin import ConfigResource
from river import datasets
from stream_callout.connectors._kafka.settings import WorkerSettings
from stream_callout.connectors._kafka.worker import run_worker
from stream_callout.connectors._monitoring.monitor import Monitor
from stream_callout.connectors._monitoring.settings import MonitorSettings

from tests.connectors.kafka.harness import COMMAND, FAR_AWAY, Stream, records, take


def about(events, offset):
    return [event["action"] for event in events if event["source"]["offset"] == offset]


def test_shuttle_gives_the_events_of_annotate(stream, tmp_path):
    values = [json.dumps(x).encode() for x, _ in datasets.Shuttle()]
    assert len(values) == 49_097
    file = tmp_path / "shuttle.jsonl"
    file.write_bytes(b"\n".join(values))
    stream.create()
    stream.produce(values)

    stream.run(installed=True)
    annotated = subprocess.run([COMMAND, "annotate", file], capture_output=True, check=True)

    from_kafka = stream.events()
    from_file = [json.loads(line) for line in annotated.stdout.splitlines()]
    assert len(from_file) > 100
    offsets = [event.pop("source")["offset"] for event in from_kafka]
    assert offsets == [event.pop("source")["line"] - 1 for event in from_file]
    assert [{**event, "model": "default"} for event in from_kafka] == from_file


def test_events_are_cloud_events_in_topics_made_for_them(stream):
    stream.create(partitions=2)
    stream.produce([*take(records(), 300), FAR_AWAY], partition=1)

    stream.run()

    messages = stream.read(stream.output)
    assert messages[-1].key() == f"{stream.input}/1".encode()
    assert dict(messages[-1].headers()) == {
        "ce_specversion": b"1.0",
        "ce_id": b"1-300-0",
        "ce_source": f"/stream-callout/{stream.group}/{stream.input}".encode(),
        "ce_type": b"stream-callout.outlier.raised",
        "content-type": b"application/json",
    }
    assert len({dict(message.headers())["ce_id"] for message in messages}) == len(messages)
    event = json.loads(messages[-1].value())
    assert event["type"] == "global"
    assert event["source"] == {"topic": stream.input, "partition": 1, "offset": 300}
    (state,) = stream.admin.describe_configs([ConfigResource("topic", stream.state)]).values()
    assert state.result()["cleanup.policy"].value == "compact"
    for topic in (stream.output, stream.state, stream.dead_letters):
        assert len(stream.partitions(topic)) == 2


def test_a_tombstone_clears_its_record_even_after_a_restart(stream):
    stream.create()
    stream.produce(take(records(), 300))
    stream.produce([FAR_AWAY], keys=["odd"])
    stream.run()
    stream.produce([None, None], keys=["never seen", "odd"])

    stream.run()

    assert about(stream.events(), 300) == ["raised", "cleared"]
    assert stream.read(stream.dead_letters) == []


def test_upsert_replaces_the_record_of_a_key(stream):
    stream.create()
    stream.produce(take(records(), 300), keys=[f"k{n}" for n in range(300)])
    stream.produce([FAR_AWAY, b'{"x": 0.1, "y": 0.1}'], keys=["k7", "k7"])

    stream.run("--upsert")

    events = stream.events()
    assert about(events, 300) == ["raised", "cleared"]
    assert events[-1]["id"] == "k7"


def test_a_model_per_field_judges_each_entity_by_itself_under_a_cap(stream):
    def reading(room, degrees):
        return json.dumps({"room": room, "degrees": degrees}).encode()

    stream.create()
    for_rooms = [("oven", 200), ("fridge", 4)]
    usual = [reading(room, at + n % 17 / 17) for n in range(200) for room, at in for_rooms]
    odd = reading("fridge", 200.5)
    stream.produce([*usual, odd, reading("hall", 20), reading("oven", 4.5)])

    log = stream.run("--model-per", "room", "--max-models", 2)

    # The hall took the oven's place, so the oven's last record met a new model.
    found = [(event["model"], event["source"]["offset"]) for event in stream.events()]
    assert [(model, offset) for model, offset in found if offset >= 400] == [("fridge", 400)]
    assert "--max-models" in log


def test_max_age_takes_the_time_of_a_message(stream):
    stream.create()
    now = int(time.time())
    stream.produce([*take(records(), 300), FAR_AWAY], timestamp=now * 1000)

    stream.run("--max-age", "1h")

    assert stream.events()[-1]["time"] == now


def test_latest_starts_a_new_group_at_the_end(stream):
    stream.create()
    stream.produce(take(records(), 300))

    log = stream.run("-X", "auto.offset.reset=latest")

    assert "stopped after 0 records" in log
    assert stream.committed() == 300


def test_runs_in_process_on_the_embedded_broker(tmp_path):
    with closing(Producer({"test.mock.num.brokers": 1, "log_level": 0})) as host:
        (broker,) = host.list_topics(timeout=10).brokers.values()
        stream = Stream(f"{broker.host}:{broker.port}", tmp_path)
        stream.produce([*take(records(), 300), FAR_AWAY], partition=0)
        settings = WorkerSettings(
            properties={"bootstrap.servers": stream.bootstrap},
            input=stream.input,
            output=stream.output,
            group=stream.group,
            guarantee="at-least-once",
            stop_at_end=True,
        )

        with Monitor(MonitorSettings(), stream=stream.input) as monitor:
            totals = run_worker(settings, monitor)

        events = stream.events()
    assert (totals.records, totals.events) == (301, len(events))
    assert about(events, 300) == ["raised"]
