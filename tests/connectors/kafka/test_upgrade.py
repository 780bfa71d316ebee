"""A worker takes over all that a worker of each format has left behind."""

import base64
import json

import pytest
from confluent_kafka import TopicCollection, TopicPartition

from tests.connectors.kafka import write_fixture
from tests.connectors.kafka.harness import STATIC
from tests.connectors.kafka.write_fixture import FOLDER, KEYS, OPTIONS, SAVED, UNSAVED


def lay_out(stream, fixture):
    """The input, the state and the offsets as they were, under this stream's names."""
    stream.create(partitions=2)
    stream.create(partitions=2, topic=stream.state, cleanup_policy="compact")
    write_fixture.produce_saved(stream)
    write_fixture.produce_unsaved(stream)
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


@pytest.mark.parametrize("version", [1, 2])
def test_every_model_goes_on_where_the_killed_worker_left_it(stream, webhook, version):
    lay_out(stream, json.loads((FOLDER / f"deployment-v{version}.json").read_text()))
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
