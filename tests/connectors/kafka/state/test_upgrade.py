"""A worker takes over all that a worker of each format has left behind."""

import base64
import json
from collections import defaultdict

import pytest
from confluent_kafka import TopicCollection, TopicPartition

from tests.connectors.kafka import write_fixture
from tests.connectors.kafka.harness import STATIC, calm, wait_until
from tests.connectors.kafka.write_fixture import (
    FOLDER,
    KEYS,
    MINUTES,
    OPTIONS,
    SAVED,
    SERIES_PARTITION,
    UNSAVED,
    reading,
)


def lay_out(stream, version):
    """The input, the state and the offsets as they were, under this stream's names."""
    fixture = json.loads((FOLDER / f"deployment-v{version}.json").read_text())
    partitions = len(fixture["offsets"])
    stream.create(partitions)
    stream.create(partitions, topic=stream.state, cleanup_policy="compact")
    write_fixture.produce_saved(stream)
    write_fixture.produce_unsaved(stream)
    if version >= 2:
        write_fixture.produce_series(stream, range(MINUTES))
    (input_topic,) = stream.admin.describe_topics(TopicCollection([stream.input])).values()
    for partition, key, text in fixture["state"]:
        value = base64.b64decode(text)
        if key.endswith("/progress"):
            value = json.dumps(json.loads(value) | {"topic_id": str(input_topic.result().topic_id)})
        key = key.replace(fixture["group"], stream.group)
        stream.produce([value], [key], stream.state, partition=partition)
    with stream.consumer() as consumer:
        offsets = [TopicPartition(stream.input, *one) for one in fixture["offsets"]]
        consumer.commit(offsets=offsets, asynchronous=False)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_every_model_goes_on_where_the_killed_worker_left_it(stream, webhook, version):
    lay_out(stream, version)
    for key, partition in KEYS.items():
        stream.produce([b'{"x": -5000, "y": 7000}', None], [key] * 2, partition=partition)

    log = stream.run(*STATIC, *OPTIONS, "--webhook", webhook.url)

    assert "WARNING" not in log
    assert f"stopped after {len(KEYS)} records" in log
    for key in KEYS:
        events = [(e["action"], e["seq"]) for e in stream.events() if e["model"] == key]
        # Only the old models know these records: the one before the snapshot, and the count since.
        assert events.index(("raised", SAVED + UNSAVED)) < events.index(("cleared", SAVED - 1))
    inherited = [body for body in webhook.accepted if body["event"]["seq"] < SAVED]
    assert bool(inherited) == (version >= 2)
    assert "restored at offset" in stream.run(*STATIC, *OPTIONS)


@pytest.mark.parametrize("version", [2, 3])
def test_open_alerts_are_taken_over_and_resolve_under_their_own_labels(stream, webhook, version):
    lay_out(stream, version)
    for key, partition in KEYS.items():
        stream.produce(calm(40), [key] * 40, partition=partition)
    stream.produce([reading(MINUTES)], ["db"], partition=SERIES_PARTITION)

    def has_no_alerts():
        live = {message.key(): message.value() for message in stream.read(stream.state)}
        return not any(value and b"/alerts/" in key for key, value in live.items())

    worker = stream.start(*STATIC, *OPTIONS, "--webhook", webhook.url)
    wait_until(has_no_alerts)
    worker.stop()

    heard = defaultdict(list)
    for body in webhook.accepted:
        heard[str(body["labels"]), body["starts_at"]].append(body["status"])
    assert len(heard) > len(KEYS)
    assert set(map(tuple, heard.values())) == {("firing", "resolved")}


@pytest.mark.parametrize("version", [2, 3])
def test_a_series_keeps_its_step_its_categories_and_its_silence(stream, webhook, version):
    lay_out(stream, version)
    values = [reading(MINUTES, load=5000), reading(MINUTES), reading(MINUTES + 1, mode="erase")]
    stream.produce(values, ["web", "db", "db"], partition=SERIES_PARTITION)

    stream.run(*STATIC, *OPTIONS, "--webhook", webhook.url)

    events = {(e["model"], e["action"]): e for e in reversed(stream.events())}
    spike, new_value = events["web", "raised"], events["db", "raised"]
    assert (spike["seq"], spike["pattern"]) == (MINUTES, "spike")
    assert new_value["explanation"]["features"][0]["feature"] == "mode"
    assert events["db", "cleared"]["pattern"] == "silent"
    silence = [body for body in webhook.accepted if body["labels"].get("pattern") == "silent"]
    assert [body["reason"] for body in silence] == [None, "cleared"]
