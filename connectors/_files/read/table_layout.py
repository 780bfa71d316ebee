"""Finds a table's delimiter and header from its first lines.

The header is the line that has names where the lines below have values. A tool may put a marker
such as `#fields` in front of it, and may repeat it with the banners above it.
"""

import re
from collections.abc import Callable
from itertools import takewhile

from msgspec import Struct

from ..._records.decode.entry import Envelope
from ..._records.errors import InputError
from ..._records.limits import MAX_FIELDS, TOO_MANY_FIELDS
from ..._records.values import roles
from ..._records.values.names import plain
from ..._records.values.numbers import is_missing
from ..._records.values.roles import Role
from ..options import FileOptions
from .cells import (
    CELLS_JUDGED,
    NO_DELIMITER,
    Row,
    Rows,
    filled,
    filled_width,
    has_date,
    has_number,
    is_stamp,
    is_time,
    is_value,
    split_rows,
    usual_width,
    with_times_quoted,
    without_times,
)
from .text import is_decoration

_DELIMITERS = "\t;|,"  # Where two fit equally, the comma is the likelier to be inside a value.
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_MARKER = re.compile(r"\s*(#\w*:?|%|[A-Za-z][\w-]*:)[ \t]+(?=\S)")
_ZEEK_ROLES = {"time": Role.TIME, "interval": Role.FEATURE, "port": Role.ID}
_KNOWN_NAMES = {*roles.TIME_NAMES, *roles.RECORD_ID_NAMES}
_MOST_DETAIL_ROWS = 4  # More rows like data than this are data, whatever comes below them.
_WIDE_LOG = 12  # Cells. Sentences are not all so long, and as long, as a load balancer's lines.


class Layout(Struct, frozen=True):
    """Records begin at `first_line`.

    Attributes
    ----------
    header, marker
        The header's cells as written, if there is one, and what stands in front of them.
    banners
        The lines down to the header that have no number, without their times.
    joins_times
        Whether a date and its time of day are one cell, though a space is the delimiter.
    stamp
        Where a line with only a time dates the rows below it: that of the first rows.
    has_quoting, envelope
        Whether a quotation mark may enclose a cell, and what declared types say of the columns.
    """

    delimiter: str
    header: Row
    names: list[str]
    first_line: int
    marker: str = ""
    banners: frozenset[str] = frozenset()
    joins_times: bool = False
    stamp: str | None = None
    has_quoting: bool = True
    envelope: Envelope | None = None

    @property
    def stamp_name(self) -> str:
        return column_names([*self.names, "time"], 0)[-1]

    @property
    def fields(self) -> list[str]:
        return self.names if self.stamp is None else [self.stamp_name, *self.names]

    @property
    def is_in_utc(self) -> bool:
        """The W3C's format for access logs says so."""
        return self.marker == "#Fields:"


class _Split(Struct, frozen=True):
    """The first lines under one delimiter. `markers` are those taken off, by line."""

    delimiter: str
    rows: Rows
    markers: dict[int, str]
    joins_times: bool

    @property
    def share_of_values(self) -> float:
        width = usual_width(self.rows)
        regular = [row[:CELLS_JUDGED] for row in self.rows.values() if len(row) == width > 1]
        return sum(sum(map(is_value, row)) / len(row) for row in regular) / (len(self.rows) or 1)

    @property
    def regularity(self) -> float:
        width = usual_width(self.rows)
        return sum(len(row) == width > 1 for row in self.rows.values()) / (len(self.rows) or 1)

    @property
    def header(self) -> Row:
        return self.rows.get(_find_header(self)[0], []) if self.rows else []

    @property
    def unnamed(self) -> int:
        """How many more columns there are than names, or the other way."""
        return abs(filled_width(self.rows) - filled(self.header)) if self.rows else 0


def find_layout(head: list[str], options: FileOptions, note: Callable[[str], None]) -> Layout:
    lines = {number: line for number, line in enumerate(head, 1) if not is_decoration(line)}
    delimiter = options.delimiter
    if delimiter in (None, "\t") and options.header_line is None and (zeek := _declared(lines)):
        return zeek
    if lines and (hint := _EXCEL_HINT.fullmatch(lines[min(lines)])):
        delimiter = delimiter or hint[1]
        del lines[min(lines)]
    stamps = _stamps(lines)
    table = {n: line for n, line in lines.items() if n >= (options.header_line or 0)}
    table = _without_repeats({n: line for n, line in table.items() if n not in stamps})
    split = _split(table, delimiter) if delimiter else _best_split(table)
    if options.header_line and options.header_line not in split.rows:
        raise InputError(f"--header-line: line {options.header_line} is empty")
    if not (rows := split.rows):
        return Layout(split.delimiter, [], [], first_line=1)
    if max(map(len, rows.values())) > MAX_FIELDS:
        raise InputError(TOO_MANY_FIELDS)
    header_line, start = options.header_line, min(rows)
    if header_line is None:
        header_line, start = _find_header(split)
        if start != min(rows):
            note(
                f"the table starts at line {start}, and what is above is skipped; see --header-line"
            )
        if not header_line:
            note("there is no header, so the fields are column1 and so on; see --header-line")
    names = [f"column{i + 1}" for i in range(usual_width(rows))]
    if header_line:
        names, start = _names(split, header_line, lines, note), header_line + 1
    above = [line for number, line in lines.items() if number < start and not has_number(line)]
    first_stamps = [lines[number].strip() for number in stamps if number < start]
    return Layout(
        split.delimiter,
        rows.get(header_line, []),
        names,
        start,
        split.markers.get(header_line, ""),
        frozenset(filter(None, map(without_times, above))),
        split.joins_times,
        "".join(first_stamps[-1:]) if stamps else None,
    )


def _declared(lines: dict[int, str]) -> Layout | None:
    """Zeek's header says all, and its cells have no quoting, unless a program has saved it anew."""
    comments = takewhile(lambda item: item[1].startswith("#"), lines.items())
    rows = {line.split("\t")[0]: (number, line.split("\t")[1:]) for number, line in comments}
    (number, header), (_, types) = (rows.get(marker, (0, [])) for marker in ("#fields", "#types"))
    first = next((line for line in lines.values() if not line.startswith("#")), "")
    if len(header) != first.count("\t") + 1 or first.startswith('"'):
        return None
    names = column_names(header, len(header))
    declared = {name: _ZEEK_ROLES.get(kind) for name, kind in zip(names, types, strict=False)}
    banners, envelope = frozenset([lines[number]]), Envelope("", declared)
    return Layout(
        "\t", header, names, number + 1, "#fields", banners, has_quoting=False, envelope=envelope
    )


def _stamps(lines: dict[int, str]) -> list[int]:
    """Return the lines that are only a time, if such lines take turns with rows that have none."""
    stamps = [number for number, line in lines.items() if is_stamp(line)]
    if len(stamps) < 2:
        return []
    others = [line for number, line in lines.items() if number not in stamps]
    rows = sum(has_number(line) and not has_date(line) for line in others)
    return stamps if rows >= max(1, len(stamps) - 1) else []


def _without_repeats(lines: dict[int, str]) -> dict[int, str]:
    """Of the lines without a number, keep the first of each. A table of text alone stays whole."""
    texts = {number: without_times(line) for number, line in lines.items() if not has_number(line)}
    firsts = {text: number for number, text in reversed(texts.items())}
    if 4 * len(texts) > 3 * len(lines):
        return lines
    return {n: line for n, line in lines.items() if n not in texts or firsts[texts[n]] == n}


def _best_split(lines: dict[int, str]) -> _Split:
    """Choose the delimiter that gives rows of equal width, with the most values in them."""
    splits = (_split(lines, delimiter) for delimiter in _DELIMITERS)
    best = max(splits, key=lambda split: (split.share_of_values, split.regularity))
    is_good = best.regularity and not _is_one_column(lines, best.delimiter)
    if is_good and not best.unnamed and best.share_of_values:
        return best
    # Spaces are in dates and sentences too, so they need a header that fits, or many values.
    spaced = _split(lines, " ")
    values, width = spaced.share_of_values, usual_width(spaced.rows)
    if width > 2 and spaced.header and spaced.unnamed <= 1 and values > best.share_of_values:
        return spaced
    if is_good:
        return best
    is_one_value = 2 * sum(map(is_value, lines.values())) >= len(lines)
    is_a_log = spaced.regularity > 0.9 and values > 0.25 and width >= _WIDE_LOG
    is_a_table = not is_one_value and (values > 0.5 or is_a_log)
    return spaced if is_a_table else _split(lines, NO_DELIMITER)


def _split(lines: dict[int, str], delimiter: str) -> _Split:
    """Between spaces, a date and its time of day are one cell if the header is for that."""
    apart = _without_markers(lines, delimiter, joins_times=False)
    if delimiter != " ":
        return apart
    quoted = {number: with_times_quoted(line) for number, line in lines.items()}
    joined = _without_markers(quoted, delimiter, joins_times=True)
    is_better = joined.unnamed < apart.unnamed or any(map(is_time, joined.header))
    return joined if joined.header and is_better else apart


def _without_markers(lines: dict[int, str], delimiter: str, *, joins_times: bool) -> _Split:
    """Take a marker off each line of names that is as wide as the table without it."""
    rows, markers = split_rows(lines, delimiter), {}
    body = {number: row for number, row in rows.items() if not row[0].startswith("#")}
    width = filled_width(body) if body else 0
    if width > 1:
        for number in rows:
            if filled(rows[number]) != width and (match := _MARKER.match(lines[number])):
                names = names_after(match[1], lines[number], delimiter)
                if len(names) in (width, usual_width(body)) and not any(map(is_value, names)):
                    rows[number], markers[number] = names, match[1]
    is_kept = {n: n in body or n in markers or len(row) == width for n, row in rows.items()}
    rows = {number: row for number, row in rows.items() if is_kept[number] or not markers}
    return _Split(delimiter, rows, markers, joins_times)


def names_after(marker: str, line: str, delimiter: str) -> Row:
    """Spaces may stand between the names, where tabs stand between the values."""
    rest = line.strip().removeprefix(marker).strip()
    is_spaced = delimiter == " " or (delimiter == "\t" and "\t" not in rest)
    return rest.split() if is_spaced else rest.split(delimiter)


def _names(
    split: _Split, header_line: int, lines: dict[int, str], note: Callable[[str], None]
) -> Row:
    """A column of times may have a time for its name, or no name. So may one of R's row names."""
    header = split.rows[header_line]
    body = {number: row for number, row in split.rows.items() if number > header_line}
    width = filled_width(body or split.rows)
    regular = [row for row in body.values() if len(row) >= width]
    are_times = [
        bool(regular) and all(is_time(row[column]) for row in regular) for column in range(width)
    ]
    if body and width == len(header) + 1:
        is_quoted = all(lines[number].startswith('"') for number in body)
        is_unique = len({row[0] for row in body.values()}) == len(body)
        is_time_first = plain(header[0]) in roles.TIME_NAMES
        # Between commas, a cell too many may be half of a number.
        is_likely = split.delimiter != "," and not _has_known_name(header[:1])
        if split.joins_times and are_times[-1] and not roles.has_time_name(header[-1]):
            header = [*header, "time"]
        elif is_unique and (are_times[1] if is_time_first else is_quoted or is_likely):
            note("the header is one name short, so the first column names the rows; see --id-field")
            header = ["", *header]
    timed = {column for column, is_timed in enumerate(are_times) if is_timed}
    header = ["time" if i in timed and is_time(cell) else cell for i, cell in enumerate(header)]
    return column_names(header, filled_width(split.rows))


def _is_one_column(lines: dict[int, str], delimiter: str) -> bool:
    """A lone name above lines such as `12,5` heads one column; it is not the title of two."""
    texts = [line for line in lines.values() if not is_value(line)]
    return 0 < 2 * len(texts) < len(lines) and not any(delimiter in line for line in texts)


def _find_header(split: _Split) -> tuple[int, int]:
    """Return the number of the header's line, or 0 if it has none, and of the table's first."""
    rows, first = split.rows, min(split.rows)
    if _is_numbered(rows[first]):
        return first, first
    columns, width = _value_columns(rows), filled_width(rows)
    candidates: list[int] = []
    like_data = 0
    for number, row in rows.items():
        cells = [row[column] for column in columns if column < len(row)]
        values = sum(map(is_value, cells))
        texts = sum(not is_missing(cell) for cell in cells) - values
        if values and not texts:
            like_data += 1
            if like_data > _MOST_DETAIL_ROWS:
                break
        elif texts > values or not columns or (texts and _has_known_name(row)):
            candidates.append(number)

    def merit(number: int) -> tuple[int, ...]:
        row = ["" if cell.startswith("--") else cell for cell in rows[number][:width]]  # A rule.
        is_detail = ":" in row[0] or number + 1 not in rows
        is_comment = number in split.markers or (row[0].startswith("#") and row[0] != "#")
        fits = filled(rows[number]) <= width or split.delimiter != " "
        fullness = filled(row[1:]), fits, not is_comment, filled(row)
        return *fullness, not is_detail, _has_known_name(row), -number

    best = max(candidates, key=merit, default=0) if columns else _first_full(rows, width)
    if best and (2 * filled(rows[best]) > width or (width == 2 and not rows[best][0])):
        return best, best
    titles = takewhile(lambda number: not any(map(is_value, rows[number])), rows)
    return 0, min(rows.keys() - set(titles), default=first)


def _first_full(rows: Rows, width: int) -> int:
    return next((number for number, row in rows.items() if filled(row) >= width), min(rows))


def _value_columns(rows: Rows) -> list[int]:
    """Return the columns that hold numbers or dates, going by the lower half of the rows."""
    lower = list(rows.values())[len(rows) // 2 :]
    columns = []
    for column in range(min(usual_width(rows), CELLS_JUDGED)):
        cells = [row[column] for row in lower if column < len(row) and not is_missing(row[column])]
        if cells and 2 * sum(map(is_value, cells)) >= len(cells):
            columns.append(column)
    return columns


def _is_numbered(row: Row) -> bool:
    """Return whether this is the header that pandas gives to columns without names: 0, 1, 2."""
    cells = row[1:] if row[0] == "" else row
    return len(row) > 2 and cells == [str(index) for index in range(len(cells))]


def _has_known_name(row: Row) -> bool:
    return any(plain(cell) in _KNOWN_NAMES for cell in row)


def column_names(header: Row, width: int) -> list[str]:
    """Return a distinct name for each column that has a name or values."""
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
