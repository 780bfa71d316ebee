"""Debezium's change events. The row after a change is the record, and replaces the one before."""

from typing import Literal

from stream_callout import RecordError

from ...settings import FieldSettings
from ...values import roles
from ...values.names import plain
from ...values.roles import Role
from ..entry import Entry, Envelope, Id
from ..flat_json import Record, decode_json
from . import connect

MARKS = {"op", "ddl", "payload", "__op", "__deleted"}

_ENVELOPES = {
    prefix: Envelope(
        "read as Debezium changes, which replace and delete rows by their key, or else --id-field",
        {"": Role.ENVELOPE, f"{prefix}after": None, f"{prefix}source.ts_ms": Role.TIME},
        "table",
    )
    for prefix in ("", "payload.")
}
_ADDED = ("op", "deleted", "table", "db", "schema", "lsn", "txId", "scn", "pos", "file", "ts_ms")
_FLAT = Envelope(
    "read as Debezium's flattened rows, which replace and delete by their key, or else --id-field",
    {f"__{prefix}{name}": Role.ENVELOPE for name in _ADDED for prefix in ("", "source_")}
    | {"__source_ts_ms": Role.TIME},
    "table",
)
_WRITES = ("c", "r", "u")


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
        return [Entry({}, series=table, action="truncate")]
    side = "before" if operation == "d" else "after"
    row = _row(change.get(side))
    if row is None and operation != "d":
        raise RecordError('the change has no row in "after"')
    id_ = _id(row or {}, table, fields.id_field)
    change = change | {side: row}
    return [
        Entry(
            {"payload": change} if has_schema else change,
            _ENVELOPES["payload." if has_schema else ""],
            table,
            id_,
            _key(table, id_),
            "delete" if operation == "d" else "insert",
            replaces=True,
        )
    ]


def _flattened(row: Record, fields: FieldSettings) -> Entry:
    """Read a row that `ExtractNewRecordState` has flattened. Its own fields start with `__`."""
    table = _table({name.removeprefix("__"): row[name] for name in row if name.startswith("__")})
    id_ = _id(row, table, fields.id_field)
    is_deleted = row.get("__op") == "d" or row.get("__deleted") in (True, "true")
    action: Literal["delete", "insert"] = "delete" if is_deleted else "insert"
    return Entry(_row(row), _FLAT, table, id_, _key(table, id_), action, replaces=True)


def _key(table: str | None, id_: Id) -> bytes | None:
    return None if id_ is None else f"{table}/{id_}".encode(errors="replace")


def _table(source: Record) -> str | None:
    parts = (source.get(name) for name in ("db", "schema", "table", "collection"))
    return ".".join(str(part) for part in parts if part) or None


def _row(value: object) -> Record | None:
    if isinstance(value, str):  # MongoDB's documents are JSON within JSON.
        value = decode_json(value.encode(errors="replace"))
    if not isinstance(value, dict):
        return None
    return {name: connect.plain(cell) for name, cell in value.items()}


def _id(row: Record, table: str | None, asked: str | None) -> Id:
    """A value does not say which column is the primary key, so that goes by name and position."""
    if asked:
        wanted = [plain(asked)]
    else:
        own = plain(table or "")
        wanted = ["id", f"{own.removesuffix('s')}id", f"{own}id", "uuid", "pk"]
        wanted += [plain(name) for name in list(row)[:1] if roles.is_id(name)]
    by_name = {plain(name): cell for name, cell in row.items()}
    id_ = next((by_name[name] for name in wanted if name in by_name), None)
    return id_ if id_ is None or type(id_) is int else str(id_)
