"""Makes all that follows from the history: each track's forecast, habits and thresholds."""

import logging
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import Ints
from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._state.series import (
    FIT,
    FORECAST,
    LEAST,
    LONGEST_VIEW,
    MEAN,
    MOST,
    READING,
    ROUGHNESS,
    STILL,
    Series,
)
from .calendar import calendar_of
from .clock import FEWEST_TIMES, day_of
from .forecasting import cap, forecast
from .habits import note_habits
from .past import SINGLE_ROUNDING, Past, new_past
from .periods import find_cycle
from .rows import copy, fill, fmax
from .thresholds import allow_for_crowd, calibrate
from .traits import note_traits
from .views import TRAIL_SHAPE, replay

_TESTED_DAYS, TESTED_SLOTS = 16, 768  # rivals and thresholds rest on the longer of these
GROWTH, FIT_DAYS = 0.5, 3  # a fit is due when the history has grown by the lesser of these
_WEEK_SAMPLE = 96  # slots a day, to find the extremes of a forecast
_NORMAL_NOISE = 3  # deviations, within which a value is ordinary at some time of day
_BLANK_FIT = np.zeros(1, FIT)
_BLANK_FIT["thresholds"], _BLANK_FIT["units"], _BLANK_FIT["newest"] = np.inf, 1, -1
_NO_FORECAST = np.array([(0, -np.inf, np.inf, 1, -np.inf, -np.inf, np.inf)], FORECAST)


def fit(series: Series) -> None:
    """Fit every track. Forecasts are kept from a little way back, for late records and reasons."""
    series.forecast_from = max(0, series.fitted - LONGEST_VIEW)
    series.readings = np.zeros(len(series.sources), READING)
    series.next_courses = series.courses.copy()
    _make_room(series)
    fit_tracks(series, np.arange(len(series.tracks)))


def fit_tracks(series: Series, tracks: Ints) -> None:
    """Fit these tracks. This only replaces arrays, and so it can be taken back."""
    series.fits, series.trails = series.fits.copy(), series.trails.copy()
    series.forecasts, ends = series.forecasts.copy(), series.tracks["fitted"][tracks]
    for end in set(ends.tolist()):
        _fit_or_keep_last(series, tracks[ends == end], end)
    allow_for_crowd(series)


def forecasts_for_past(series: Series) -> NDArray[np.void]:
    """Return by track the forecast for every slot of the history. This changes nothing."""
    whole = series.alias()
    whole.forecast_from = 0
    _make_room(whole)
    fit_tracks(whole, np.arange(len(whole.tracks)))
    return whole.forecasts


def _fit_or_keep_last(series: Series, tracks: Ints, end: int) -> None:
    """Where a fit fails, make the last one again.

    A snapshot holds no fit, so the last one has to follow from the history alone.
    """
    failed = _fit_before(series, tracks, end)
    for feature in series.tracks["feature"][failed].tolist():
        logging.getLogger("stream_callout").error(
            "Feature %d of a series could not be fitted, and keeps its last fit.", feature
        )
        series.failed_fits += 1
    while len(failed):  # a fit to nothing cannot fail
        end = max(int(end / (1 + GROWTH)), end - FIT_DAYS * day_of(series))
        failed = _fit_before(series, failed, end)


def _fit_before(series: Series, tracks: Ints, end: int) -> Ints:
    """Fit tracks to the slots before `end`, all in one call. Return those that failed."""
    past, day = new_past(series.history.shape[1]), day_of(series)
    past.start, past.end, past.day = max(0, end - max(_TESTED_DAYS * day, TESTED_SLOTS)), end, day
    past.calendar, past.records = calendar_of(series, end), max(1.0, series.width / series.step)
    past.alone = alone = Series(step=series.step, width=series.width, per_day=series.per_day)
    alone.slot, alone.by_position = series.slot, series.by_position
    alone.tracks, alone.history = series.tracks[:1].copy(), series.history[:1].copy()
    _make_room(alone)
    past.tracks = tracks.copy()
    return past.tracks[: _fit_each.run(series, past)]


def _make_room(series: Series) -> None:
    tracks, slots = series.history.shape[:2]
    series.fits, series.trails = _BLANK_FIT.repeat(tracks), np.zeros((tracks, *TRAIL_SHAPE))
    series.forecasts = np.zeros((tracks, slots + 1 - series.forecast_from), FORECAST)


@Entry
def _fit_each(series: Series, past: Past) -> int:
    """Move the tracks that fail to the front of `past.tracks`, and count them."""
    alone, failures = past.alone, 0
    for track in past.tracks:
        _load(series, track, past)
        if not _fit_track(past):
            past.tracks[failures], failures = track, failures + 1
        series.fits[track] = alone.fits[0]
        for ring, trail in enumerate(alone.trails[0]):
            copy(trail, series.trails[track, ring])
        for slot in range(series.forecasts.shape[1]):
            series.forecasts[track, slot] = alone.forecasts[0, series.forecast_from + slot]
    return failures


@kernel
def _load(series: Series, track: int, past: Past) -> None:
    alone, origin = past.alone, series.tracks[track]["origin"]
    alone.tracks[0], alone.fits[0] = series.tracks[track], _BLANK_FIT[0]
    for trail in alone.trails[0]:
        fill(trail, 0.0)
    for slot in range(alone.forecasts.shape[1]):
        alone.forecasts[0, slot] = _NO_FORECAST[0]
    count = untested = known = 0
    for slot, summary in enumerate(series.history[track]):
        for part, value in enumerate(summary):
            alone.history[0, slot, part] = value
        start = origin if slot < past.end else np.nan
        past.mean[slot], past.roughness[slot] = start + summary[MEAN], summary[ROUGHNESS]
        past.least[slot], past.most[slot] = start + summary[LEAST], start + summary[MOST]
        known += slot < series.tracks[track]["fitted"] and not math.isnan(summary[MEAN])
        if not math.isnan(past.mean[slot]):
            past.known[count], count, untested = slot, count + 1, untested + (slot < past.start)
    past.count, past.untested, alone.fits[0]["known"] = count, untested, known


@kernel
def _fit_track(past: Past) -> bool:
    """Return whether the fit has come out whole."""
    fit: Any = past.alone.fits[0]
    sides, strays = past.alone.tracks[0]["tested_sides"], 0.0
    if past.count - past.untested < FEWEST_TIMES - 2 or not sides:  # a counter starts with two less
        replay(past.alone, past.views, past.end)
        return True
    is_often_still = note_traits(past, fit)
    find_cycle(past, fit)
    if sides == 2:
        strays = forecast(past, fit)
    else:
        cap(past, fit)
    is_whole = _allow_for_rounding(past)
    _sum_up_week(past, fit)
    replay(past.alone, past.views, past.end)
    note_habits(past)
    calibrate(past, fit, strays)
    for threshold in fit.thresholds:
        is_whole &= not math.isnan(threshold)
    if is_often_still:
        fit.thresholds[STILL] = np.inf
    return is_whole


@kernel
def _allow_for_rounding(past: Past) -> bool:
    """Give an increase the noise of its rounding. Return whether the forecast has no gaps."""
    track, is_whole = past.alone.tracks[0], True
    away = abs(past.mean[past.known[past.count - 1]] - track["origin"])
    for slot in past.alone.forecasts[0]:
        slot["noise"] = fmax(slot["noise"], SINGLE_ROUNDING * away * track["is_increase"])
        is_whole &= not math.isnan(slot["expected"])
    return is_whole


@kernel
def _sum_up_week(past: Past, fit: Any) -> None:
    """Note which values are normal at some time. The forecast's last row allows for them all."""
    slots: Any = past.alone.forecasts[0]
    fit.least, fit.most, last = np.inf, -np.inf, slots[-1]
    last.below, last.above, last.noise = np.inf, -np.inf, 0
    week = past.known[past.untested : past.count][-7 * past.day :]
    for slot in week[:: past.day // _WEEK_SAMPLE | 1]:
        own = slots[slot]
        fit.least = min(fit.least, own.below - _NORMAL_NOISE * own.noise)
        fit.most = max(fit.most, own.above + _NORMAL_NOISE * own.noise)
        last.below, last.above = min(last.below, own.below), max(last.above, own.above)
        last.expected, last.noise = own.expected, max(last.noise, own.noise)
