"""Judges a record of a series. This changes nothing but the readings."""

import math
from typing import Any

import numpy as np

from .._jit.bundle import Floats
from .._jit.linking import kernel
from .._state.embedding import FARTHEST
from .._state.series import SHORT, SINGLE, STILL, SUDDEN, VIEWS, Series
from .._state.space import NUMBER, TRUTH, WORD
from .._state.window import Window
from .._tree.tree import NONE
from .clock import slot_at
from .views import forecast_for, look, position_of, residual_of, still_records

PLAIN_EXCESS = 1.5  # of what has no size: a stuck value, or text in place of a number
LARGEST = 1e37  # still fits in single precision
GROSS = 15.0  # deviations: so far out, a value is an outlier however often that happens
_SELDOM_WORDS = 0.02  # of the records; more often, text is just how a number goes missing
_SURE_RISES = 8  # after which a counter's reset is no fault
_STEEP = 4  # times a counter's greatest increase in a step
_LONGEST_RATE = 4.5  # steps. Over more, a counter may have paused or been reset unseen.
_SUDDEN_EXCESS = 2.0  # of a jump that is news even in the middle of an incident


@kernel
def time_of(window: Window, time: float) -> float:
    """A record without a time is taken to come a step after the last."""
    series = window.series
    if series.by_position:
        return float(window.seq)
    return series.time + series.step if math.isnan(time) else time


@kernel
def assess(window: Window, values: Floats, time: float) -> float:
    """Return the record's excess: 0 if it is normal, and 1 if it is gross but usual."""
    series, slot = window.series, slot_at(window, time)
    for feature in range(len(series.readings)):
        _start_reading(series, feature, number_in(window, values, feature))
    for track in range(len(series.tracks)):
        raw = number_in(window, values, series.tracks[track]["feature"])
        value = value_of(series, track, raw, time)
        if not math.isnan(value) and series.tracks[track]["tested_sides"]:
            _read(series, track, slot, value, window.rules.sensitivity)

    worst, doublings, plain = 0.0, 0.0, 0.0
    for feature in range(len(series.readings)):
        reading: Any = series.readings[feature]
        if max(reading.excess, reading.is_gross) > worst:
            worst, series.lead = max(reading.excess, reading.is_gross), feature
        doublings += math.log2(reading.excess) if reading.excess > 1 else 0.0
        if reading.excess > 1 and reading.test in (NONE, STILL):  # chance does not bring these
            plain = PLAIN_EXCESS
    if worst < 1:
        return 0.0
    series.needs = series.crowd if worst > series.crowd and not plain else 1.0
    excess = max(worst / series.crowd, doublings / series.several, plain)
    return excess if excess > 1 else float(series.readings[series.lead]["is_gross"])


@kernel
def number_in(window: Window, values: Floats, feature: int) -> float:
    return float(values[feature]) if window.kinds[feature] in (NUMBER, TRUTH) else np.nan


@kernel
def _start_reading(series: Series, feature: int, raw: float) -> None:
    source: Any = series.sources[feature]
    reading: Any = series.readings[feature]
    reading.track = reading.test = NONE
    reading.value, reading.undoes_reset, reading.is_gross, reading.is_sudden = raw, 0, 0, 0
    is_odd_text = raw >= WORD and source.words < _SELDOM_WORDS and not math.isnan(source.raw)
    reading.excess = PLAIN_EXCESS if is_odd_text else 0.0


@kernel
def value_of(series: Series, track: int, raw: float, time: float) -> float:
    """Return what a track judges, or NaN. For a counter, that is its increase in a step."""
    feature = series.tracks[track]["feature"]
    source: Any = series.sources[feature]
    if not raw < WORD or not series.tracks[track]["is_increase"]:
        return min(max(raw, -LARGEST), LARGEST) if raw < WORD else np.nan
    last, then = source.raw, source.time
    if last < source.fell_from / 2 <= raw / 2 and raw - last > _STEEP * series.fits[track]["most"]:
        last, then = source.fell_from, source.fell_at  # it was not reset, but wrong for a while
        series.readings[feature]["undoes_reset"] = 1
    is_reset = raw < last / 2 and source.rises >= _SURE_RISES
    # Before a day has passed, what has only risen may as well be a daily cycle on its way up.
    may_turn = series.slot < series.per_day and last - raw <= _STEEP * series.fits[track]["most"]
    is_usual_fall = raw < last and (may_turn or series.tracks[feature]["tested_sides"] > 1)
    if is_reset or is_usual_fall or not 0.25 < (time - source.time) / series.step < _LONGEST_RATE:
        return np.nan
    steps = (time - then) / series.step
    increase = (raw - last) / (1.0 if abs(steps - 1) < 0.1 else steps)
    return float(min(max(increase, -LARGEST), LARGEST))


@kernel
def _read(series: Series, track: int, slot: int, value: float, sensitivity: float) -> None:
    """Take each test, and note the worst in the feature's reading."""
    fit: Any = series.fits[track]
    reading: Any = series.readings[series.tracks[track]["feature"]]
    forecast, position = forecast_for(series, track, slot, value), position_of(fit, slot)
    residual = residual_of(forecast, value)
    look(series.trails[track], fit, position, residual)
    worst, failed, sudden = 0.0, SINGLE, 0.0
    for view in range(VIEWS):
        for side in range(series.tracks[track]["tested_sides"]):
            test, sign = 2 * view + side, 1 - 2 * side
            excess = _excess_in(fit, test, sign * (fit.statistics[view] - fit.bases[view]))
            if excess * sensitivity > 1 and _is_tested(fit, forecast, view, side):
                worst, failed = (excess, test) if excess > worst else (worst, failed)
                sudden = excess if view == SUDDEN else sudden
    if value == series.tracks[track]["last"] and worst * sensitivity <= 1:
        excess = _excess_in(fit, STILL, still_records(series, series.trails[track], position))
        worst, failed = min(excess, PLAIN_EXCESS), STILL
    gross = GROSS / sensitivity
    is_gross = abs(residual) > gross and series.tracks[track]["tested_sides"] > 1
    is_gross &= abs(residual - fit.bases[SUDDEN]) > gross and abs(fit.bases[SUDDEN]) < gross
    is_first = reading.track == NONE or series.tracks[reading.track]["tested_sides"] < 2
    if worst * sensitivity > max(reading.excess, 1) or (is_first and reading.excess <= 1):
        reading.track, reading.value, reading.excess = track, value, worst * sensitivity
        reading.test = failed if reading.excess > 1 else SINGLE
        reading.is_gross, reading.is_sudden = is_gross, sudden > _SUDDEN_EXCESS


@kernel
def _excess_in(fit: Any, test: int, statistic: float) -> float:
    return float(min(max(1 + (statistic - fit.thresholds[test]) / fit.units[test], 0), FARTHEST))


@kernel
def habit_of(forecast: Any, view: int) -> float:
    """Return how far a view keeps going at this time. One record may be part of either habit."""
    jump, lasting = forecast.jump_habit, forecast.lasting_habit
    return float(max(jump, lasting) if view == SINGLE else jump if view == SUDDEN else lasting)


@kernel
def is_return(fit: Any, view: int, side: int) -> bool:
    """Return whether a view's base is far out on the other side, or the value returns."""
    away = (2 * side - 1) * fit.bases[view]
    is_back = away > GROSS and abs(fit.statistics[view]) < away / 3
    return bool(is_back or away > fit.thresholds[2 * SHORT + 1 - side])


@kernel
def _is_tested(fit: Any, forecast: Any, view: int, side: int) -> bool:
    """A view does not count if it is a habit, a return from an incident, or already over."""
    sign, base = 1 - 2 * side, fit.bases[view]
    size = sign * (fit.statistics[view] - (base if view == SUDDEN else 0.0))
    if 0 < size < habit_of(forecast, view) or is_return(fit, view, side):
        return False
    return bool(sign * (fit.statistics[SINGLE] - base) >= sign * (fit.statistics[view] - base) / 2)
