"""Reads what a person has said of each record: an outlier, normal, or nothing."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache

from .._records.errors import InputError, quote
from .._records.models.events import Source
from .._records.tables.table import Table
from .._records.values.names import find
from .._records.values.numbers import is_missing, to_number
from .options import LabelOptions

UNKNOWN, NORMAL, OUTLIER = -1, 0, 1  # In this order, so that the greatest speaks for an interval.

# -1 is not among them: it is an outlier to scikit-learn, normal to an SVM, and often unknown.
_OUTLIERS = (
    *("1", "true", "t", "yes", "y", "positive", "pos", "bad", "outlier", "anomaly", "anomalous"),
    *("abnormal", "fraud", "fraudulent", "attack", "malicious", "incident", "fault", "failure"),
    *("global", "local", "collective"),
)
_NORMALS = (
    *("0", "false", "f", "no", "n", "negative", "neg", "good", "ok", "inlier", "normal"),
    *("nominal", "benign", "legit", "legitimate", "genuine"),
)
_BLANK = "blank"  # Stands for a missing value among the labels that a user names.
_MOST_SPELLINGS = 1024


class Labels:
    """Under `every`, it gives those of intervals, from the records that were added to them.

    Those of records before `start` are unknown.
    """

    def __init__(
        self,
        options: LabelOptions,
        locate: Callable[[int], Source],
        every: float | None,
        start: float,
    ) -> None:
        self._asked, self._start = options.field, start
        self._locate, self._every = locate, every
        self._field: str | None = None
        self._intervals: dict[tuple[str, int], int] = {}
        self._words, self._otherwise = _vocabulary(options)
        self._meaning = lru_cache(_MOST_SPELLINGS)(self._read)

    def of(self, table: Table) -> list[int]:
        """Return one for each record that a model has taken, or each interval."""
        if not self._every:
            return self._of_records(table)
        starts = zip(table.models, (table.times / self._every).round().tolist(), strict=True)
        return [self._intervals.get((_name(model), at), UNKNOWN) for model, at in starts]

    def add_to_intervals(self, table: Table, every: float) -> None:
        rows = zip(table.models, table.times.tolist(), self._of_records(table), strict=True)
        for model, time, label in rows:
            key = _name(model), math.floor(time / every)
            self._intervals[key] = max(label, self._intervals.get(key, UNKNOWN))

    def outliers_among(self, records: Iterable[Mapping[str, object]]) -> int:
        return sum(self._meaning(self._text(record)) == OUTLIER for record in records)

    def _of_records(self, table: Table) -> list[int]:
        labels = []
        for record, place, time in zip(table.records, table.places, table.times, strict=True):
            if (label := self._meaning(text := self._text(record))) is None:
                raise InputError(
                    f"{self._locate(place).position}: {quote(self._field)} is {quote(text)}, which"
                    " may or may not mean an outlier; see --outlier-labels and --normal-labels"
                )
            labels.append(UNKNOWN if time < self._start else label)
        return labels

    def _text(self, record: Mapping[str, object]) -> str:
        self._field = self._field or find(self._asked, record)
        value = record.get(self._field) if self._field else None
        return "" if value is None else str(value)

    def _read(self, text: str) -> int | None:
        blank = self._words.get(_BLANK, UNKNOWN)
        return self._words.get(_plain(text), blank if is_missing(text) else self._otherwise)


def _vocabulary(options: LabelOptions) -> tuple[dict[str | float, int], int | None]:
    """Return the meanings of labels, and that of any other, which None refuses."""
    names_normal = bool({*map(_plain, options.normal)} - {_BLANK})
    outlier, normal, otherwise = options.outlier, options.normal, None
    if outlier:
        otherwise = UNKNOWN if names_normal else NORMAL
    elif names_normal:
        otherwise = OUTLIER
    else:
        outlier, normal = _OUTLIERS, (*normal, *_NORMALS)
    words = dict.fromkeys(map(_plain, normal), NORMAL)
    return words | dict.fromkeys(map(_plain, outlier), OUTLIER), otherwise


def _plain(text: str) -> str | float:
    """Data sets write `'1'`, `1.0`, `1,0` and `Normal.` too."""
    word = text.strip().strip("'\"").removesuffix(".").casefold()
    number = to_number(word, "," if "," in word else ".")
    return word if number is None or math.isnan(number) else number


def _name(model: object) -> str:
    return "" if model is None else str(model)
