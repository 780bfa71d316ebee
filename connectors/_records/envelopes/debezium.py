"""Debezium's change events. The row after a change is the record, and replaces the one before."""

from stream_callout import RecordError

from .. import roles
from ..decoding import Record, decode_json
from ..entry import Entry, Envelope, Id
from ..names import plain
from ..numbers import unpacked_decimal
from ..roles import Role
from ..settings import FieldSettings
from . import connect

MARKS = {"op", "ddl", "payload"}

_ENVELOPES = {
    prefix: Envelope(
        "read as Debezium changes, which replace and delete rows by their key, or else --id-field",
        {"": Role.ENVELOPE, f"{prefix}after": None, f"{prefix}source.ts_ms": Role.TIME},
        "table",
    )
    for prefix in ("", "payload.")
}
_WRITES = ("c", "r", "u")


def unwrap(message: Record, fields: FieldSettings) -> list[Entry] | None:
    has_schema = connect.has_schema(message)
    change = message["payload"] if has_schema else message
    if not isinstance(change, dict):
        return None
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
    key = None if id_ is None else f"{table}/{id_}".encode(errors="replace")
    change = change | {side: row}
    return [
        Entry(
            {"payload": change} if has_schema else change,
            _ENVELOPES["payload." if has_schema else ""],
            table,
            id_,
            key,
            "delete" if operation == "d" else "insert",
            replaces=True,
        )
    ]


def _table(source: Record) -> str | None:
    parts = (source.get(name) for name in ("db", "schema", "table", "collection"))
    return ".".join(str(part) for part in parts if part) or None


def _row(value: object) -> Record | None:
    if isinstance(value, str):  # MongoDB's documents are JSON within JSON.
        value = decode_json(value.encode(errors="replace"))
    if not isinstance(value, dict):
        return None
    return {name: _cell(cell) for name, cell in value.items()}


def _cell(cell: object) -> object:
    """A decimal whose scale is not fixed brings it along."""
    if isinstance(cell, dict) and cell.keys() == {"scale", "value"}:
        number = unpacked_decimal(cell["value"], cell["scale"])
        return cell if number is None else number
    return cell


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
