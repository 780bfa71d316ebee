"""What the tests of a series are given, and what they give."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._jit.bundle import Floats
from .._jit.linking import kernel
from .._state.embedding import FARTHEST
from .._state.series import LARGEST, Series
from .._state.space import NUMBER, TRUTH, WORD
from .._state.window import Window

PLAIN_EXCESS = 1.5  # of what has no size: a stuck value, or text in place of a number
_SURE_RISES = 8  # after which a counter's reset is no fault
_STEEP = 4  # times a counter's greatest increase in a step
_LONGEST_RATE = 4.5  # steps. Over more, a counter may have paused or been reset unseen.
_SHORTEST_RATE = 0.25  # steps. Over less, the error in the times would swamp a rate.
_ONE_STEP = 0.1  # a gap that is so near to a step is one: the time is off, and not the count


class Sample(NamedTuple):
    """A record, as one track sees it."""

    track: int
    slot: int  # of the history
    raw: float  # the feature as it came
    value: float  # what the track judges, or NaN


class Evidence(NamedTuple):
    excess: float  # over 1 if the sample fails
    in_view: int  # in which it does
    is_gross: bool  # an outlier, however often that happens
    is_sudden: bool  # news even in the middle of an incident
    is_plain: bool  # chance does not bring it, among however many features


class Test(NamedTuple):
    """A row of `assessing.TESTS`. All three are kernels.

    `kind` takes a feature that failed, and gives its type short of collective, and its pattern.
    `reason` takes the record's time, and completes that feature's row of an event's differences.
    """

    evidence: Callable[[Window, Sample], Evidence]
    kind: Callable[[Series, int], tuple[int, int]]
    reason: Callable[[Window, float, Any], None]


@kernel
def time_of(window: Window, time: float) -> float:
    """A record without a time is taken to come a step after the last."""
    series = window.series
    if series.by_position:
        return float(window.seq)
    return series.time + series.step if math.isnan(time) else time


@kernel
def own_time(window: Window, slot: int) -> float:
    """Return the time of a record of the window, or NaN if it came without one."""
    return float(window.tree.keys[slot]) if window.series.by_position else float(window.time[slot])


@kernel
def number_in(window: Window, values: Floats, feature: int) -> float:
    return float(values[feature]) if window.kinds[feature] in (NUMBER, TRUTH) else np.nan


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
    has_rate = _SHORTEST_RATE < (time - source.time) / series.step < _LONGEST_RATE
    if is_reset or is_usual_fall or not has_rate:
        return np.nan
    steps = (time - then) / series.step
    increase = (raw - last) / (1.0 if abs(steps - 1) < _ONE_STEP else steps)
    return float(min(max(increase, -LARGEST), LARGEST))


@kernel
def excess_in(fit: Any, tail: int, statistic: float) -> float:
    return float(min(max(1 + (statistic - fit.thresholds[tail]) / fit.units[tail], 0), FARTHEST))
