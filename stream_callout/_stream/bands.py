"""The normal ranges of a series' records, as callers get them."""

from typing import NamedTuple, Self

import numpy as np

from .._jit.bundle import Floats
from .._judges.of_series import BAND
from .._state.series import Series


class Bands(NamedTuple):
    """Of a series: a row a record and a column a feature, with NaN where there is none."""

    first_seq: int
    labels: list[str | int]
    values: Floats  # as judged: for a counter, its increase
    low: Floats
    high: Floats
    expected: Floats

    @classmethod
    def of(cls, first_seq: int, labels: list[str | int], rows: Floats) -> Self:
        """`rows` are as the kernels write them, with each feature's numbers side by side."""
        return cls(first_seq, labels, *(rows[:, part::BAND] for part in range(BAND)))


def no_bands(records: int, features: int) -> Floats:
    """Return rows for the kernels to write bands into."""
    return np.full((records, BAND * features), np.nan)


def next_values(series: Series) -> Floats:
    """Return a record that goes on as the latest one did."""
    values, increases = series.sources["raw"].copy(), series.tracks[len(series.sources) :]
    values[increases["feature"]] += np.nan_to_num(increases["last"])
    return values
