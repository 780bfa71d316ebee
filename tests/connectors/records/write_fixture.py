"""Write pipelines' states in the installed format. A released format's file is never rewritten.

Run it as `python -m tests.connectors.records.write_fixture`. Commit 7a9b2db wrote format 1.
"""

import json
import random
from functools import partial
from pathlib import Path

import msgspec
from stream_callout.connectors._records.models.events import KafkaSource
from stream_callout.connectors._records.pipeline import Pipeline
from stream_callout.connectors._records.settings import FieldSettings, ModelSettings, Settings
from stream_callout.connectors._records.tables.extractor import Batch

from stream_callout._snapshot import VERSION

FIXTURES = Path(__file__).with_name("fixtures")
LOCATE = partial(KafkaSource, "metrics", 0)
SETTINGS = {
    per: Settings(FieldSettings(model_per=per), ModelSettings(window=48, warmup=24))
    for per in (None, "tags.host")
}
SAVED = 80
ODD_ROW = 83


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


def power(host, row):
    return random.Random(f"{host}{row}").uniform(9, 11)


def readings(start, stop):
    """A long table with a category and a unit. Host c stops soon after the state is saved."""
    rows = [(row, host) for row in range(start, stop) for host in "abc"]
    records = {
        3 * row + "abc".index(host): {
            "host": host,
            "ts": 1_700_000_040 + 60 * row,
            "mode": random.Random(row).choice(["eco", "full"]),
            "power": f"{900 if row == ODD_ROW else power(host, row):.2f} W",
        }
        for row, host in rows
        if host != "c" or row < SAVED + 5
    }
    return Batch([json.dumps(record).encode() for record in records.values()], list(records))


def format_1():
    return [saved(settings, metrics(0, SAVED)) for settings in SETTINGS.values()]


def later_format():
    return {
        name: saved(settings, readings(0, rounds)) for name, (settings, rounds) in cases().items()
    }


def cases():
    """Settings that format 1 did not have, and how many rounds are saved under them."""
    model = ModelSettings(window=48, warmup=24, direction={"power": "up"})
    return {
        "series": (Settings(model=model), SAVED),
        "held records": (Settings(model=model), 4),
        "open intervals": (Settings(model=model, every=120.0), SAVED),
    }


def saved(settings, batch):
    pipeline = Pipeline(settings, LOCATE)
    pipeline.process(batch)
    return list(pipeline.save())


def main():
    states = format_1() if VERSION == 1 else later_format()
    (FIXTURES / f"pipelines-v{VERSION}.msgpack").write_bytes(msgspec.msgpack.encode(states))


if __name__ == "__main__":
    main()
