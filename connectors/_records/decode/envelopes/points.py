"""The one shape that the points of all metric systems are given."""

import math
from collections.abc import Iterable, Mapping

from ...values.numbers import to_number
from ...values.roles import Role
from ...values.times import to_seconds
from ..entry import Entry, Envelope, Kind, series_name

_ROLES = dict.fromkeys(("metric", "scope", "labels"), Role.MODEL)
_ROLES |= {"time": Role.TIME, "": Role.FEATURE}

Point = tuple[object, Mapping[str, object]]  # A time, and the values at that time by name.


def metrics_envelope(what: str) -> Envelope:
    return Envelope(f"read as {what}", _ROLES, "metric and set of labels")


def series(
    envelope: Envelope,
    metric: str,
    labels: Mapping[str, object],
    points: Iterable[Point],
    kind: Kind | None = None,
) -> list[Entry]:
    name = series_name(metric, sorted(labels.items())) or None
    shared = {"metric": metric, **{f"labels.{label}": value for label, value in labels.items()}}
    return [Entry({"time": t, **shared, **own}, envelope, name, kind=kind) for t, own in points]


def histogram(count: object, sum_: object) -> dict[str, object]:
    """Slower requests show in the mean, while the count and the sum also move with the traffic."""
    size, total = to_number(count), to_number(sum_)
    mean = total / size if size and total is not None else math.nan
    return {"count": count, "sum": sum_, "mean": None if math.isnan(mean) else mean}


def by_time(entries: Iterable[Entry]) -> list[Entry]:
    """A reply lists its points newest first, series by series, or in no order at all."""
    return sorted(entries, key=_seconds) or [Entry({}, action="skip")]


def _seconds(entry: Entry) -> float:
    try:
        seconds = to_seconds(entry.record["time"])
    except (ValueError, OverflowError):
        return math.inf  # It is rejected later, with the reason.
    return math.inf if math.isnan(seconds) else seconds
