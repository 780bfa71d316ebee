"""The one way in which a test's statistic becomes a chance, and a chance an excess.

A tail is measured in steps, each of which leaves a third of the records that the last one left.
Beyond the last step that the window can show, they go on growing at the rate seen so far. That is
much as Pickands (1975) estimates a tail.
"""

import math
from typing import Any

import numpy as np

from .._jit import simd
from .._jit.bundle import Floats, Singles
from .._jit.linking import kernel
from .._jit.lowering import bits, from_bits
from .._state.window import FEWEST_JUDGED, Window

CHANCE = 1e-4  # a record that is less likely than this is an outlier
DEEPEST = 0.004  # of the records: any fewer may all be faults, so no step is measured on them
_FIRST_SHARE = 0.45  # of the records lie beyond the start of a tail
_FEWEST_BEYOND, _FEWEST_SHARE = 8, 0.03  # records, or that share of few, to measure a step on
_MOST_GROWTH = 1.5  # of a step over the last, as in a log-normal; faster growth hides faults
_DOUBT = 8  # the one allowance for few records: steps are wider by this over their number
_EDGE_RECORDS = 10  # in several dimensions, about so many records are the last in some direction
_PRECISION = 1 << 10  # in units of a float's last bit: about one in ten thousand


# A tail is four numbers: a typical statistic, one as unlikely as an outlier must be, how much more
# adds 1 to the excess there, and the rate at which that grows.
START, THRESHOLD, UNIT, GROWTH = range(4)
Tail = tuple[float, float, float, float]
_THINNING = 3  # a step leaves one record in so many


@kernel
def excess_of(chance: float, sensitivity: float) -> float:
    """Return a chance as an excess, which is over 1 for an outlier.

    This is the one meaning of `sensitivity`: at 2, a chance of 1 in 100 counts as 1 in 10,000.
    """
    return sensitivity * math.log(max(chance, 1e-300)) / math.log(CHANCE)


@kernel
def excess_in(tail: Any, statistic: float) -> float:
    """Return the excess of a statistic's chance if it is beyond the threshold, and else 0."""
    if not statistic > tail[THRESHOLD]:
        return 0.0
    units, growth = (statistic - tail[THRESHOLD]) / max(tail[UNIT], 1e-30), tail[GROWTH]
    return float(1 + (math.log1p(units * growth) / growth if growth else units))


@kernel
def excess_beyond_edge(steps: float, records: int, sensitivity: float) -> float:
    """Return the excess of a statistic so many steps beyond all the records, if over 1. Else 0."""
    excess = excess_of(min(_EDGE_RECORDS / records, 1.0), sensitivity)
    excess += steps * excess_of(1 / _THINNING, sensitivity)
    return excess if excess > 1 else 0.0


@kernel
def fit_tail(window: Window, count: int, least_step: float, tests: float, deepest: float) -> Tail:
    """Fit to the first `count` numbers in the scratch, which this reorders.

    A record takes so many `tests` like this one, which each get their part of the chance. Equal
    values count as one, so the tail of a number that is mostly 0 is that of its other values.
    """
    sample, sensitivity = window.scratch.numbers, window.rules.sensitivity
    if count < FEWEST_JUDGED:
        return 0.0, np.inf, np.inf, 0.0
    start = edge = quantile(sample, count, 1 - _FIRST_SHARE)
    in_tail = beyond = _keep_beyond(sample, count, edge)
    fewest = max(deepest * count, min(_FEWEST_BEYOND, _FEWEST_SHARE * count))
    share, steps, first, before, step = _FIRST_SHARE, 0, 0.0, 0.0, 0.0
    while beyond >= (_THINNING * fewest if steps else 2 * fewest):
        further, share = (
            quantile(sample, beyond, (_THINNING - 1) / _THINNING),
            beyond / _THINNING / count,
        )
        before, step, edge, steps = step, further - edge, further, steps + 1
        first, beyond = first or step, _keep_beyond(sample, beyond, edge)

    growth = math.pow(step / first, 1 / (steps - 1)) if steps > 1 else 1.0
    growth = min(max(growth, 1.0), _MOST_GROWTH)
    if steps > 2:  # the last rests on few records
        step = (step + before * growth) / 2
    step = max(step * (1 + _DOUBT / max(in_tail, 1)), least_step)
    third = excess_of(1 / _THINNING, sensitivity)
    remaining = (1 - excess_of(share * tests, sensitivity)) / third
    gain = math.pow(growth, remaining)
    reach = step * ((gain - 1) * growth / (growth - 1) if growth > 1 else remaining)
    return start, max(edge + reach, start), step * gain / third, math.log(growth) / third


@kernel
def store_tail(row: Floats, tail: Tail) -> None:
    row[0], row[1], row[2], row[3] = tail


@kernel
def _keep_beyond(sample: Singles, count: int, edge: float) -> int:
    kept = 0
    for value in sample[:count]:
        sample[kept] = value
        kept += value > edge
    return kept


@kernel
def quantile(values: Singles, count: int, share: float) -> float:
    """Return a quantile of the first `count` values, after which there is a vector's room to spare.

    It bisects on the bits of a float, because counting vectorises and sorting does not.
    """
    simd.write(values, count, np.nan)
    wanted, high = int(share * (count - 1)) + 1, np.int64(bits(np.float32(np.inf)))
    low = -high
    while high - low > _PRECISION:
        middle, inside = (low + high) >> 1, 0
        limit = math.copysign(from_bits(np.int32(abs(middle))), middle)
        for start in range(0, count, simd.LANES):
            inside += simd.count_bits(simd.at_most(simd.read(values, start), limit))
        low, high = (low, middle) if inside >= wanted else (middle, high)
    greatest, limit = simd.filled(-np.inf), math.copysign(from_bits(np.int32(abs(high))), high)
    for start in range(0, count, simd.LANES):
        part = simd.read(values, start)
        greatest = simd.greater(greatest, simd.where_at_most(part, limit, part, -np.inf))
    return -np.float64(simd.least_lane(simd.filled(0) - greatest)) + 0.0
