"""Makes all that follows from the history: each track's forecast, habits and thresholds."""

import math
from typing import Any

import numpy as np

from .._jit.bundle import Floats, Ints
from .._state.series import (
    BLOCKS,
    DOWN,
    HABIT_OF_VIEW,
    LONG,
    SHORT,
    SINGLE,
    STILL,
    SUDDEN,
    TESTS,
    Series,
)
from .calendar import Calendar
from .clock import DAY, HOUR, day_of
from .forecasting import Forecast, Past, cap, forecast
from .medians import median
from .thresholds import HIGH, SURPRISE, habits_in, tails_of
from .views import TRAIL_SHAPE, replay

FEWEST_SLOTS = 10  # with a value, before a track is judged
_TESTED_DAYS, _TESTED_SLOTS = 16, 768  # rivals and thresholds rest on the longer of these
_CHANCE_SECONDS = 6 * HOUR  # a threshold is passed with an outlier's chance in so long a time
_YOUTH, _YOUTH_DOUBT = 3 * DAY, 2.0  # in which a series' excesses start so much lower
_HABITS_FROM = {SINGLE: 4.0, SUDDEN: 4.0, SHORT: 2.0}  # deviations, that noise seldom repeats
_JOB = 40  # deviations: a greater habit is left out of the tails, where it would hide its like
_COLLAPSE, _SELDOM = 0.9, 1.5  # a fall by this share is out, if so much deeper than the usual
_SMALL = 0.05  # of an amount's mean
_OFTEN_STILL = 1 / 3  # of the slots: such a value has a grain, and cannot be called stuck
_OFTEN_MOVES = 0.12  # of the blocks: rarer changes of a constant are incidents, and no grain
_TRIFLES = 1e-3, 2e-5  # shares of a constant, and of a counter that seldom moves
_SLOW_COUNT = 16  # a smaller constant may be a state, of which any change matters
_CROWD = 1.25  # times the excess that some feature or other has in one block in ten


def fit(series: Series) -> None:
    """Fit every track. Forecasts are kept from two hours back, for late records."""
    tracks = len(series.tracks)
    series.forecast_from = max(0, series.fitted - min(day_of(series), 288) // 12 - 1)
    series.allocate({"fits": 0}, tracks)
    series.allocate({"trails": 0}, tracks, *TRAIL_SHAPE)
    series.allocate({"readings": 0}, len(series.sources))
    series.allocate({"forecasts": 0}, tracks, series.history.shape[1] + 1 - series.forecast_from)
    fit_tracks(series, np.arange(tracks))


def fit_tracks(series: Series, tracks: Ints) -> None:
    """This only replaces arrays, and so it can be taken back."""
    fits, trails, forecasts = series.fits.copy(), series.trails.copy(), series.forecasts.copy()
    calendars: dict[int, Calendar] = {}
    for track, end in zip(tracks.tolist(), series.tracks["fitted"][tracks].tolist(), strict=True):
        if end not in calendars and 0 < 2 * series.per_day <= end:
            calendars[end] = Calendar(series, end)
        alone = _alone(series, track)
        with np.errstate(all="ignore"):
            _fit_track(alone, end, calendars.get(end))
        fits[track], trails[track] = alone.fits[0], alone.trails[0]
        forecasts[track] = alone.forecasts[0, series.forecast_from :]
    series.fits, series.trails, series.forecasts = fits, trails, forecasts
    features = max(len(series.sources), 1)
    usual = np.sort(fits["excesses"].max(axis=0, initial=0))[int(HIGH * BLOCKS)]
    series.crowd = max(1 + math.log(features) / SURPRISE, min(_CROWD * usual, features**0.4))


def _alone(series: Series, track: int) -> Series:
    """Return a series of one track that is not fitted, with room to forecast its whole history."""
    alone = Series(step=series.step, width=series.width, per_day=series.per_day, slot=series.slot)
    alone.by_position = series.by_position
    alone.tracks, alone.history = (
        series.tracks[track : track + 1],
        series.history[track : track + 1],
    )
    alone.allocate({"fits": 0}, 1)
    alone.allocate({"trails": 0}, 1, *TRAIL_SHAPE)
    alone.allocate({"forecasts": 0}, 1, alone.history.shape[1] + 1)
    alone.fits["thresholds"], alone.fits["units"], alone.fits["newest"] = np.inf, 1, -1
    return alone


def _fit_track(series: Series, end: int, calendar: Calendar | None) -> None:
    track, result, slots = series.tracks[0], series.fits[0], series.forecasts[0]
    summary = np.ascontiguousarray(series.history[0].T, float)
    summary[:3] += track["origin"]
    summary[:, end:] = np.nan
    mean, least, most, roughness = summary
    day, ever = day_of(series), (mean == mean).nonzero()[0]
    tested = slice(max(0, end - max(_TESTED_DAYS * day, _TESTED_SLOTS)), end)
    known = ever[ever.searchsorted(tested.start) :]
    result["known"] = len(ever)
    series.allocate({"views": np.nan}, TESTS, len(mean))
    if len(known) < FEWEST_SLOTS or not track["tested_sides"]:
        slots["below"], slots["above"], slots["noise"] = -np.inf, np.inf, 1
        replay.run(series, 0)
        return

    few = len(known) // 200  # may be absurd
    lowest, highest = np.partition(least[known], few)[few], -np.partition(-most[known], few)[few]
    is_amount = lowest >= -1e-6 * abs(track["origin"])
    result["floor"], result["is_constant"] = 0 if is_amount else -np.inf, lowest == highest
    result["ceiling"] = next((top for top in (1, 100) if top / 2 < highest <= top), np.inf)
    is_often_still = np.count_nonzero(roughness[known] == 0) > _OFTEN_STILL * len(known)
    grain = _grain_of(least[ever], most[ever], track["height"]) if is_often_still else 0.0
    small = (_SMALL * np.minimum(mean[known], highest).mean() + grain + 1e-30) * is_amount
    records = max(1.0, series.width / series.step)
    past = Past(mean, roughness, tested, day, records, grain, small, calendar)
    foreseen = forecast(past) if track["tested_sides"] == 2 else cap(past)

    week = foreseen.slots[known[-7 * day :: day // 96 | 1]]
    below, above, noise = week["below"], week["above"], week["noise"]
    result["least"], result["most"] = (below - 3 * noise).min(), (above + 3 * noise).max()
    slots[:-1], result["context"] = foreseen.slots, foreseen.context
    slots[-1] = week["expected"][-1], noise.max(), below.min(), above.max(), -np.inf
    _calibrate(series, past, foreseen, known)
    if is_often_still:
        result["thresholds"][STILL] = np.inf


def _calibrate(series: Series, past: Past, foreseen: Forecast, known: Ints) -> None:
    """Replay the history, and find the habits and the thresholds in what the views showed."""
    result: Any = series.fits[0]
    replay.run(series, 0)
    views, habits, noise = (
        series.views,
        series.forecasts["habits"][0],
        foreseen.slots["noise"].copy(),
    )
    views[:, past.tested.stop :], habits[:] = np.nan, -np.inf
    for column, (view, least) in enumerate(_HABITS_FROM.items()):
        distances = np.fmax(views[2 * view], views[2 * view + 1])
        far = (distances > least).nonzero()[0]
        if past.calendar and len(far) > 1:
            habits[:-1, column] = habit = habits_in(distances, noise, past.calendar, least)
            sides = np.sort(np.nan_to_num(views[2 * view : 2 * view + 2, far]))
            farthest = sides[:, -max(2, len(far) // 30)]
            result["habits"][2 * column : 2 * column + 2] = 2 * farthest * (farthest > least)
            jobs = far[habit[far] > np.maximum(distances[far], _JOB)]
            views[np.ix_((np.repeat(HABIT_OF_VIEW, 2) == column).nonzero()[0], jobs)] = 0

    periods = 0.0 if series.by_position else series.width / _CHANCE_SECONDS
    size = median(abs(foreseen.slots["expected"][known[-past.day :]]) / noise[known[-past.day :]])
    thresholds, units, high, maxima = tails_of(views, known, periods, past.records, size)
    age = (past.tested.stop - known[0]) * series.width
    if series.per_day > 1 and age < _YOUTH:  # it may be on a cycle that is yet to show
        wanders = median(abs(views[2 * SHORT])) > 1
        doubt = np.full(TESTS, _YOUTH_DOUBT * max(1 - age / (_YOUTH if wanders else DAY), 0))
        doubt[2 * SUDDEN : 2 * SUDDEN + 2] *= wanders
        thresholds, units = thresholds + doubt * units, (1 + doubt) * units
    for view in (SINGLE, SHORT, LONG):
        thresholds[2 * view : 2 * view + 2] += foreseen.strays
    for test in (2 * SHORT + DOWN, 2 * LONG + DOWN):
        if past.small and _SELDOM * high[test] < _COLLAPSE * size < thresholds[test]:
            thresholds[test] = _COLLAPSE * size
    result["thresholds"], result["units"] = thresholds, units
    excesses = 1 + (maxima - thresholds[:, None]) / units[:, None]
    result["excesses"][-maxima.shape[1] :] = np.fmax.reduce(excesses[:STILL], initial=0)


def _grain_of(least: Floats, most: Floats, height: float) -> float:
    """Return the usual change of a value that often stays the same."""
    changes = np.maximum(most - least, abs(np.diff(most, prepend=most[0])))
    moves, blocks = changes.nonzero()[0], min(BLOCKS, len(most) // 2)
    if np.count_nonzero(np.bincount(moves * blocks // len(most))) > _OFTEN_MOVES * blocks:
        return float(np.sort(changes[moves])[int(0.85 * len(moves))])
    usual = abs(median(most))
    is_count = (usual == 0 or usual >= _SLOW_COUNT) and not (changes % 1).any()
    return max(float(is_count), _TRIFLES[0] * usual, _TRIFLES[1] * abs(height))
