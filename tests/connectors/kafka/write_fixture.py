"""Write the fixture for the state topic's current format. Keep those of released formats.

Run it as `python -m tests.connectors.kafka.write_fixture`. It records what a real worker leaves in
the state topic and in its group's offsets, when it is killed some records after a snapshot.
"""

import base64
import json
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
from stream_callout.connectors._kafka.state.snapshots import FORMAT_VERSION

from tests.connectors.kafka.harness import FAR_AWAY, Stream, records, take
from tests.services.kafka_broker import running_broker
from tests.services.webhook import Webhook

FOLDER = Path(__file__).with_name("fixtures")
OPTIONS = ("--model-per", "key", "--window", 256, "--sensitivity", 0.9)
# Each key's partition. A key has SAVED records in the snapshot, and UNSAVED after it.
KEYS = {"pump": 0, "valve": 0, "boiler": 1}
SAVED, UNSAVED = 150, 20
# From format 2 on, one more partition has two series with a category. One of them falls silent.
SERIES_PARTITION, START = 2, 1_767_225_600
MINUTES, SILENT_FROM = 240, 200


def produce_saved(stream):
    for seed, (key, partition) in enumerate(KEYS.items()):
        values = [*take(records(seed), SAVED - 1), FAR_AWAY]
        stream.produce(values, [key] * SAVED, partition=partition)


def produce_unsaved(stream):
    for seed, (key, partition) in enumerate(KEYS.items(), len(KEYS)):
        stream.produce(take(records(seed), UNSAVED), [key] * UNSAVED, partition=partition)


def reading(minute, **instead):
    load = np.random.default_rng(minute).uniform(995, 1005)
    usual = {"time": START + 60 * minute, "load": load, "mode": ("read", "write")[minute % 3 == 0]}
    return json.dumps(usual | instead)


def produce_series(stream, minutes):
    rows = [
        (m, host) for m in minutes for host in ("web", "db") if host == "web" or m < SILENT_FROM
    ]
    values, keys = [reading(minute) for minute, _ in rows], [host for _, host in rows]
    stream.produce(values, keys, partition=SERIES_PARTITION)


def record(stream, webhook):
    webhook.is_down = True  # So alerts stay in the state topic.
    options = (*OPTIONS, "--webhook", webhook.url)
    stream.create(partitions=3)
    produce_saved(stream)
    produce_series(stream, range(MINUTES - UNSAVED))
    stream.run(*options)
    produce_unsaved(stream)
    produce_series(stream, range(MINUTES - UNSAVED, MINUTES))
    stream.crash_after(len(KEYS) * (SAVED + UNSAVED) + MINUTES + SILENT_FROM, *options)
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
        Webhook() as webhook,
        tempfile.TemporaryDirectory() as folder,
        closing(Stream(broker.bootstrap, Path(folder))) as stream,
    ):
        text = json.dumps(record(stream, webhook), indent=1)
    (FOLDER / f"deployment-v{FORMAT_VERSION}.json").write_text(text + "\n")


if __name__ == "__main__":
    main()
