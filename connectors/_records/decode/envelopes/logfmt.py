"""Lines of `name=value` pairs."""

import re

from ...values.quantities import duration
from ..entry import Entry, Envelope

_ENVELOPE = Envelope("read as logfmt, with durations in milliseconds; see --format")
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
        record[name] = value(bare or _ESCAPE.sub(r"\1", quoted)) if sign else True
        position, pairs, flags = match.end(), pairs + bool(sign), flags + (not sign)
    return Entry(record, _ENVELOPE) if pairs > max(1, flags) else None


def value(text: str) -> str | float:
    """Go writes a duration in whatever units suit it."""
    milliseconds = duration(text)
    return text if milliseconds is None else milliseconds
