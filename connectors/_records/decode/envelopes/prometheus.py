"""Replies of Prometheus's `query` and `query_range`."""

import re
from typing import Any

from msgspec import Struct, convert

from stream_callout import RecordError

from ...errors import quote
from ...settings import FieldSettings
from ..entry import Entry, Kind
from ..flat_json import Record
from .points import by_time, histogram, metrics_envelope, series

MARKS = {"data", "resultType", "errorType"}

_ENVELOPE = metrics_envelope("a reply of Prometheus")
_METRIC_NAME = re.compile(r"[\w.]+")  # With a colon it is a recording rule's, and may be a rate.


class _Series(Struct):
    metric: dict[str, str] = {}
    values: list[tuple[Any, Any]] = []
    value: tuple[Any, Any] | None = None
    histograms: list[tuple[Any, Record]] = []
    histogram: tuple[Any, Record] | None = None


def unwrap(message: Record, _: FieldSettings) -> list[Entry] | None:
    if message.get("status") == "error" and "errorType" in message:
        raise RecordError(f"Prometheus replied with an error: {quote(message.get('error'))}")
    data = message.get("data", message)
    if not (isinstance(data, dict) and "resultType" in data and "result" in data):
        return None
    result = [{"value": data["result"]}] if data["resultType"] == "scalar" else data["result"]
    return by_time(entry for one in convert(result, list[_Series]) for entry in _entries(one))


def _entries(one: _Series) -> list[Entry]:
    samples = one.values if one.value is None else [one.value]
    histograms = one.histograms if one.histogram is None else [one.histogram]
    points = [(time, {"value": _finite(value)}) for time, value in samples]
    points += [(time, histogram(h.get("count"), h.get("sum"))) for time, h in histograms]
    name = one.metric.pop("__name__", "")  # A function such as `rate` drops it.
    is_total = _METRIC_NAME.fullmatch(name) and (histograms or name.endswith("_total"))
    return series(_ENVELOPE, name, one.metric, points, Kind.TOTAL if is_total else None)


def _finite(value: object) -> object:
    """A query that divides by zero gives these, and means that there is no value."""
    return None if value in ("+Inf", "-Inf") else value
