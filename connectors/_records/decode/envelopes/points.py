"""The one shape that the points of all metric systems are given."""

import math
from collections.abc import Iterable, Mapping

from ...values.roles import Role
from ...values.times import to_seconds
from ..entry import Entry, Envelope, series_name

_ROLES = {"metric": Role.MODEL, "labels": Role.MODEL, "time": Role.TIME, "": Role.FEATURE}

Point = tuple[object, Mapping[str, object]]  # A time, and the values at that time by name.


def metrics_envelope(what: str) -> Envelope:
    return Envelope(f"read as {what}", _ROLES, "metric and set of labels")


def series(
    envelope: Envelope, metric: str, labels: Mapping[str, object], points: Iterable[Point]
) -> list[Entry]:
    name = series_name(metric, sorted(labels.items())) or None
    shared = {"metric": metric, **{f"labels.{label}": value for label, value in labels.items()}}
    return [Entry({"time": time, **shared, **values}, envelope, name) for time, values in points]


def by_time(entries: Iterable[Entry]) -> list[Entry]:
    """A reply lists its points newest first, series by series, or in no order at all."""
    return sorted(entries, key=_seconds) or [Entry({}, action="skip")]


def _seconds(entry: Entry) -> float:
    try:
        seconds = to_seconds(entry.record["time"])
    except (ValueError, OverflowError):
        return math.inf  # It is rejected later, with the reason.
    return math.inf if math.isnan(seconds) else seconds
