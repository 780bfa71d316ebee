"""Writes the fixtures of the current format: python -m tests.library.write_fixtures

Run it once for each new format version. The files of a released version never change.
"""

import pickle
from pathlib import Path

import numpy as np

from stream_callout import Annotator, CallOut
from stream_callout._snapshot import VERSION
from tests.library.metrics import DAY, MINUTE, clock, hour_of, is_weekend, traffic
from tests.library.streams import noise, requests

FOLDER = Path(__file__).parent / "fixtures"
COLUMNS = ["amount", "items"]


def feed(learn):
    """Leave a remembered outlier and a micro-cluster of three."""
    X = noise(270, 2)
    X[140], X[250:253] = 50, -40
    learn([dict(zip(COLUMNS, row, strict=True)) for row in X.tolist()], map(str, range(270)))


def orders(n):
    """A country that came only at first has left the window by the end."""
    countries = ["Andorra" if i < 60 and i % 2 else ("Chile", "Peru")[i % 3 == 0] for i in range(n)]
    return [{"amount": x, "country": c} for (x,), c in zip(noise(n, 1), countries, strict=True)]


def shop(days):
    """Times, and rows of a load with quiet weekends, a gauge with a nightly job, and a counter."""
    times = clock(days, 10 * MINUTE)
    load = traffic(times) * np.where(is_weekend(times), 0.4, 1)
    disk = 40 + noise(len(times), 1)[:, 0] + 50 * (hour_of(times) // 1 == 2)
    return times, np.c_[load, disk, traffic(times + DAY / 4, seed=1).round().cumsum()]


if __name__ == "__main__":
    vectors, river, strings = Annotator(128), CallOut(128), Annotator(64, metric="levenshtein")
    feed(vectors.insert_many)
    feed(river.learn_many)
    strings.insert_many(requests(100), times=range(100))
    (FOLDER / f"vectors-{VERSION}.snapshot").write_bytes(vectors.to_bytes())
    (FOLDER / f"strings-{VERSION}.snapshot").write_bytes(strings.to_bytes())
    (FOLDER / f"callout-{VERSION}.pickle").write_bytes(pickle.dumps(river, protocol=5))
    vectors.mark_outlier("250")
    vectors.mark_normal("140")
    (FOLDER / f"marks-{VERSION}.snapshot").write_bytes(vectors.to_bytes())
    table = Annotator(256)
    table.insert_many(orders(1500))
    (FOLDER / f"table-{VERSION}.snapshot").write_bytes(table.to_bytes())
    series, (times, rows) = Annotator(64), shop(32)
    series.insert_many(rows[: 25 * 144], times=times[: 25 * 144], columns=["load", "disk", "sent"])
    (FOLDER / f"series-{VERSION}.snapshot").write_bytes(series.to_bytes())
