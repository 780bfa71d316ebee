"""The state topic's format."""

import base64
import json
import random

import pytest
from stream_callout.connectors._kafka.client.offsets import Commit
from stream_callout.connectors._kafka.commit.limits import Limits
from stream_callout.connectors._kafka.state import snapshots
from stream_callout.connectors._kafka.state.snapshots import Slot

from stream_callout import SnapshotError
from tests.connectors.kafka.harness import FAR_AWAY
from tests.connectors.kafka.write_fixture import FOLDER

NOISE = random.Random(1).randbytes
# The first part ends just short of a chunk, and the second at the very end of one.
OLD = 10, 9, {None: NOISE((512 << 10) - 1), "pump": NOISE(512 << 10), "valve": NOISE(1000)}
NEW = 20, 18, {None: b"small", "valve": OLD[2]["valve"], "boiler": NOISE(9_000_000), "fan": b""}


def slot(partition=0):
    return Slot("state", 0, f"group/topic/{partition}/")


def transactions(slot, saved, unchanged=()):
    offset, records, parts = saved
    changes = [(name, None if name in unchanged else part) for name, part in parts.items()]
    for group, _ in slot.write(Commit(offset, records), changes, Limits({"state": 2 << 20}, 10)):
        yield [(message.key.encode(), message.value) for message in group]


def written(*arguments, **options):
    return [message for group in transactions(*arguments, **options) for message in group]


def read(slot, topic):
    slot.read(lambda: topic)
    snapshot = slot.take_snapshot()
    return snapshot and (snapshot.offset, snapshot.records, list(snapshot.parts))


def whole(saved):
    offset, records, parts = saved
    return offset, records, list(parts.values())


def live(topic):
    """What compaction leaves."""
    return [(key, value) for key, value in dict(topic).items() if value is not None]


@pytest.mark.parametrize("one_scan", [0, 600_000, 1 << 30])
def test_a_writer_may_die_after_any_message_and_leave_a_whole_snapshot(monkeypatch, one_scan):
    monkeypatch.setattr(snapshots, "_BYTES_OF_ONE_SCAN", one_scan)
    writer = slot()
    first, second = written(writer, OLD), written(writer, NEW, unchanged=["valve"])
    manifest = [key for key, _ in second].index(b"group/topic/0/manifest")

    for sent in range(len(second) + 1):
        topic = first + second[:sent]
        expected = whole(NEW if sent > manifest else OLD)
        assert read(slot(), topic) == read(slot(), live(topic)) == expected


def test_the_next_owner_writes_only_what_has_changed():
    topic, heir = written(slot(), OLD), slot()
    read(heir, topic)

    second = written(heir, (11, 10, OLD[2] | {None: b"new"}), unchanged=["pump", "valve"])

    assert sum(len(value or b"") for _, value in second) < 1000
    assert read(slot(), live(topic + second))[2] == [b"new", OLD[2]["pump"], OLD[2]["valve"]]


def test_the_chunks_of_unfinished_snapshots_are_deleted_but_not_those_of_a_neighbour():
    topic = written(slot(10), OLD) + written(slot(1), OLD) + written(slot(1), NEW)[:3]
    heir = slot(1)
    assert read(heir, topic) == whole(OLD)
    topic += next(transactions(heir, NEW))

    topic += written(heir, (30, 27, {None: b"newest"}))

    own = [key for key, _ in live(topic) if key.startswith(b"group/topic/1/")]
    assert len(own) == 3  # The part, the list of parts, and the manifest.
    assert read(slot(10), topic) == whole(OLD)
    assert read(slot(2), topic) is None


@pytest.mark.parametrize(
    ("index", "value", "message"),
    [
        (0, None, "lacks its chunk"),
        (1, b"altered", "checksum"),
        (-2, b"altered", "checksum"),
        (-1, b"{", "manifest is damaged"),
        (-1, b'{"version": 99}', "newer release"),
    ],
)
def test_damage_is_named(index, value, message):
    topic = written(slot(), OLD)
    topic.append((topic[index][0], value))

    with pytest.raises(SnapshotError, match=message):
        read(slot(), topic)


def test_a_worker_goes_on_from_the_state_that_version_1_wrote(stream):
    stream.create()
    stream.create(topic=stream.state, cleanup_policy="compact")
    stream.produce([b"only the snapshot knows this record"] * 200)
    stream.produce([FAR_AWAY], keys=["sensor"])
    producer = stream.producer()
    for name, value in json.loads(FOLDER.joinpath("state-v1.json").read_text()):
        key = name.replace("group/topic/0/", f"{stream.group}/{stream.input}/0/")
        producer.produce(stream.state, base64.b64decode(value), key)
    producer.flush()

    stream.run("--model-per", "key")

    # A new model would call this record its first, and would still be warming up.
    assert 200 in [event["seq"] for event in stream.events()]
