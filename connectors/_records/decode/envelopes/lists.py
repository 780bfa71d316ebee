"""Records in an array, in an array under a key, or as the points that a series lists."""

import re

from ...errors import quote
from ...settings import FieldSettings
from ...values import roles
from ...values.names import is_named, plain, words
from ...values.numbers import to_number
from ...values.roles import Role
from ..entry import Entry, Envelope
from ..flat_json import Record, flatten
from . import rows

_ARRAY = Envelope("each object of an array is a record; see --features")
_POINTS = Envelope("each point of a series is a record; see --features")
_BY_POSITION = re.compile(r"\d+\.")  # As in `0.clicks`, which says that the array is one record.
_DEEPEST_KEY = 3
_PAGING_WORDS = {
    *("page", "pages", "limit", "offset", "cursor", "next", "took", "version", "batch"),
    *("pagination", "paging", "meta", "metadata"),
}
_COUNTING_WORDS = {"count", "size", "length", "total", "n"}
_SERIES_WORDS = {"interval", "step", "period", "resolution", "index", "count", "length", "points"}


def unwrap(message: object, fields: FieldSettings) -> list[Entry] | None:
    if isinstance(message, list):
        if not message:
            return [Entry({}, action="skip")]
        named = *fields.features, *fields.exclude, fields.id_field or "", fields.time_field or ""
        if any(map(_BY_POSITION.match, named)) or not holds_objects(message):
            return None
        return [Entry(item, _ARRAY) for item in message]
    if not isinstance(message, dict):
        return None
    return _points(message, fields) or _under_a_key(message, fields)


def _under_a_key(message: Record, fields: FieldSettings) -> list[Entry] | None:
    found: dict[str, list[object]] = {}
    outer: Record = {}
    _take_apart(message, "", found, outer, _DEEPEST_KEY)
    found = {p: items for p, items in found.items() if not is_named(p, fields.exclude)}
    filled = [path for path, items in found.items() if items] or list(found)
    if len(filled) != 1:
        return None
    path, items = filled[0], found[filled[0]]
    is_paged = any(map(_is_paging, outer))
    shared = {
        name: value
        for name, value in outer.items()
        if not _is_about_the_list(name, value, len(items), is_paged=is_paged)
    }
    if not items:
        return None if Role.FEATURE in _roles(shared) else [Entry({}, action="skip")]
    if not _are_the_records(items, shared, outer, fields):
        return None
    envelope = Envelope(f"the records are those under {quote(path)}; see --features")
    return [Entry(shared | item if isinstance(item, dict) else item, envelope) for item in items]


def _points(message: Record, fields: FieldSettings) -> list[Entry] | None:
    """Return the points of a series, each with its labels.

    An object with measures of its own is a record.
    """
    lists = [name for name, value in message.items() if isinstance(value, list)]
    points = next(filter(None, (rows.points(message, name) for name in lists)), None)
    if not points:
        return None
    around = flatten({name: value for name, value in message.items() if name not in lists})[0]
    is_asked_whole = any(is_named(asked, [*lists, *around]) for asked in fields.features)
    if is_asked_whole or any(is_named(name, fields.exclude) for name in lists):
        return None
    labels = {}
    for name, value in around.items():
        role = roles.recognise(name, [value], ".")
        if role is Role.ID or (role is not Role.TIME and isinstance(value, str)):
            labels[name] = value
        elif role is Role.FEATURE and value is not None and _SERIES_WORDS.isdisjoint(words(name)):
            return None
    if not any(map(_has_measure, points)):
        return None
    return [Entry(labels | p if isinstance(p, dict) else p, _POINTS) for p in points]


def _has_measure(point: object) -> bool:
    """Return whether a point has a number beside its time."""
    return isinstance(point, dict) and any(_has_number(v) for k, v in point.items() if k != "time")


def _are_the_records(
    items: list[object], shared: Record, outer: Record, fields: FieldSettings
) -> bool:
    """An order with a total is one record. Readings with their own times are many."""
    first = items[0] if isinstance(items[0], dict) else {}
    for names, verdict in ((first, True), (outer, False)):
        if any(is_named(name, fields.features) for name in names):
            return verdict
    is_wrapper = Role.FEATURE not in _roles(shared)
    has_own_time = _has_time(first) and not _has_time(shared)
    return (is_wrapper or has_own_time) and any(map(_has_number, items))


def _has_time(value: object, name: str = "") -> bool:
    if isinstance(value, dict):
        return any(_has_time(item, str(key)) for key, item in value.items())
    if isinstance(value, list):
        return any(_has_time(item, name) for item in value[:1])
    return roles.recognise(name, [value], ".") is Role.TIME


def _roles(record: Record) -> set[Role]:
    return {roles.recognise(name, [value], ".") for name, value in record.items()}


def holds_objects(items: list[object]) -> bool:
    return 2 * sum(isinstance(item, dict) for item in items) >= len(items)


def _take_apart(
    parent: Record, prefix: str, found: dict[str, list[object]], outer: Record, depth: int
) -> None:
    for name, value in parent.items():
        if isinstance(value, list) and holds_objects(value):
            found[f"{prefix}{name}"] = value
        elif isinstance(value, dict) and depth > 1:
            _take_apart(value, f"{prefix}{name}.", found, outer, depth - 1)
        elif isinstance(value, list):
            outer[f"{prefix}{name}"] = value[0] if value else None
        elif value is not None:
            outer[f"{prefix}{name}"] = value


def _is_paging(name: str) -> bool:
    return not _PAGING_WORDS.isdisjoint(words(name.replace(".", " ")))


def _is_about_the_list(name: str, value: object, length: int, *, is_paged: bool) -> bool:
    if _COUNTING_WORDS.intersection(words(name)) and type(value) is int:
        return is_paged or (value == length and "total" not in words(name))
    return _is_paging(name) or (plain(name) in ("status", "code") and value in (0, 200))


def _has_number(value: object) -> bool:
    if isinstance(value, dict):
        return any(map(_has_number, value.values()))
    if isinstance(value, list):
        return any(map(_has_number, value[:1]))
    return not isinstance(value, bool) and to_number(value) is not None
