"""Quantiles and running medians of rows with gaps. A fit spends much of its time here."""

import math

import numpy as np

from .._jit.bundle import Bundle, Floats, Ints, sized
from .._jit.linking import kernel
from .rows import bridge, copy, fill, join

_MEDIANS = 5  # within the length of one window
SAMPLE = 96  # values give a median to about an eighth of their deviation


class Sorter(Bundle):
    """Scratch for rows of up to so many slots."""

    picked: Floats = sized("slots")
    known: Ints = sized("slots")
    means: Floats = sized("slots")
    middles: Floats = sized("slots")
    medians: Floats = sized("slots")


@kernel
def median_of_3(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


def quantile_of(values: Floats, share: float) -> float:
    """Do for Python as `quantile` does, but leave the values as they are."""
    ordered = np.sort(values[values == values])
    return float(ordered[int(share * (len(ordered) - 1) + 0.5)]) if len(ordered) else np.nan


@kernel
def quantile(row: Floats, share: float) -> float:
    """Return the value nearest to a quantile, or NaN if there is none. This reorders the row."""
    count = _partition(row, np.inf, True)
    return select(row[:count], int(share * (count - 1) + 0.5)) if count else np.nan


@kernel
def select(row: Floats, rank: int) -> float:
    """Return what sorting would put at `rank`, by Hoare's selection. The row has no gaps."""
    while len(row) > 1:
        pivot = median_of_3(row[0], row[len(row) // 2], row[-1])
        lower = _partition(row, pivot, False)
        if rank < lower:
            row = row[:lower]
            continue
        if not lower:  # the pivot is the least, and may have many equals
            lower = _partition(row, pivot, True)
            if rank < lower or not lower:
                return pivot
        row, rank = row[lower:], rank - lower
    return float(row[0])


@kernel
def _partition(row: Floats, limit: float, or_equal: bool) -> int:
    """Move the values under `limit` to the front, and count them. A branch would take longer."""
    count = np.uint64(0)
    for i in range(len(row)):
        value = row[i]
        row[i], row[count] = row[count], value
        count += np.uint64((value < limit) | (or_equal & (value == limit)))
    return int(np.int64(count))


@kernel
def median(sorter: Sorter, values: Floats) -> float:
    copy(values, sorter.picked)
    return quantile(sorter.picked[: len(values)], 0.5)


@kernel
def running(sorter: Sorter, values: Floats, window: int, chunk: int, out: Floats) -> None:
    """Write the median of the `window` around each place, or near an end the nearest whole one.

    It is taken at intervals, of the means of chunks of the values. `out` may be `values`.
    """
    known, means, count = sorter.known, sorter.means, np.uint64(0)
    for i in range(len(values)):
        known[count], means[count] = i, values[i]
        count += np.uint64(not math.isnan(values[i]))
    chunks, skipped = divmod(int(np.int64(count)), chunk)
    if not chunks:
        fill(out, np.nan)
        return
    for i in range(chunks if chunk > 1 else 0):
        total = 0.0
        for value in means[skipped + i * chunk :][:chunk]:
            total += value
        means[i] = total / chunk
    last = skipped + chunks * chunk - 1
    filled = (last + 1) / (known[last] - known[0] + 1) / chunk
    length = min(max(round(window * filled), 1), chunks)
    apart, stride, points = length // _MEDIANS + 1, length // SAMPLE | 1, 0
    sample = sorter.picked[: -(-length // stride)]
    for start in range((chunks - length) % apart, chunks - length + 1, apart):
        for i in range(len(sample)):
            sample[i] = means[start + i * stride]
        sorter.middles[points] = known[skipped + (start + length // 2) * chunk]
        sorter.medians[points] = select(sample, len(sample) // 2)
        points += 1
    join(sorter.middles[:points], sorter.medians, out)


@kernel
def medians_around(sorter: Sorter, values: Floats, count: int, out: Floats) -> None:
    """Write the exact median of the `count` nearest places, and leave no gap."""
    for i in range(len(values)):
        first = max(min(i - count // 2, len(values) - count), 0)
        out[i] = median(sorter, values[first : first + count])
    bridge(out)
