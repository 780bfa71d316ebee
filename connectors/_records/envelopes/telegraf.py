"""Telegraf's JSON. Its batches are lists under `metrics`, which `lists` takes apart."""

from ..decoding import Record
from ..entry import Entry, Envelope, series_name
from ..roles import Role
from ..settings import FieldSettings

MARKS = {"fields"}

_ENVELOPE = Envelope(
    "read as Telegraf metrics",
    {"name": Role.MODEL, "tags": Role.MODEL, "timestamp": Role.TIME},
    "name and set of tags",
)
_KEYS = {"name", "tags", "fields", "timestamp"}


def unwrap(message: Record, _: FieldSettings) -> list[Entry] | None:
    name, tags = message.get("name"), message.get("tags") or {}
    is_metric = isinstance(message.get("fields"), dict) and message.keys() <= _KEYS
    if not (is_metric and isinstance(name, str) and isinstance(tags, dict)):
        return None
    return [Entry(message, _ENVELOPE, series_name(name, sorted(tags.items())))]
