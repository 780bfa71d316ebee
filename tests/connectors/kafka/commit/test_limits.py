"""A broker's quotas and limits slow a worker down, and never wedge it."""

import json
import random

import numpy as np

from tests.connectors.kafka.harness import FAR_AWAY, records, take

NOISE = random.Random(0).randbytes


def test_snapshots_and_dead_letters_of_many_timeouts_get_through_a_quota(kafka_broker, own_stream):
    stream = own_stream
    kafka_broker.limit_producers(stream.group, 256 << 10)
    wide = np.random.default_rng(0).normal(size=(2500, 100))
    unusable = [b"\xff" + NOISE(2000) for _ in range(1000)]
    stream.create()
    stream.produce([*(json.dumps({"v": row}) for row in wide.tolist()), *unusable])
    options = ("-X", f"client.id={stream.group}", "-X", "transaction.timeout.ms=3000")

    log = stream.run(*options)

    assert "a quota on" in log
    assert "fenced" not in log
    assert [letter.value() for letter in stream.read(stream.dead_letters)] == unusable
    assert "restored at offset 3500" in stream.run()


def test_a_burst_of_dead_letters_and_a_snapshot_fit_topics_of_small_messages(stream):
    stream.create(max_message_bytes=64 << 10)
    stream.create(topic=stream.state, cleanup_policy="compact", max_message_bytes=16 << 10)
    unusable = [b"\xff" + NOISE(1000) for _ in range(3000)]
    producer = stream.producer(batch_size=32 << 10)
    for value in [*take(records(), 3000), *unusable, FAR_AWAY]:
        producer.produce(stream.input, value)
    producer.flush()

    log = stream.run()

    assert "commit failed" not in log
    assert "stopped after 3001 records" in log
    assert [letter.value() for letter in stream.read(stream.dead_letters)] == unusable
    assert "restored at offset 6001" in stream.run()


def test_limits_that_the_worker_may_not_see_are_learned(own_stream):
    stream = own_stream
    stream.create()
    stream.create(topic=stream.dead_letters, max_message_bytes=20_000)
    stream.create(topic=stream.state, cleanup_policy="compact", max_message_bytes=20_000)
    unusable = [b"\xff" + NOISE(1000) for _ in range(500)]
    stream.produce([*take(records(), 3000), *unusable])

    with stream.denied("TOPIC", f"{stream.group}-", "DESCRIBE_CONFIGS"):
        log = stream.run()

    assert "too large for the max.message.bytes" in log
    assert [letter.value() for letter in stream.read(stream.dead_letters)] == unusable
    assert "restored at offset 3500" in stream.run()


def test_an_output_topic_that_takes_no_event_is_named(stream):
    stream.create()
    stream.create(topic=stream.output, max_message_bytes=100)
    stream.produce([*take(records(), 300), FAR_AWAY])

    last_line = stream.run(status=1).splitlines()[-1]

    assert f'cannot write to "{stream.output}"' in last_line
    assert "max.message.bytes" in last_line


def test_a_commit_that_a_quota_holds_up_says_so(kafka_broker, own_stream):
    kafka_broker.limit_producers(own_stream.group, 40 << 10)
    own_stream.create()
    own_stream.produce([b"\xff" + NOISE(2000) for _ in range(600)])

    worker = own_stream.start("-X", f"client.id={own_stream.group}")

    worker.wait_for_log("a commit failed")
    assert "a commit failed (the brokers' quota" in worker.log
