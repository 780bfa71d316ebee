"""Reads the times of callers' records, and notices a column of times that they did not name."""

import math
import re
import reprlib
import warnings
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from datetime import UTC, date, datetime
from difflib import get_close_matches
from typing import Any

import numpy as np

from .._errors import RecordError
from .._jit.bundle import Floats
from .._state.space import WORD
from .inputs import NUMBERS, Table, as_list, how_to_name_times, is_frame, is_missing, one_each
from .words import Words

_DATE = re.compile(r"\s*(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})(?![\d.])")
_TIME_NAME = re.compile(r"time|date|epoch|^ts?$|_(ts|at)$", re.IGNORECASE)
_YEAR_2000, _YEAR_2100 = 946_684_800, 4_102_444_800
_TOO_MANY_SECONDS = 1e11  # the year 5138, or 1973 in milliseconds
_FEWEST_STEPS = 8  # that show which way times go
_LARGEST_TIME = 1e300  # the difference of two is still finite
_OUT_OF_ORDER = 0.25  # of the steps go back, in a column that is no clock


def split_times(
    records: Any, times: Any, columns: Iterable[Hashable] | None
) -> tuple[Any, Any, Iterable[Hashable] | None]:
    """Return the records, their times and their columns. A column that `times` names is taken out.

    Without `times`, those of a `DatetimeIndex` are used.
    """
    index: Any = getattr(records, "index", None)
    if times is None and hasattr(index, "tz_convert"):
        return records, index.tz_convert(None) if index.tz else index, columns
    if not isinstance(times, str):
        return records, times, columns
    records, cells, columns = _without_column(records, times, columns)
    seconds = read_times(cells, len(cells))
    if np.asarray(cells[:1]).dtype.kind in "iuf":
        for _ in ("ms", "µs", "ns"):
            seconds = np.where(abs(seconds) >= _TOO_MANY_SECONDS, seconds / 1000, seconds)
    return records, seconds, columns


def _without_column(
    records: Any, times: str, columns: Iterable[Hashable] | None
) -> tuple[Any, Any, Iterable[Hashable] | None]:
    index: Any = getattr(records, "index", None)
    if is_frame(records) and columns is None:
        names = list(records.columns)
        if times not in names and getattr(index, "name", None) == times:
            return records, index, None
        _require(times, names)
        return records[[name for name in names if name != times]], records[times], None
    if columns is not None:
        names = list(columns)
        _require(times, names)
        cells, at = np.array(records, object), names.index(times)
        if cells.shape[1:] != (len(names),):
            raise RecordError(f"there are {len(names)} column names for the shape {cells.shape}", 0)
        return np.delete(cells, at, axis=1), cells[:, at].tolist(), names[:at] + names[at + 1 :]
    rows = [dict(row) if isinstance(row, Mapping) else {} for row in as_list(records)]
    if rows:
        _require(times, list({name: None for row in rows for name in row}))
    return rows, [row.pop(times, None) for row in rows], None


def read_times(times: Any, count: int) -> Floats:
    """Return seconds since 1970, with NaN for a record that has no time."""
    if times is None:
        return np.full(count, np.nan)
    array = np.asarray(times) if hasattr(times, "__array__") else None
    if array is not None and array.shape == (count,):
        if array.dtype.kind == "M":
            return np.asarray((array - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
        if array.dtype.kind in "iuf" and not np.isinf(array).any():
            return array.astype(np.float64)
    return np.array([read_time(t, row) for row, t in enumerate(one_each(times, count, "times"))])


def read_time(time: Any, row: int | None = None) -> float:
    if type(time) is float and abs(time) < _LARGEST_TIME:
        return time
    if is_missing(time) or (isinstance(time, str) and not time.strip()):
        return math.nan
    if isinstance(time, datetime):
        return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
    if isinstance(time, str | date):
        with suppress(ValueError):
            return read_time(datetime.fromisoformat(str(time).strip()))
    if isinstance(time, np.datetime64):
        return float(read_times(np.array([time]), 1)[0])
    if isinstance(time, NUMBERS) and abs(time) < _LARGEST_TIME:  # type: ignore[operator]
        return float(time)
    raise RecordError(
        f"the time {reprlib.repr(time)} is not a datetime or finite seconds, nor ISO 8601 text", row
    )


def warn_of_unused_times(table: Table, seconds: Floats, words: Words, categories: object) -> None:
    """Look at a model's first records. Without their times in order, it knows no cycle."""
    for column, name in enumerate(table.names or ()):
        is_wanted = isinstance(categories, tuple) and name in categories
        if not is_wanted and _holds_times(table, column, words):
            remedy = how_to_name_times(table, column)
            warnings.warn(f"{table.name(column)} holds times: {remedy}", stacklevel=2)
            break
    if _TOO_MANY_SECONDS <= seconds[0] < math.inf:
        warnings.warn(f"the time {seconds[0]:.0f} is taken for seconds; divide it", stacklevel=2)
    if len(seconds) > _FEWEST_STEPS and np.mean(np.diff(seconds) < 0) > _OUT_OF_ORDER:
        warnings.warn(
            "the records are not in order of time, so they cannot be judged as a series;"
            " sort them first",
            stacklevel=2,
        )


def _holds_times(table: Table, column: int, words: Words) -> bool:
    values = table.values[:, column]
    first = values[np.isnan(values).argmin()].item()
    if first >= WORD:
        return bool(_DATE.match(str(words.text_of(first))))
    is_moment = any(_YEAR_2000 <= first / 1000**power < _YEAR_2100 for power in range(4))
    is_named = bool(table.names and _TIME_NAME.search(str(table.names[column])))
    return table.is_declared(column, "date") or (is_moment and is_named)


def _require(name: str, names: list[Hashable]) -> None:
    if name not in names:
        closest = get_close_matches(name, list(map(str, names)), 1, 0)
        meant = "".join(f"; did you mean {one!r}?" for one in closest)
        raise RecordError(f"times names the column {name!r}, which the records do not have{meant}")
