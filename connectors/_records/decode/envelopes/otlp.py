"""OpenTelemetry's metrics, as OTLP JSON or decoded from Protobuf."""

import re
from collections.abc import Iterator
from typing import Any

from msgspec import Struct, convert, field

from ...settings import FieldSettings
from ..entry import Entry
from ..flat_json import Record
from .points import by_time, metrics_envelope, series

MARKS = {"resourceMetrics", "resource_metrics"}

_ENVELOPE = metrics_envelope("OTLP metrics")
_NO_RECORDED_VALUE = 1
_SNAKE_JOINT = re.compile(r"_(.)")


class _Attribute(Struct):
    key: str = ""
    value: Record = {}


class _Labelled(Struct, rename="camel"):
    attributes: list[_Attribute] = []

    @property
    def labels(self) -> Record:
        return {one.key: next(iter(one.value.values()), "") for one in self.attributes}


class _Point(_Labelled):
    time_unix_nano: Any = None
    as_double: Any = None
    as_int: Any = None
    count: Any = 0  # Protobuf leaves out a zero.
    sum: Any = None
    flags: int = 0


class _Data(Struct, rename="camel"):
    data_points: list[_Point] = []


class _Metric(Struct, rename="camel"):
    name: str = ""
    gauge: _Data | None = None
    sum: _Data | None = None
    histogram: _Data | None = None
    exponential_histogram: _Data | None = None
    summary: _Data | None = None


class _Scope(Struct):
    metrics: list[_Metric] = []


class _Resource(Struct, rename="camel"):
    resource: _Labelled = field(default_factory=_Labelled)
    scope_metrics: list[_Scope] = []


def unwrap(message: Record, _: FieldSettings) -> list[Entry] | None:
    if "resource_metrics" in message:
        message = _in_camel_case(message)
    if "resourceMetrics" not in message:
        return None
    return by_time(
        entry
        for owner in convert(message["resourceMetrics"], list[_Resource])
        for scope in owner.scope_metrics
        for metric in scope.metrics
        for entry in _entries(metric, owner.resource.labels)
    )


def _entries(metric: _Metric, shared: Record) -> Iterator[Entry]:
    numbers = metric.gauge or metric.sum
    data = numbers or metric.histogram or metric.exponential_histogram or metric.summary
    for point in data.data_points if data else ():
        if numbers:
            values = {"value": point.as_int if point.as_double is None else point.as_double}
        else:
            values = {"count": point.count, "sum": point.sum}
        if point.flags & _NO_RECORDED_VALUE:
            values = dict.fromkeys(values)
        labels = shared | point.labels
        yield from series(_ENVELOPE, metric.name, labels, [(point.time_unix_nano, values)])


def _in_camel_case(value: Any) -> Any:
    """A Protobuf message from a registry keeps the names of its .proto file."""
    if isinstance(value, list):
        return list(map(_in_camel_case, value))
    if not isinstance(value, dict):
        return value
    return {
        _SNAKE_JOINT.sub(lambda joint: joint[1].upper(), name): _in_camel_case(item)
        for name, item in value.items()
    }
