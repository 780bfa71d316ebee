"""What only the stream as a whole can show of which series or row a record belongs to."""

from collections.abc import Sequence
from hashlib import blake2b

from msgspec import Struct, structs

from ..decode.entry import Entry, series_name
from ..limits import remember
from .columns import LONGEST_WORD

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
    labels
        The categories of recent rows, by a digest of the table and the key.
    """

    scopes: dict[str, str] = {}
    rows: dict[bytes, int] = {}
    refuted: list[str | None] = []
    labels: dict[bytes, dict[str, str]] = {}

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

    def completed(self, entry: Entry, key: bytes, categories: Sequence[str], limit: int) -> Entry:
        """Return a row with what its change has left out, as far as that is remembered."""
        digest = blake2b(ascii(entry.series).encode() + key, digest_size=8).digest()
        earlier = self.labels.pop(digest, {})
        if known := {name: earlier[name] for name in entry.unchanged if name in earlier}:
            entry = structs.replace(entry, record=entry.record | known)
        cells = zip(categories, map(entry.record.get, categories), strict=True)
        if labels := {name: _shortened(cell) for name, cell in cells if type(cell) is str}:
            remember(self.labels, digest, labels, limit)
        return entry


def _shortened(text: str) -> str:
    """A model sees only the start of a long text, and must see the same again."""
    text = text.strip()
    return text if len(text) <= LONGEST_WORD else f"{text[:LONGEST_WORD]}…"
