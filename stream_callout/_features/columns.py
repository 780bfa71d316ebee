"""Lines records up with the features that a model knows, and shingles them."""

import logging
import re
import reprlib
from collections.abc import Container, Hashable, Iterator
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._errors import RecordError
from .._jit.bundle import Floats, Ints
from .._settings import Settings
from .._settings.names import asked_as
from .._state.space import DIRECTION, GLOBE, LISTED, NUMBER, PLAIN, TEXT, UNDECIDED, WORD
from .._state.window import GONE, Window, resize_window
from .inputs import MOST_FEATURES, Table, describe
from .words import Words

_log = logging.getLogger("stream_callout")
_NUMERAL = re.compile(r"[-+]?\d+(\.\d+)?(e[-+]?\d+)?", re.IGNORECASE)
_CATEGORY_TYPES = "categor", "enum"  # as pandas and Polars name them
_STRICT = "with missing='reject', every record needs the features of the first"


class Features:
    """A model's features. Each has `shingle` columns in the window: its values, oldest first."""

    __slots__ = (
        *("names", "named", "labels", "recent", "words", "are_plain"),
        *("_column_of", "_order", "_settings", "_shape", "_strict"),
    )

    def __init__(self, settings: Settings, shape: int) -> None:
        self._shape = shape
        self.adopt(settings)
        self.are_plain = shape == PLAIN and settings.shingle == 1
        self.words = Words()
        self.restore([], named=False, recent=np.empty((0, 0)))

    def adopt(self, settings: Settings) -> None:
        self._settings = settings
        self._strict = settings.missing == "reject" or self._shape == GLOBE

    def restore(self, names: list[Hashable], named: bool, recent: Floats) -> None:
        self.names, self.named = names, named
        self.recent = recent  # the records that the next shingle starts with
        size = self._settings.shingle
        labels = [_label(name, lag, size) for name in names for lag in reversed(range(size))]
        self._column_of, self.labels, self._order = _index(tuple(names), *labels)

    def order(self) -> Ints:
        """Return the window's columns in an order that does not depend on that of a dict's keys."""
        if self._shape == GLOBE:
            return np.array(_latitude_first(self.names)[: len(self.names)], np.int64)
        return self._order

    def check(self, table: Table, window: Window) -> None:
        """Raise if the model cannot take one of these records."""
        values, names = table.values, self._names_of(table)
        if self.names and table.names is None and values.shape[1] != len(self.names):
            if values.shape[1] == 1 and values[0, 0] >= WORD:
                text = reprlib.repr(self.words.text_of(values[0, 0].item()))
                raise RecordError(f"the record is {text}, not a number, a vector or a dict", 0)
            raise RecordError(f"has {values.shape[1]} values, expected {len(self.names)}", 0)
        if self.names and table.names is not None and not self.named:
            raise RecordError("the model has learned vectors, so it knows no feature names", 0)
        if new := [name for name in names if name not in self._column_of]:
            wanted = len(self.names) + max(0, len(new) - len(self._unused(window)))
            if wanted * self._settings.shingle > MOST_FEATURES:
                raise RecordError(f"the model would have over {MOST_FEATURES:,} features", 0)
        self._check_kinds(table, names, window)
        if self._strict:
            self._check_complete(table, names)
        if self._shape == GLOBE:
            _check_places(table, self.names or names, names)
        elif self._shape == DIRECTION and self._settings.shingle == 1:
            largest = np.fmax.reduce(abs(values), 1, initial=np.nan)
            for row in np.flatnonzero(largest == 0)[:1].tolist():
                raise RecordError("all values are 0, so the record has no direction", row)

    def warn_of_numbers_as_text(self, table: Table) -> None:
        """`csv.DictReader` gives them, and as categories they would never be outliers."""
        if table.kinds is None or self._settings.categories != "auto":
            return
        for column in np.flatnonzero(table.kinds[0] == TEXT).tolist():
            text = str(self.words.text_of(table.values[0, column].item()))
            if _NUMERAL.fullmatch(text) and not table.is_declared(column, *_CATEGORY_TYPES):
                _log.warning(
                    "%s is the text %r, so it is a category. Convert it if it is a number, or else"
                    " name it in `categories`.",
                    table.name(column),
                    text,
                )

    def admit(self, table: Table, window: Window, longest: int) -> Iterator[slice]:
        """Cut the rows into parts. A feature that appears starts one, and is added just before."""
        if not self.names and not self._strict:  # one without a value keeps its place for vectors
            self._add(self._names_of(table)[: table.leading], table, window)
        appearing, start = self._first_rows(table, 0), 0
        while start < len(table.values):
            if new := [name for name, row in appearing.items() if row == start]:
                displaced = self._add(new, table, window)
                appearing = {name: row for name, row in appearing.items() if row > start}
                appearing |= self._first_rows(table, start + 1, among=displaced)
            stop = min(start + longest, len(table.values), *appearing.values())
            self._decide_kinds(table, slice(start, stop), window)
            yield slice(start, stop)
            start = stop

    def admit_all(self, table: Table, window: Window) -> None:
        """Add every feature at once, for a model that takes no other rows."""
        self._add(self._names_of(table), table, window)
        self._decide_kinds(table, slice(None), window)

    def arrange(self, table: Table, rows: slice) -> Floats:
        """Return the rows with a column for each known feature."""
        names, values = self._names_of(table), table.values[rows]
        if names == self.names:
            return values
        arranged = np.full((len(values), len(self.names)), np.nan)
        known = [i for i, name in enumerate(names) if name in self._column_of]
        arranged[:, [self._column_of[names[i]] for i in known]] = values[:, known]
        return arranged

    def shingle(self, arranged: Floats, remember: bool) -> Floats:
        """Join each row with those before it. The first rows of a stream give no result."""
        size = self._settings.shingle
        if size == 1:
            return arranged
        series = np.concatenate([self.recent, arranged])
        if remember:
            self.recent = series[1 - size :].copy()
        if len(series) < size:
            return np.empty((0, len(self.labels)))
        joined = sliding_window_view(series, size, axis=0)
        is_gap = np.isnan(joined[:, :, -1]).all(axis=1, keepdims=True)
        return np.where(is_gap, np.nan, joined.reshape(len(joined), len(self.labels)))

    def _names_of(self, table: Table) -> list[Hashable]:
        if table.names is not None:
            return table.names
        return self.names or list(range(table.values.shape[1]))

    def _first_rows(
        self, table: Table, start: int, among: Container[Hashable] | None = None
    ) -> dict[Hashable, int]:
        """Return the row in which each new feature first has a value, from `start` on."""
        rows = {}
        for column, name in enumerate(self._names_of(table)):
            if name not in self._column_of and (among is None or name in among):
                present = ~np.isnan(table.values[start:, column]) | (table.names is None)
                if present.any():
                    rows[name] = start + int(present.argmax())
        return rows

    def _unused(self, window: Window) -> list[int]:
        """Return the features that vanished long ago, whose columns a new one may take."""
        if not self.names:
            return []
        gone = window.presence < GONE / window.size
        gone[window.space.source] = False
        columns = np.flatnonzero(gone.reshape(-1, self._settings.shingle).all(axis=1))
        return [column for column in columns.tolist() if np.isnan(self.recent[:, column]).all()]

    def _add(self, new: list[Hashable], table: Table, window: Window) -> set[Hashable]:
        """Give features their columns. Returns the unused ones that have lost theirs."""
        names, size, displaced = list(self.names), self._settings.shingle, set()
        if names:  # the order of a table's columns depends on how the stream was cut
            new = sorted(new, key=repr)
        reused = self._unused(window)[: len(new)]
        kept = window.values
        resize_window(window, len(kept), size * (len(names) + len(new) - len(reused)))
        window.values[:, : kept.shape[1]] = kept
        for column in reused:
            displaced.add(names[column])
            names[column], new = new[0], new[1:]
            window.values[:, column * size : (column + 1) * size] = np.nan
            window.kinds[column * size : (column + 1) * size] = UNDECIDED
        self.restore(names + new, table.names is not None, _widened(self.recent, len(new)))
        return displaced

    def _kind_for(self, name: Hashable, table: Table, column: int, rows: slice) -> int:
        """Return what a new feature holds, by its first value in these rows."""
        listed, present = self._settings.categories, ~np.isnan(table.values[rows, column])
        if not present.any():
            return UNDECIDED
        if listed != "auto":
            known = self.names or self._names_of(table)
            return NUMBER if asked_as(name, listed or (), known) is None else LISTED
        if table.names is None or self._shape != PLAIN:
            return NUMBER
        if table.is_declared(column, *_CATEGORY_TYPES):
            return LISTED
        if table.kinds is None:
            return NUMBER
        return int(table.kinds[rows, column][present.argmax()])

    def _decide_kinds(self, table: Table, rows: slice, window: Window) -> None:
        if UNDECIDED not in window.kinds.tobytes():
            return
        kinds = window.kinds.reshape(-1, self._settings.shingle).copy()  # so it can be taken back
        for column, name in enumerate(self._names_of(table)):
            if name in self._column_of and kinds[self._column_of[name], 0] == UNDECIDED:
                kinds[self._column_of[name]] = self._kind_for(name, table, column, rows)
        window.kinds = kinds.ravel()

    def _check_kinds(self, table: Table, names: list[Hashable], window: Window) -> None:
        """Text among numbers is a fault of the input, and so is a number among text."""
        if table.kinds is None and TEXT not in window.kinds.tobytes():
            return
        known = dict(zip(self.names, window.kinds[:: self._settings.shingle].tolist(), strict=True))
        wanted = np.array(
            [
                known.get(name) or self._kind_for(name, table, column, slice(None))
                for column, name in enumerate(names)
            ]
        )
        is_text = False if table.kinds is None else table.kinds == TEXT
        is_wrong = (is_text != (wanted == TEXT)) & (wanted != LISTED) & ~np.isnan(table.values)
        if self._shape != PLAIN:
            is_wrong |= table.values >= WORD
        for row, column in np.argwhere(is_wrong)[:1].tolist():
            value = self.words.text_of(table.values[row, column].item())
            should = "text, as before" if wanted[column] == TEXT else "a number"
            remedy = "; name it in `categories` if it is one" if self._shape == PLAIN else ""
            raise RecordError(
                f"{describe(names[column])} is {reprlib.repr(value)}, not {should}{remedy}", row
            )

    def _check_complete(self, table: Table, names: list[Hashable]) -> None:
        why = "haversine needs a latitude and a longitude" if self._shape == GLOBE else _STRICT
        present = ~np.isnan(table.values)
        for row in np.flatnonzero(~present.any(axis=1))[:1].tolist():
            raise RecordError(f"the record has no numbers; {why}", row)
        first = [name for name, has in zip(names, present[0], strict=True) if has]
        needed = dict.fromkeys(self.names or (names if table.names is None else first))
        for absent in [name for name in needed if name not in names][:1]:
            raise RecordError(f"{describe(absent)} is missing; {why}", 0)
        for row, column in np.argwhere(present != [name in needed for name in names])[:1].tolist():
            state = "new" if present[row, column] else "missing"
            raise RecordError(f"{describe(names[column])} is {state}; {why}", row)


@lru_cache(64, typed=True)
def _index(
    names: tuple[Hashable, ...], *labels: str | int
) -> tuple[dict[Hashable, int], list[str | int], Ints]:
    """Return the features' columns, the labels and their order. Models share them, unchanged."""
    order = np.argsort([repr(label) for label in labels], kind="stable")
    return {name: column for column, name in enumerate(names)}, list(labels), order


def _label(name: Hashable, lag: int, shingle: int) -> str | int:
    if shingle > 1:
        return f"{name}[t-{lag}]" if lag else f"{name}[t]"
    return name if isinstance(name, int) else str(name)


def _widened(table: Floats, columns: int) -> Floats:
    return np.concatenate([table, np.full((len(table), columns), np.nan)], axis=1)


def _latitude_first(names: list[Hashable]) -> list[int]:
    says_so = ["lat" in str(name).lower() for name in names]
    return [1, 0] if says_so == [False, True] else [0, 1]


def _check_places(table: Table, known: list[Hashable], names: list[Hashable]) -> None:
    if len(known) != 2:
        raise RecordError(f"haversine needs a latitude and a longitude, not {len(known)} values", 0)
    for feature, limit in zip(_latitude_first(known), (90, 360), strict=True):
        degrees = table.values[:, names.index(known[feature])]
        for row in np.flatnonzero(np.abs(degrees) > limit)[:1].tolist():
            name = describe(known[feature])
            raise RecordError(f"{name} is {degrees[row]:g}, beyond ±{limit} degrees", row)
