"""Reads one field of many records at once."""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, time
from itertools import chain, repeat
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_callout._hosting import Word

from ..decode.entry import Id
from ..decode.flat_json import Record
from ..decode.typed_json import TypedMessages
from ..errors import quote
from ..limits import MAX_NAME_LENGTH, MAX_TEXT_LENGTH, TOO_LONG_A_TEXT
from ..schema.choice import Choice
from ..values.numbers import as_number, is_missing, plain_numbers, to_number, unpacked_decimal
from ..values.quantities import amount
from ..values.times import DayOrderError, is_date, joined_seconds, plain_seconds, to_seconds
from ..values.zones import UnknownZoneError, WallClock

_LARGEST_ID = 2**63
LONGEST_WORD = 200  # Characters of a text that tell it from others.
_SPARSE = 4  # Features for each field of a record, past which it pays to go record by record.


class Columns:
    """Notes the first problem of each row in `problems`."""

    def __init__(
        self,
        records: Sequence[Record],
        choice: Choice,
        *,
        takes_words: bool = False,
        clock: WallClock | None = None,
    ) -> None:
        self._records = records
        self.choice = choice
        self.problems: dict[int, str] = {}
        self._clock = clock or WallClock()
        self._takes_words = takes_words
        self._words: defaultdict[str, dict[int, Word]] = defaultdict(dict)

    def reject(self, rows: NDArray[np.bool_] | np.bool_, reason: str) -> None:
        for row in np.flatnonzero(rows).tolist():
            self.problems.setdefault(row, reason)

    def numbers(self) -> NDArray[np.float64]:
        features = self.choice.features
        if (values := self._plain_numbers()) is None:
            values = self._any_numbers()
        for row, column in np.argwhere(np.isinf(values)).tolist():
            self.problems.setdefault(row, f"{quote(features[column])} is infinite")
        return values

    def labels(self) -> dict[str, list[object]]:
        """Return each category's values, and the words that `numbers` found among numbers."""
        rows = range(len(self._records))
        words: dict[str, list[object]] = {
            name: list(map(found.get, rows)) for name, found in self._words.items()
        }
        return {name: _labels(self._cells(name)) for name in self.choice.categories} | words

    def texts(self) -> NDArray[np.object_]:
        columns = [self._cells(name) for name in self.choice.features]
        texts = np.empty(len(self._records), dtype=object)
        for row in range(len(texts)):
            texts[row] = " ".join(str(cells[row]) for cells in columns if cells[row] is not None)
        lengths = np.fromiter(map(len, texts), np.intp)
        self.reject(lengths == 0, "there is no text")
        self.reject(lengths > MAX_TEXT_LENGTH, TOO_LONG_A_TEXT)
        return texts

    def names(self, field: str | None) -> list[Id]:
        if field is None:
            return [None] * len(self._records)
        cells = self._cells(field)
        types = set(map(type, cells))
        if types == {int} and max(map(abs, cells)) < _LARGEST_ID:
            return cells
        if types == {str} and max(map(len, cells)) <= MAX_NAME_LENGTH:
            return [cell.strip() or None for cell in cells]
        names = list(map(as_name, cells))
        for row, name in enumerate(names):
            if type(name) is str and len(name) > MAX_NAME_LENGTH:
                self._reject_cell(row, field, f"longer than the limit of {MAX_NAME_LENGTH:,}")
        return names

    def times(self) -> NDArray[np.float64]:
        if self.choice.time_field is None:
            return np.full(len(self._records), np.nan)
        times = self._seconds(self.choice.time_field)
        return np.array(list(map(self._clock.read, times)) if self.choice.timezone else times)

    def _seconds(self, field: str) -> list[float]:
        parts, spelling, cells = self.choice.time_parts, self.choice.spelling, self._cells(field)
        if not parts and (plain := plain_seconds(cells, spelling)):
            return plain
        if parts:
            columns = map(self._cells, parts.values())
            cells = [dict(zip(parts, row, strict=True)) for row in zip(*columns, strict=True)]
        times = [math.nan] * len(cells)
        for row, cell in enumerate(cells):
            try:
                times[row] = (joined_seconds if parts else to_seconds)(cell, spelling)
            except DayOrderError:
                self._reject_time(
                    row, "which can be read in two ways; use --time-format dmy or mdy"
                )
            except UnknownZoneError as zone:
                self._reject_time(row, f"and {zone} may be one of several zones; see --timezone")
            except (ValueError, OverflowError):
                self._reject_time(row, "not a time; see --time-format")
        return times

    def _cells(self, name: str) -> list[Any]:
        return cells_of(self._records, name)

    def _plain_numbers(self) -> NDArray[np.float64] | None:
        """Read the numbers in one pass, if every record has every feature as a JSON number."""
        features, records = self.choice.features, self._records
        if isinstance(records, TypedMessages):
            return records.numbers(len(features))
        if len(features) < 2 or type(records[0].get(features[0])) is str:
            return None
        with suppress(KeyError, OverflowError):
            cells = list(chain.from_iterable(map(itemgetter(*features), records)))
            if set(map(type, cells)) <= {int, float}:
                return np.fromiter(cells, np.float64, len(cells)).reshape(len(records), -1)
        return None

    def _any_numbers(self) -> NDArray[np.float64]:
        features, records = self.choice.features, self._records
        values = np.full((len(records), len(features)), np.nan)
        if _SPARSE * len(records[0]) < len(features):
            having = defaultdict(list)
            for row, record in enumerate(records):
                for name in record:
                    having[name].append(row)
            for column, name in enumerate(features):
                if rows := having.get(name):
                    values[rows, column] = self._numbers(
                        name, rows, [records[r][name] for r in rows]
                    )
        else:
            for column, name in enumerate(features):
                values[:, column] = self._numbers(name, range(len(records)), self._cells(name))
        return values

    def _numbers(self, name: str, rows: Sequence[int], cells: list[Any]) -> list[float]:
        choice = self.choice
        if (unit := choice.units.get(name)) or name in choice.packed:
            numbers = (
                amount(c, unit, choice.decimal) if unit else unpacked_decimal(c) for c in cells
            )
            cells = [c if n is None else n for c, n in zip(cells, numbers, strict=True)]
        plain = plain_numbers(cells, choice.decimal)
        return plain or list(map(self._number, rows, repeat(name), cells))

    def _number(self, row: int, name: str, cell: object) -> float:
        decimal = self.choice.decimal
        if (number := as_number(cell, name, decimal)) is not None:
            return number
        # Tables may share a column's name, and format 2 has taken some of their times for numbers.
        if self.choice.replaces and (number := unpacked_decimal(cell)) is not None:
            return number
        if isinstance(cell, date | time) or (self.choice.replaces and is_date(cell)):
            return math.nan
        if to_number(cell, "," if decimal == "." else ".") is not None:
            self._reject_cell(row, name, f'but the decimal mark is "{decimal}"; see --decimal')
        elif self._takes_words and isinstance(cell, str):
            self._words[name][row] = Word(cell.strip()[:LONGEST_WORD])
        else:
            self._reject_cell(row, name, "not a number; correct it, or use --exclude")
        return math.nan

    def _reject_time(self, row: int, why: str) -> None:
        names = list(self.choice.time_parts.values()) or [str(self.choice.time_field)]
        cells = [self._records[row].get(name) for name in names]
        shown = cells[0] if len(cells) == 1 else " ".join(map(str, cells))
        self.problems.setdefault(row, f"{quote(' + '.join(names))} is {quote(shown)}, {why}")

    def _reject_cell(self, row: int, name: str, why: str) -> None:
        self.problems.setdefault(row, f"{quote(name)} is {quote(self._records[row][name])}, {why}")


def cells_of(records: Sequence[Record], name: str) -> list[Any]:
    if isinstance(records, TypedMessages):
        return records.cells(name)
    return list(map(dict.get, records, repeat(name)))


def as_name(cell: object) -> Id:
    """Return a value as an id or as the name of a model."""
    if cell is None or (type(cell) is int and abs(cell) < _LARGEST_ID):
        return cell
    if isinstance(cell, float) and is_missing(cell):
        return None
    if isinstance(cell, float) and cell.is_integer():
        return as_name(int(cell))
    return str(cell).strip() or None


def _labels(cells: list[Any]) -> list[object]:
    """Only an empty cell is missing: `none` and `NA` can be answers."""
    if set(map(type, cells)) == {str} and max(map(len, cells)) <= LONGEST_WORD:
        return [cell.strip() or None for cell in cells]
    names = (str(cell).lower() if type(cell) is bool else as_name(cell) for cell in cells)
    return [None if name is None else str(name)[:LONGEST_WORD] for name in names]
