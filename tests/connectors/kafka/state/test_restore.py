"""Models come back from the state topic."""

import json
import signal
from contextlib import closing
from threading import Event

import numpy as np
import pytest
from stream_callout.connectors._kafka.client.cluster import Cluster
from stream_callout.connectors._kafka.client.lookback import Lookback
from stream_callout.connectors._kafka.client.offsets import PartitionId

from tests.connectors.kafka.harness import FAR_AWAY, STATIC, records, take, wait_until


@pytest.mark.parametrize("with_signal", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_commits_saves_and_exits_cleanly(stream, with_signal):
    stream.create()
    with stream.flowing():
        worker = stream.start(installed=True)
        stream.wait_for_progress(1000)
        worker.stop(with_signal)
    stopped_at = stream.committed()

    assert f"restored at offset {stopped_at}, going on from {stopped_at}" in stream.run()
    assert stream.by_model() == stream.uninterrupted()


def test_a_snapshot_of_several_megabytes_restores(stream):
    wide = np.random.default_rng(0).normal(size=(5000, 80))
    wide[::100] *= 30
    values = [json.dumps({"v": row}).encode() for row in wide.tolist()]
    stream.create()
    stream.produce(values[:3500])
    stream.run()
    assert sum(len(message.value() or b"") for message in stream.read(stream.state)) > 1 << 20
    stream.produce(values[3500:])

    assert "restored at offset 3500" in stream.run()
    assert stream.by_model() == stream.uninterrupted()


def test_a_second_scan_of_a_partition_reads_all_of_it_again(stream):
    values = take(records(), 50)
    stream.create()
    stream.produce(values)
    with closing(Lookback(Cluster(stream.client), stream.group, Event())) as lookback:
        for _ in range(5):
            batches = lookback.batches(PartitionId(stream.input, 0), range(50))
            assert [message.value() for batch in batches for message in batch] == values


def test_replay_on_a_topic_written_transactionally(stream):
    stream.create()
    source = records()
    producer = stream.producer(transactional_id=stream.input)
    producer.init_transactions()

    def write(values, end):
        producer.begin_transaction()
        for value in values:
            producer.produce(stream.input, value)
        producer.flush()
        end()

    for _ in range(2):
        write(take(source, 400), producer.commit_transaction)
        write([FAR_AWAY] * 9, producer.abort_transaction)
    stream.crash_after(818 + 4)  # Each transaction's marker takes an offset too.
    write(take(source, 400), producer.commit_transaction)

    log = stream.run(*STATIC)

    assert "restored at offset 0, going on from 822" in log
    assert "missed" not in log
    assert stream.by_model() == stream.uninterrupted()
    assert all(event["seq"] < 1200 for event in stream.events())


def test_an_open_transaction_does_not_hide_the_snapshot_or_hold_up_other_partitions(stream):
    stream.create(partitions=2)
    stream.run()
    stranger = stream.producer(transactional_id=stream.state)
    stranger.init_transactions()
    source = records()
    stream.produce(take(source, 400), partition=0)
    worker = stream.start()
    wait_until(lambda: stream.committed() == 400 and worker.log.count("restored at") >= 2)
    stranger.begin_transaction()
    stranger.produce(stream.state, b"in the way", "stranger", partition=0)
    stranger.flush()
    worker.stop()
    stream.produce(take(source, 400), partition=1)

    worker = stream.start()
    wait_until(lambda: stream.committed() == 800)
    assert "partition 0: restored" not in worker.log
    stranger.abort_transaction()

    worker.wait_for_log("partition 0: restored at offset 400")


def test_records_that_left_retention_are_counted(stream):
    stream.create()
    source = records()
    stream.produce(take(source, 300))
    stream.run()
    stream.produce(take(source, 200))
    stream.crash_after(500)
    stream.produce([*take(source, 150), FAR_AWAY])
    stream.expire(before=620)

    log = stream.run(*STATIC)

    assert "the models missed 200 records" in log
    assert "missed 120 offsets, 500 to 619" in log
    last = stream.events()[-1]
    assert (last["seq"], last["source"]["offset"]) == (330, 650)
    assert "missed" not in stream.run(*STATIC)


def test_a_replay_that_retention_has_cut_short_is_counted(stream):
    stream.create()
    stream.produce(take(records(), 500))
    stream.crash_after(500)
    before = stream.by_model()
    stream.expire(before=70)

    assert "the models missed 70 records" in stream.run(*STATIC)
    assert stream.by_model() == before


def test_changed_settings_stop_the_worker_unless_it_may_reset(stream):
    stream.create()
    source = records()
    stream.produce(take(source, 300))
    stream.run()
    stream.produce([*take(source, 200), FAR_AWAY])
    changed = ("--metric", "manhattan", "--features", "x")

    (refusal,) = stream.run(*changed, status=1).splitlines()
    assert "metric was 'euclidean', is 'manhattan'" in refusal
    assert "features was" in refusal
    assert stream.committed() == 300

    assert "start afresh" in stream.run(*changed, "--incompatible-state", "reset")
    assert stream.events()[-1]["seq"] == 200
    assert "restored at offset 501" in stream.run(*changed)


def test_a_misspelt_field_can_be_corrected_without_a_reset(stream):
    stream.create()
    stream.produce([b'{"pressure": 1}'] * 3)

    assert 'did you mean "pressure"?' in stream.run("--features", "presure", status=1)
    assert "stopped after 3 records" in stream.run("--features", "pressure")


def test_changed_settings_are_noticed_after_a_crash_before_any_model_was_saved(stream):
    stream.create()
    stream.produce(take(records(), 300))
    stream.crash_after(300)

    assert "features was" in stream.run(*STATIC, "--features", "x", status=1)
