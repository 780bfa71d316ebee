"""From flat records to the columns that a model takes, a field at a time for speed."""

import math
from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np
from msgspec import Struct, structs
from numpy.typing import NDArray

from ..decode.entry import Entry, Id, series_name
from ..decode.flat_json import Record
from ..decode.typed_json import Undecoded
from ..errors import Gap, Rejection, quote
from ..schema.choice import Choice
from ..settings import Settings
from ..values.names import covers, is_named
from ..values.roles import Role
from ..values.zones import WallClock
from .columns import Columns, as_name


class Rows(Struct, frozen=True):
    """Flat records, with each one's place, key and message time. `entries` are by row."""

    records: Sequence[Record]
    places: list[int]
    keys: list[bytes | None]
    timestamps: list[float | None]
    entries: dict[int, Entry] = {}


class Table(Struct, frozen=True):
    """Usable records. `values` has a row of floats for each, or a string under edit distance.

    Attributes
    ----------
    places
        Of each record's message. The records of one message have the same.
    models
        The name of each record's model, or None for the one that all others share.
    records
        Each with all its fields, flat.
    causes
        The place of the message that completed each record, where that is a later one.
    replaces
        Whether a record takes the place of the one with its key, whatever the settings.
    labels
        By field, each record's value of a category, or its word in a number's place, or None.
    points
        Each record's entry, if its producer has said what kind of point it is. Empty if none has.
    """

    columns: tuple[str, ...]
    values: NDArray[Any]
    places: list[int]
    keys: list[bytes | None]
    ids: list[Id]
    models: list[Id]
    times: NDArray[np.float64]
    records: Sequence[Record] = ()
    causes: list[int] = []
    replaces: bool = False
    labels: dict[str, list[object]] = {}
    points: list[Entry | None] = []

    def __len__(self) -> int:
        return len(self.places)

    def take(self, rows: Sequence[int]) -> Self:
        def part(column: Sequence[Any]) -> list[Any]:
            return list(map(column.__getitem__, rows)) if column else []

        index, records = np.asarray(rows, dtype=np.intp), self.records
        return type(self)(
            self.columns,
            self.values[index],
            part(self.places),
            part(self.keys),
            part(self.ids),
            part(self.models),
            self.times[index],
            records.take(rows) if isinstance(records, Undecoded) else part(records),
            part(self.causes),
            self.replaces,
            {name: part(cells) for name, cells in self.labels.items()},
            part(self.points),
        )

    def row(self, row: int) -> object:
        """Return one record as the library takes it."""
        if self.values.ndim == 1:
            return self.values[row]
        values = self.values[row].tolist()
        record = dict(zip(self.columns, values, strict=True))
        if math.isnan(sum(values)):
            record = {name: value for name, value in record.items() if value == value}
        if self.labels:
            record |= {n: own[row] for n, own in self.labels.items() if own[row] is not None}
        return record

    def for_library(self) -> tuple[Any, tuple[str, ...] | None]:
        """Return all the records as the library takes them, and the names of their columns."""
        if self.values.ndim == 1:
            return self.values.tolist(), None
        if not self.labels:
            return self.values, self.columns
        columns = tuple(dict.fromkeys([*self.columns, *self.labels]))
        cells = np.full((len(self), len(columns)), None)
        cells[:, : len(self.columns)] = self.values
        for name, own in self.labels.items():
            labels = np.fromiter(own, object, len(own))
            np.copyto(cells[:, columns.index(name)], labels, where=labels != None)  # noqa: E711
        return cells, columns

    def rejection(self, row: int, reason: str) -> Rejection:
        return Rejection(self.places[row], reason, self.records[row] if self.records else {})

    @property
    def starts_with_a_gap(self) -> bool:
        lacks_a_label = any(cells[0] is None for cells in self.labels.values())
        return lacks_a_label or (self.values.ndim == 2 and bool(np.isnan(self.values[0]).any()))

    def narrowed(self) -> Self:
        """Return the table without the features that only other models' records have."""
        if not self.starts_with_a_gap:
            return self
        is_present = ~np.isnan(self.values).all(axis=0)
        columns = tuple(compress(self.columns, is_present))
        labels = {name: own for name, own in self.labels.items() if own.count(None) < len(own)}
        values = self.values[:, is_present]
        return structs.replace(self, columns=columns, values=values, labels=labels)


class Tabulated(NamedTuple):
    table: Table
    rejections: list[Rejection]
    gaps: list[Gap]


def tabulate(
    rows: Rows, choice: Choice, settings: Settings, clock: WallClock | None = None
) -> Tabulated:
    """Read the chosen fields of each record, and set aside the records that cannot be used."""
    takes_words = settings.takes_text and settings.model.missing != "reject"
    reader = Columns(rows.records, choice, takes_words=takes_words, clock=clock)
    is_text = settings.model.metric == "levenshtein"
    values = reader.texts() if is_text else reader.numbers()
    labels, empty = reader.labels(), set()
    if not (is_text or settings.every):
        empty = _check_gaps(values, labels, rows, reader, settings)
    ids = _names(reader, choice.id_parts) if choice.id_parts else reader.names(choice.id_field)
    models = _models(rows.records, reader)
    for row, entry in rows.entries.items():
        if ids[row] is None:
            ids[row] = as_name(entry.id)
        if entry.series and settings.finds_series:
            models[row] = entry.series
    times = reader.times()
    if flag := settings.flag_for_times:
        for row in np.flatnonzero(np.isnan(times)).tolist():
            if choice.time_field is None or choice.time_field not in rows.records[row]:
                times[row] = np.array(rows.timestamps[row], dtype=np.float64)
        if flag != "--maintenance":  # A record without a time is in no period, and can be judged.
            reader.reject(
                np.isnan(times), f"there is no time, which {flag} needs; see --time-field"
            )
    origins = rows.places, rows.keys, ids, models, times, rows.records
    replaces = any(entry.replaces for entry in rows.entries.values())
    declared = {row: entry for row, entry in rows.entries.items() if entry.kind}
    points = list(map(declared.get, range(len(times)))) if declared else []
    table = Table(
        choice.features, values, *origins, replaces=replaces, labels=labels, points=points
    )
    problems = reader.problems
    if problems or empty:
        table = table.take([r for r in range(len(table)) if r not in problems and r not in empty])
    return Tabulated(
        table,
        [Rejection(rows.places[row], problems[row], rows.records[row]) for row in sorted(problems)],
        [Gap(rows.places[row], rows.records[row]) for row in sorted(empty - problems.keys())],
    )


def read_times(records: Sequence[Record], choice: Choice) -> NDArray[np.float64]:
    """NaN where a record has none that can be read."""
    return Columns(records, choice).times()


def model_name(record: Record, fields: Sequence[str]) -> str | None:
    """The name of an object stands for the fields that this record has in it."""
    if all(field in record for field in fields):
        return _name_of(fields, [as_name(record[field]) for field in fields])
    inside = {f: sorted(n for n in record if covers(f, n)) for f in fields if f not in record}
    names = [name for field in fields for name in inside.get(field, [field])]
    pairs = [(name, value) for name in names if (value := as_name(record[name])) is not None]
    return series_name(None, pairs) or None


def _name_of(fields: Sequence[str], values: Sequence[Id]) -> str | None:
    if len(fields) == 1:
        return None if values[0] is None else str(values[0])
    pairs = [pair for pair in zip(fields, values, strict=True) if pair[1] is not None]
    return series_name(None, pairs) or None


def _models(records: Sequence[Record], reader: Columns) -> list[Id]:
    fields = reader.choice.model_fields
    if any(
        name not in fields and is_named(name, fields) for name in reader.choice.having(Role.MODEL)
    ):
        return [model_name(record, fields) for record in records]
    return _names(reader, fields)


def _names(reader: Columns, fields: Sequence[str]) -> list[Id]:
    if len(fields) < 2:
        return reader.names(fields[0] if fields else None)
    combinations = list(zip(*map(reader.names, fields), strict=True))
    names = {values: _name_of(fields, values) for values in set(combinations)}
    return [names[values] for values in combinations]


def _check_gaps(
    values: NDArray[Any],
    labels: dict[str, list[object]],
    rows: Rows,
    reader: Columns,
    settings: Settings,
) -> set[int]:
    """Reject what may not be missing. Returns the rows that have features but no value."""
    choice, missing = reader.choice, np.isnan(values)
    if choice.features and not missing.any():
        return set()
    why = "haversine needs both coordinates" if settings.model.metric == "haversine" else None
    why = "--missing is reject" if settings.model.missing == "reject" else why
    in_series = {row for row, entry in rows.entries.items() if entry.series}
    if why:
        for row in np.flatnonzero(missing.any(axis=1)).tolist():
            if row not in in_series:  # Each series has features of its own, which its model checks.
                name = choice.features[missing[row].argmax()]
                reader.problems.setdefault(row, f"{quote(name)} is missing, and {why}")
    where = f" in {quote(choice.features[0])}" if len(choice.features) == 1 else ""
    empty = set()
    for row in np.flatnonzero(missing.all(axis=1)).tolist():
        roles = set(map(choice.roles.get, rows.records[row]))
        labelled = {choice.roles[name] for name, own in labels.items() if own[row] is not None}
        if Role.FEATURE in labelled or (labelled and Role.FEATURE not in roles):
            continue
        if row in in_series or roles & {Role.FEATURE, Role.CATEGORY, Role.EMPTY}:
            empty.add(row)
        else:
            reader.problems.setdefault(row, f"there are no numbers{where}")
    return empty
