"""Robust summaries of arrays with gaps, which are NaN. A fit spends most of its time here."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import Bundle, Floats, FloatTable, Ints, IntTable
from .._jit.compiling import Entry

_MEDIANS = 5  # within the length of one window
SAMPLE = 96  # values give a median to about an eighth of their deviation


def quantiles(rows: NDArray[Any], *shares: float) -> Floats:
    """Return each of these quantiles of each row, or NaN for a row without values."""
    ordered = np.sort(rows)
    places = np.multiply.outer(shares, (ordered == ordered).sum(axis=1) - 1)
    picked: Floats = ordered[np.arange(len(rows)), (places + 0.5).astype(int)]
    return picked


def median(values: Floats) -> float:
    ordered = np.sort(values[values == values])
    return float(ordered[len(ordered) // 2]) if len(ordered) else np.nan


class _Days(Bundle):
    rows: FloatTable
    others: IntTable
    medians: FloatTable  # holds the ties at first
    ordered: FloatTable  # scratch, with a row for each of the others


def median_on(rows: Floats, others: Ints, tie: Floats | float = np.nan) -> Floats:
    """Return for each day the median of the `rows` in its column of `others`.

    Where only two are known, `tie` makes a third, so that one odd day has no echo.
    """
    days = _Days(rows=rows, others=others, ordered=np.empty((len(others), rows.shape[1])))
    days.medians = np.full((others.shape[1], rows.shape[1]), tie)
    _find_medians.run(days)
    return days.medians


@Entry
def _find_medians(days: _Days) -> None:
    """Sorts whole rows against each other, which is many times faster than NumPy's sort."""
    ordered, count = days.ordered, len(days.ordered)
    for day, medians in enumerate(days.medians):
        for new in range(count):
            row, added = days.rows[days.others[new, day]], ordered[new]
            for i in range(len(row)):
                added[i] = np.inf if math.isnan(row[i]) else row[i]
            for lower in ordered[:new]:
                for i in range(len(row)):
                    lower[i], added[i] = min(lower[i], added[i]), max(lower[i], added[i])
        for i, tie in enumerate(medians):
            known = count
            while known and ordered[known - 1, i] == np.inf:
                known -= 1
            low, high = ordered[max(known - 1, 0) // 2, i], ordered[known // 2, i]
            is_tied = known == 2 and not math.isnan(tie)
            middle = min(max(tie, low), high) if is_tied else (low + high) / 2
            medians[i] = middle if known else np.nan


def running(values: Floats, window: float) -> Floats:
    """Return the median of the `window` around each place, or near an end the nearest whole one."""
    return joined(running_medians(values, window, 1), len(values))


def joined(points: tuple[Ints, Floats], length: int) -> Floats:
    """Return the line through these places and values, which is level beyond them."""
    line: Floats = np.interp(np.arange(length, dtype=float), *points)
    return line


def running_medians(values: Floats, window: float, chunk: int) -> tuple[Ints, Floats]:
    """Return places at intervals, and the median of the means of chunks around each."""
    known = (values == values).nonzero()[0]
    if len(known) < chunk:
        return np.zeros(1, int), np.full(1, np.nan)
    filled = len(known) / (known[-1] - known[0] + 1) / chunk
    firsts = np.arange(len(known) % chunk, len(known), chunk)
    means = np.add.reduceat(values[known], firsts) / chunk if chunk > 1 else values[known]
    length = min(max(round(window * filled), 1), len(means))
    starts = np.arange(len(means) - length, -1, -(length // _MEDIANS + 1))[::-1]
    windows = np.sort(means[starts[:, None] + np.arange(0, length, length // SAMPLE | 1)])
    middles = known[firsts[starts + length // 2]]
    return middles, windows[:, windows.shape[1] // 2]


def means_of(rows: Floats, firsts: Ints) -> Floats:
    """Return the mean of each part of each row."""
    is_known = rows == rows
    total = np.add.reduceat(np.where(is_known, rows, 0), firsts, axis=-1)
    means: Floats = total / np.add.reduceat(is_known, firsts, axis=-1, dtype=np.int32)
    return means


def widened(values: Floats, reach: int) -> Floats:
    """Return the greatest value within reach of each place."""
    result, covered = values, 0
    while covered < reach:
        by = min(2 * covered + 1, reach - covered)
        before, result = result, result.copy()
        np.fmax(result[by:], before[:-by], out=result[by:])
        np.fmax(result[:-by], before[by:], out=result[:-by])
        covered += by
    return result


def bridged(values: Floats) -> Floats:
    """Return the values with their gaps filled from the nearest side."""
    is_gap, result = (values != values).ravel(), values.flatten()
    gaps, known = is_gap.nonzero()[0], (~is_gap).nonzero()[0]
    if len(gaps) and len(known):
        result[gaps] = result[
            known[np.interp(gaps, known, np.arange(len(known))).round().astype(int)]
        ]
    return result.reshape(values.shape)
