"""The two streams of the demo, with labels that the worker never sees."""

from dataclasses import dataclass

from river.datasets import Shuttle

from stream_callout import OutlierType
from stream_callout._synthetic import COLLECTIVE, GLOBAL, LOCAL, gaussian_testbed

NORMAL, ANOMALY = "normal", "anomaly"

_TYPES = {GLOBAL: OutlierType.GLOBAL, LOCAL: OutlierType.LOCAL, COLLECTIVE: OutlierType.COLLECTIVE}


@dataclass(frozen=True)
class Stream:
    """A label is `NORMAL`, an outlier's type, or `ANOMALY` where the type is not known."""

    name: str
    about: str
    records: list[dict[str, float]]
    labels: list[str]


def generated() -> Stream:
    points, labels = gaussian_testbed(seed=3)  # Its micro-clusters all begin as global outliers.
    return Stream(
        "Generated stream",
        "Five clusters in the plane, with outliers of all three types. Watch a global outlier "
        "turn collective when others like it arrive.",
        [{"x": round(x, 1), "y": round(y, 1)} for x, y in points.tolist()],
        [_TYPES.get(label, NORMAL) for label in labels.tolist()],
    )


def shuttle() -> Stream:
    rows = list(Shuttle())
    return Stream(
        "Shuttle",
        "Nine sensors of a NASA space shuttle (UCI Statlog, as bundled with River). One record "
        "in 14 is labelled an anomaly. A sample of the events is shown.",
        [record for record, _ in rows],
        [ANOMALY if label else NORMAL for _, label in rows],
    )
