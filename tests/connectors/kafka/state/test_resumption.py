"""What operators do to topics, offsets and settings."""

import json

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import ConfigResource, NewPartitions
from stream_callout.connectors._kafka.client import topics
from stream_callout.connectors._kafka.client.cluster import Cluster
from stream_callout.connectors._kafka.settings import WorkerSettings

from tests.connectors.kafka.harness import FAR_AWAY, STATIC, calm, records, take, wait_until

FARTHER = b'{"x": -5000, "y": 7000}'


def seqs_at(stream, offset):
    """The `seq` of each record at this offset that was raised."""
    raised = [event for event in stream.events() if event["action"] == "raised"]
    return [event["seq"] for event in raised if event["source"]["offset"] == offset]


def identities(stream):
    return [dict(message.headers())["ce_id"] for message in stream.read(stream.output)]


def test_a_topic_that_was_made_again_is_read_from_its_start_by_the_same_models(stream):
    stream.create()
    source = records()
    stream.produce([*take(source, 300), FAR_AWAY])
    stream.run()
    stream.delete(stream.input)
    stream.create()
    stream.produce([*take(source, 300), FARTHER, *take(source, 100)])

    log = stream.run()

    assert "WARNING" in next(line for line in log.splitlines() if "made again" in line)
    assert "stopped after 401 records" in log
    assert seqs_at(stream, 300) == [300, 601]
    assert len(set(identities(stream))) == len(identities(stream))


@pytest.mark.parametrize("pause", [False, True], ids=["at once", "after a while"])
def test_a_topic_is_made_again_under_a_running_worker(stream, pause):
    stream.create()
    source = records()
    stream.produce(take(source, 300))
    worker = stream.start()
    wait_until(lambda: stream.committed() == 300)
    stream.delete(stream.input)
    if pause:
        worker.wait_for_log("has been deleted")
    stream.create(partitions=2)
    stream.produce(take(source, 700), partition=0)
    stream.produce(take(source, 50), partition=1)

    wait_until(lambda: stream.committed() == 750)

    log = worker.stop()
    assert "made again; reading it from offset 0" in log
    assert "stopped after 1050 records" in log


def test_a_skip_forward_learns_what_was_committed_and_not_what_was_skipped(stream):
    stream.create()
    source = records()
    stream.produce(take(source, 300))
    stream.run()
    stream.produce(take(source, 100))
    stream.crash_after(400)
    stream.produce([*[FAR_AWAY] * 200, FAR_AWAY])
    stream.leave_group()
    stream.set_offset(600)

    stream.crash_after(601)
    stream.produce([FARTHER])
    log = stream.run(*STATIC)

    assert "moved forward from 400 to 600" in stream.workers[-2].log
    assert "WARNING" not in log
    assert (seqs_at(stream, 600), seqs_at(stream, 601)) == ([400], [401])
    assert not [event for event in stream.events() if 400 <= event["source"]["offset"] < 600]


@pytest.mark.parametrize("offset", [0, 350])
def test_a_rewind_gives_the_same_events_again(stream, offset):
    stream.create()
    stream.produce(take(records(), 600))
    stream.run()
    ((model, first_time),) = stream.by_model().items()
    stream.set_offset(offset)

    assert f"the offsets have gone back from 600 to {offset}" in stream.run()
    again = [event for event in first_time if int(event[0].split(b"-")[1]) >= offset]
    assert again
    assert stream.by_model() == {model: first_time + again}


def test_a_group_that_was_deleted_repeats_nothing(stream):
    stream.create()
    source = records()
    stream.produce(take(source, 400))
    stream.crash_after(400)
    stream.leave_group()
    stream.admin.delete_consumer_groups([stream.group])[stream.group].result()
    stream.produce(take(source, 400))

    assert "the group has no offset; going on from its last commit, at 400" in stream.run()
    assert stream.by_model() == stream.uninterrupted()


def test_models_whose_state_topic_is_gone_are_rebuilt_with_a_warning(stream):
    stream.create()
    source = records()
    stream.produce(take(source, 400))
    stream.run()
    stream.delete(stream.state)
    worker = stream.start()
    worker.wait_for_log("WARNING")
    assert "the state topic holds none; new ones learn offsets 0 to 399" in worker.log
    stream.produce(take(source, 400))
    wait_until(lambda: stream.committed() == 800)

    stream.admin.delete_topics([stream.state])[stream.state].result()
    stream.produce(take(source, 400))
    wait_until(lambda: stream.committed() == 1200)

    assert "learn offsets 0 to 799" in worker.stop()
    assert stream.by_model() == stream.uninterrupted()


def test_an_output_and_a_feedback_topic_that_are_deleted_are_made_again(stream):
    stream.create()
    stream.produce(take(records(), 300))
    worker = stream.start("--feedback-topic", stream.feedback)
    stream.wait_for_offset(300)

    for deletion in stream.admin.delete_topics([stream.output, stream.feedback]).values():
        deletion.result()
    wait_until(lambda: worker.log.count(f'created topic "{stream.feedback}"') == 2)
    stream.produce([FAR_AWAY])
    stream.wait_for_offset(301)

    assert "has been deleted" in worker.stop()
    assert seqs_at(stream, 300) == [300]


def test_a_new_partition_is_soon_read_from_its_start(stream):
    stream.create()
    worker = stream.start("-X", "auto.offset.reset=latest")
    worker.wait_for_log("new models")

    stream.admin.create_partitions([NewPartitions(stream.input, 2)])[stream.input].result()
    wait_until(lambda: len(stream.partitions(stream.input)) == 2)
    stream.produce(take(records(), 300), partition=1)

    wait_until(lambda: stream.committed() == 300)  # The client's own default outlasts this wait.
    assert "stopped after 300 records" in worker.stop()


def test_several_inputs_have_models_of_their_own_and_one_can_be_added_later(stream):
    other = f"{stream.group}-other"
    stream.create()
    stream.create(partitions=2, topic=other)
    stream.produce(take(records(), 300))
    stream.run()
    stream.produce([FAR_AWAY])
    heights = [json.dumps({"height": json.loads(value)["x"]}) for value in take(records(), 200)]
    stream.produce([*heights, '{"height": 9000}'], topic=other, partition=1)

    stream.run("--input", stream.input, "--input", other)

    found = {(e["model"], e["source"]["topic"], e["seq"]) for e in stream.events()}
    assert found >= {(f"{stream.input}/0", stream.input, 300), (f"{other}/1", other, 200)}
    assert "stopped after 0 records" in stream.run("--input", f"{other},{stream.input}")


def test_a_state_topic_is_compacted_even_where_its_other_settings_are_refused(stream, monkeypatch):
    stream.create()
    monkeypatch.setitem(topics._STATE_CONFIG, "segment.bytes", "1")  # No broker allows that.
    properties = {"bootstrap.servers": stream.bootstrap}
    names = {"input": stream.input, "output": stream.output, "group": stream.group}

    topics.Topics(Cluster(properties)).prepare(WorkerSettings(properties=properties, **names))

    (state,) = stream.admin.describe_configs([ConfigResource("topic", stream.state)]).values()
    assert state.result()["cleanup.policy"].value == "compact"


def mirror(stream, values, offset):
    """Give the input a new id, as on another cluster. MirrorMaker 2 copies a commit's metadata."""
    with stream.consumer() as consumer:
        [commit] = consumer.committed(stream.partitions(stream.input))
    stream.delete(stream.input)
    stream.create()
    stream.produce(values)
    with stream.consumer() as consumer:
        translated = TopicPartition(stream.input, 0, offset, commit.metadata)
        consumer.commit(offsets=[translated], asynchronous=False)


@pytest.mark.parametrize("expired", [0, 100])
@pytest.mark.parametrize("was_killed", [False, True])
def test_a_mirrored_topic_goes_on_from_its_translated_offset(stream, expired, was_killed):
    stream.create()
    values = [*calm(300), FAR_AWAY, *calm(200, seed=1), FARTHER]
    stream.produce(values[:350])
    stream.run(*STATIC)
    stream.produce(values[350:400])
    stream.crash_after(400) if was_killed else stream.run(*STATIC)
    stream.leave_group()
    mirror(stream, values[expired:], 400 - expired)

    log = stream.run()

    assert f"is a copy of the one before; reading it from offset {400 - expired}" in log
    assert [event["seq"] for event in stream.events() if event["alert"]] == [300, 501]


def test_a_commit_that_has_outlived_its_topic_skips_nothing(stream):
    stream.create()
    stream.produce(calm(300))
    stream.run()
    mirror(stream, calm(400, seed=1), 300)
    assert "stopped after 400 records" in stream.run()
