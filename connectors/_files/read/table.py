"""CSV and its relatives."""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..._records.limits import MAX_RECORD_BYTES, TOO_LARGE
from .cells import NO_DELIMITER, Row, is_stamp, split_row, with_times_quoted, without_times
from .content import Item, Items, Unreadable
from .table_layout import Layout, column_names, names_after
from .text import Lines, is_decoration

_TOTALS = {"total", "totals", "sum", "grand total", "grand totals", "average:"}
_ANNOTATIONS = {"#group", "#datatype", "#default"}  # InfluxDB starts a table with new columns so.
_UNCLOSED = "a quotation mark is not closed"


class _Context(NamedTuple):
    """A line that says something of the rows below it: their time, or their names."""

    stamp: str | None = None
    names: Row | None = None


def read_table(lines: Lines, layout: Layout, note: Callable[[str], None]) -> Items:
    names, width = layout.names, len(layout.names)
    totals: Item | None = None  # Held back: it is a record unless it proves to be the last row.
    words_for_totals = _TOTALS
    awaits_header, stamp, stamp_name = False, layout.stamp, layout.stamp_name
    for entry in _rows(lines, layout):
        if entry is None:
            yield None
            continue
        number, row = entry
        if isinstance(row, _Context):
            stamp = row.stamp or stamp
            names = column_names(row.names, len(row.names)) if row.names else names
            width = len(names)
            continue
        record: object = row
        is_totals = False
        if isinstance(row, list):
            first = row[0].strip() or next(filter(str.strip, row), "").strip()
            if row[0] in _ANNOTATIONS or (awaits_header and first):
                names, width = column_names(row, len(row)), len(row)
                awaits_header = row[0] in _ANNOTATIONS
                continue
            if not first or row == layout.header:
                continue
            is_totals = bool(words_for_totals & {first.lower(), first.lower().removesuffix(":")})
            record = cells = dict(zip(names, row, strict=False))
            if stamp is not None:
                cells[stamp_name] = stamp
            if len(row) != width and (len(row) < width or "".join(row[width:]).strip()):
                if row[0].startswith("#"):
                    continue
                record = Unreadable(_wrong_width(len(row), width), cells)
        if totals:
            yield totals
            totals, is_totals, words_for_totals = None, False, set()  # Here the word is data.
        if is_totals:
            totals = number, record
        else:
            yield number, record
    if totals:
        note(f"line {totals[0]} is a row of totals, and is skipped")


def _wrong_width(found: int, expected: int) -> str:
    fields = "1 field" if found == 1 else f"{found} fields"
    return f"the row has {fields}, where the table has {expected}"


def _rows(lines: Lines, layout: Layout) -> Iterator[tuple[int, Row | Unreadable | _Context] | None]:
    """Split lines into cells. A quote that never closes costs its own line, not those after it."""
    delimiter, context_of = layout.delimiter, _context_reader(layout)
    again: deque[tuple[int, str | None]] = deque()
    unfinished: list[tuple[int, str | None]] = []  # The lines of a row that is inside quotes.
    size = 0

    def give_up() -> tuple[int, Unreadable]:
        number = unfinished[0][0]
        again.extendleft(reversed(unfinished[1:]))
        unfinished.clear()
        return number, Unreadable(_UNCLOSED)

    while True:
        try:
            entry = again.popleft() if again else next(lines)
        except StopIteration:
            if not unfinished:
                return
            yield give_up()
            continue
        if entry is None:
            yield None
            continue
        number, line = entry
        if unfinished:
            unfinished.append(entry)
            size += len(line or "") + 1
            if line is None or size > MAX_RECORD_BYTES:
                yield give_up()
            elif '"' in line.replace('""', ""):
                try:
                    row = _quoted_row("\n".join(text or "" for _, text in unfinished), delimiter)
                except csv.Error:
                    yield give_up()
                    continue
                if row is not None:
                    yield unfinished[0][0], row
                    unfinished.clear()
        elif line is None:
            yield number, Unreadable(TOO_LARGE)
        elif number < layout.first_line or is_decoration(line):
            continue
        elif context_of and (context := context_of(line)) is not None:
            yield number, context
        elif layout.joins_times:
            yield number, split_row(with_times_quoted(line), delimiter)
        elif not layout.has_quoting or ('"' not in line and delimiter != " "):
            yield number, line.split(delimiter)
        elif (row := _one_line(line, delimiter)) is not None:
            yield number, row
        else:
            unfinished.append(entry)
            size = len(line)


def _context_reader(layout: Layout) -> Callable[[str], _Context | None] | None:
    """Return what tells a line that is no row, or None if the header is all that may come again."""
    marker, banners = layout.marker, layout.banners
    if len(banners) < 2 and not (marker or layout.joins_times or layout.stamp is not None):
        return None
    # Looking for a word first keeps this quick.
    words = re.compile("|".join(re.escape(max(banner.split(), key=len)) for banner in banners))

    def context_of(line: str) -> _Context | None:
        if marker.startswith("#") and line.startswith("#"):
            is_header = len(marker) > 1 and line.startswith(marker)
            return _Context(
                names=names_after(marker, line, layout.delimiter) if is_header else None
            )
        if words.search(line) and without_times(line) in banners:
            return _Context()
        return _Context(line.strip()) if layout.stamp is not None and is_stamp(line) else None

    return context_of


def _one_line(line: str, delimiter: str) -> Row | None:
    if delimiter != NO_DELIMITER:
        try:
            return _quoted_row(line, delimiter)
        except csv.Error:
            pass
    return split_row(line, delimiter)


def _quoted_row(text: str, delimiter: str) -> Row | None:
    """Return the cells, or None if the text ends inside quotes.

    Raises `csv.Error` for a stray quote.
    """
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error as error:
        if "unexpected end of data" in str(error):
            return None
        raise
