"""Whatever happens to workers or the broker, the events are those of an uninterrupted run."""

import random
import signal
import time

import pytest

MODELS = ("--model-per", "key", "--window", 512)
# Nearly always inside a transaction or a snapshot, and quickly given up on.
BUSY = ("--commit-interval", 0.01, "--snapshot-interval", 0.4, "-X", "transaction.timeout.ms=3000")
PROTOCOLS = {
    "classic": ("-X", "session.timeout.ms=2500", "-X", "heartbeat.interval.ms=200"),
    "consumer": ("-X", "group.protocol=consumer"),
}
TAKEN_OVER = ("restored at", "new models")


def test_workers_killed_at_random_moments(stream):
    stream.create(partitions=3)
    moments = random.Random(4)
    with stream.flowing():
        for life in range(6):
            # A static member's restart fences it at once; the others have to time out.
            static = ("-X", "group.instance.id=only") if life >= 1 else ()
            worker = stream.start(*MODELS, *BUSY, *PROTOCOLS["classic"], *static)
            worker.wait_for_log(*TAKEN_OVER)
            if life % 3 != 2:  # Every third may die while it restores and replays.
                stream.wait_for_progress()
            time.sleep(moments.uniform(0, 0.6))
            worker.kill()
    stream.run(*MODELS)

    assert stream.by_model() == stream.uninterrupted(*MODELS)


@pytest.mark.parametrize("protocol", PROTOCOLS.values(), ids=PROTOCOLS)
def test_a_second_worker_joins_and_leaves(stream, protocol):
    stream.create(partitions=4)
    with stream.flowing():
        first = stream.start(*MODELS, *protocol)
        first.wait_for_log("new models")
        stream.wait_for_progress(500)
        second = stream.start(*MODELS, *protocol)
        second.wait_for_log("restored at")
        stream.wait_for_progress(500)
        assert "stopped after 0 records" not in second.stop()
        first.wait_for_log("restored at")
        stream.wait_for_progress()
    assert "handed over" in first.stop()
    stream.run(*MODELS, *protocol)

    assert stream.by_model() == stream.uninterrupted(*MODELS)


@pytest.mark.parametrize(
    ("protocol", "pace"),
    [(PROTOCOLS["classic"], BUSY), (PROTOCOLS["consumer"], ("--commit-interval", 1))],
    ids=["classic, in a commit", "consumer, between commits"],
)
def test_a_frozen_worker_wakes_as_a_zombie(stream, protocol, pace):
    stream.create(partitions=2)
    with stream.flowing():
        zombie = stream.start(*MODELS, *pace, *protocol)
        zombie.wait_for_log("new models")
        stream.wait_for_progress(1000)
        time.sleep(0.3)
        zombie.send(signal.SIGSTOP)
        heir = stream.start(*MODELS, *protocol)
        heir.wait_for_log("partition 0: restored at")
        heir.wait_for_log("partition 1: restored at")
        stream.wait_for_progress()
        zombie.send(signal.SIGCONT)
        zombie.wait_for_log("lost partitions")
        heir.stop()
        stream.wait_for_progress()
    zombie.stop()
    stream.run(*MODELS, *protocol)

    assert stream.by_model() == stream.uninterrupted(*MODELS)


def test_the_broker_restarts(kafka_broker, own_stream):
    stream = own_stream
    stream.create(partitions=2)
    with stream.flowing():
        worker = stream.start(*MODELS, *BUSY)
        worker.wait_for_log("new models")
        stream.wait_for_progress(1000)
        kafka_broker.kill()
        kafka_broker.start()
        stream.wait_for_progress(1000)
    worker.stop()
    stream.run(*MODELS)

    assert stream.by_model() == stream.uninterrupted(*MODELS)


def test_at_least_once_loses_nothing_and_repeats_with_the_same_ids(stream):
    stream.create(partitions=2)
    options = (*MODELS, *BUSY, "--guarantee", "at-least-once", "-X", "group.instance.id=only")
    with stream.flowing():
        for _ in range(2):
            worker = stream.start(*options)
            worker.wait_for_log(*TAKEN_OVER)
            stream.wait_for_progress(1000)
            worker.kill()
    stream.run(*options)

    distinct = {model: list(dict.fromkeys(events)) for model, events in stream.by_model().items()}
    assert distinct == stream.uninterrupted(*MODELS)
