"""Replies of CloudWatch's `GetMetricStatistics` and `GetMetricData`, and its metric streams."""

from collections import Counter
from typing import Any

from msgspec import Struct, convert, structs

from stream_callout import RecordError

from ...errors import quote
from ...settings import FieldSettings
from ...values.roles import Role
from ..entry import Entry, series_name
from ..flat_json import Record
from .points import by_time, metrics_envelope, series

MARKS = {"Datapoints", "MetricDataResults", "metric_stream_name"}

_ENVELOPE = metrics_envelope("CloudWatch metrics")
_STREAM = structs.replace(
    _ENVELOPE, roles={"": Role.MODEL, "timestamp": Role.TIME, "value": Role.FEATURE}
)


class _Statistics(Struct, rename="pascal"):
    datapoints: list[Record]
    label: str | None = None


class _Result(Struct, rename="pascal"):
    timestamps: list[Any] = []
    values: list[Any] = []
    id: str = ""
    label: str | None = None


class _Streamed(Struct):
    metric_name: str
    timestamp: Any
    value: Record
    namespace: str = ""
    account_id: str = ""
    region: str = ""
    dimensions: Record = {}


def unwrap(message: Record, _: FieldSettings) -> list[Entry] | None:
    if isinstance(message.get("Datapoints"), list) and "Label" in message:
        reply = convert(message, _Statistics)
        points = [(point.get("Timestamp"), _statistics(point)) for point in reply.datapoints]
        return by_time(series(_ENVELOPE, reply.label or "", {}, points))
    if "MetricDataResults" in message:
        return by_time(_results(convert(message["MetricDataResults"], list[_Result])))
    if "metric_stream_name" in message:
        one = convert(message, _Streamed)
        labels = {"account_id": one.account_id, "region": one.region, **one.dimensions}
        name = series_name(f"{one.namespace}/{one.metric_name}", sorted(labels.items()))
        return [Entry(message, _STREAM, name)]
    return None


def _statistics(point: Record) -> Record:
    return {name: value for name, value in point.items() if name not in ("Timestamp", "Unit")}


def _results(results: list[_Result]) -> list[Entry]:
    """A label names a series, unless several queries have it. Pages repeat both label and id."""
    queries = Counter(label for label, _ in {(result.label, result.id) for result in results})
    entries = []
    for result in results:
        metric = result.label or result.id
        if len(result.timestamps) != len(result.values):
            raise RecordError(f"{quote(metric)} does not have one value for each timestamp")
        labels = {"id": result.id} if result.label and queries[result.label] > 1 else {}
        values = ({"value": value} for value in result.values)
        entries += series(_ENVELOPE, metric, labels, zip(result.timestamps, values, strict=True))
    return entries
