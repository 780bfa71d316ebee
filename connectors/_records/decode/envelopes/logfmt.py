"""Lines of `name=value` pairs."""

import re
from collections.abc import Iterable

from ...values.quantities import MILLISECONDS, sure_duration
from ..entry import Entry, Envelope

ENVELOPE = Envelope("read as logfmt, with durations in milliseconds; see --format")
_PAIR = re.compile(r'([\w@][\w.@/#:-]*+)(=)?+(?(2)(?:"((?:[^"\\]|\\.)*+)"|([^\s"]*+)))(?:\s++|$)')
_PREFIX = re.compile(r"(\d{4}-\d\d-\d\d[T ][\d:.,]++\S*+) (?:(?:[^\s=]++ ){0,3}?([^\s=]+): )?")
_ESCAPE = re.compile(r'\\(["\\])')


def parse(line: str) -> Entry | None:
    """A bare name is a flag. Prose with an `=` in it has more of those than it has pairs."""
    line, position, pairs, flags = line.strip(), 0, 0, 0
    record: dict[str, object] = {}
    if prefix := _PREFIX.match(line):  # What syslog, Docker or Heroku put in front.
        record = {"time": prefix[1]} | ({"program": prefix[2]} if prefix[2] else {})
        position = prefix.end()
    while position < len(line):
        if not (match := _PAIR.match(line, position)):
            return None
        name, sign, quoted, bare = match.groups("")
        record[name] = (bare or _ESCAPE.sub(r"\1", quoted)) if sign else True
        position, pairs, flags = match.end(), pairs + bool(sign), flags + (not sign)
    return with_durations(Entry(record, ENVELOPE), record) if pairs > max(1, flags) else None


def with_durations(entry: Entry, names: Iterable[str]) -> Entry:
    """Go writes a duration in whatever units suit it."""
    for name in names:
        text = entry.record[name]
        if isinstance(text, str) and (milliseconds := sure_duration(text)) is not None:
            entry.record[name], entry.units[name] = milliseconds, MILLISECONDS
    return entry
