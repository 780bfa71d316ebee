"""Finds the records in a message. Each module here knows one producer's layout.

A module's `unwrap` gets each JSON object that has a key among its `MARKS`, and returns None for one
that is not its own. Its `parse` does the same for a line of text.
"""

from collections.abc import Mapping, Sequence
from types import ModuleType

import msgspec

from stream_callout import RecordError

from ...limits import MAX_MESSAGE_BYTES, MAX_RECORD_BYTES, TOO_LARGE, TOO_LARGE_A_MESSAGE
from ...settings import FieldSettings
from ..entry import Entry
from ..flat_json import Record, decode_json, flatten
from . import (
    access_log,
    cloudwatch,
    collectd,
    connect,
    debezium,
    format_3,
    lists,
    logfmt,
    otlp,
    prometheus,
    telegraf,
)

LINE_FORMATS = {
    "access-log": access_log.parse,
    "line-protocol": telegraf.parse,
    "logfmt": logfmt.parse,
}

_FORMER_PRODUCERS = {
    "Debezium": debezium,
    "Kafka Connect": connect,
    "Telegraf": telegraf,
    "OTLP": otlp,
    "CloudWatch": cloudwatch,
    "Prometheus": prometheus,
}
_PRODUCERS = _FORMER_PRODUCERS | {"collectd": collectd}
_MARKS = {mark for module in _PRODUCERS.values() for mark in module.MARKS}


def decode(value: object) -> object:
    """Read bytes as JSON, as OTLP in Protobuf or as a line of a log. Raises `RecordError`."""
    if type(value) is not bytes:
        return value
    if len(value) > MAX_MESSAGE_BYTES:
        raise RecordError(TOO_LARGE_A_MESSAGE)
    try:
        return decode_json(value, MAX_MESSAGE_BYTES)
    except RecordError:
        if (metrics := otlp.decode(value)) is not None:
            return metrics
        if len(value) > MAX_RECORD_BYTES:
            raise
        line = value.decode(errors="replace")
        for parse in LINE_FORMATS.values():
            if entry := parse(line):
                return entry
        raise


def unwrap(value: object, fields: FieldSettings, *, is_former: bool = False) -> list[Entry]:
    """Return the records of a message, decoded or not, each flat. Raises `RecordError`."""
    entries = _entries(decode(value), fields, _FORMER_PRODUCERS if is_former else _PRODUCERS)
    if is_large(value):
        sizes = (len(msgspec.json.encode(entry.record, enc_hook=str)) for entry in entries)
        if max(sizes) > MAX_RECORD_BYTES:
            raise RecordError(TOO_LARGE)
    return [flat(format_3.as_it_was(entry) if is_former else entry) for entry in entries]


def is_large(value: object) -> bool:
    """Return whether a message is past the limit for one record, and so has to hold several."""
    return type(value) is bytes and len(value) > MAX_RECORD_BYTES


def flat(entry: Entry) -> Entry:
    record, lengths = flatten(entry.record)
    return msgspec.structs.replace(entry, record=record, lengths=entry.lengths or lengths)


def from_producer(
    value: object, fields: FieldSettings, producers: Mapping[str, ModuleType] = _PRODUCERS
) -> list[Entry] | None:
    """Return the records of a message in one of the known layouts, or None."""
    if not isinstance(value, dict) or _MARKS.isdisjoint(value):
        return None
    for producer, module in producers.items():
        try:
            if not module.MARKS.isdisjoint(value):
                entries: list[Entry] | None = module.unwrap(value, fields)
                if entries is not None:
                    return entries
        except msgspec.ValidationError as error:
            raise RecordError(f"not as {producer} writes it: {error}") from None
    return None


def are_bare(messages: Sequence[Record], fields: FieldSettings) -> bool:
    """Return whether none of these messages, which have the same keys, is in a known layout."""
    if _MARKS.isdisjoint(messages[0]):
        return True
    try:
        return all(from_producer(message, fields) is None for message in messages)
    except RecordError:
        return False


def _entries(
    value: object, fields: FieldSettings, producers: Mapping[str, ModuleType]
) -> list[Entry]:
    """Lists may nest, as in a reply with metrics that have series that have points."""
    if isinstance(value, Entry):
        return [value]
    if (entries := from_producer(value, fields, producers)) is not None:
        return entries
    if (listed := lists.unwrap(value, fields)) is None:
        return [Entry(value)]
    entries = []
    for item in listed:
        is_object = isinstance(item.record, dict)
        inner = _entries(item.record, fields, producers) if is_object else [item]
        entries += [item] if inner[0].record is item.record and not inner[0].envelope else inner
    return entries
