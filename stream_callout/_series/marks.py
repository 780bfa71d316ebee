"""What a person's mark means in a series, where the same value may be right at another hour."""

from typing import Any

import numpy as np

from .._jit.bundle import Floats
from .._jit.linking import kernel
from .._state.marks import CONFIRMED, DISMISSED
from .._state.series import MEAN, SINGLE
from .._state.space import WORD
from .._state.window import Window, slot_of
from .._tree.tree import NONE
from .._verdicts.marks import factor_of
from .._verdicts.rule import ALIKE
from .assessing import counts, farthest_of
from .clock import slot_at
from .fitting import forecasts_for_past
from .medians import quantiles
from .samples import own_time
from .surprise import range_of

_NOISE = 3.0  # deviations, within which too many records are alike for a mark to raise them
_AS_FAR = 0.8  # of a confirmed record's distance from its forecast
_USUAL = 0.05  # of the history lies beyond the usual values, on each side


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
        low, high = quantiles(past[None], _USUAL, 1 - _USUAL)[:, 0]
        beyond, noise = max(low - value, value - high, 0.0), forecast["noise"]
        residual = (value - np.clip(value, forecast["below"], forecast["above"])) / noise
        if value < WORD and (size := max(abs(residual), beyond / noise)) > most:
            most, mark["feature"], mark["value"] = size, track["feature"], value
            mark["residual"] = residual
            mark["span"] = beyond / 2 if beyond > _NOISE * noise else 0.0


@kernel
def heed_marks(window: Window) -> tuple[float, int]:
    """Return the factor for the score, and the feature that is like a confirmed one, or NONE.

    A value is like it if it is about as far from its forecast or farther, or is itself near it.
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
        residual = series.fits[reading.track]["statistics"][SINGLE]
        gap = abs(residual - mark.residual) / max(abs(residual), 1.0)
        is_as_far = min(abs(residual), abs(mark.residual)) > _NOISE
        is_as_far = is_as_far and residual / mark.residual > _AS_FAR
        if abs(reading.value - mark.value) < mark.span:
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
