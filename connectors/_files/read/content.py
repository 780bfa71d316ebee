"""What every reader gives."""

from collections.abc import Iterator

from msgspec import Struct

from ..._records.decode.entry import Envelope
from ..._records.decode.flat_json import Record


class Unreadable(Struct, frozen=True):
    """Stands for a record that a reader refuses, with what could be read of it."""

    reason: str
    record: Record = {}


# A record's place, and the record: JSON bytes, a mapping, an `Entry`, or `Unreadable`.
Item = tuple[int, object]

# None marks a pause: all that has arrived is read, and the next step may wait for more.
Items = Iterator[Item | None]


class Content(Struct, frozen=True):
    """The records of a file.

    Attributes
    ----------
    in_lines
        Whether a place is a line. Otherwise it is the record's number.
    fields
        All the fields, in a format that declares them.
    delimiter
        That of a table, whose values are all text.
    is_in_utc
        Whether the format says so of its times.
    envelope
        What the types of its columns say of their roles.
    """

    items: Items
    in_lines: bool = True
    fields: list[str] | None = None
    delimiter: str | None = None
    is_in_utc: bool = False
    envelope: Envelope | None = None
