"""Steps over rows of numbers with gaps, which are NaN. Each writes into a row that it is given."""

import math

import numpy as np

from .._jit.bundle import Floats
from .._jit.linking import kernel


@kernel
def fmax(a: float, b: float) -> float:
    """Return the greater, or the one that is no gap."""
    return b if (b > a) | math.isnan(a) else a


@kernel
def fmin(a: float, b: float) -> float:
    return b if (b < a) | math.isnan(a) else a


@kernel
def fill(row: Floats, value: float) -> None:
    for i in range(len(row)):
        row[i] = value


@kernel
def copy(values: Floats, out: Floats) -> None:
    for i in range(len(values)):
        out[i] = values[i]


@kernel
def add(values: Floats, factor: float, others: Floats, out: Floats) -> None:
    """Write the `values` plus so many times the `others`."""
    for i in range(len(out)):
        out[i] = values[i] + factor * others[i]


@kernel
def extremes_of(values: Floats) -> tuple[float, float]:
    least, most = np.inf, -np.inf
    for value in values:
        least, most = value if value < least else least, value if value > most else most
    return (least, most) if least <= most else (np.nan, np.nan)


@kernel
def mean_of(values: Floats) -> float:
    total, count = 0.0, 0
    for value in values:
        if not math.isnan(value):
            total, count = total + value, count + 1
    return total / count


@kernel
def widen(values: Floats, sign: float, reach: int, out: Floats, spare: Floats) -> None:
    """Write the greatest value within reach of each place, or for a `sign` of -1 the least."""
    for i in range(len(out)):
        out[i] = sign * values[i]
    covered = 0
    while covered < reach:
        by = min(covered + 1, reach - covered)
        copy(out, spare)
        _lift(out[by:], spare)
        _lift(out, spare[by : len(out)])
        covered += by
    for i in range(len(out)):
        out[i] *= sign


@kernel
def _lift(row: Floats, floors: Floats) -> None:
    for i in range(min(len(row), len(floors))):
        row[i] = fmax(row[i], floors[i])


@kernel
def bridge(row: Floats) -> None:
    """Fill each gap from its nearest side."""
    first = 0  # of the gap at hand
    for i in range(len(row)):
        if not math.isnan(row[i]):
            if first < i:
                fill(row[first:i], row[i])
                if first:
                    fill(row[first : (first + i) // 2], row[first - 1])
            first = i + 1
    if first:
        fill(row[first:], row[first - 1])


@kernel
def join(places: Floats, heights: Floats, out: Floats) -> None:
    """Write the line through these points, which is level beyond them."""
    fill(out[: math.ceil(places[0])], heights[0])
    for i in range(len(places) - 1):
        first, slope = math.ceil(places[i]), heights[i + 1] - heights[i]
        part, slope = out[first : math.ceil(places[i + 1])], slope / (places[i + 1] - places[i])
        height = heights[i] + slope * (first - places[i])
        for step in range(len(part)):
            part[step] = height + slope * step
    fill(out[math.ceil(places[-1]) :], heights[len(places) - 1])
