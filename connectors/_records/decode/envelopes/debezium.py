"""Debezium's change events. The row after a change is the record, and replaces the one before."""

import zlib
from base64 import b64encode
from functools import lru_cache

from stream_callout import RecordError

from ...settings import FieldSettings
from ...values import roles
from ...values.names import plain, split
from ...values.roles import Role
from ..entry import Entry, Envelope, GuessedKey, Id, escaped
from ..flat_json import Record, decode_json
from . import connect

MARKS = {"op", "ddl", "payload", "__op", "__deleted"}

_BY_KEY = "by their key, or else --id-field"
_ENVELOPES = {
    prefix: Envelope(
        f"read as Debezium changes, which replace and delete rows {_BY_KEY}",
        {"": Role.ENVELOPE, f"{prefix}after": None, f"{prefix}source.ts_ms": Role.TIME},
        "table",
    )
    for prefix in ("", "payload.")
}
_WRITES = ("c", "r", "u")
# Stands for a large value that an update has left as it was: as text, as bytes, and in an array.
_UNCHANGED = "__debezium_unavailable_value"
_PLACEHOLDERS = (
    _UNCHANGED,
    b64encode(_UNCHANGED.encode()).decode(),
    [_UNCHANGED],
    [*_UNCHANGED.encode()],
)


def unwrap(message: Record, fields: FieldSettings) -> list[Entry] | None:
    has_schema = connect.has_schema(message)
    change = message["payload"] if has_schema else message
    if not isinstance(change, dict):
        return None
    if "__op" in change or "__deleted" in change:
        return [_flattened(connect.payload(message) if has_schema else change, fields)]
    source, operation = change.get("source"), change.get("op")
    has_row = "after" in change or "before" in change
    is_from_connector = isinstance(source, dict) and "connector" in source
    if not (has_row and operation in (*_WRITES, "d", "t")):
        if is_from_connector and (operation == "m" or "ddl" in change):
            return [Entry({}, action="skip")]
        if not (is_from_connector and operation == "t"):
            return None
    change = connect.payload(message) if has_schema else change
    table = _table(source if isinstance(source, dict) else {})
    if operation == "t":
        return [Entry({}, series=table, key=_key(table, []), action="truncate")]
    side = "before" if operation == "d" else "after"
    row = _row(change.get(side))
    if row is None and operation != "d":
        raise RecordError('the change has no row in "after"')
    prefix = "payload." if has_schema else ""
    unchanged = _unchanged(change.get(side), f"{prefix}{side}.")
    change = change | {side: row}
    entry = Entry(
        {"payload": change} if has_schema else change,
        _ENVELOPES[prefix],
        table,
        unchanged=unchanged,
    )
    return [_of_row(entry, row or {}, table, operation, fields.id_field)]


def _flattened(row: Record, fields: FieldSettings) -> Entry:
    """Read a row that `ExtractNewRecordState` has flattened. What it adds starts with `__`."""
    added = {name[2:]: value for name, value in row.items() if name.startswith("__")}
    own = {name: value for name, value in row.items() if not name.startswith("__")}
    entry = Entry(
        _row(row), _flat_envelope(tuple(added)), _table(added), unchanged=_unchanged(row, "")
    )
    table = entry.series or _table({k.removeprefix("source_"): v for k, v in added.items()})
    operation = "d" if added.get("deleted") in (True, "true") else added.get("op")
    return _of_row(entry, own, table, operation, fields.id_field)


@lru_cache
def _flat_envelope(added: tuple[str, ...]) -> Envelope:
    return Envelope(
        f"read as Debezium's flattened rows, which replace and delete {_BY_KEY}",
        {f"__{name}": Role.TIME if name == "source_ts_ms" else Role.ENVELOPE for name in added},
        "table",
    )


def _of_row(
    entry: Entry, row: Record, table: str | None, operation: object, asked: str | None
) -> Entry:
    """A value does not say which columns are the primary key.

    One that is named for the row itself is taken for it. A first column such as `order_id` may be
    only a part of it, or another table's, so that merely names the row in events.
    """
    cells = {plain(name): cell for name, cell in row.items()}
    if asked:
        columns = [plain(name) for name in split(asked, row)]
    else:
        own = plain(table or "")
        likely = "id", f"{own.removesuffix('s')}id", f"{own}id", "uuid", "pk"
        columns = [name for name in likely if name in cells][:1]
        entry.guessed_key = GuessedKey(zlib.crc32(ascii(row).encode()), operation in ("c", "r"))
    parts = [cells.get(name) for name in columns]
    if parts and None not in parts:
        entry.key = _key(table, parts)
    naming = parts or [cell for name, cell in list(row.items())[:1] if roles.is_id(name)]
    entry.id = _id(naming[0]) if len(naming) == 1 else None
    entry.action, entry.replaces = "delete" if operation == "d" else "insert", True
    return entry


def _key(table: str | None, parts: list[object]) -> bytes:
    values = parts if len(parts) < 2 else map(escaped, parts)
    return f"{table}/{','.join(map(str, values))}".encode(errors="replace")


def _id(cell: object) -> Id:
    return cell if cell is None or type(cell) is int else str(cell)


def _table(source: Record) -> str | None:
    parts = (source.get(name) for name in ("db", "schema", "table", "collection"))
    return ".".join(str(part) for part in parts if part) or None


def _unchanged(row: object, prefix: str) -> tuple[str, ...]:
    cells = row.items() if isinstance(row, dict) else ()
    return tuple(f"{prefix}{name}" for name, cell in cells if cell in _PLACEHOLDERS)


def _row(value: object) -> Record | None:
    if isinstance(value, str):  # MongoDB's documents are JSON within JSON.
        value = decode_json(value.encode(errors="replace"))
    if not isinstance(value, dict):
        return None
    return {
        name: None if cell in _PLACEHOLDERS else connect.plain(cell) for name, cell in value.items()
    }
