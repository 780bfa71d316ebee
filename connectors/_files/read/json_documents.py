"""Finds the records in a JSON file that is one large object, as an API or pandas writes it."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

from stream_callout import RecordError

from ..._records.decode import envelopes
from ..._records.decode.envelopes.rows import header, points
from ..._records.decode.flat_json import decode_json
from ..._records.errors import InputError, quote
from ..._records.limits import MAX_DOCUMENT_BYTES, MAX_RECORD_BYTES
from ..._records.settings import FieldSettings
from ..._records.values.names import listed
from ..._records.values.roles import has_time_name
from .content import Items

_DEEPEST_KEY = 6
_MOST_MEMBERS = 64  # Of an object that is searched further. More are data, not structure.


class _Collection(NamedTuple):
    path: str
    size: int
    records: Iterable[object]


def read_documents(
    values: Iterator[bytes | None],
    part: str | None,
    fields: FieldSettings,
    note: Callable[[str], None],
) -> Items:
    """Number the records. A value that is alone, or too large to be one, is taken apart."""
    first = list(islice(filter(None, values), 2))
    count = 0
    for value in chain(first, values):
        if value is None:
            yield None
            continue
        records: Iterable[object] = [value]
        if value.startswith(b"{") and (len(first) == 1 or part or len(value) > MAX_RECORD_BYTES):
            records = _records(value, part, fields, note, is_alone=len(first) == 1)
        for record in records:
            count += 1
            yield count, record


def _records(
    data: bytes,
    part: str | None,
    fields: FieldSettings,
    note: Callable[[str], None],
    *,
    is_alone: bool,
) -> Iterable[object]:
    try:
        document = decode_json(data, MAX_DOCUMENT_BYTES)
        if not part and (entries := envelopes.from_producer(document, fields)) is not None:
            return entries
    except RecordError as error:
        if is_alone:
            raise InputError(error.reason) from None
        return [data]
    found = sorted(_collections(document, "", _DEEPEST_KEY), key=lambda each: -each.size)
    paths = [each.path for each in found if each.path]
    if part and part not in paths:
        raise InputError(f"--part: there are no records under {quote(part)}; try {listed(paths)}")
    if not found:
        return [data]
    best = next(each for each in found if not part or each.path == part)
    outside = [each for each in found if not f"{each.path}.".startswith(f"{best.path}.")]
    others = [each.path for each in outside if each.size > 1]
    if best.path and not part:
        beside = f", not those under {listed(others)}" if others else ""
        note(f"the records are those under {quote(best.path)}{beside}; see --part")
    return best.records


def _collections(value: object, path: str, depth: int) -> Iterator[_Collection]:
    if isinstance(value, list) and len(value) == 1:  # One result, which holds the table.
        inner = list(_collections(value[0], path, depth - 1)) if depth else []
        if any(each.size > 1 for each in inner):
            yield from inner
            return
    if isinstance(value, list) and value and all(isinstance(v, dict | list) for v in value[:8]):
        yield _Collection(path, len(value), _rows(value, value[0]))
    if not (isinstance(value, dict) and value and depth):
        return
    if table := _with_columns(value, path) or _side_by_side(value, path) or _keyed(value, path):
        yield table
        return
    if table := _by_name(value, path):
        yield table
    if len(value) <= _MOST_MEMBERS:
        for name, member in value.items():
            yield from _collections(member, f"{path}.{name}".removeprefix("."), depth - 1)


def _rows(rows: list[Any], names: object) -> Iterable[object]:
    """Rows that are lists get the names of a header, if `names` is one."""
    if not (isinstance(names, list) and names and all(isinstance(name, str) for name in names)):
        return rows
    body = (row for row in rows if row is not names)
    return (dict(zip(names, row, strict=False)) if isinstance(row, list) else row for row in body)


def _with_columns(value: dict[str, Any], path: str) -> _Collection | None:
    """`{"columns": [...], "data": [[...], ...]}`, perhaps with an `index`."""
    rows = next((value[key] for key in ("data", "values", "rows") if key in value), None)
    if not (isinstance(rows, list) and rows and isinstance(rows[0], list)):
        return None
    if not (names := header(value, len(rows[0]))):
        return None
    index = value.get("index")
    if isinstance(index, list) and len(index) == len(rows):
        pairs = zip(index, rows, strict=True)
        names, rows = ["index", *names], [[i, *r] if isinstance(r, list) else r for i, r in pairs]
    return _Collection(path, len(rows), _rows(rows, names))


def _side_by_side(value: dict[str, Any], path: str) -> _Collection | None:
    """`{"time": [...], "temperature": [...]}`"""
    lists = {name: item for name, item in value.items() if isinstance(item, list)}
    size = max(map(len, lists.values()), default=0)
    columns = {name: item for name, item in lists.items() if len(item) == size}
    if size < 2 or any(isinstance(item[0], dict | list) for item in columns.values()):
        return None
    if any(isinstance(item, dict) and len(item) > 1 for item in value.values()) and size < 8:
        return None
    rows = zip(*columns.values(), strict=True)
    return _Collection(path, size, (dict(zip(columns, row, strict=True)) for row in rows))


def _by_name(value: dict[str, Any], path: str) -> _Collection | None:
    """`{"cpu": [{"time": ...}, ...], "memory": [...]}`: series of one shape, under their names."""
    series = {name: points(value, name) or item for name, item in value.items()}
    firsts = [item[0] if isinstance(item, list) and item else None for item in series.values()]
    shapes = {frozenset(first) if isinstance(first, dict) else frozenset() for first in firsts}
    shape = shapes.pop()
    if shapes or len(series) < 2 or "series" in shape or not any(map(has_time_name, shape)):
        return None
    records = (
        {"series": name} | point if isinstance(point, dict) else point
        for name, own in series.items()
        for point in own
    )
    return _Collection(path, sum(map(len, series.values())), records)


def _keyed(value: dict[str, Any], path: str) -> _Collection | None:
    """Objects in an object, by row and then by column or the other way. Rows are the many."""
    members = list(value.values())
    if not all(isinstance(item, dict) and item.keys() == members[0].keys() for item in members):
        return None
    inner = members[0]
    if any(isinstance(cell, dict | list) for cell in inner.values()):
        return None
    if len(value) >= len(inner):
        return _Collection(path, len(value), ({"index": key} | row for key, row in value.items()))
    rows = ({"index": key} | {name: cells[key] for name, cells in value.items()} for key in inner)
    return _Collection(path, len(inner), rows)
