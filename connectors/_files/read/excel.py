"""Excel workbooks, through the `excel` extra. A sheet becomes CSV, a line a row."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from importlib import import_module
from itertools import chain, islice
from typing import IO, Any, NamedTuple
from zipfile import ZipFile

from ..._records.errors import InputError, quote
from ..._records.values.names import listed

WORKBOOK = "xl/workbook.xml"
OLD_MAGIC = b"\xd0\xcf\x11\xe0"  # Also that of a workbook with a password.
MAX_SHEET_BYTES = 1 << 30
MAX_HELD_BYTES = 128 << 20  # All but the sheets, which are read a row at a time.

_REMEDY = "save it as .xlsx or CSV"
_ELAPSED = re.compile(r"\[(h+|m+|s+)]", re.IGNORECASE)  # As in the format of a duration: [h]:mm
_MOST_ROWS = 1 << 20  # Excel's own limit.
_ROWS_A_PIECE = 256
_FEWEST_ROWS = 8  # A sheet with fewer is a cover or a note, if another has more.


class _Sheet(NamedTuple):
    title: str
    is_visible: bool
    values: Callable[[], Iterable[Iterable[object]]]  # Gives the rows from the first, each time.


def read_sheet(
    file: IO[bytes], archive: ZipFile, part: str | None, note: Callable[[str], None]
) -> Iterator[str]:
    openpyxl = _library("openpyxl")
    _check_size(archive)

    def values(sheet: Any) -> Iterable[Iterable[object]]:
        sheet.reset_dimensions()  # Some programs declare a wrong size.
        return islice(sheet.iter_rows(values_only=True), _MOST_ROWS)

    with _reading():
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    sheets = [
        _Sheet(s.title, s.sheet_state == "visible", partial(values, s)) for s in book.worksheets
    ]
    return _as_csv(sheets, part, note)


def read_old_sheet(
    chunks: Iterator[bytes], part: str | None, note: Callable[[str], None]
) -> Iterator[str]:
    """Read an .xls workbook, which has to be in memory as a whole."""
    xlrd, data = _library("xlrd"), bytearray()
    for chunk in chunks:
        data += chunk
        if len(data) > MAX_HELD_BYTES:
            raise InputError(
                f"the workbook is larger than the limit of {MAX_HELD_BYTES >> 20} MiB; {_REMEDY}"
            )
    with _reading():
        book = xlrd.open_workbook(
            file_contents=bytes(data), logfile=io.StringIO(), ragged_rows=True, formatting_info=True
        )

    def value(cell: Any) -> object:
        """Return the value that openpyxl would give."""
        if cell.ctype == xlrd.XL_CELL_DATE:
            if _ELAPSED.search(book.format_map[book.xf_list[cell.xf_index].format_key].format_str):
                return timedelta(days=cell.value)
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        is_whole = cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer()
        return int(cell.value) if is_whole else cell.value

    def values(sheet: Any) -> Iterable[Iterable[object]]:
        return (map(value, row) for row in sheet.get_rows())

    sheets = [_Sheet(s.name, not s.visibility, partial(values, s)) for s in book.sheets()]
    return _as_csv(sheets, part, note)


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(f'a workbook needs {name}: install the extra "excel"') from None


def _as_csv(sheets: list[_Sheet], part: str | None, note: Callable[[str], None]) -> Iterator[str]:
    with _reading():
        rows = _rows(_choose(sheets, part, note))
    while True:
        with _reading():
            piece = list(islice(rows, _ROWS_A_PIECE))
        if not piece:
            return
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(piece)
        yield text.getvalue()


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # Of styles and extensions that it drops.
            yield
    except InputError:
        raise
    except Exception as error:  # The libraries let out whatever their parsers raise.
        raise InputError(
            f"the workbook cannot be read: {error!r}; {_REMEDY}, with no password"
        ) from None


def _check_size(archive: ZipFile) -> None:
    sizes = {True: 0, False: 0}
    for member in archive.infolist():
        if member.filename.endswith((".xml", ".rels")):
            sizes[member.filename.startswith("xl/worksheets/")] += member.file_size
    for what, size, limit in (
        ("sheets", sizes[True], MAX_SHEET_BYTES),
        ("texts and styles", sizes[False], MAX_HELD_BYTES),
    ):
        if size > limit:
            raise InputError(
                f"the workbook's {what} unpack to more than the limit of {limit >> 20:,} MiB;"
                " save the sheet as CSV"
            )


def _choose(sheets: list[_Sheet], part: str | None, note: Callable[[str], None]) -> _Sheet:
    titles = listed([quote(sheet.title) for sheet in sheets])
    if part is not None:
        for sheet in sheets:
            if sheet.title.casefold() == part.casefold():
                return sheet
        raise InputError(f"--part: there is no sheet {quote(part)}; there are {titles}")
    shown = [sheet for sheet in sheets if sheet.is_visible] or sheets
    best = max(shown, key=lambda sheet: len(list(islice(filter(any, _rows(sheet)), _FEWEST_ROWS))))
    if len(sheets) > 1:
        note(f"reading the sheet {quote(best.title)}, of {titles}; see --part")
    return best


def _rows(sheet: _Sheet) -> Iterator[list[str]]:
    """A workbook leaves out the empty cells at the end of a row. Here they are put back."""
    rows = map(_cells, sheet.values())
    first = list(islice(rows, _ROWS_A_PIECE))
    width = max(map(len, first), default=0)
    return (row + [""] * (width - len(row)) for row in chain(first, rows))


def _cells(row: Iterable[object]) -> list[str]:
    values = (cell.total_seconds() if isinstance(cell, timedelta) else cell for cell in row)
    cells = ["" if value is None else " ".join(str(value).splitlines()) for value in values]
    while cells and not cells[-1]:
        cells.pop()
    return cells
