"""Makes all that follows from the history: each track's forecast, habits and thresholds."""

import logging
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import Floats, Ints
from .._state.series import (
    BLOCKS,
    FIT,
    FORECAST,
    LONGEST_VIEW,
    MEAN,
    READING,
    ROUGHNESS,
    STILL,
    TAILS,
    Series,
)
from .calendar import Calendar
from .clock import FEWEST_TIMES, day_of
from .forecasting import SINGLE_ROUNDING, TINY, Past, cap, forecast
from .medians import median, quantiles
from .periods import cycle_of
from .thresholds import allow_for_crowd, calibrate
from .views import TRAIL_SHAPE, replay

_TESTED_DAYS, TESTED_SLOTS = 16, 768  # rivals and thresholds rest on the longer of these
GROWTH, FIT_DAYS = 0.5, 3  # a fit is due when the history has grown by the lesser of these
_SMALL = 0.05  # of an amount's mean
_OFTEN_STILL = 1 / 3  # of the slots: such a value has a grain, and cannot be called stuck
_OFTEN_MOVES = 0.12  # of the blocks: rarer changes of a constant are incidents, and no grain
_BLOCK_SLOTS = 8  # at the least, so that a young value soon shows that it often moves
_TRIFLES = 1e-3, 2e-5  # shares of a constant, and of a counter that seldom moves
_ROUNDED = 1 / 16  # of a constant: a smaller change is its rounding, and a larger one a new state
_LARGE_CHANGES = 0.6, 0.8, 0.95  # quantiles; one alone would jump with each whole number
_ONE_ABSURD_IN = 200  # slots: so many of the least and the greatest set no limit
_FULL_SHARES = 1, 100  # a range is not quoted beyond these, for a value that stays under one
_WEEK_SAMPLE = 96  # slots a day, to find the extremes of a forecast
_NOTHING_LEARNED = -np.inf, -np.inf, np.inf  # no habits, and no fall that is a collapse
_NORMAL_NOISE = 3  # deviations, within which a value is ordinary at some time of day


def fit(series: Series) -> None:
    """Fit every track. Forecasts are kept from a little way back, for late records and reasons."""
    series.forecast_from = max(0, series.fitted - LONGEST_VIEW)
    series.readings = np.zeros(len(series.sources), READING)
    series.next_courses = series.courses.copy()
    _make_room(series)
    fit_tracks(series, np.arange(len(series.tracks)))


def fit_tracks(series: Series, tracks: Ints) -> None:
    """Fit these tracks. This only replaces arrays, and so it can be taken back."""
    fits, trails, forecasts = series.fits.copy(), series.trails.copy(), series.forecasts.copy()
    calendar_to = cache(partial(_calendar_of, series))
    # A replay needs a forecast of the whole history. So each track in turn is a series of its own.
    alone = Series(step=series.step, width=series.width, per_day=series.per_day, slot=series.slot)
    alone.by_position = series.by_position
    for track, end in zip(tracks.tolist(), series.tracks["fitted"][tracks].tolist(), strict=True):
        alone.tracks, alone.history = series.tracks[track, None], series.history[track, None]
        series.failed_fits += not _fit_or_keep_last(alone, end, calendar_to)
        fits[track], trails[track] = alone.fits[0], alone.trails[0]
        forecasts[track] = alone.forecasts[0, series.forecast_from :]
    series.fits, series.trails, series.forecasts = fits, trails, forecasts
    allow_for_crowd(series)


def forecasts_for_past(series: Series) -> NDArray[np.void]:
    """Return by track the forecast for every slot of the history. This changes nothing."""
    whole = series.alias()
    whole.forecast_from = 0
    _make_room(whole)
    fit_tracks(whole, np.arange(len(whole.tracks)))
    return whole.forecasts


def _calendar_of(series: Series, end: int) -> Calendar | None:
    return Calendar(series, end) if 0 < 2 * series.per_day <= end else None


def _fit_or_keep_last(
    series: Series, end: int, calendar_to: Callable[[int], Calendar | None]
) -> bool:
    """Fit a series' only track. If that fails, make its last fit again, and return False.

    A snapshot holds no fit, so the last one has to follow from the history alone.
    """
    tried = end
    while True:
        _make_room(series)
        series.fits["known"] = np.count_nonzero(~np.isnan(series.history[0, :end, MEAN]))
        try:
            with np.errstate(all="ignore"):
                _fit_track(series, tried, calendar_to(tried))
        except (ArithmeticError, LookupError, ValueError):
            if not tried:
                raise
            if tried == end:
                logging.getLogger("stream_callout").exception(
                    "Feature %d of a series could not be fitted, and keeps its last fit.",
                    series.tracks["feature"][0],
                )
            tried = max(int(tried / (1 + GROWTH)), tried - FIT_DAYS * day_of(series))
        else:
            return tried == end


def _make_room(series: Series) -> None:
    tracks, slots = series.history.shape[:2]
    series.fits, series.trails = np.zeros(tracks, FIT), np.zeros((tracks, *TRAIL_SHAPE))
    series.forecasts = np.zeros((tracks, slots + 1 - series.forecast_from), FORECAST)
    series.fits["thresholds"], series.fits["units"], series.fits["newest"] = np.inf, 1, -1


def _fit_track(series: Series, end: int, calendar: Calendar | None) -> None:
    track, result, slots = series.tracks[0], series.fits[0], series.forecasts[0]
    summary = np.ascontiguousarray(series.history[0].T, float)
    summary[:ROUGHNESS] += track["origin"]
    summary[:, end:] = np.nan
    mean, least, most, roughness = summary
    day, ever = day_of(series), (mean == mean).nonzero()[0]
    tested = slice(max(0, end - max(_TESTED_DAYS * day, TESTED_SLOTS)), end)
    known = ever[ever.searchsorted(tested.start) :]
    series.views = np.full((TAILS, len(mean)), np.nan, np.float32)
    if len(known) < FEWEST_TIMES - 2 or not track["tested_sides"]:  # a counter starts with two less
        slots["below"], slots["above"], slots["noise"] = -np.inf, np.inf, 1
        slots["collapse"] = np.inf
        replay.run(series, 0)
        return

    few = len(known) // _ONE_ABSURD_IN
    lowest, highest = np.partition(least[known], few)[few], -np.partition(-most[known], few)[few]
    is_amount = lowest >= -SINGLE_ROUNDING * abs(track["origin"])
    result["floor"] = 0 if is_amount else -np.inf
    result["ceiling"] = next((top for top in _FULL_SHARES if top / 2 < highest <= top), np.inf)
    is_often_still = np.count_nonzero(roughness[known] == 0) > _OFTEN_STILL * len(known)
    grain = 0.0
    if is_often_still:
        grain, result["is_constant"] = _grain_of(least[ever], most[ever], track["height"])
    small = _SMALL * np.minimum(mean[known], highest).mean() + grain + TINY if is_amount else 0.0
    records = max(1.0, series.width / series.step)
    cycle = cycle_of(mean, most, slice(known[0], end), series.per_day)
    if cycle:
        result["period"], result["swing"] = cycle.period, cycle.swing
    past = Past(mean, least, most, roughness, tested, day, records, grain, small, calendar, cycle)
    foreseen = forecast(past) if track["tested_sides"] == 2 else cap(past)
    rounding = SINGLE_ROUNDING * abs(mean[known[-1]] - track["origin"]) * track["is_increase"]
    np.fmax(foreseen.slots["noise"], rounding, out=foreseen.slots["noise"])

    week = foreseen.slots[known[-7 * day :: day // _WEEK_SAMPLE | 1]]
    below, above, noise = week["below"], week["above"], week["noise"]
    result["least"] = (below - _NORMAL_NOISE * noise).min()
    result["most"] = (above + _NORMAL_NOISE * noise).max()
    slots[:-1], result["context"] = foreseen.slots, foreseen.context
    slots[-1] = week["expected"][-1], below.min(), above.max(), noise.max(), *_NOTHING_LEARNED
    replay.run(series, 0)
    calibrate(series, past, foreseen.strays, known)
    if np.isnan(slots["expected"] + slots["noise"]).any() or np.isnan(result["thresholds"]).any():
        raise FloatingPointError("the forecast has gaps")
    if is_often_still:
        result["thresholds"][STILL] = np.inf


def _grain_of(least: Floats, most: Floats, height: float) -> tuple[float, bool]:
    """Return a usual change of a value that often stays the same, and whether it is a constant.

    Whole numbers would suggest a grain of 1, but then units would matter.
    """
    changes = np.maximum(most - least, abs(np.diff(most, prepend=most[0])))
    moves, blocks = changes.nonzero()[0], min(BLOCKS, len(most) // _BLOCK_SLOTS + 1)
    if np.count_nonzero(np.bincount(moves * blocks // len(most))) > _OFTEN_MOVES * blocks:
        return float(quantiles(changes[None, moves], *_LARGE_CHANGES).mean()), False
    usual, step = abs(median(most)), changes[moves].min(initial=np.inf)
    is_blip = (most[1:-1] == step) & (most[:-2] == 0) & (most[2:] == 0)
    if not (step <= _ROUNDED * usual or np.count_nonzero(is_blip) > 1):
        step = usual * min(1 / len(most), _ROUNDED)  # a young value may have yet to show one
    return max(step, _TRIFLES[0] * usual, _TRIFLES[1] * abs(height)), True
