"""Splits a table's lines into cells, and tells values from names."""

import csv
import re
from collections import Counter

from ..._records.values.numbers import is_missing, to_number
from ..._records.values.times import clock_seconds, is_date
from ..._records.values.zones import ABBREVIATIONS

NO_DELIMITER = "\n"  # For a table of one column.
CELLS_JUDGED = 64  # Of each row. Enough to tell, and quick on a very wide table.

Row = list[str]
Rows = dict[int, Row]  # By line number, without the blank ones.

_CELL_END = re.compile(r'[\s,;|"]+')
_NEXT_CELL = re.compile(r",\d")
_STAMP = re.compile(
    r"(?<!\S)(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4} +)?\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: [AP]M)?"
    rf"(?: (?:{'|'.join(ABBREVIATIONS)}))?(?!\S)"
)


def split_row(line: str, delimiter: str) -> Row:
    """Split one line, forgiving stray quotes."""
    if delimiter == NO_DELIMITER:
        return [line.strip().strip('"')]
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def split_rows(lines: dict[int, str], delimiter: str) -> Rows:
    rows = {number: split_row(line, delimiter) for number, line in lines.items()}
    return {number: row for number, row in rows.items() if "".join(row).strip()}


def with_times_quoted(line: str) -> str:
    """Make one cell of a date and its time of day, in a table whose delimiter is the space."""
    return _STAMP.sub(r'"\g<0>"', " ".join(line.split()))


def without_times(line: str) -> str:
    """Return what stays the same each time that a tool prints this line."""
    return " ".join(_STAMP.sub("", line).split())


def is_value(cell: str) -> bool:
    if is_missing(cell):
        return False
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None or is_date(cell)


def is_time(cell: str) -> bool:
    return is_date(cell) or clock_seconds(cell) is not None


def is_stamp(line: str) -> bool:
    """Return whether a line is only a time. After a comma, digits are another cell."""
    return not _NEXT_CELL.search(line) and is_date(line)


def has_date(line: str) -> bool:
    return any(map(is_date, _CELL_END.split(line)[:CELLS_JUDGED]))


def has_number(line: str) -> bool:
    """Return whether a line has a number other than its time, whatever its delimiter."""
    return any(map(is_value, _CELL_END.split(without_times(line))[:CELLS_JUDGED]))


def filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def usual_width(rows: Rows) -> int:
    """Return the commonest width. Of two that are as common, the lower one on the page."""
    widths = Counter(len(row) for row in reversed(rows.values()))
    return widths.most_common(1)[0][0] if widths else 0


def filled_width(rows: Rows) -> int:
    """Return the usual width, less the columns at the end that have nothing in them."""
    width = usual_width(rows)
    regular = [row for row in rows.values() if len(row) == width]
    while not any(row[width - 1].strip() for row in regular):
        width -= 1
    return width
