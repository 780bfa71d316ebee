"""The state topic's format."""

import base64
import json
import random
from itertools import chain

import pytest
from stream_callout.connectors._kafka.snapshots import Snapshot, SnapshotSlot

from stream_callout import SnapshotError
from tests.connectors.kafka import write_fixture
from tests.connectors.kafka.harness import FAR_AWAY

NOISE = random.Random(1).randbytes
# The first two parts end just short of a chunk, and at the very end of one.
OLD = 10, 9, [NOISE((512 << 10) - 11), NOISE((512 << 10) - 5), b"", NOISE(100_000)]
NEW = 20, 18, [b"small", NOISE(9_000_000), b""]


def slot(partition=0):
    return SnapshotSlot("state", 0, f"group/topic/{partition}/")


def written(slot, saved):
    offset, records, parts = saved
    groups = slot.write(Snapshot(offset, records, iter(parts)))
    return [(m.key.encode(), m.value) for m in chain.from_iterable(groups)]


def read(slot, topic):
    snapshot = slot.read(topic)
    return snapshot and (snapshot.offset, snapshot.records, list(snapshot.parts))


def live(messages):
    """What compaction leaves."""
    return [(key, value) for key, value in dict(messages).items() if value is not None]


def test_a_writer_that_dies_at_any_message_leaves_one_whole_snapshot():
    writer = slot()
    old, new = written(writer, OLD), written(writer, NEW)
    assert max(len(value or b"") for _, value in new) < 1_000_000

    for cut in range(len(new) + 1):
        topic = old + new[:cut]
        has_manifest = b"group/topic/0/manifest" in dict(new[:cut])
        assert read(slot(), topic) == read(slot(), live(topic)) == (NEW if has_manifest else OLD)


def test_the_next_owner_deletes_every_old_chunk_but_only_its_own():
    topic = written(slot(1), OLD) + written(slot(10), OLD) + written(slot(1), NEW)[:5]
    heir = slot(1)
    assert read(heir, topic) == OLD

    topic += written(heir, (30, 30, [b"small"]))

    assert len([key for key, _ in live(topic) if key.startswith(b"group/topic/1/")]) == 2
    assert read(slot(10), topic) == OLD
    assert slot(2).read(topic) is None


@pytest.mark.parametrize(
    ("index", "value", "message"),
    [
        (0, None, "lacks 1 of its 3 chunks"),
        (1, b"altered", "checksum"),
        (3, b"{", "manifest is damaged"),
        (3, b'{"version": 2}', "newer release"),
    ],
)
def test_damage_is_named(index, value, message):
    topic = written(slot(), OLD)
    topic.append((topic[index][0], value))

    with pytest.raises(SnapshotError, match=message):
        slot().read(topic)


def test_a_worker_goes_on_from_the_state_that_version_1_wrote(stream):
    stream.create()
    stream.create(topic=stream.state, cleanup_policy="compact")
    stream.produce([b"only the snapshot knows this record"] * write_fixture.RECORDS)
    stream.produce([FAR_AWAY], keys=[write_fixture.KEY])
    producer = stream.producer()
    for name, value in json.loads(write_fixture.FOLDER.joinpath("state-v1.json").read_text()):
        key = name.replace(write_fixture.PREFIX, f"{stream.group}/{stream.input}/0/")
        producer.produce(stream.state, base64.b64decode(value), key)
    producer.flush()

    stream.run("--model-per", "key")

    # A new model would call this record its first, and would still be warming up.
    assert write_fixture.RECORDS in [event["seq"] for event in stream.events()]
