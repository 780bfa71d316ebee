"""Says of an assessed record what was expected, and in what way it is odd."""

import math
from typing import Any

import numpy as np

from .._jit.bundle import Floats
from .._jit.linking import kernel
from .._state.events import (
    AVERAGE,
    GLOBAL,
    INCREASE,
    ITSELF,
    LATELY,
    LOCAL,
    OFF_CYCLE,
    SPIKE,
    STUCK,
    UNCHANGED,
)
from .._state.series import DAILY, RECENT, WEEKLY, Series
from .._state.window import MARKED, Window
from .._tree.tree import NONE
from .._verdicts.explaining import offer
from .assessing import GRAINS
from .bars import bar_of
from .clock import local_time
from .cycles import stretch_of, typical_in

_USUAL_ROUGHNESS = 4  # the range of normal values around the recent level, before the bar
_SWING = 14  # times the roughness; noise alone spans 8 to 10
_ALIKE = 1 / 3  # of its distance from what was expected, a value is like one marked as normal


@kernel
def band_of(window: Window, feature: int, time: float) -> tuple[float, float, int]:
    """The typical value of the moment, how far a normal one may be from it, and the context.

    That is the cycle that the reading breaks, or else one that has agreed with the values of late.
    """
    series, sensitivity = window.series, window.rules.sensitivity
    track: Any = series.tracks[feature]
    reading: Any = series.readings[feature]
    clock, least = local_time(window.rules.clocks, time), GRAINS * track.grain
    accuser = reading.context if reading.excess > 1 else RECENT
    lately = least + _recent_half(track, sensitivity)
    if not _swings(track) and (
        reading.excess <= 1 or abs(reading.parts[0] - track.recent) > lately
    ):
        return np.float64(track.recent), lately if track.least < track.most else least, RECENT
    for context in (DAILY, WEEKLY):
        cycle = series.day if context == DAILY else series.week
        if accuser in (RECENT, context) and track.bars[context] < np.inf:
            _, typical, half = typical_in(series, cycle, stretch_of(series, cycle, clock), feature)
            half += least + bar_of(track, context, sensitivity)
            is_odd = reading.excess > 1
            fits = abs(typical - (track.recent if is_odd else reading.parts[0])) <= half
            is_telling = half < 4 * _recent_half(track, sensitivity)
            if (fits and is_telling) or (accuser == context and not math.isnan(typical)):
                return typical, half, context
    return np.float64(track.recent), lately, RECENT


@kernel
def _swings(track: Any) -> bool:
    """Whether normal values range much more widely than their noise, as they do on a cycle."""
    return bool(track.most - track.least > _SWING * track.roughness)


@kernel
def _recent_half(track: Any, sensitivity: float) -> float:
    return np.float64(_USUAL_ROUGHNESS * track.roughness + bar_of(track, RECENT, sensitivity))


@kernel
def in_units(track: Any, typical: float, half: float) -> tuple[float, float, float]:
    """The typical value and its range. One that has never been negative is not expected to be."""
    middle, reach = track.origin + typical * track.unit, half * track.unit
    is_amount = track.origin + track.least * track.unit >= -1e-9 * track.unit
    middle = max(middle, 0.0) if is_amount else middle
    return middle, max(middle - reach, 0.0) if is_amount else middle - reach, middle + reach


@kernel
def describe_series(window: Window, time: float, rows: Any) -> None:
    """Fill the `rows` of an event with the features that are farthest past their bars."""
    series, total = window.series, 0.0
    for row in rows:
        row.feature, row.share = NONE, 0.0
    for feature in range(len(series.readings)):
        excess = series.readings[feature]["excess"]
        if excess > 1:
            offer(rows, feature, excess)
            total += excess
    for row in rows:
        if row.feature != NONE:
            row.share /= total
            _describe_feature(window, time, row)


@kernel
def _describe_feature(window: Window, time: float, row: Any) -> None:
    track: Any = window.series.tracks[row.feature]
    reading: Any = window.series.readings[row.feature]
    typical, half, context = band_of(window, row.feature, time)
    row.value, row.context, row.given = reading.value, LATELY + context, NONE
    row.expected, row.low, row.high = in_units(track, typical, half if half < np.inf else 0.0)
    row.change, row.aspect = row.value - row.expected, INCREASE if track.is_counter else ITSELF
    if not reading.is_usable:
        row.change, row.aspect = np.nan, ITSELF
    elif row.low <= row.value <= row.high:
        row.aspect = UNCHANGED if reading.is_stuck else AVERAGE
        # While a change is learned, what is expected has caught up with it.
        row.change = np.nan if reading.is_stuck else row.change * (not track.relearning)


@kernel
def kind_of(series: Series) -> tuple[int, int]:
    """The type short of collective, and the pattern, by the feature that is farthest out."""
    worst = 0
    for feature in range(len(series.readings)):
        if series.readings[feature]["excess"] > series.readings[worst]["excess"]:
            worst = feature
    track: Any = series.tracks[worst]
    reading: Any = series.readings[worst]
    if not reading.is_usable or not track.least <= reading.parts[0] <= track.most:
        return GLOBAL, SPIKE
    if reading.is_stuck:
        return LOCAL, STUCK
    surprises = reading.surprises
    is_off_cycle = reading.context != RECENT or (
        min(surprises[DAILY], surprises[WEEKLY]) < np.inf and _swings(track)
    )
    return LOCAL, OFF_CYCLE if is_off_cycle else SPIKE


@kernel
def is_like_a_mark(window: Window, time: float) -> bool:
    """Whether each odd value is like that of one record marked as normal.

    The series still takes it for an outlier, or else the return from it would be one.
    """
    for mark in range(len(window.tree.keys)):
        if window.tree.tags[mark] & MARKED and _is_like(window, window.values[mark], time):
            return True
    return False


@kernel
def _is_like(window: Window, marked: Floats, time: float) -> bool:
    for feature in range(len(window.series.readings)):
        track, reading = window.series.tracks[feature], window.series.readings[feature]
        if reading["excess"] > 1 and reading["value"] != marked[feature]:
            typical, half, _ = band_of(window, feature, time)
            mark = (marked[feature] - track["origin"]) / track["unit"]
            allowed = half + _ALIKE * min(abs(reading["parts"][0] - typical), abs(mark - typical))
            if not abs(reading["value"] - marked[feature]) <= allowed * track["unit"]:
                return False
    return True
