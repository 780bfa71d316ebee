"""The transaction itself, in the moments that chance rarely hits."""

from threading import Event
from unittest.mock import patch

import pytest
from confluent_kafka import KafkaError, KafkaException, Producer, TopicPartition
from stream_callout.connectors._kafka.client import cluster
from stream_callout.connectors._kafka.client.errors import CommitFailedError
from stream_callout.connectors._kafka.client.group import Membership
from stream_callout.connectors._kafka.client.messages import Outgoing
from stream_callout.connectors._kafka.client.topics import Topics
from stream_callout.connectors._kafka.commit.committers import ExactlyOnce
from stream_callout.connectors._kafka.commit.limits import Limits

from tests.connectors.kafka.harness import PATIENCE_SECONDS, wait_until


@pytest.fixture
def join(stream):
    stream.create()
    stream.create(topic=stream.output)
    members = []

    def join(timeout=10, **properties):
        own = {name.replace("_", "."): value for name, value in properties.items()}
        brokers = cluster.Cluster({"bootstrap.servers": stream.bootstrap, **own})
        membership, owned = Membership(brokers, stream.group, Topics(brokers).idle_members), []
        members.append(membership)
        membership.join([stream.input], owned.extend, lambda _: None, lambda _: None)
        wait_until(lambda: membership.poll() or owned)
        return ExactlyOnce(brokers, membership, Event(), Limits({}, timeout), stream.group)

    yield join
    for membership in members:
        membership.close()


def commit(stream, committer, values, offset):
    messages = [Outgoing(stream.output, None, value) for value in values]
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


def test_a_rebalance_in_the_middle_of_a_commit_does_not_fail_it(stream, join, monkeypatch):
    committer = join(heartbeat_interval_ms=100)
    membership = committer._membership
    stale, credentials = [membership.credentials()], membership.credentials
    with stream.consumer(partition_assignment_strategy="cooperative-sticky") as newcomer:
        assignments = []
        newcomer.subscribe([stream.input], on_assign=lambda _, given: assignments.append(given))
        wait_until(lambda: newcomer.poll(0.05) or membership.poll() or assignments)
        monkeypatch.setattr(
            membership, "credentials", lambda: stale.pop() if stale else credentials()
        )

        commit(stream, committer, [b"once"], 1)

    assert written(stream) == [b"once"]
    assert stream.committed() == 1


def test_a_transaction_that_times_out_is_undone_and_the_next_one_works(stream, join):
    committer = join(timeout=3)
    send = committer._sender.send

    def stalling(messages):
        send(messages[:1])
        wait_until(lambda: stream.watermarks(stream.output)[0] != (0, 0))
        assert written(stream) == []  # This waits for the broker to abort the transaction.
        send(messages[1:])

    with patch.object(committer._sender, "send", stalling), pytest.raises(CommitFailedError):
        commit(stream, committer, [b"early", b"late"], 2)
    commit(stream, committer, [b"again"], 1)

    assert written(stream) == [b"again"]
    assert stream.committed() == 1


def test_a_producer_that_hangs_is_replaced_and_fenced(stream, join, monkeypatch):
    has_hung, is_released, has_returned = Event(), Event(), Event()

    class HangsOnce(Producer):
        def send_offsets_to_transaction(self, *arguments):
            if has_hung.is_set():
                return super().send_offsets_to_transaction(*arguments)
            has_hung.set()
            is_released.wait(PATIENCE_SECONDS)
            try:
                return super().send_offsets_to_transaction(*arguments)
            finally:
                has_returned.set()

    monkeypatch.setattr(cluster, "Producer", HangsOnce)
    committer = join()

    with pytest.raises(CommitFailedError):
        commit(stream, committer, [b"hung"], 2)
    is_released.set()
    assert has_returned.wait(PATIENCE_SECONDS)
    commit(stream, committer, [b"again"], 1)

    assert written(stream) == [b"again"]
    assert stream.committed() == 1


def test_a_producer_that_will_not_abort_is_replaced(stream, join, monkeypatch):
    failures = [KafkaError(KafkaError._FENCED, fatal=True)]

    class StuckInItsCommit(Producer):
        def commit_transaction(self, seconds):
            if failures:
                self.flush()
                raise KafkaException(failures.pop())
            super().commit_transaction(seconds)

        def abort_transaction(self, seconds):
            raise KafkaException(KafkaError(KafkaError._CONFLICT, retriable=True))

    monkeypatch.setattr(cluster, "Producer", StuckInItsCommit)
    committer = join()

    with pytest.raises(CommitFailedError):
        commit(stream, committer, [b"stuck"], 2)
    commit(stream, committer, [b"again"], 1)

    assert written(stream) == [b"again"]
    assert stream.committed() == 1
