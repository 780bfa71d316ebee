"""Finds a cycle of any period in a history, such as that of a job which runs every 20 minutes."""

import math
from typing import Any

import numpy as np

from .._jit.bundle import Floats, Singles
from .._jit.linking import kernel
from .._jit.simd import LANES, filled, read, sum_of_lanes
from .medians import median, quantile
from .past import Past
from .rows import add, bridge, copy, extremes_of, fill, mean_of

_FEWEST_CYCLES = 8  # so that a few incidents at like intervals make no cycle
_SHORTEST = 2  # slots
_FEWEST_SLOTS = 48
_WILD = 0.01  # of the values are clipped on each side
_REPEATS = 0.3  # of the mean difference at shorter lags: noise and drift stay near 1 or above
_EXPLAINED = 0.5  # of the movement within a period must be the same in each
_SELDOM = 0.1  # of the cycles swing less than what counts as their swing


@kernel
def find_cycle(past: Past, fit: Any) -> None:
    """Note a cycle that has kept its phase. Whole days are left to the calendar."""
    first, end = past.known[past.untested], past.end
    fill(past.cycle, 0.0)
    if end - first < _FEWEST_SLOTS:
        return
    values, ordered = past.rows[0, : end - first], past.rows[1, : end - first]
    copy(past.mean[first:end], values)
    bridge(values)
    copy(values, ordered)
    low, high = quantile(ordered, _WILD), quantile(ordered, 1 - _WILD)
    for i in range(len(values)):
        values[i] = min(max(values[i], low), high)
        past.singles[i] = (values[i] - low) / (high - low)
    period = _period_of(past.singles[: len(values)]) if low < high else 0.0
    days = period / past.alone.per_day if past.alone.per_day else 0.5
    if not period or (days > 0.5 and abs(days - round(days)) < _WILD * days):
        return

    phases, cycles = round(period), int((len(values) - 1) / period)
    folded, shape = past.long_rows[0, : cycles * phases], past.rows[1, :phases]
    swings = past.rows[2, :cycles]
    _fold(values, period / phases, folded)
    for cycle in range(cycles):
        one = folded[cycle * phases :][:phases]
        mean, (least, most) = mean_of(one), extremes_of(one)
        swings[cycle] = most - least
        for phase in range(phases):
            one[phase] -= mean
    _median_by_phase(past, folded, shape)
    if _explains(past, shape, folded):
        fit.period, fit.swing = period, quantile(swings, _SELDOM)
        start = end - 1 - cycles * period
        _unfold(shape, start, period, past.cycle)
        add(past.most[first:end], -1, past.mean[first:end], values)
        bridge(values)
        _fold(values, period / phases, folded)
        _median_by_phase(past, folded, shape)
        _unfold(shape, start, period, past.tops)


@kernel
def _period_of(values: Singles) -> float:
    """Return the first lag at which the values repeat, or 0.

    This is YIN (de Cheveigné and Kawahara, 2002), which a slow swell beneath does not mislead.
    """
    total, at = 0.0, _difference_at(values, 1)
    for lag in range(1, len(values) // _FEWEST_CYCLES + 1):
        total, after = total + at, _difference_at(values, lag + 1)
        if at * lag < _REPEATS * total and at <= after:
            return _refined(values, lag) if lag >= _SHORTEST else 0.0
        at = after
    return 0.0


@kernel
def _refined(values: Singles, rough: int) -> float:
    """Each doubling of the lag halves the error, which must be small enough to last for days."""
    period, cycles = float(rough), 1
    while round(cycles * period) + int(period / 4) + 1 < len(values) // 2:
        near, reach = round(cycles * period), int(period / 4)
        lag, at = near, np.inf
        for other in range(near - reach, near + reach + 1):
            difference = _difference_at(values, other)
            lag, at = (other, difference) if difference < at else (lag, at)
        before, after = _difference_at(values, lag - 1), _difference_at(values, lag + 1)
        is_dip = at < min(before, after)
        between = (before - after) / (2 * (before + after - 2 * at)) if is_dip else 0.0
        period, cycles = (lag + between) / cycles, 2 * cycles
    is_whole = abs(period - round(period)) * cycles < 1  # as of a job that goes by the same clock
    return float(round(period)) if is_whole else period


@kernel
def _difference_at(values: Singles, lag: int) -> float:
    """Return the mean squared difference between values that are so far apart."""
    later, even, odd = values[lag:], filled(0), filled(0)
    whole = len(later) - len(later) % (2 * LANES)
    for start in range(0, whole, 2 * LANES):  # two sums, which the processor adds to at once
        first = read(later, start) - read(values, start)
        second = read(later, start + LANES) - read(values, start + LANES)
        even, odd = even + first * first, odd + second * second
    total = np.float64(sum_of_lanes(even + odd))
    for i in range(whole, len(later)):
        total += (later[i] - values[i]) ** 2
    return float(total / len(later))


@kernel
def _fold(values: Floats, step: float, folded: Floats) -> None:
    """Sample the last whole periods at each of their phases, which are a `step` apart."""
    for i in range(len(folded)):
        place = max(len(values) - 1 - (len(folded) - i) * step, 0.0)
        slot = int(place)
        folded[i] = values[slot] + (place - slot) * (values[slot + 1] - values[slot])


@kernel
def _median_by_phase(past: Past, folded: Floats, shape: Floats) -> None:
    column = past.sorter.picked[: len(folded) // len(shape)]
    for phase in range(len(shape)):
        for cycle in range(len(column)):
            column[cycle] = folded[cycle * len(shape) + phase]
        shape[phase] = quantile(column, 0.5)


@kernel
def _explains(past: Past, shape: Floats, folded: Floats) -> bool:

    middle, left, moved = median(past.sorter, shape), 0.0, 0.0
    for i, value in enumerate(folded):
        left, moved = left + abs(value - shape[i % len(shape)]), moved + abs(value - middle)
    return left < (1 - _EXPLAINED) * moved


@kernel
def _unfold(shape: Floats, start: float, period: float, out: Floats) -> None:
    """Repeat a shape over all slots. One of its periods begins at `start`."""
    for slot in range(len(out)):
        place = (slot - start) * (len(shape) / period)
        phase = math.floor(place)
        this, following = shape[phase % len(shape)], shape[(phase + 1) % len(shape)]
        out[slot] = this + (place - phase) * (following - this)
