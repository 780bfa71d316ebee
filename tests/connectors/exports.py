"""Writes small exports into the current folder, and reads what a run made of them."""

import json
import os
import random
import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path

START = datetime(2024, 3, 13, tzinfo=UTC)
ROWS = 180
ODD_ROW, ODD_VALUE = 160, 90_000.0


def minute(count):
    return START + timedelta(minutes=count)


def readings(level, *, is_odd=False, rows=ROWS):
    """Calm values around a level. With `is_odd`, one is gross."""
    rng = random.Random(level)
    values = [round(rng.uniform(0.95, 1.05) * level, 2) for _ in range(rows)]
    if is_odd:
        values[ODD_ROW] = ODD_VALUE
    return values


def write_table(header, rows, name="data.csv", delimiter=","):
    lines = [header, *(delimiter.join(map(str, row)) for row in rows)]
    Path(name).write_text("\n".join(lines) + "\n")


def write_lines(records, name="data.jsonl"):
    Path(name).write_text("".join(json.dumps(record) + "\n" for record in records))


def piped(name):
    """The name of a pipe that gives a file's content once."""
    os.mkfifo(pipe := Path(f"{name}.pipe"))
    threading.Thread(target=pipe.write_bytes, args=[Path(name).read_bytes()], daemon=True).start()
    return pipe


def odd_one(result):
    """The event that raises the gross value, which must also alert."""
    (event,) = [
        event
        for event in result.lines
        if event["action"] == "raised"
        and event["explanation"]
        and event["explanation"]["features"][0]["value"] == ODD_VALUE
    ]
    assert event["alert"]
    return event
