"""Write the fixture for the state topic's current format. Keep those of released formats.

Run it as `python -m tests.connectors.kafka.write_fixture`. It records what a real worker leaves in
the state topic and in its group's offsets, when it is killed some records after a snapshot.
"""

import base64
import json
import tempfile
from contextlib import closing
from pathlib import Path

from stream_callout.connectors._kafka.snapshots import FORMAT_VERSION

from tests.connectors.kafka.harness import FAR_AWAY, Stream, records, take
from tests.services.kafka_broker import free_port, running_broker

FOLDER = Path(__file__).with_name("fixtures")
OPTIONS = ("--model-per", "key", "--window", 256, "--sensitivity", 0.9)
# Each key's partition. A key has SAVED records in the snapshot, and UNSAVED after it.
KEYS = {"pump": 0, "valve": 0, "boiler": 1}
SAVED, UNSAVED = 150, 20


def produce_saved(stream):
    for seed, (key, partition) in enumerate(KEYS.items()):
        values = [*take(records(seed), SAVED - 1), FAR_AWAY]
        stream.produce(values, [key] * SAVED, partition=partition)


def produce_unsaved(stream):
    for seed, (key, partition) in enumerate(KEYS.items(), len(KEYS)):
        stream.produce(take(records(seed), UNSAVED), [key] * UNSAVED, partition=partition)


def record(stream):
    options = (*OPTIONS, "--webhook", f"http://127.0.0.1:{free_port()}")  # Its alerts stay unsent.
    stream.create(partitions=2)
    produce_saved(stream)
    stream.run(*options)
    produce_unsaved(stream)
    stream.crash_after(len(KEYS) * (SAVED + UNSAVED), *options)
    live = {m.key().decode(): (m.partition(), m.value()) for m in stream.read(stream.state)}
    with stream.consumer() as consumer:
        offsets = consumer.committed(stream.partitions(stream.input))
    return {
        "group": stream.group,
        "offsets": [(one.partition, one.offset, one.metadata) for one in offsets],
        "state": [
            (partition, key, base64.b64encode(value).decode())
            for key, (partition, value) in live.items()
            if value is not None
        ],
    }


def main():
    with (
        running_broker() as broker,
        tempfile.TemporaryDirectory() as folder,
        closing(Stream(broker.bootstrap, Path(folder))) as stream,
    ):
        text = json.dumps(record(stream), indent=1)
    (FOLDER / f"deployment-v{FORMAT_VERSION}.json").write_text(text + "\n")


if __name__ == "__main__":
    main()
