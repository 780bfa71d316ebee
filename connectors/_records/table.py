"""From flat records to the columns that a model takes, a field at a time for speed."""

import math
from collections.abc import Sequence
from itertools import repeat
from typing import Any, Self

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from .choice import Choice
from .decoding import Record
from .errors import Rejection, quote
from .limits import MAX_NAME_LENGTH, MAX_TEXT_LENGTH, TOO_LONG_A_TEXT
from .numbers import is_missing, plain_numbers, to_number
from .roles import words
from .settings import ModelSettings
from .times import DayOrderError, plain_seconds, to_seconds

Id = str | int | None

_LARGEST_ID = 2**63


class Rows(Struct):
    """Flat records, with each one's place, key and message time."""

    records: list[Record] = []
    places: list[int] = []
    keys: list[bytes | None] = []
    timestamps: list[float | None] = []


class Table(Struct, frozen=True):
    """Usable records. `values` has a row of floats for each, or a string under edit distance."""

    columns: tuple[str, ...]
    values: NDArray[Any]
    places: list[int]
    keys: list[bytes | None]
    ids: list[Id]
    models: list[Id]
    times: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.places)

    def take(self, rows: Sequence[int]) -> Self:
        index = np.asarray(rows, dtype=np.intp)
        return type(self)(
            self.columns,
            self.values[index],
            [self.places[row] for row in rows],
            [self.keys[row] for row in rows],
            [self.ids[row] for row in rows],
            [self.models[row] for row in rows],
            self.times[index],
        )


def tabulate(rows: Rows, choice: Choice, model: ModelSettings) -> tuple[Table, list[Rejection]]:
    """Read the chosen fields of each record, and set aside the records that cannot be used."""
    reader = _Columns(rows.records, choice)
    is_text = model.metric == "levenshtein"
    values = reader.texts() if is_text else reader.numbers(_why_complete(model))
    ids, models = reader.names(choice.id_field), reader.names(choice.model_field)
    times = reader.times()
    if model.max_age is not None:
        if choice.time_field is None:
            times = np.array(rows.timestamps, dtype=np.float64)
        reader.reject(np.isnan(times), "there is no time, which --max-age needs; see --time-field")
    table = Table(choice.features, values, rows.places, rows.keys, ids, models, times)
    if problems := reader.problems:
        table = table.take([row for row in range(len(table)) if row not in problems])
    return table, [Rejection(rows.places[row], problems[row]) for row in sorted(problems)]


def _why_complete(model: ModelSettings) -> str | None:
    """What keeps a missing value from being imputed, if anything."""
    if model.missing == "reject":
        return "--missing is reject"
    return "haversine needs both coordinates" if model.metric == "haversine" else None


class _Columns:
    """Reads columns, and notes the first problem of each row."""

    def __init__(self, records: list[Record], choice: Choice) -> None:
        self._records = records
        self._choice = choice
        self.problems: dict[int, str] = {}

    def reject(self, rows: NDArray[np.bool_] | np.bool_, reason: str) -> None:
        for row in np.flatnonzero(rows).tolist():
            self.problems.setdefault(row, reason)

    def numbers(self, why_complete: str | None) -> NDArray[np.float64]:
        features = self._choice.features
        values = np.full((len(self._records), len(features)), np.nan)
        is_sparse = len(self._records[0]) < len(features)
        present = set().union(*self._records) if is_sparse else None
        for index, name in enumerate(features):
            if present is None or name in present:
                values[:, index] = self._numbers(name)
        if features and np.isfinite(values).all():
            return values
        is_bad = ~np.isfinite(values) if why_complete else np.isinf(values)
        for row in np.flatnonzero(is_bad.any(axis=1)).tolist():
            column = is_bad[row].argmax()
            state = "infinite" if np.isinf(values[row, column]) else f"missing, and {why_complete}"
            self.problems.setdefault(row, f"{quote(features[column])} is {state}")
        where = f" in {quote(features[0])}" if len(features) == 1 else ""
        self.reject(np.isnan(values).all(axis=1), f"there are no numbers{where}")
        return values

    def texts(self) -> NDArray[np.object_]:
        columns = [self._cells(name) for name in self._choice.features]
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
        if set(map(type, cells)) == {int} and max(map(abs, cells)) < _LARGEST_ID:
            return cells
        return [self._name(row, field, cell) for row, cell in enumerate(cells)]

    def times(self) -> NDArray[np.float64]:
        choice = self._choice
        times = np.full(len(self._records), np.nan)
        if choice.time_field is None:
            return times
        cells = self._cells(choice.time_field)
        if plain := plain_seconds(cells, choice.time_format, choice.decimal):
            return np.array(plain)
        for row, cell in enumerate(cells):
            try:
                times[row] = to_seconds(cell, choice.time_format, choice.decimal)
            except DayOrderError:
                why = "which can be read in two ways; use --time-format dmy or mdy"
                self._reject_cell(row, choice.time_field, why)
            except (ValueError, OverflowError):
                self._reject_cell(row, choice.time_field, "not a time; see --time-format")
        return times

    def _cells(self, name: str) -> list[Any]:
        return list(map(dict.get, self._records, repeat(name)))

    def _numbers(self, name: str) -> list[float]:
        cells = self._cells(name)
        plain = plain_numbers(cells, self._choice.decimal)
        return plain or [self._number(row, name, cell) for row, cell in enumerate(cells)]

    def _number(self, row: int, name: str, cell: object) -> float:
        decimal = self._choice.decimal
        number = to_number(cell, decimal)
        if number is None and isinstance(cell, str):
            number = _without_unit(cell, name, decimal)
        if number is not None:
            return number
        if to_number(cell, "," if decimal == "." else ".") is None:
            self._reject_cell(row, name, "not a number; correct it, or use --exclude")
        else:
            self._reject_cell(row, name, f'but the decimal mark is "{decimal}"; see --decimal')
        return math.nan

    def _name(self, row: int, field: str, cell: object) -> Id:
        if cell is None or (type(cell) is int and abs(cell) < _LARGEST_ID):
            return cell
        if isinstance(cell, float) and is_missing(cell):
            return None
        if isinstance(cell, float) and cell.is_integer():
            return self._name(row, field, int(cell))
        name = str(cell).strip()
        if len(name) > MAX_NAME_LENGTH:
            self._reject_cell(row, field, f"longer than the limit of {MAX_NAME_LENGTH:,}")
        return name or None

    def _reject_cell(self, row: int, name: str, why: str) -> None:
        self.problems.setdefault(row, f"{quote(name)} is {quote(self._records[row][name])}, {why}")


def _without_unit(cell: str, name: str, decimal: str) -> float | None:
    """Read `12 kg` in a field whose name ends in that unit, and `true` as 1."""
    text = cell.strip().lower()
    if text in ("true", "false"):
        return float(text == "true")
    bare = text.removesuffix("".join(words(name)[-1:]))
    return to_number(bare, decimal) if bare else None
