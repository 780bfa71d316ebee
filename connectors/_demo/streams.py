"""The two streams of the demo, with labels that the worker never sees."""

from dataclasses import dataclass

from river.datasets import Shuttle
from stream_callout._synthetic import COLLECTIVE, GLOBAL, LOCAL, gaussian_testbed

from stream_callout import OutlierType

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
    points, labels = gaussian_testbed(seed=0)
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
        "in 14 is an anomaly, so only a few of the events are shown.",
        [record for record, _ in rows],
        [ANOMALY if label else NORMAL for _, label in rows],
    )
