"""Write a pipeline's state in format 1. Only the first release may: commit 7a9b2db.

With that installed, run it as `python -m tests.connectors.records.write_fixture`.
"""

import json
import random
from functools import partial
from pathlib import Path

import msgspec
from stream_callout.connectors._records.events import KafkaSource
from stream_callout.connectors._records.extractor import Batch
from stream_callout.connectors._records.pipeline import Pipeline
from stream_callout.connectors._records.settings import FieldSettings, ModelSettings, Settings

FIXTURE = Path(__file__).with_name("fixtures") / "pipelines-v1.msgpack"
LOCATE = partial(KafkaSource, "metrics", 0)
SETTINGS = {
    per: Settings(FieldSettings(model_per=per), ModelSettings(window=48, warmup=24))
    for per in (None, "tags.host")
}
SAVED = 80


def metrics(start, stop, **fields):
    """Telegraf's layout, which that release took for plain records."""
    records = (
        {
            "name": "cpu",
            "tags": {"host": "ab"[row % 2]},
            "fields": {"idle": random.Random(row).random(), **fields},
            "timestamp": 1_700_000_000 + row // 2 * 10,
        }
        for row in range(start, stop)
    )
    return Batch([json.dumps(record).encode() for record in records], range(start, stop))


def main():
    states = []
    for settings in SETTINGS.values():
        pipeline = Pipeline(settings, LOCATE)
        pipeline.process(metrics(0, SAVED))
        states.append(list(pipeline.save()))
    FIXTURE.write_bytes(msgspec.msgpack.encode(states))


if __name__ == "__main__":
    main()
