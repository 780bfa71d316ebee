"""OpenTelemetry's metrics, as OTLP in JSON or in Protobuf."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from msgspec import Struct, convert, field

from stream_callout import RecordError

from ...settings import FieldSettings
from ...values.numbers import to_number
from ..entry import Entry, Kind
from ..flat_json import Record
from .points import by_time, histogram, metrics_envelope, series

MARKS = {"resourceMetrics", "resource_metrics"}

_ENVELOPE = metrics_envelope("OTLP metrics")
_NO_RECORDED_VALUE = 1
_TEMPORALITIES: dict[int | str, Kind] = {
    1: Kind.DELTA,
    "AGGREGATION_TEMPORALITY_DELTA": Kind.DELTA,
    2: Kind.TOTAL,
    "AGGREGATION_TEMPORALITY_CUMULATIVE": Kind.TOTAL,
}
_FIRST_FIELD = re.compile(rb"\x0a([\x80-\xff]{0,4}[\x00-\x7f])")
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
    start_time_unix_nano: Any = None
    time_unix_nano: Any = None
    as_double: Any = None
    as_int: Any = None
    count: Any = 0  # Protobuf leaves out a zero.
    sum: Any = None
    flags: int = 0


class _Data(Struct, rename="camel"):
    data_points: list[_Point] = []
    aggregation_temporality: int | str = 0
    is_monotonic: bool = False


class _Metric(Struct, rename="camel"):
    name: str = ""
    gauge: _Data | None = None
    sum: _Data | None = None
    histogram: _Data | None = None
    exponential_histogram: _Data | None = None
    summary: _Data | None = None


class _Library(Struct):
    name: str = ""


class _Scope(Struct):
    scope: _Library = field(default_factory=_Library)
    metrics: list[_Metric] = []


class _Resource(Struct, rename="camel"):
    resource: _Labelled = field(default_factory=_Labelled)
    scope_metrics: list[_Scope] = []


def decode(data: bytes) -> Record | None:
    """Return what the JSON of an OTLP message in Protobuf would hold, or None if it is none."""
    if not _has_only_resources(data):
        return None
    try:
        from google.protobuf.json_format import MessageToDict
        from google.protobuf.message import DecodeError
        from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData
    except ImportError:
        raise RecordError('this looks like OTLP in Protobuf: install the extra "otlp"') from None
    with suppress(DecodeError):
        message = MetricsData.FromString(data)
        scopes = (scope for owner in message.resource_metrics for scope in owner.scope_metrics)
        if all(metric.name for scope in scopes for metric in scope.metrics):
            return MessageToDict(message)
    raise RecordError("this is Protobuf, but not OTLP metrics; logs and traces are not read")


def _has_only_resources(data: bytes) -> bool:
    """Return whether the bytes are field 1 again and again, each time with its length."""
    at = 0
    while match := _FIRST_FIELD.match(data, at):
        at = match.end() + sum((byte & 0x7F) << 7 * n for n, byte in enumerate(match[1]))
    return 0 < at == len(data)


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
        for entry in _entries(metric, scope.scope.name, owner.resource.labels)
    )


def _entries(metric: _Metric, scope: str, shared: Record) -> Iterator[Entry]:
    numbers = metric.gauge or metric.sum
    data = numbers or metric.histogram or metric.exponential_histogram or metric.summary
    if not data:
        return
    for point in data.data_points:
        number = point.as_int if point.as_double is None else point.as_double
        values = {"value": number} if numbers else histogram(point.count, point.sum)
        kind = _kind(metric, data)
        if point.flags & _NO_RECORDED_VALUE:
            values, kind = dict.fromkeys(values), Kind.END
        values |= {"scope": scope} if scope else {}
        points = [(point.time_unix_nano, values)]
        [entry] = series(_ENVELOPE, metric.name, shared | point.labels, points, kind)
        entry.since, entry.scope = (to_number(point.start_time_unix_nano or 0) or 0) / 1e9, scope
        yield entry


def _kind(metric: _Metric, data: _Data) -> Kind | None:
    """A running sum that may fall, such as the length of a queue, is a level like a gauge's."""
    kind = Kind.TOTAL if metric.summary else _TEMPORALITIES.get(data.aggregation_temporality)
    is_level = metric.gauge or (metric.sum and kind is Kind.TOTAL and not data.is_monotonic)
    return Kind.GAUGE if is_level else kind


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
