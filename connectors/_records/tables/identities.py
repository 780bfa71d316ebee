"""What only the stream as a whole can show of which series or row a record belongs to."""

from msgspec import Struct, structs

from ..decode.entry import Entry, series_name
from ..limits import remember


class Identities(Struct):
    """`scopes` has, by a series' name, the scope that was the first to use it."""

    scopes: dict[str, str] = {}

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
