"""Says of an assessed record what was expected, and in what way it is odd."""

from typing import Any

import numpy as np

from .._jit.bundle import Floats
from .._jit.linking import kernel
from .._state import events
from .._state.series import DOWN, SHORT, SINGLE, STILL, SUDDEN, UP, Series
from .._state.window import MARKED, Window
from .._tree.tree import NONE
from .._verdicts.explaining import offer
from .assessing import GROSS, habit_of, is_return
from .clock import slot_at
from .views import forecast_for

_ALIKE = 1 / 3  # of its distance from what was expected, a value is like one marked as normal


@kernel
def counts(series: Series, reading: Any) -> bool:
    """Return whether a feature is among those that make the record an outlier."""
    return bool(reading.excess > series.needs or reading.is_gross)


@kernel
def _limit(window: Window, fit: Any, forecast: Any, view: int, side: int, needs: float) -> float:
    """Return the greatest residual on one side that passes a test."""
    if is_return(fit, view, side):
        return np.inf
    test, beyond = 2 * view + side, needs / window.rules.sensitivity - 1
    base = (1 - 2 * side) * fit.bases[view]
    limit = base + fit.thresholds[test] + beyond * fit.units[test]
    zero = base if view == SUDDEN else 0.0  # from which a habit counts
    return float(max(limit, zero + habit_of(forecast, view)) if limit > zero else limit)


@kernel
def _value_at(forecast: Any, residual: float) -> float:
    return float((forecast.above if residual > 0 else forecast.below) + residual * forecast.noise)


@kernel
def range_of(window: Window, feature: int, time: float, view: int) -> tuple[float, float, float]:
    """Return the expected value, and the range that passes a view. SINGLE includes SUDDEN."""
    series = window.series
    reading: Any = series.readings[feature]
    fit: Any = series.fits[reading.track]
    forecast = forecast_for(series, reading.track, slot_at(window, time), reading.value)
    needs = series.needs if reading.excess > series.needs else series.crowd
    up = down = GROSS / window.rules.sensitivity if reading.is_gross else np.inf
    last = SHORT - 1 if view == SINGLE else view
    for one in range(view, last + 1):
        up = min(up, _limit(window, fit, forecast, one, UP, needs))
        down = min(down, _limit(window, fit, forecast, one, DOWN, needs))
    if series.tracks[reading.track]["tested_sides"] < 2:
        down = np.inf
    low, high = _value_at(forecast, -down), _value_at(forecast, up)
    if low > high:  # the two views leave no value, so the side that the record broke is told
        width = fit.units[2 * SINGLE] * forecast.noise
        low, high = (high - width, high) if reading.value > high else (low, low + width)
    if low < fit.floor <= high and not low <= reading.value < fit.floor:
        low = fit.floor
    if low <= fit.ceiling < high and not fit.ceiling < reading.value <= high:
        high = fit.ceiling
    expected = forecast.expected
    if not low <= expected <= high:  # it has been off for a while, and was tested against that
        expected = min(max((low + high) / 2, low), high)
    return expected, low, high


@kernel
def describe_series(window: Window, time: float, rows: Any) -> None:
    """Fill the `rows` of an event with the features that are farthest out."""
    series, total = window.series, 0.0
    for row in rows:
        row.feature, row.share = NONE, 0.0
    for feature in range(len(series.readings)):
        if counts(series, series.readings[feature]):
            excess = max(series.readings[feature]["excess"], 1.0)
            offer(rows, feature, excess)
            total += excess
    for row in rows:
        if row.feature != NONE:
            row.share /= total
            _describe_feature(window, time, row)


@kernel
def _describe_feature(window: Window, time: float, row: Any) -> None:
    """Quote the record's value if that is out of range, and else the average that is."""
    series = window.series
    reading: Any = series.readings[row.feature]
    row.value, row.expected = reading.value, series.sources[row.feature]["raw"]
    row.context, row.aspect, row.given = events.LATELY, events.ITSELF, NONE
    row.low = row.high = row.change = np.nan
    if reading.track == NONE:
        return
    fit: Any = series.fits[reading.track]
    row.context = fit.context
    row.aspect = events.INCREASE if series.tracks[reading.track]["is_increase"] else events.ITSELF
    row.expected, row.low, row.high = range_of(window, row.feature, time, SINGLE)
    if reading.test == STILL:
        row.aspect, row.low, row.high = events.UNCHANGED, np.nan, np.nan
        return
    view = reading.test // 2
    if row.low <= row.value <= row.high and view >= SHORT:
        forecast = forecast_for(series, reading.track, slot_at(window, time), reading.value)
        row.value = _value_at(forecast, fit.statistics[view])
        row.aspect += events.AVERAGE
        row.expected, row.low, row.high = range_of(window, row.feature, time, view)
    row.change = row.value - row.expected


@kernel
def kind_of(series: Series) -> tuple[int, int]:
    """Return the type short of collective, and the pattern, by the feature that is farthest out."""
    reading: Any = series.readings[series.lead]
    if reading.test == STILL:
        return events.LOCAL, events.STUCK
    fit: Any = series.fits[reading.track]
    if reading.track == NONE or not fit.least <= reading.value <= fit.most:
        return events.GLOBAL, events.SPIKE
    return events.LOCAL, events.SPIKE if fit.context == events.LATELY else events.OFF_CYCLE


@kernel
def is_tentative(series: Series, reading: Any) -> bool:
    """Return whether it may be the first sunrise: a constant's first change, or a gradual one."""
    if reading.track == NONE or series.slot >= series.per_day:
        return False
    fit: Any = series.fits[reading.track]
    return bool(fit.is_constant or abs(fit.bases[SUDDEN]) > fit.thresholds[2 * SHORT])


@kernel
def has_caught_up(series: Series) -> bool:
    """Return whether a track has just been fitted, and the last few slots are normal now."""
    is_new = False
    for track in range(len(series.tracks)):
        fit: Any = series.fits[track]
        is_new |= series.tracks[track]["fitted"] >= series.slot
        if abs(fit.bases[SUDDEN]) > fit.thresholds[2 * SHORT + (fit.bases[SUDDEN] < 0)]:
            return False
    return is_new


@kernel
def is_like_a_mark(window: Window, time: float) -> bool:
    """Return whether each odd value is like that of one record marked as normal."""
    for mark in range(len(window.tree.keys)):
        if window.tree.tags[mark] & MARKED and _is_like(window, window.values[mark], time):
            return True
    return False


@kernel
def _is_like(window: Window, marked: Floats, time: float) -> bool:
    for feature in range(len(window.series.readings)):
        reading: Any = window.series.readings[feature]
        if counts(window.series, reading) and reading.value != marked[feature]:
            if reading.track == NONE:
                return False
            expected, low, high = range_of(window, feature, time, SINGLE)
            nearer = min(abs(reading.value - expected), abs(marked[feature] - expected))
            allowed = min(expected - low, high - expected) + _ALIKE * nearer
            if not abs(reading.value - marked[feature]) <= allowed:
                return False
    return True
