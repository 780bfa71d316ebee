"""What a person's mark means in a series, where the same value may be right at another hour."""

from typing import Any

import numpy as np

from .._jit.bundle import Floats
from .._jit.linking import kernel
from .._state.marks import CONFIRMED, DISMISSED
from .._state.series import MEAN, SINGLE, SUDDEN
from .._state.space import WORD
from .._state.window import Window, is_confirmed, ring_slot, slot_of
from .._tree.tree import NONE
from .._verdicts.marks import factor_of
from .._verdicts.rule import ALIKE
from .assessing import counts, farthest_of
from .clock import day_of, slot_at
from .fitting import forecasts_for_past
from .medians import quantile_of
from .samples import own_time
from .surprise import range_of
from .views import forecast_at

_NOISE = 3.0  # deviations, within which too many records are alike for a mark to raise them
_AS_FAR = 0.8  # of a confirmed record's leap
_DAYS_BEFORE, _USUAL = 2, 0.05  # that share of them lies beyond the usual values, on each side
_OFF = 1.5  # spans from the level, where the confirmed value was over two
_LATER = 8  # such a part of a day, by which a job is over


def describe_mark(window: Window, mark: Any) -> None:
    """Note the feature that stands out most, from its forecast or from its usual values."""
    series, slot, most = window.series, mark["slot"], 0.0
    if not len(series.tracks):
        return
    forecasts, time = forecasts_for_past(series), own_time(window, slot)
    at = slot_at(window, time) if time == time else NONE
    is_kept = 0 <= at <= series.slot
    for index in np.flatnonzero(series.tracks["tested_sides"] == 2).tolist():
        track, forecast = series.tracks[index], forecasts[index, at if is_kept else -1]
        past = series.history[index, :, MEAN] + track["origin"]
        value = window.values[slot, track["feature"]]
        if track["is_increase"]:
            value = past[at] if is_kept else np.nan
        # A value that wanders is often far from its forecast, so the days before are the measure.
        before = slice(max(at - _DAYS_BEFORE * day_of(series), 0), at) if is_kept else slice(0)
        usual = quantile_of(past[before] - forecasts["expected"][index, before], 0.5)
        low, high = quantile_of(past[before], _USUAL), quantile_of(past[before], 1 - _USUAL)
        beyond, noise = np.nan_to_num(value - np.clip(value, low, high)), forecast["noise"]
        error = value - np.clip(value, forecast["below"], forecast["above"])
        leap = max(error - np.nan_to_num(usual), beyond, key=abs) / noise
        if value < WORD and abs(leap) > most:
            most, mark["feature"], mark["value"] = abs(leap), track["feature"], value
            mark["leap"], mark["span"] = leap, abs(beyond) / 2 * (abs(beyond) > _NOISE * noise)


@kernel
def heed_marks(window: Window, slot: int) -> tuple[float, int]:
    """Return the factor for the score, and the feature that is like a confirmed one, or NONE.

    A value is like it if it has leapt about as far or farther. Or, as in a job that the forecast
    has learned, if it is near the confirmed value while the level is not.
    """
    series, lead = window.series, farthest_of(window.series)
    dismissed = confirmed = least = np.inf
    like, feature = NONE, NONE
    for mark in window.marks:
        if not mark.kind or not 0 <= mark.feature < len(series.readings):
            continue
        reading: Any = series.readings[mark.feature]
        if reading.track == NONE or (mark.kind == DISMISSED and mark.feature != lead):
            continue
        fit: Any = series.fits[reading.track]
        leap = fit.statistics[SINGLE] - (0.0 if reading.excess > 1 else fit.bases[SUDDEN])
        gap = abs(leap - mark.leap) / max(abs(leap), 1.0)
        is_as_far = min(abs(leap), abs(mark.leap)) > _NOISE and leap / mark.leap > _AS_FAR
        if _is_near_value(window, reading, mark, slot):
            gap, is_as_far = min(gap, abs(reading.value - mark.value) / (2 * mark.span)), True
        if mark.kind == DISMISSED:
            dismissed = min(dismissed, gap)
        else:
            confirmed = min(confirmed, gap)
        if gap <= least and (mark.kind == DISMISSED or is_as_far):
            least, like, feature = gap, mark.slot if mark.kind == CONFIRMED else NONE, mark.feature
    if like != NONE:
        window.deciding = like
    return factor_of(dismissed, confirmed), NONE if like == NONE else feature


@kernel
def _is_near_value(window: Window, reading: Any, mark: Any, slot: int) -> bool:
    """This counts only if the value is foreseen for now alone, or if a confirmed run goes on."""
    series = window.series
    if not abs(reading.value - mark.value) < mark.span:
        return False
    if is_confirmed(window, ring_slot(window, window.seq - 1)):
        return True
    now = forecast_at(series, reading.track, slot)
    later = forecast_at(series, reading.track, slot + day_of(series) // _LATER + 1)
    is_foreseen = now.below - mark.span < mark.value < now.above + mark.span
    is_off_level = abs(reading.value - later.expected) > _OFF * mark.span
    return bool(is_foreseen and is_off_level)


@kernel
def is_like_dismissed(window: Window, time: float) -> bool:
    """Return whether each odd value is like that of one outlier that was dismissed."""
    for mark in window.marks:
        if (
            mark.kind == DISMISSED
            and mark.reach
            and _is_like(window, window.values[mark.slot], time)
        ):
            window.deciding = mark.slot
            return True
    return False


@kernel
def _is_like(window: Window, marked: Floats, time: float) -> bool:
    for feature in range(len(window.series.readings)):
        reading: Any = window.series.readings[feature]
        if counts(window.series, reading) and reading.value != marked[feature]:
            if reading.track == NONE:
                return False
            expected, low, high = range_of(window, feature, time)
            nearer = min(abs(reading.value - expected), abs(marked[feature] - expected))
            allowed = min(expected - low, high - expected) + ALIKE * nearer
            if not abs(reading.value - marked[feature]) <= allowed:
                return False
    return True


@kernel
def keep_as_judged(window: Window, slot: int) -> None:
    """A counter never has the same value again, so its mark keeps the increase."""
    before = slot_of(window, window.tree.keys[slot] - 1) if window.tree.keys[slot] else NONE
    if before == NONE:
        return
    for track in window.series.tracks:
        feature = track["feature"]
        if track["is_increase"] and window.values[before, feature] <= window.values[slot, feature]:
            window.values[slot, feature] -= window.values[before, feature]
