"""One score for a record of a series, which grows with the surprise, and how high it often gets.

Each view of a metric counts in units of its own mean size, outliers included. So what a metric
often does is no surprise, however far that is beyond its noise.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._jit.linking import kernel
from .._state.series import BLOCKS, SINGLE, Series
from .._state.window import Window
from .._verdicts.tails import quantile
from .clock import DAY
from .medians import median_of_3
from .samples import Sample
from .views import forecast_for

# The records that each running mean is of.
_LEVEL, _DRIFT, _SHIFT, _ERROR, _UNREST, _SIZE = 4096, 64, 2, 10, 8, 8192
_FARTHEST = 1e3  # mean sizes, as for the first change of a constant
_TRIFLE = 2e-3  # of the level, adds to each size: 1% in a still gauge is no great surprise
# Two quantiles of the blocks' peaks, whose geometric mean is a limit. A few incidents reach only
# the second. The first pair is for the records that failed a test, and the second for all.
_OUT_PEAKS, _ANY_PEAKS = (0.8, 0.95), (0.6, 0.95)
_OUT_MARGIN = 0.8  # so that what is as large as a job, but at the wrong time, is still told
_ANY_MARGIN = 1.7  # since calm noise comes near its own limit
_JOB_PEAKS, _JOB_MARGIN = (0.88, 0.95), 1.1  # a job in an eighth of the blocks is usual too
_PEAK_KEPT = 0.7 ** (1 / BLOCKS)  # of a track's peak after a block, so that an old one is passed
_CALM = 32  # records, as end an incident by default
_FEWEST_BLOCKS = 16  # to tell the peaks from
_KEPT_SECONDS, _KEPT_RECORDS = 14 * DAY, 2048  # the blocks come to span the longer of these
_OUT, _ANY, _ANY_AT, _LAST = range(4)  # in a row of `Series.peaks`


@kernel
def strength_of(series: Series, sample: Sample) -> float:
    """Return the views of a track as one length, or NaN. This prepares its next course."""
    series.next_courses[sample.track] = series.courses[sample.track]
    course: Any = series.next_courses[sample.track]
    value, latest = sample.value, course.latest
    is_fitted = series.fits[sample.track]["thresholds"][2 * SINGLE] < np.inf
    if math.isnan(value) or not is_fitted or series.tracks[sample.track]["tested_sides"] < 2:
        return np.nan
    if not course.records:
        course.level = value
    course.records += 1
    forecast = forecast_for(series, sample.track, sample.slot, value)
    reach = _FARTHEST * course.sizes[0] if course.sizes[0] else np.inf
    value = min(max(value, course.level - reach), course.level + reach)
    error = value - forecast.expected
    jump = error - median_of_3(latest[0], latest[1], latest[2])
    course.shift += (error - course.drift - course.shift) / _SHIFT
    course.error += (error - course.error) / _ERROR
    course.unrest += (abs(jump) - course.unrest) / min(course.records, _UNREST)
    unrest = course.unrest - course.usual_unrest
    views = value - course.level, jump, error, course.shift, course.error, unrest
    squares, least = 0.0, _TRIFLE * abs(course.level) + 1e-300
    for i, view in enumerate(views):
        squares += min(abs(view) / (course.sizes[i] + least), _FARTHEST) ** 2
        course.sizes[i] += (abs(view) - course.sizes[i]) / min(course.records, _SIZE)
    course.level += (value - course.level) / min(course.records, _LEVEL)
    course.usual_unrest += unrest / min(course.records, _LEVEL)
    course.drift += (error - course.drift) / min(course.records, _DRIFT)
    latest[2], latest[1], latest[0] = latest[1], latest[0], error
    if course.records <= len(views):
        return np.nan
    strength = math.sqrt(squares / len(views))
    course.climb = max(course.climb, strength)
    return strength


@kernel
def excess_over_peak(window: Window, track: int, strength: float) -> float:
    """Return a track's strength in times the greatest that it has lately had."""
    peak = window.series.courses[track]["peak"]
    return float(window.rules.sensitivity * strength / peak) if peak else np.inf


@contextmanager
def following_the_forecast(series: Series) -> Iterator[None]:
    """Measure the latest errors from the forecast that is fitted meanwhile, or they would jump."""
    _add_forecast(series, 1)
    yield
    _add_forecast(series, -1)


def _add_forecast(series: Series, sign: int) -> None:
    newest = min(series.slot - series.forecast_from, series.forecasts.shape[1] - 1)
    courses = series.courses = series.courses.copy()
    change = sign * series.forecasts["expected"][:, newest] * (courses["records"] > 0)
    for errors in courses["drift"], courses["error"], *courses["latest"].T:
        errors += change


@kernel
def root_of(strength: float) -> float:
    """Metrics are pooled by their roots, so that several that are out outweigh one that is wild."""
    return math.sqrt(1 + strength)


@kernel
def score_from(roots: float, count: int) -> float:
    """Return the score of so many metrics with this sum of roots. A usual one is about 0.5."""
    return ((roots / count) ** 2 - 1) / 2 if count else np.nan


@kernel
def excess_over(window: Window, limit: float) -> float:
    """Return how far the score is above the usual one, in times a limit. Infinite without one."""
    series = window.series
    if not limit or math.isnan(series.score):
        return np.inf
    return window.rules.sensitivity * (series.score - series.usual_score) / limit


@kernel
def learn_score(window: Window) -> None:
    series = window.series
    for track in range(len(series.courses)):
        series.courses[track] = series.next_courses[track]
    if math.isnan(series.score):
        return
    blocks, into = divmod(series.scored, series.block)
    block = series.peaks[blocks % BLOCKS]
    block[_OUT] = max(block[_OUT] if into else 0.0, series.score * series.is_out)
    if not into or series.score > block[_ANY]:
        block[_ANY], block[_ANY_AT] = series.score, window.seq - 1
    block[_LAST] = series.score
    series.scored += 1
    series.calm = 0 if series.is_out and series.news > 1 else series.calm + 1
    if into + 1 < series.block:
        return
    if series.calm > _CALM:
        for course in series.courses:
            course["peak"], course["climb"] = max(_PEAK_KEPT * course["peak"], course["climb"]), 0
    _fit_peaks(window)
    kept = max(0.0 if series.by_position else _KEPT_SECONDS / series.step, _KEPT_RECORDS)
    if blocks + 1 == BLOCKS and series.scored < kept:
        series.block *= 2
        for i in range(BLOCKS // 2):
            earlier, later = series.peaks[2 * i], series.peaks[2 * i + 1]
            higher = later if later[_ANY] > earlier[_ANY] else earlier
            series.peaks[i, _OUT] = max(earlier[_OUT], later[_OUT])
            series.peaks[i, _ANY], series.peaks[i, _ANY_AT] = higher[_ANY], higher[_ANY_AT]
            series.peaks[i, _LAST] = later[_LAST]


@kernel
def forget_peak(window: Window, seq: int) -> None:
    """If a record is the peak of its block, that counts as a calm one from now on."""
    series = window.series
    for block in series.peaks:
        if block[_ANY_AT] == seq and block[_ANY]:
            block[_OUT], block[_ANY] = 0.0, min(block[_ANY], series.usual_score)
            _fit_peaks(window)


@kernel
def _fit_peaks(window: Window) -> None:
    series, sample = window.series, window.scratch.numbers
    blocks = min(series.scored // series.block, BLOCKS)
    if blocks < _FEWEST_BLOCKS:
        return
    for i in range(blocks):
        sample[i] = series.peaks[i, _LAST]
    series.usual_score = quantile(sample, blocks, 0.5)
    if series.calm > _CALM:  # or a fault that lasts would come to excuse itself
        series.out_limit = _OUT_MARGIN * _limit(window, blocks, _OUT, _OUT_PEAKS)
    often = _ANY_MARGIN * _limit(window, blocks, _ANY, _ANY_PEAKS)
    series.any_limit = max(often, _JOB_MARGIN * _limit(window, blocks, _ANY, _JOB_PEAKS))


@kernel
def _limit(window: Window, blocks: int, column: int, shares: tuple[float, float]) -> float:
    sample = window.scratch.numbers
    for i in range(blocks):
        sample[i] = max(window.series.peaks[i, column] - window.series.usual_score, 0.0)
    return math.sqrt(quantile(sample, blocks, shares[0]) * quantile(sample, blocks, shares[1]))
