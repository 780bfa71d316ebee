"""collectd's JSON. `lists` takes apart the array that it comes in."""

import re

from ...settings import FieldSettings
from ...values.roles import Role
from ..entry import Entry, Envelope, series_name
from ..flat_json import Record

MARKS = {"dsnames"}

_LABELS = ("host", "plugin_instance", "type", "type_instance")
# `dstypes` declares nothing: under `StoreRates`, a `derive` is sent as its rate.
_ENVELOPE = Envelope(
    "read as collectd's values",
    {"": Role.ENVELOPE, "time": Role.TIME, "values": Role.FEATURE}
    | dict.fromkeys(("plugin", *_LABELS), Role.MODEL),
    "host, plugin and type",
)
_BY_POSITION = re.compile(r"values\.\d+")


def unwrap(message: Record, fields: FieldSettings) -> list[Entry] | None:
    names, values = message["dsnames"], message.get("values")
    if not (isinstance(names, list) and isinstance(values, list) and len(names) == len(values)):
        return None
    if not any(map(_BY_POSITION.fullmatch, (*fields.features, *fields.exclude))):
        message = message | {"values": dict(zip(map(str, names), values, strict=True))}
    labels = [(name, message[name]) for name in _LABELS if message.get(name)]
    return [Entry(message, _ENVELOPE, series_name(message.get("plugin"), labels) or None)]
