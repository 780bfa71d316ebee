"""Reads what callers pass as records and ids, and says what is wrong with it."""

import math
import reprlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import RecordError
from .._jit.bundle import Floats
from .._state.space import NUMBER, TEXT, TRUTH
from .words import Word, Words

MOST_FEATURES = 4096
NUMBERS = (Real, Decimal, np.bool_)
_NUMPY_IDS = (np.number, np.str_)


class Table(NamedTuple):
    """Finite numbers and codes, a row a record, with NaN for a gap. Vectors have no `names`."""

    values: Floats
    names: list[Hashable] | None
    leading: int | None = None  # of dicts, how many of the names are the first one's keys
    kinds: NDArray[np.int8] | None = None  # by cell, unless all are plain numbers or missing
    dtypes: Sequence[str] = ()  # by column, of a frame

    def is_declared(self, column: int, *beginnings: str) -> bool:
        """Return whether a frame gives this column a type whose name begins so."""
        return bool(self.dtypes) and self.dtypes[column].startswith(beginnings)

    def name(self, column: int) -> str:
        return describe(column if self.names is None else self.names[column])


def describe(feature: Hashable) -> str:
    return f"feature {reprlib.repr(feature)}"


def how_to_name_times(table: Table, column: int) -> str:
    name = reprlib.repr(column if table.names is None else table.names[column])
    return (
        f"if it is the records' time, pass times={name} to insert_many, or time_field={name} to"
        " CallOut, and if not, leave it out"
    )


def read_table(records: Any, columns: Iterable[Hashable] | None, words: Words) -> Table:
    """Read an array, a data frame, or an iterable of vectors, of dicts or of single numbers."""
    names = None if columns is None else list(columns)
    dtypes = []
    if is_frame(records):
        names = names or list(records.columns)
        dtypes = [str(dtype).lower() for dtype in getattr(records, "dtypes", ())]
        records = _cells_of(records, dtypes)
    elif _is_sparse(records):
        records = _dense(records)
    elif hasattr(records, "__array__"):
        records = np.ma.filled(records.astype(float), np.nan) if np.ma.isMA(records) else records
        records = np.asarray(records)
    table = _read_rows(records, names, words)
    width = table.values.shape[1]
    if table.names is not None and len(table.values):
        if len(table.names) != width:
            raise RecordError(f"there are {len(table.names)} column names for {width} values", 0)
        if len(set(table.names)) < width:
            twice = next(name for name in table.names if table.names.count(name) > 1)
            raise RecordError(f"{describe(twice)} is there twice", 0)
    _check_width(width, 0)
    _check_numbers(table)
    return table._replace(dtypes=dtypes) if dtypes else table


def read_objects(records: Any) -> list[Any]:
    """Read records for a distance function. Containers are copied, since callers reuse them."""
    if is_frame(records):
        records = records.to_numpy()
    return [keep(record) for record in as_list(records)]


def keep(record: Any) -> Any:
    return record.copy() if isinstance(record, np.ndarray | list | dict | set) else record


def read_ids(ids: Iterable[Hashable] | None, count: int) -> list[Hashable] | None:
    if ids is None:
        return None
    return [read_id(id_, row) for row, id_ in enumerate(one_each(ids, count, "ids"))]


def read_id(id_: Any, row: int | None = None) -> Hashable:
    try:
        hash(id_)
    except TypeError:
        raise RecordError(f"the id {reprlib.repr(id_)} is not hashable", row) from None
    plain: Hashable = id_.item() if isinstance(id_, _NUMPY_IDS) else id_
    return plain


def is_frame(records: Any) -> bool:
    return hasattr(records, "columns") and hasattr(records, "to_numpy")


def _cells_of(frame: Any, dtypes: list[str]) -> Any:
    """Return the cells as one array. Beside numbers, booleans would turn into numbers too."""
    if not any(dtype.startswith("bool") for dtype in dtypes):
        return frame.to_numpy()
    rows = frame.rows() if hasattr(frame, "rows") else frame.astype(object).to_numpy()
    return np.array(rows, object).reshape(frame.shape)


def _is_sparse(records: Any) -> bool:
    return hasattr(records, "toarray") and hasattr(records, "nnz")


def _dense(matrix: Any) -> Any:
    if matrix.shape[-1] > MOST_FEATURES:
        raise RecordError(
            f"the sparse matrix has {matrix.shape[-1]:,} columns, and the limit is"
            f" {MOST_FEATURES:,}; project it first, as scikit-learn's TruncatedSVD does"
        )
    return matrix.toarray()


def is_missing(value: Any) -> bool:
    is_nan = isinstance(value, float | np.floating) and math.isnan(value)
    return is_nan or value is None or type(value).__name__ in ("NAType", "NaTType")


def as_list(records: Any) -> list[Any]:
    if isinstance(records, str | bytes | Mapping) or not isinstance(records, Iterable):
        raise RecordError(f"expected many records, not one {type(records).__name__}")
    return list(records)


def one_each(values: Any, count: int, what: str) -> list[Any]:
    listed = list(values)
    if len(listed) != count:
        raise RecordError(f"there are {len(listed)} {what} for {count} records")
    return listed


def _read_rows(records: Any, names: list[Hashable] | None, words: Words) -> Table:
    if isinstance(records, np.ndarray) and records.dtype.kind in "biuf":
        if records.ndim not in (1, 2):
            raise RecordError(f"expected a row a record, not an array of shape {records.shape}")
        values = records[:, None] if records.ndim == 1 else records
        return Table(np.ascontiguousarray(values, np.float64), names)
    if isinstance(records, np.ndarray) and records.ndim == 2:
        return _read_columns(records.T.tolist(), Table(np.empty(records.shape), names), words)
    rows = [_as_row(record) for record in as_list(records)]
    leading = None
    if rows and isinstance(rows[0], Mapping):
        leading = len(rows[0])
        rows, names = _line_up(rows)
    width = len(rows[0]) if rows else 0
    for row, record in enumerate(rows):
        if isinstance(record, Mapping):
            raise RecordError("a dict follows vectors; use one kind of record", row)
        if len(record) != width:
            raise RecordError(f"has {len(record)} values, but the first record has {width}", row)
    table = Table(np.empty((len(rows), width)), names, leading)
    return _read_columns(list(zip(*rows, strict=True)), table, words)


def _read_columns(columns: Sequence[Sequence[Any]], table: Table, words: Words) -> Table:
    kinds, errors = None, []
    for column, cells in enumerate(columns):
        types = set(map(type, cells))
        if types <= {float, type(None)}:
            table.values[:, column] = cells
            continue
        if types & {str, np.str_, bool, np.bool_} or any(issubclass(kind, str) for kind in types):
            kinds = np.full(table.values.shape, NUMBER, np.int8) if kinds is None else kinds
            kind_of = {kind: _kind_of(kind) for kind in types}
            kinds[:, column] = [kind_of[type(cell)] for cell in cells]
        try:
            table.values[:, column] = [
                words.code_of(cell) if isinstance(cell, str) else _number(cell, table, row, column)
                for row, cell in enumerate(cells)
            ]
        except RecordError as error:
            errors.append(error)
    if errors:
        raise min(errors, key=lambda error: error.row or 0)
    return table._replace(kinds=kinds)


def _kind_of(kind: type) -> int:
    if issubclass(kind, str):
        return NUMBER if kind is Word else TEXT
    return TRUTH if kind in (bool, np.bool_) else NUMBER


def _as_row(record: Any) -> Any:
    if isinstance(record, Mapping | list | tuple):
        return record
    if hasattr(record, "to_dict") and hasattr(record, "index"):  # a row of a pandas frame
        return record.to_dict()
    if _is_sparse(record):
        return _dense(record).ravel().tolist()
    if hasattr(record, "__array__"):
        return np.atleast_1d(record).tolist()
    is_vector = isinstance(record, Sequence) and not isinstance(record, str | bytes)
    return list(record) if is_vector else [record]


def _line_up(records: list[Any]) -> tuple[list[Any], list[Hashable]]:
    names: dict[Hashable, Any] = {}
    for row, record in enumerate(records):
        if not isinstance(record, Mapping):
            raise RecordError("a vector follows dicts; use one kind of record", row)
        names.update(record)
        _check_width(len(names), row)
    return [list(map(record.get, names)) for record in records], list(names)


def _number(value: Any, table: Table, row: int, column: int) -> float:
    if type(value) is not int and is_missing(value):
        return math.nan
    if type(value) is int or isinstance(value, NUMBERS):
        try:
            return float(value)
        except OverflowError:
            return math.inf
    remedy = f"; {how_to_name_times(table, column)}" if isinstance(value, date) else ""
    raise RecordError(f"{table.name(column)} is {reprlib.repr(value)}, not a number{remedy}", row)


def _check_width(width: int, row: int) -> None:
    if width > MOST_FEATURES:
        raise RecordError(f"has {width:,} features; the limit is {MOST_FEATURES:,}", row)


def _check_numbers(table: Table) -> None:
    if np.isinf(table.values).any():
        row, column = np.argwhere(np.isinf(table.values))[0].tolist()
        raise RecordError(f"{table.name(column)} is infinite", row)
    if len(table.values) and table.names is None and not table.values.size:
        raise RecordError("the record has no numbers", 0)
