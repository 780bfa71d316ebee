"""Write the fixture for the state topic's current format. Keep those of released formats.

Run it as `python -m tests.connectors.kafka.write_fixture`.
"""

import base64
import json
from functools import partial
from itertools import chain
from pathlib import Path

from stream_callout.connectors._kafka.snapshots import FORMAT_VERSION, Snapshot, SnapshotSlot
from stream_callout.connectors._records.events import KafkaSource
from stream_callout.connectors._records.extractor import Batch
from stream_callout.connectors._records.pipeline import Pipeline
from stream_callout.connectors._records.settings import Settings

from tests.connectors.kafka.harness import records, take

FOLDER = Path(__file__).with_name("fixtures")
PREFIX = "group/topic/0/"
RECORDS = 200
KEY = b"sensor"


def main():
    pipeline = Pipeline(Settings(model_per_key=True), partial(KafkaSource, "topic", 0))
    pipeline.process(Batch(take(records(), RECORDS), range(RECORDS), [KEY] * RECORDS))
    groups = SnapshotSlot("state", 0, PREFIX).write(Snapshot(RECORDS, RECORDS, pipeline.save()))
    messages = [(m.key, base64.b64encode(m.value).decode()) for m in chain.from_iterable(groups)]
    (FOLDER / f"state-v{FORMAT_VERSION}.json").write_text(json.dumps(messages, indent=1) + "\n")


if __name__ == "__main__":
    main()
