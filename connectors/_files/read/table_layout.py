"""Finds a table's delimiter and header from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Callable
from itertools import takewhile

from msgspec import Struct

from ..._records.errors import InputError
from ..._records.limits import MAX_FIELDS, TOO_MANY_FIELDS
from ..._records.values import roles
from ..._records.values.names import plain
from ..._records.values.numbers import is_missing, to_number
from ..._records.values.times import is_date
from ..options import FileOptions
from .text import is_decoration

NO_DELIMITER = "\n"  # For a table of one column.

_DELIMITERS = "\t;|,"  # Where two fit equally, the comma is the likelier to be inside a value.
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_KNOWN_NAMES = {*roles.TIME_NAMES, *roles.RECORD_ID_NAMES}
_MOST_DETAIL_ROWS = 4  # More rows like data than this are data, whatever comes below them.
_WIDE_LOG = 12  # Cells. Sentences are not all so long, and as long, as a load balancer's lines.
_CELLS_JUDGED = 64  # Of each row. Enough to tell, and quick on a very wide table.

Row = list[str]
Rows = dict[int, Row]  # By line number, without the blank ones.


class Layout(Struct, frozen=True):
    """`header` is the header's cells as written, or empty. Records begin at `first_line`."""

    delimiter: str
    header: Row
    names: list[str]
    first_line: int


def find_layout(head: list[str], options: FileOptions, note: Callable[[str], None]) -> Layout:
    lines = {number: line for number, line in enumerate(head, 1) if not is_decoration(line)}
    delimiter = options.delimiter
    if options.header_line is None and (layout := _extended_log(lines, delimiter)):
        note("read as an access log in the W3C format; see --header-line")
        return layout
    if lines and (hint := _EXCEL_HINT.fullmatch(lines[min(lines)])):
        delimiter = delimiter or hint[1]
        del lines[min(lines)]
    if options.header_line:
        lines = {number: line for number, line in lines.items() if number >= options.header_line}
    delimiter = delimiter or _find_delimiter(lines)
    rows = _split(lines, delimiter)
    if options.header_line and options.header_line not in rows:
        raise InputError(f"--header-line: line {options.header_line} is empty")
    if not rows:
        return Layout(delimiter, [], [], first_line=1)
    if max(map(len, rows.values())) > MAX_FIELDS:
        raise InputError(TOO_MANY_FIELDS)
    header_line, start = options.header_line, min(rows)
    if header_line is None:
        header_line, start = _find_header(rows)
        if start != min(rows):
            note(
                f"the table starts at line {start}, and what is above is skipped; see --header-line"
            )
        if not header_line:
            note("there is no header, so the fields are column1 and so on; see --header-line")
    if header_line:
        header = rows[header_line]
        if _has_row_names(rows, header_line, lines, delimiter):
            note("the header is one name short, so the first column names the rows; see --id-field")
            header = ["", *header]
        names = column_names(header, _filled_width(rows))
        return Layout(delimiter, rows[header_line], names, header_line + 1)
    return Layout(delimiter, [], [f"column{i + 1}" for i in range(_usual_width(rows))], start)


def split_row(line: str, delimiter: str) -> Row:
    """Split one line, forgiving stray quotes."""
    if delimiter == NO_DELIMITER:
        return [line.strip().strip('"')]
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _extended_log(lines: dict[int, str], delimiter: str | None) -> Layout | None:
    """As IIS and CloudFront write it: directives, one of which names the fields."""
    for number in takewhile(lambda number: lines[number].startswith("#"), lines):
        directive, *names = lines[number].split()
        if directive == "#Fields:" and names:
            found = "\t" if "\t" in lines.get(number + 1, "") else " "
            return Layout(delimiter or found, [], column_names(names, len(names)), number + 1)
    return None


def _split(lines: dict[int, str], delimiter: str) -> Rows:
    rows = {number: split_row(line, delimiter) for number, line in lines.items()}
    return {number: row for number, row in rows.items() if "".join(row).strip()}


def _find_delimiter(lines: dict[int, str]) -> str:
    """The one that gives rows of equal width with the most numbers and dates in them."""

    def fit(delimiter: str) -> tuple[float, float]:
        rows = _split(lines, delimiter)
        width = _usual_width(rows)
        if width < 2:
            return 0, 0
        regular = [row[:_CELLS_JUDGED] for row in rows.values() if len(row) == width]
        values = sum(sum(map(_is_value, row)) / len(row) for row in regular)
        return values / len(lines), len(regular) / len(lines)

    fits = {delimiter: fit(delimiter) for delimiter in _DELIMITERS}
    best = max(fits, key=fits.__getitem__)
    if fits[best] != (0, 0) and not _is_one_column(lines, best):
        return best
    # Spaces are in dates and sentences too, so they count only between cells that are values.
    is_one_value = 2 * sum(map(_is_value, lines.values())) >= len(lines)
    values, regular = fit(" ")
    is_a_log = regular > 0.9 and values > 0.25 and _usual_width(_split(lines, " ")) >= _WIDE_LOG
    return " " if not is_one_value and (values > 0.5 or is_a_log) else NO_DELIMITER


def _is_one_column(lines: dict[int, str], delimiter: str) -> bool:
    """A lone name above lines such as `12,5` heads one column; it is not the title of two."""
    texts = [line for line in lines.values() if not _is_value(line)]
    return 0 < 2 * len(texts) < len(lines) and not any(delimiter in line for line in texts)


def _usual_width(rows: Rows) -> int:
    """The commonest width. Of two that are as common, the lower one on the page."""
    widths = Counter(len(row) for row in reversed(rows.values()))
    return widths.most_common(1)[0][0] if widths else 0


def _is_value(cell: str) -> bool:
    if is_missing(cell):
        return False
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None or is_date(cell)


def _find_header(rows: Rows) -> tuple[int, int]:
    """The line that has names where those below have values, or 0, and the table's first line."""
    first = min(rows)
    if _is_numbered(rows[first]):
        return first, first
    columns, width = _value_columns(rows), _filled_width(rows)
    candidates: list[int] = []
    like_data = 0
    for number, row in rows.items():
        cells = [row[column] for column in columns if column < len(row)]
        values = sum(map(_is_value, cells))
        texts = sum(not is_missing(cell) for cell in cells) - values
        if values and not texts:
            like_data += 1
            if like_data > _MOST_DETAIL_ROWS:
                break
        elif texts > values or not columns or (texts and _has_known_name(row)):
            candidates.append(number)

    def merit(number: int) -> tuple[int, ...]:
        row = rows[number][:width]
        is_detail = ":" in row[0] or number + 1 not in rows
        is_comment = row[0].startswith("#") and row[0] != "#"
        filled = _filled(row[1:]), not is_comment, _filled(row)
        return *filled, not is_detail, _has_known_name(row), -number

    best = max(candidates, key=merit, default=0) if columns else _first_full(rows, width)
    if best and (2 * _filled(rows[best]) > width or (width == 2 and not rows[best][0])):
        return best, best
    titles = takewhile(lambda number: not any(map(_is_value, rows[number])), rows)
    return 0, min(rows.keys() - set(titles), default=first)


def _has_row_names(rows: Rows, header_line: int, lines: dict[int, str], delimiter: str) -> bool:
    """As R writes a table. Between commas, a cell too many may be half of a number."""
    body = {number: row for number, row in rows.items() if number > header_line}
    if not body or _filled_width(body) != len(rows[header_line]) + 1:
        return False
    is_quoted = all(lines[number].startswith('"') for number in body)
    is_unique = len({row[0] for row in body.values()}) == len(body)
    return (
        is_unique and (is_quoted or delimiter != ",") and not _has_known_name(rows[header_line][:1])
    )


def _first_full(rows: Rows, width: int) -> int:
    return next((number for number, row in rows.items() if _filled(row) >= width), min(rows))


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _filled_width(rows: Rows) -> int:
    """The usual width, less the columns at the end that have nothing in them."""
    width = _usual_width(rows)
    regular = [row for row in rows.values() if len(row) == width]
    while not any(row[width - 1].strip() for row in regular):
        width -= 1
    return width


def _value_columns(rows: Rows) -> list[int]:
    """The columns that hold numbers or dates, going by the lower half of the rows."""
    lower = list(rows.values())[len(rows) // 2 :]
    columns = []
    for column in range(min(_usual_width(rows), _CELLS_JUDGED)):
        cells = [row[column] for row in lower if column < len(row) and not is_missing(row[column])]
        if cells and 2 * sum(map(_is_value, cells)) >= len(cells):
            columns.append(column)
    return columns


def _is_numbered(row: Row) -> bool:
    """Whether this is the header that pandas gives to columns without names: 0, 1, 2."""
    cells = row[1:] if row[0] == "" else row
    return len(row) > 2 and cells == [str(index) for index in range(len(cells))]


def _has_known_name(row: Row) -> bool:
    return any(plain(cell) in _KNOWN_NAMES for cell in row)


def column_names(header: Row, width: int) -> list[str]:
    """A distinct name for each column that has a name or values."""
    cells = [cell.strip() for cell in header]
    cells[0] = cells[0].removeprefix("# ")  # As NumPy writes a header.
    while len(cells) > width and not cells[-1]:
        cells.pop()
    names: dict[str, None] = {}
    for index, cell in enumerate(cells):
        name = cell or f"Unnamed: {index}"
        while name in names:
            name = f"{name}_{index + 1}"
        names[name] = None
    return list(names)
