"""From JSON bytes to one flat mapping of dotted paths to values."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import repeat
from operator import itemgetter
from typing import Any, TypeGuard

import msgspec

from stream_callout import RecordError

from ..limits import MAX_DEPTH, MAX_FIELDS, MAX_RECORD_BYTES, TOO_DEEP, TOO_MANY_FIELDS, too_large
from ..values.numbers import to_number

Record = dict[str, Any]

_PLAIN_NUMBERS = {int, float}
_PLAIN_VALUES = {str, *_PLAIN_NUMBERS}
_decode = msgspec.json.Decoder().decode
_STRING_OR_NON_FINITE = re.compile(rb'"(?:[^"\\]|\\.)*+"?|(NaN|-?Infinity)')


def decode_json(data: bytes, most_bytes: int = MAX_RECORD_BYTES) -> object:
    """Decode one record, or raise `RecordError`."""
    if len(data) > most_bytes:
        raise RecordError(too_large(most_bytes))
    try:
        try:
            value = _decode(data)
        except msgspec.DecodeError:
            value = _decode(_standard_json(data))
    except RecursionError:
        raise RecordError(TOO_DEEP) from None
    except UnicodeDecodeError:
        raise RecordError("not JSON: the bytes are not UTF-8") from None
    except msgspec.DecodeError as error:
        cause = str(error).removeprefix("JSON is malformed: ")
        raise RecordError(f"not JSON: {cause}" if data.strip() else "the record is empty") from None
    if data.count(b"{") + data.count(b"[") > MAX_DEPTH and _is_too_deep(value):
        raise RecordError(TOO_DEEP)
    return value


def decode_objects(values: Sequence[Any]) -> Sequence[Record] | None:
    """Return the values decoded, or None unless all are objects."""
    if set(map(type, values)) == {bytes}:
        with suppress(RecordError):
            values = list(map(decode_json, values))
    return values if set(map(type, values)) == {dict} else None


def _standard_json(data: bytes) -> bytes:
    """Drop a byte-order mark, and quote the NaN and Infinity that Python's encoder writes."""
    return _STRING_OR_NON_FINITE.sub(
        lambda match: b'"%s"' % match[1] if match[1] else match[0],
        data.removeprefix(b"\xef\xbb\xbf"),
    )


def _is_too_deep(value: object) -> bool:
    level = [value]
    for _ in range(MAX_DEPTH):
        level = [
            child
            for parent in level
            if isinstance(parent, dict | list)
            for child in (parent.values() if isinstance(parent, dict) else parent)
        ]
    return any(isinstance(item, dict | list) for item in level)


def _is_vector(items: list[object]) -> bool:
    return bool(items) and (
        _PLAIN_NUMBERS.issuperset(map(type, items)) or all(map(_is_number, items))
    )


def _is_number(item: object) -> bool:
    return to_number(item) is not None and not isinstance(item, bool)


def _is_flat(value: object) -> TypeGuard[Record]:
    if type(value) is not dict or len(value) > MAX_FIELDS:
        return False
    return _PLAIN_VALUES.issuperset(map(type, value.values())) and {*map(type, value)} == {str}


def flatten(value: object) -> tuple[Record, dict[str, int]]:
    """Return a record's values by dotted path, and the length of each vector among them.

    A list of numbers is a vector, whose items are `path.0`, `path.1` and so on. Other lists stay
    whole. A record that is one bare value gets the field name `value`.
    """
    if _is_flat(value):
        return dict(value), {}
    flat: Record = {}
    lengths: dict[str, int] = {}

    def add(fields: Iterable[tuple[Any, object]], prefix: str, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise RecordError(TOO_DEEP)
        for name, item in fields:
            path = f"{prefix}{name}"
            if type(item) in _PLAIN_VALUES:
                flat[path] = item
            elif isinstance(item, dict):
                add(item.items(), f"{path}.", depth + 1)
            elif isinstance(item, list) and _is_vector(item):
                lengths[path] = len(item)
                add(enumerate(item), f"{path}.", depth + 1)
            else:
                flat[path] = item

    if isinstance(value, list):
        lengths[""] = len(value)
        value = dict(enumerate(value))
    add(value.items() if isinstance(value, dict) else [("value", value)], "", 1)
    if len(flat) > MAX_FIELDS:
        raise RecordError(TOO_MANY_FIELDS)
    return flat, lengths


def flatten_alike(objects: Sequence[Record]) -> list[Record] | None:
    """Return what `flatten` gives for each, a field at a time. None unless all have one shape."""
    columns: dict[str, Sequence[Any]] = {}

    def add(parents: Sequence[Any], prefix: str) -> bool:
        first = parents[0]
        if set(map(len, parents)) != {len(first)} or prefix.count(".") >= MAX_DEPTH:
            return False
        for name in first if type(first) is dict else range(len(first)):
            cells = list(map(itemgetter(name), parents))
            types = set(map(type, cells))
            if type(first) is list and not types <= _PLAIN_NUMBERS:
                return False
            if dict not in types and list not in types:
                columns[f"{prefix}{name}"] = cells
            elif not (len(types) == 1 and cells[0] and add(cells, f"{prefix}{name}.")):
                return False
        return True

    with suppress(KeyError):
        if add(objects, "") and len(columns) <= MAX_FIELDS:
            return list(
                map(dict, map(zip, repeat(list(columns)), zip(*columns.values(), strict=True)))
            )
    return None
