"""The test for a value that is not what was expected, in any of its views."""

import math
from typing import Any

import numpy as np

from .._jit.linking import kernel
from .._state import events
from .._state.series import (
    DOWN,
    LONGEST_VIEW,
    MEAN,
    SHORT,
    SINGLE,
    SPANS,
    SUDDEN,
    UP,
    VIEWS,
    Series,
)
from .._state.window import Window
from .._tree.tree import NONE
from .clock import slot_at
from .samples import Evidence, Sample, Test, excess_in
from .views import forecast_for, look, position_of, residual_of

GROSS = 15.0  # deviations: so far out, a value is an outlier however often that happens
_SUDDEN_EXCESS = 2.0  # of a jump that is news even in the middle of an incident
_BACK = 1 / 3  # of a gross distance: a value that is so near its course has returned to it


@kernel
def _evidence(window: Window, sample: Sample) -> Evidence:
    series, track, sensitivity = window.series, sample.track, window.rules.sensitivity
    if math.isnan(sample.value):
        return Evidence(0.0, SINGLE, False, False, False)
    fit: Any = series.fits[track]
    forecast = forecast_for(series, track, sample.slot, sample.value)
    residual, sides = residual_of(forecast, sample.value), series.tracks[track]["tested_sides"]
    look(series.trails[track], fit, position_of(fit, sample.slot), residual)
    worst, failed, sudden = 0.0, SINGLE, 0.0
    for view in range(VIEWS):
        for side in range(sides):
            statistic = (1 - 2 * side) * (fit.statistics[view] - fit.bases[view])
            excess = excess_in(fit, 2 * view + side, statistic)
            if view == SINGLE and side == DOWN:
                excess = max(excess, statistic / forecast.collapse)
            if excess * sensitivity > 1 and _is_tested(fit, forecast, view, side):
                worst, failed = (excess, view) if excess > worst else (worst, failed)
                sudden = excess if view == SUDDEN else sudden
    is_gross = sides > 1 and _leap_of(fit, residual) > series.gross_from > abs(fit.bases[SUDDEN])
    return Evidence(worst * sensitivity, failed, is_gross, sudden > _SUDDEN_EXCESS, False)


@kernel
def _kind(series: Series, feature: int) -> tuple[int, int]:
    reading: Any = series.readings[feature]
    fit: Any = series.fits[reading.track]
    if not fit.least <= reading.value <= fit.most:
        return events.GLOBAL, events.SPIKE
    return events.LOCAL, events.SPIKE if fit.context == events.LATELY else events.OFF_CYCLE


@kernel
def _reason(window: Window, time: float, row: Any) -> None:
    """Quote the record's value if that is out of range, and else the average that is."""
    series = window.series
    reading: Any = series.readings[row.feature]
    row.aspect = events.INCREASE if series.tracks[reading.track]["is_increase"] else events.ITSELF
    row.expected, row.low, row.high = range_of(window, row.feature, time)
    if row.low <= row.value <= row.high:
        _quote_average(window, slot_at(window, time), row)
    row.change = row.value - row.expected


@kernel
def _quote_average(window: Window, newest: int, row: Any) -> None:
    """Take as many of the latest slots as are out of range together, or else quote no range."""
    series = window.series
    reading: Any = series.readings[row.feature]
    track, view, aspect = reading.track, reading.in_view, row.aspect
    is_up = series.fits[track]["statistics"][view] > series.fits[track]["bases"][view]
    row.low = row.high = np.nan
    count, values, expected, low, high = 0, 0.0, 0.0, 0.0, 0.0
    for slot in range(newest, max(series.forecast_from, newest - LONGEST_VIEW) - 1, -1):
        value = reading.value if slot == newest else _mean_in(series, track, slot)
        if count < SPANS[view] and not math.isnan(value):
            own = _range_in(window, reading, slot, value, view)
            count, values = count + 1, values + value
            expected, low, high = expected + own[0], low + own[1], high + own[2]
            if values > high if is_up else values < low:
                row.value, row.expected = values / count, expected / count
                row.low, row.high = low / count, high / count
                row.aspect = aspect + events.AVERAGE * (count > 1)


@kernel
def _mean_in(series: Series, track: int, slot: int) -> float:
    if slot > series.slot:
        return np.nan
    return float(series.tracks[track]["origin"] + series.history[track, slot, MEAN])


TEST = Test(_evidence, _kind, _reason)


@kernel
def beyond_habit(series: Series, reading: Any, slot: int) -> float:
    """Return how many deviations a value has leapt, or 0 if it keeps going so far at this time."""
    if reading.track == NONE or series.tracks[reading.track]["tested_sides"] < 2:
        return 0.0
    forecast = forecast_for(series, reading.track, slot, reading.value)
    residual = residual_of(forecast, reading.value)
    is_habit = abs(residual) < _habit_of(forecast, SINGLE)
    return 0.0 if is_habit else _leap_of(series.fits[reading.track], residual)


@kernel
def _leap_of(fit: Any, residual: float) -> float:
    """Return the distance from the forecast or from the last few values, whichever is less."""
    return float(min(abs(residual), abs(residual - fit.bases[SUDDEN])))


@kernel
def _habit_of(forecast: Any, view: int) -> float:
    """Return how far a view keeps going at this time. One record may be part of either habit."""
    jump, lasting = forecast.jump_habit, forecast.lasting_habit
    return float(max(jump, lasting) if view == SINGLE else jump if view == SUDDEN else lasting)


@kernel
def _is_return(fit: Any, view: int, side: int) -> bool:
    """Return whether a view's base is far out on the other side, or the value returns."""
    away = (2 * side - 1) * fit.bases[view]
    is_back = away > GROSS and abs(fit.statistics[view]) < _BACK * away
    return bool(is_back or away > fit.thresholds[2 * SHORT + 1 - side])


@kernel
def _is_tested(fit: Any, forecast: Any, view: int, side: int) -> bool:
    """A view does not count if it is a habit, a return from an incident, or already over."""
    sign, base = 1 - 2 * side, fit.bases[view]
    size = sign * (fit.statistics[view] - (base if view == SUDDEN else 0.0))
    if 0 < size < _habit_of(forecast, view) or _is_return(fit, view, side):
        return False
    return bool(sign * (fit.statistics[SINGLE] - base) >= sign * (fit.statistics[view] - base) / 2)


@kernel
def _limit(window: Window, fit: Any, forecast: Any, view: int, side: int, needs: float) -> float:
    """Return the greatest residual on one side that passes a test."""
    if _is_return(fit, view, side):
        return np.inf
    tail, beyond = 2 * view + side, needs / window.rules.sensitivity - 1
    base = (1 - 2 * side) * fit.bases[view]
    limit = base + fit.thresholds[tail] + beyond * fit.units[tail]
    if view == SINGLE and side == DOWN:
        limit = min(limit, (beyond + 1) * forecast.collapse)
    zero = base if view == SUDDEN else 0.0  # from which a habit counts
    return float(max(limit, zero + _habit_of(forecast, view)) if limit > zero else limit)


@kernel
def _value_at(forecast: Any, residual: float) -> float:
    return float((forecast.above if residual > 0 else forecast.below) + residual * forecast.noise)


@kernel
def range_of(window: Window, feature: int, time: float) -> tuple[float, float, float]:
    """Return the expected value, and the range that one record may be in."""
    reading: Any = window.series.readings[feature]
    return _range_in(window, reading, slot_at(window, time), reading.value, SINGLE)


@kernel
def _range_in(
    window: Window, reading: Any, slot: int, value: float, view: int
) -> tuple[float, float, float]:
    """SINGLE includes SUDDEN."""
    series = window.series
    fit: Any = series.fits[reading.track]
    forecast = forecast_for(series, reading.track, slot, value)
    needs = series.needs if reading.excess > series.needs else series.crowd
    up = down = series.gross_from if reading.is_gross else np.inf
    last = SHORT - 1 if view == SINGLE else view
    for one in range(view, last + 1):
        up = min(up, _limit(window, fit, forecast, one, UP, needs))
        down = min(down, _limit(window, fit, forecast, one, DOWN, needs))
    if series.tracks[reading.track]["tested_sides"] < 2:
        down = np.inf
    low, high = _value_at(forecast, -down), _value_at(forecast, up)
    if low > high:  # the two views leave no value, so the side that the record broke is told
        width = fit.units[2 * SINGLE] * forecast.noise
        low, high = (high - width, high) if value > high else (low, low + width)
    if low < fit.floor <= high and not low <= value < fit.floor:
        low = fit.floor
    if low <= fit.ceiling < high and not fit.ceiling < value <= high:
        high = fit.ceiling
    expected = forecast.expected
    if not low <= expected <= high:  # it has been off for a while, and was tested against that
        expected = min(max((low + high) / 2, low), high)
    return expected, low, high
