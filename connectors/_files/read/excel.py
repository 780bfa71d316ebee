"""Excel workbooks, through the `excel` extra. A sheet becomes CSV, a line a row."""

import csv
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import IO, Any
from zipfile import ZipFile

from ..._records.errors import InputError, quote
from ..._records.values.names import listed

WORKBOOK = "xl/workbook.xml"
MAX_SHEET_BYTES = 1 << 30
MAX_HELD_BYTES = 128 << 20  # All but the sheets, which are read a row at a time.

_MOST_ROWS = 1 << 20  # Excel's own limit.
_ROWS_A_PIECE = 256
_FEWEST_ROWS = 8  # A sheet with fewer is a cover or a note, if another has more.


def read_sheet(
    file: IO[bytes], archive: ZipFile, part: str | None, note: Callable[[str], None]
) -> Iterator[str]:
    try:
        import openpyxl
    except ImportError:
        raise InputError('a workbook needs openpyxl: install the extra "excel"') from None
    _check_size(archive)
    with _reading():
        workbook = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        rows = _rows(_choose(workbook.worksheets, part, note))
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
    except Exception as error:  # openpyxl lets out whatever its parsers raise.
        raise InputError(f"the workbook cannot be read: {error!r}") from None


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


def _choose(sheets: list[Any], part: str | None, note: Callable[[str], None]) -> Any:
    titles = listed([quote(sheet.title) for sheet in sheets])
    if part is not None:
        for sheet in sheets:
            if sheet.title.casefold() == part.casefold():
                return sheet
        raise InputError(f"--part: there is no sheet {quote(part)}; there are {titles}")
    shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    best = max(shown, key=lambda sheet: len(list(islice(filter(any, _rows(sheet)), _FEWEST_ROWS))))
    if len(sheets) > 1:
        note(f"reading the sheet {quote(best.title)}, of {titles}; see --part")
    return best


def _rows(sheet: Any) -> Iterator[list[str]]:
    """A workbook leaves out the empty cells at the end of a row. Here they are put back."""
    sheet.reset_dimensions()  # Some programs declare a wrong size.
    rows = (_cells(row) for row in islice(sheet.iter_rows(values_only=True), _MOST_ROWS))
    first = list(islice(rows, _ROWS_A_PIECE))
    width = max(map(len, first), default=0)
    return (row + [""] * (width - len(row)) for row in chain(first, rows))


def _cells(row: tuple[object, ...]) -> list[str]:
    cells = ["" if cell is None else " ".join(str(cell).splitlines()) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells
