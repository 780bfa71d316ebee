"""The streams of the demo, with labels that the worker never sees."""

from dataclasses import dataclass

import numpy as np
from river.datasets import Shuttle

from stream_callout import OutlierType
from stream_callout._synthetic import COLLECTIVE, GLOBAL, LOCAL, gaussian_testbed

NORMAL, ANOMALY = "normal", "anomaly"

_TYPES = {GLOBAL: OutlierType.GLOBAL, LOCAL: OutlierType.LOCAL, COLLECTIVE: OutlierType.COLLECTIVE}
_HOUR, _DAY, _STEP = 3600, 86_400, 120
_FIRST_MIDNIGHT = 1_748_822_400  # of a Monday


@dataclass(frozen=True)
class Stream:
    """A label is `NORMAL`, an outlier's type, or `ANOMALY` where the type is not known.

    The records before `first_shown` are history, which is sent at once and is not drawn.
    """

    name: str
    about: str
    records: list[dict[str, float]]
    labels: list[str]
    first_shown: int = 0

    @property
    def is_series(self) -> bool:
        return "time" in self.records[0]


def generated() -> Stream:
    points, labels = gaussian_testbed(seed=3)
    return Stream(
        "Generated stream",
        "Five clusters in the plane, with outliers of all three types. Watch a global outlier "
        "turn collective when others like it arrive. A sample of the events is shown.",
        [{"x": round(x, 1), "y": round(y, 1)} for x, y in points.tolist()],
        [_TYPES.get(label, NORMAL) for label in labels.tolist()],
    )


def shuttle() -> Stream:
    rows = list(Shuttle())
    return Stream(
        "Shuttle",
        "Nine sensors of a NASA space shuttle (UCI Statlog, as bundled with River). One record "
        "in 14 is labelled an anomaly. A sample of the events is shown.",
        [{str(name): value for name, value in record.items()} for record, _ in rows],
        [ANOMALY if label else NORMAL for _, label in rows],
    )


def traffic() -> Stream:
    seconds = np.arange(0, 12 * _DAY, _STEP)
    requests = 100 - 80 * np.cos(2 * np.pi * (seconds - 2 * _HOUR) / _DAY)
    labels = [NORMAL] * len(seconds)
    for type_, start, count, level in (
        (OutlierType.GLOBAL, 9 * _DAY + 10 * _HOUR, 1, 260),
        (OutlierType.LOCAL, 10 * _DAY + 3 * _HOUR, 1, 120),
        (OutlierType.COLLECTIVE, 11 * _DAY + 13 * _HOUR, 30, 30),
    ):
        incident = slice(start // _STEP, start // _STEP + count)
        requests[incident], labels[incident] = level, [type_] * count
    requests = np.random.default_rng(0).normal(requests, 3).round(1)
    return Stream(
        "Time series",
        "Requests every two minutes. The worker learns their daily cycle from nine days. Then "
        "come a spike, daytime traffic at night, and an outage at the peak.",
        [
            {"time": _FIRST_MIDNIGHT + second, "requests": value}
            for second, value in zip(seconds.tolist(), requests.tolist(), strict=True)
        ],
        labels,
        first_shown=9 * _DAY // _STEP,
    )
