"""Telegraf's JSON and line protocol. `lists` takes apart its batches, under `metrics`."""

import re

from ...settings import FieldSettings
from ...values.roles import Role
from ..entry import Entry, Envelope, series_name
from ..flat_json import Record

MARKS = {"fields"}

_ENVELOPE = Envelope(
    "read as Telegraf metrics",
    {"name": Role.MODEL, "tags": Role.MODEL, "timestamp": Role.TIME},
    "name and set of tags",
)
_KEYS = {"name", "tags", "fields", "timestamp"}
_NAME = r"(?:[^\s,=\\]|\\.)++"
_VALUE = r'"(?:[^"\\]|\\.)*+"|[^\s,"]++'
_PAIR = re.compile(rf"({_NAME})=({_VALUE})")
_TAG = re.compile(rf",({_NAME})=({_NAME})")
_LINE = re.compile(
    rf"(?P<name>{_NAME})(?P<tags>(?:{_TAG.pattern})*+)"
    rf" (?P<fields>(?:{_PAIR.pattern},?)++) (?P<time>[0-9]{{10,19}})"
)
_ESCAPE = re.compile(r'\\([ ,="\\])')


def unwrap(message: Record, _: FieldSettings) -> list[Entry] | None:
    name, tags = message.get("name"), message.get("tags") or {}
    is_metric = isinstance(message.get("fields"), dict) and message.keys() <= _KEYS
    if not (is_metric and isinstance(name, str) and isinstance(tags, dict)):
        return None
    return [Entry(message, _ENVELOPE, series_name(name, sorted(tags.items())))]


def parse(line: str) -> Entry | None:
    if not (match := _LINE.fullmatch(line.strip())):
        return None
    name = _unescaped(match["name"])
    tags = {_unescaped(tag): _unescaped(value) for tag, value in _TAG.findall(match["tags"])}
    values = {_unescaped(field): _value(text) for field, text in _PAIR.findall(match["fields"])}
    message = {"name": name, "tags": tags, "fields": values, "timestamp": int(match["time"])}
    return Entry(message, _ENVELOPE, series_name(name, sorted(tags.items())))


def _value(text: str) -> str:
    """A number stays text, as in a table, but without the `i` or `u` of an integer."""
    if text.startswith('"'):
        return _unescaped(text[1:-1])
    return text[:-1] if text.endswith(("i", "u")) else text


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(r"\1", text)
