"""Adds the record that has just been assessed to the history. Outliers are added too.

Only what is like a confirmed one is not, so that it never comes to be expected.
"""

import math
from typing import Any

import numpy as np

from .._jit.bundle import Floats
from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._state.series import LARGEST, LEAST, MEAN, MOST, ROUGHNESS, SHORT, SPANS, Series
from .._state.space import WORD
from .._state.window import Window
from .clock import FEWEST_TIMES, LEAP, day_of, slot_at
from .samples import number_in, value_of
from .views import follow, forecast_at

SILENT_STEPS = 5
_SILENT_GAPS, _GAP_MEMORY = 3, 0.998  # times the longest recent gap that was no silence
_LATE_RECORDS = 8  # in a row mean that the clock was set back
_WAIT, _SOONER = 0.9, 3  # days from an outlier to a fit; and slots less for each further one
_GROWS_DAYS = 14  # after which growth is how the metric is
_WORD_RECORDS = 256  # that the share of text is averaged over


@Entry
def learn_held(window: Window, slot: int, time: float) -> None:
    learn(window, window.values[slot], time, False)


@kernel
def learn(window: Window, values: Floats, time: float, is_outlier: bool) -> None:
    series, slot = window.series, slot_at(window, time)
    is_in_step = _keep_time(series, time)
    if series.late:
        return
    is_due = False
    if is_in_step and series.slot <= slot < series.history.shape[1]:
        for track in range(len(series.tracks)):
            feature = series.tracks[track]["feature"]
            value = value_of(series, track, number_in(window, values, feature), time)
            is_confirmed = is_outlier and series.readings[feature]["is_confirmed"]
            if not (math.isnan(value) or is_confirmed):
                add(series, track, slot, value)
                follow(series, track, slot)
                _note_return(series, track, slot)
            is_due |= _plan_fit(series, track, slot, is_outlier)
        series.slot = slot
    is_far_back = slot < series.slot - max(series.per_day, LEAP)
    series.wants_fit = is_in_step and (is_due or slot >= series.due or is_far_back)
    for feature in range(len(series.sources)):
        _note_raw(series.sources[feature], number_in(window, values, feature), time)


@kernel
def _plan_fit(series: Series, track: int, slot: int, is_outlier: bool) -> bool:
    """Return whether a track is due. An outlier may be a new habit or level, and hastens that."""
    state: Any = series.tracks[track]
    if is_outlier and series.readings[state.feature]["excess"] > 1:
        _note_growth(series, track, slot)
        sooner = _SOONER * min(series.step / series.width, 1.0)
        state.due = min(state.due - sooner, slot + _WAIT * day_of(series))
    if series.fits[track]["position"] > 2 * series.fits[track]["known"] + FEWEST_TIMES:
        state.due = slot  # a feature that came late is young
    return slot >= state.due and not is_growing(series, track, slot)


@kernel
def _note_return(series: Series, track: int, slot: int) -> None:
    course: Any = series.courses[track]
    away = abs(series.fits[track]["statistics"][SHORT])
    if course.reached and away * forecast_at(series, track, slot).noise < course.reached / 2:
        course.reached = 0


@kernel
def _note_growth(series: Series, track: int, slot: int) -> None:
    """It grows each time that it gets farther from its forecast by more than chance goes.

    It may then pause for as long as it has grown, up to a day. So a step does not count at all.
    """
    fit: Any = series.fits[track]
    course: Any = series.courses[track]
    noise = forecast_at(series, track, slot).noise
    away = noise * fit.statistics[SHORT]
    if abs(away) > course.reached + noise * fit.thresholds[2 * SHORT + (away < 0)]:
        course.grew_from = course.grew_from if course.reached else series.time
        pause = max(day_of(series), SPANS[SHORT]) * series.width
        course.reached = abs(away)
        course.grows_until = series.time + min(series.time - course.grew_from, pause)


@kernel
def is_growing(series: Series, track: int, slot: int) -> bool:
    """Return whether a fault is still getting worse. Its track then keeps the fit from before."""
    course, fitted, day = series.courses[track], series.tracks[track]["fitted"], day_of(series)
    if not course["reached"] or series.time >= course["grows_until"]:
        return False
    knows_cycle = fitted >= 2 * day  # before that, a sunrise looks the same
    return bool(knows_cycle and slot - fitted < max(_GROWS_DAYS * day, LEAP))


@kernel
def _keep_time(series: Series, time: float) -> bool:
    """Return whether the record follows on from the last."""
    gap = time - series.time
    series.late = series.late + 1 if gap < -series.step / 2 else 0
    if 0 < series.late < _LATE_RECORDS:
        return False
    if gap < series.patience:
        series.patience = max(series.patience * _GAP_MEMORY, _SILENT_GAPS * gap)
    series.patience = max(series.patience, SILENT_STEPS * series.step)
    series.time, series.late = time, 0
    series.silent_at = time + series.patience if series.is_steady else np.inf
    return abs(gap) < LEAP * series.step


@kernel
def add(series: Series, track: int, slot: int, value: float) -> None:
    state: Any = series.tracks[track]
    summary = series.history[track, slot]
    if math.isnan(state.origin):
        state.origin = value
    kept = min(max(value - state.origin, -LARGEST), LARGEST)
    change = 0.0 if math.isnan(state.last) else abs(value - state.last)
    if math.isnan(summary[MEAN]):
        summary[MEAN] = summary[LEAST] = summary[MOST] = kept
        summary[ROUGHNESS], state.records = change, 0
    state.records, state.last = state.records + 1, value
    summary[MEAN] += (kept - summary[MEAN]) / state.records
    summary[ROUGHNESS] += (change - summary[ROUGHNESS]) / state.records
    summary[LEAST], summary[MOST] = min(summary[LEAST], kept), max(summary[MOST], kept)


@kernel
def _note_raw(source: Any, raw: float, time: float) -> None:
    if math.isnan(raw):
        return
    source.words += ((raw >= WORD) - source.words) / _WORD_RECORDS
    if raw >= WORD:
        return
    if 0 <= raw < source.raw / 2:
        source.resets, source.fell_from, source.fell_at = source.resets + 1, source.raw, source.time
    elif raw < source.raw:
        source.falls += 1
    source.rises += raw > source.raw
    source.raw, source.time = raw, time
