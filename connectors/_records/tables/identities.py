"""What only the stream as a whole can show of which series or row a record belongs to."""

from msgspec import Struct, structs

from ..decode.entry import Entry, series_name
from ..limits import remember

_RECENT_ROWS = 1024  # Rows that share part of a key, as an order's lines do, come close together.


class Identities(Struct):
    """It follows from the records so far.

    Attributes
    ----------
    scopes
        By a series' name, the scope that was the first to use it.
    rows
        The checksums of recent rows, by a key that is a guess.
    refuted
        The tables in which two rows have had the same such key.
    """

    scopes: dict[str, str] = {}
    rows: dict[bytes, int] = {}
    refuted: list[str | None] = []

    def in_scope(self, entry: Entry, limit: int) -> Entry:
        """Scopes have long names and seldom clash, so only a later one is part of a name."""
        if entry.scope is None or entry.series is None:
            return entry
        if entry.series not in self.scopes:
            remember(self.scopes, entry.series, entry.scope, limit)
        if self.scopes[entry.series] == entry.scope:
            return entry
        scope = series_name(None, [("scope", entry.scope)])
        return structs.replace(entry, series=f"{entry.series},{scope}")

    def key_of(self, entry: Entry) -> bytes | None:
        """Return the key of a row whose message has none, unless its table has refuted that."""
        key, guess = entry.key, entry.guessed_key
        if entry.action == "truncate":
            self.rows.clear()
        if key is None or guess is None:
            return key
        checksum = self.rows.pop(key, guess.checksum)
        if guess.is_new and checksum != guess.checksum and entry.series not in self.refuted:
            self.refuted.append(entry.series)
        if entry.action == "insert":
            remember(self.rows, key, guess.checksum, _RECENT_ROWS)
        return None if entry.series in self.refuted else key
