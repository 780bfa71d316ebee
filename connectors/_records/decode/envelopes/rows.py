"""Tables that JSON spells without objects: rows that are lists, or columns side by side."""

from itertools import pairwise
from typing import Any

from ...values import roles
from ...values.numbers import to_number
from ...values.times import is_date, is_epoch
from ..flat_json import Record

_HEADER_KEYS = ("columns", "labels", "fields", "headers")
_MOMENTS_KEYS = {"timestamps", "times", "time", "dates"}


def header(parent: Record, width: int) -> list[str] | None:
    """Return the names that an object gives to its columns, bare or as `{"name": ...}`."""
    for names in map(parent.get, _HEADER_KEYS):
        if isinstance(names, list) and len(names) == width:
            names = [name.get("name") if isinstance(name, dict) else name for name in names]
            if all(isinstance(name, str) for name in names):
                return names
    return None


def points(parent: Record, name: str) -> list[Any] | None:
    """Return a member that lists the points of a series, as objects.

    Each point must have a time.
    """
    items = parent[name]
    if not (isinstance(items, list) and items):
        return None
    if name in _MOMENTS_KEYS and _is_moment(items[0]):
        lists = {k: v for k, v in parent.items() if isinstance(v, list) and len(v) == len(items)}
        names = ["time" if k == name else "value" if k == "values" else k for k in lists]
        rows: list[Any] = list(map(list, zip(*lists.values(), strict=True)))
    elif isinstance(items[0], list) and any(map(_is_moment, items[0])):
        names, rows = header(parent, len(items[0])) or _pair_names(items), items
    else:
        return None
    if len(names) < 2:
        return None
    return [dict(zip(names, row, strict=False)) if isinstance(row, list) else row for row in rows]


def _pair_names(pairs: list[Any]) -> list[str]:
    """Most put the time first, and Graphite the value. A count of bytes can look like a time."""
    pairs = [pair for pair in pairs[: roles.SHORTEST_RUN] if isinstance(pair, list)]
    if any(len(pair) != 2 for pair in pairs):
        return []
    firsts, seconds = ([pair[column] for pair in pairs] for column in (0, 1))
    is_first = all(map(_is_moment, firsts))
    if is_first and all(map(_is_moment, seconds)):
        is_first = _kinds_of_step(firsts) <= _kinds_of_step(seconds)
    return ["time", "value"] if is_first else ["value", "time"]


def _kinds_of_step(values: list[Any]) -> int:
    """A clock has one. What stands still is no clock."""
    numbers = [to_number(value) or 0 for value in values]
    return len({b - a for a, b in pairwise(numbers) if a != b}) or len(values)


def _is_moment(value: object) -> bool:
    return is_date(value) or is_epoch(to_number(value) or 0)
