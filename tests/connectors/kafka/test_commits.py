"""The transaction itself, in the moments that chance rarely hits."""

import time
from threading import Event

import pytest
from confluent_kafka import TopicPartition
from stream_callout.connectors._kafka.cluster import Cluster
from stream_callout.connectors._kafka.commits import CommitFailedError, ExactlyOnce
from stream_callout.connectors._kafka.group import Membership
from stream_callout.connectors._kafka.messages import Outgoing

from tests.connectors.kafka.harness import wait_until


@pytest.fixture
def join(stream):
    stream.create()
    stream.create(topic=stream.output)
    members = []

    def join(**properties):
        own = {name.replace("_", "."): value for name, value in properties.items()}
        cluster = Cluster({"bootstrap.servers": stream.bootstrap, **own})
        membership, owned = Membership(cluster, stream.group), []
        members.append(membership)
        membership.join(stream.input, owned.extend, lambda _: None, lambda _: None)
        wait_until(lambda: membership.poll() or owned)
        return ExactlyOnce(cluster, membership, Event(), stream.group)

    yield join
    for membership in members:
        membership.close()


def commit(stream, committer, values, offset):
    messages = (Outgoing(stream.output, None, value) for value in values)
    committer.commit(messages, [TopicPartition(stream.input, 0, offset)])


def written(stream):
    return [message.value() for message in stream.read(stream.output)]


@pytest.mark.parametrize(
    "protocol",
    [{"session_timeout_ms": 1000, "heartbeat_interval_ms": 100}, {"group_protocol": "consumer"}],
    ids=["classic", "consumer"],
)
def test_a_former_member_cannot_commit(stream, join, protocol):
    former = join(max_poll_interval_ms=1000, **protocol)
    heir = join(**protocol)
    commit(stream, heir, [b"heir"], 1)

    with pytest.raises(CommitFailedError):
        commit(stream, former, [b"former"], 2)

    assert written(stream) == [b"heir"]
    assert stream.committed() == 1


def test_a_transaction_that_times_out_is_undone_and_the_next_one_works(stream, join):
    committer = join(transaction_timeout_ms=1000)

    def stalling():
        yield b"early"
        time.sleep(0.5)
        assert written(stream) == []  # This waits for the broker to abort the transaction.
        yield b"late"

    with pytest.raises(CommitFailedError):
        commit(stream, committer, stalling(), 2)
    commit(stream, committer, [b"again"], 1)

    assert written(stream) == [b"again"]
    assert stream.committed() == 1
