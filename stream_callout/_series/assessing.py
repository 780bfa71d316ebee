"""Judges a record of a series. This changes nothing but the readings."""

import math
from typing import Any

import numpy as np

from .._jit.bundle import Floats
from .._jit.lanes import LANES, filled, greater, lesser, magnitude, read, square_root, write
from .._jit.linking import kernel
from .._state.series import DAILY, PARTS, RECENT, WEEKLY, Series
from .._state.space import NUMBER, TRUTH, WORD
from .._state.window import Window
from .._tree.distances import least_of, nearest_of
from .._tree.search import NEIGHBOURS
from .._verdicts.gross import COLLAPSE
from .bars import bar_of
from .clock import DAY, local_time
from .cycles import (
    is_usually_at,
    recurs_around,
    stretch_of,
    surprise_in,
    surprise_on_this_weekday,
    typical_in,
)

VIEWS = 256  # kept of each feature
LEVEL = PARTS  # a place in `Series.rates`
LARGEST = 1e15  # in a track's unit; its square fits in single precision
_FORGIVEN = 0.2, 0.15, 0.15  # by context, of the distance from the level: peaks vary more
GRAINS = 1.5  # steps of rounded data that are no change
_STUCK_RECORDS, _STUCK_TIMES = 12, 4  # and times the longest normal run of one value
_SELDOM = 0.3  # the share of repeats, beyond which a feature cannot be called stuck
_STUCK_AFTER = 64  # records, to know that share
_SELDOM_WORDS = 0.02
PLAIN_EXCESS = 1.5  # the excess of what has no size: a stuck value, or text in place of a number
_CLEAR_OF_ZERO, _COLLAPSED = 50, 3.0  # at night, a fall to nothing is small beside the day's noise
_LONGEST_RATE = 4.5  # steps. Over more, a counter may have paused or been reset unseen.
_EXTREME, _EXPECTED = 4.5, 0.4  # deviations, and an excess that noise so far out would be over
_STALE = 2 * DAY  # until the daily cycle has seen a change twice
_RETURN_WITHIN = 3 * DAY  # a lasting change that is undone so soon was an incident, and is over
_YOUTH = 2 * DAY, 7 * DAY, 7 * DAY  # by context: in that time its bar comes down from double
_WANDERS = 1.2  # noise alone deviates a little less than it is rough
_ONE_OF_MANY = 0.28  # among d features, one must be d to this power past its bar: 2.3 among 20
_SEVERAL = 0.3  # or the doublings past their bars must add up to d to this power


@kernel
def time_of(window: Window, time: float) -> float:
    """A record without a time is taken to come a step after the last."""
    series = window.series
    if series.by_position:
        return float(window.seq)
    return series.time + series.step if math.isnan(time) else time


@kernel
def assess(window: Window, values: Floats, time: float) -> float:
    """Return the record's excess: over 1, it is an outlier."""
    series, worst, doublings, judged = window.series, 0.0, 0.0, 0
    clock = local_time(window.rules.clocks, time)
    today, this_week = stretch_of(series, series.day, clock), stretch_of(series, series.week, clock)
    series.settles_numbers = not series.is_orderless
    for feature in range(len(series.tracks)):
        track, reading = series.tracks[feature], series.readings[feature]
        value = values[feature] if window.kinds[feature] in (NUMBER, TRUTH) else np.nan
        _read(series, track, reading, value, time)
        if reading["is_usable"]:
            _compare(series, feature, today, this_week, time, window.rules.sensitivity)
            _weigh_history(series, feature, today, this_week, time)
            series.settles_numbers |= _is_known_better(window, track, reading, time)
        judged += track["count"] > 0
        worst = max(worst, reading["excess"])
        doublings += math.log2(reading["excess"]) if reading["excess"] > 1 else 0.0
    if judged <= 1 or worst <= 1:
        return worst
    is_plain = _has_plain_fault(series)
    return max(worst / judged**_ONE_OF_MANY, doublings / judged**_SEVERAL, PLAIN_EXCESS * is_plain)


@kernel
def _is_known_better(window: Window, track: Any, reading: Any, time: float) -> bool:
    """Than by the window, which knows neither a slow cycle, nor a recent change, nor a nightly job.

    With one number, two tests of its extremes would only page twice as often.
    """
    value, series = reading.parts[0], window.series
    if _wanders(track) or track.unrest > 0 or time - track.changed_at < window.size * series.step:
        return True
    if len(series.tracks) == 1 and not track.least <= value <= track.most:
        return True
    is_extreme = abs(value - track.level) > _EXTREME * track.deviation
    return bool(is_extreme and reading.excess < _EXPECTED)


@kernel
def _wanders(track: Any) -> bool:
    return bool(track.deviation > _WANDERS * track.roughness)


@kernel
def _has_plain_fault(series: Series) -> bool:
    """Such a fault is no likelier by chance for there being many features."""
    for feature in range(len(series.readings)):
        reading: Any = series.readings[feature]
        if reading.excess > 1 and (reading.is_stuck or not reading.is_usable):
            return True
    return False


@kernel
def _read(series: Series, track: Any, reading: Any, raw: float, time: float) -> None:
    """The view that a value gives, and how far each part of it may be off."""
    reading.is_usable = reading.is_stuck = reading.has_returned = reading.context = 0
    reading.undoes_reset = track.is_counter and 0 < track.fell_from <= raw < WORD
    reading.excess = (
        PLAIN_EXCESS if raw >= WORD and track.count and track.words < _SELDOM_WORDS else 0.0
    )
    reading.value, steps = raw, (time - track.time) / series.step if track.count else 1.0
    reading.is_late = steps < -0.5
    if not raw < WORD or not track.unit:
        return
    if track.is_counter:
        last, then = track.raw, track.time
        if reading.undoes_reset:
            last, then = track.fell_from, track.fell_at
        if raw < last / 2 or not 0.25 < (time - then) / series.step < _LONGEST_RATE:
            return
        reading.value = (raw - last) / ((time - then) / series.step)
    value = min(max((reading.value - track.origin) / track.unit, -LARGEST), LARGEST)
    missed = max(0.0, np.floor(abs(steps) + 0.5) - 1) + reading.is_late
    unknown = abs(value - track.parts[0]) + 2 * track.deviation
    for part in range(PARTS):
        rate = series.rates[part]
        kept = (1 - rate) ** missed if missed else 1.0
        before = track.parts[part] if track.count and part else value
        reading.parts[part] = value + kept * (1 - rate) * (before - value)
        doubt = track.slack[part] + (1 - kept) * unknown if part and track.count else 0.0
        reading.slack[part] = doubt + GRAINS * track.grain * rate
    reading.is_usable = 1


@kernel
def _compare(
    series: Series, feature: int, today: int, this_week: int, time: float, sensitivity: float
) -> None:
    """A match in a narrower context excuses a surprise in a wider one.

    Just after a lasting change the cycles are stale, and can only excuse.
    """
    track: Any = series.tracks[feature]
    reading: Any = series.readings[feature]
    out, surprises = abs(reading.parts[0] - track.level), reading.surprises
    surprises[RECENT] = _distance_to_recent(series, feature)
    surprises[DAILY] = surprise_in(series, series.day, today, feature, _FORGIVEN[DAILY] * out)
    surprises[WEEKLY] = surprise_in(
        series, series.week, this_week, feature, _FORGIVEN[WEEKLY] * out
    )
    narrowest = np.inf
    for context in (WEEKLY, DAILY, RECENT):
        if (
            context == DAILY
            and narrowest < surprises[DAILY]
            and reading.novelty < track.bars[RECENT]
        ):
            # The week's boxes are hours wide, and so hold the calm around a job that has not run.
            narrowest = max(narrowest, surprise_on_this_weekday(series, today, feature))
        if surprises[context] < np.inf:
            narrowest = min(narrowest, surprises[context])
            surprises[context] = max(0.0, narrowest - _FORGIVEN[context] * out)
            excess = surprises[context] / bar_of(track, context, sensitivity)
            excess /= _doubt_of_youth(series, track, _YOUTH[context])
            is_stale = context != RECENT and time - track.changed_at < _STALE
            if excess > reading.excess and not is_stale:
                reading.excess, reading.context = min(excess, LARGEST), context


@kernel
def _doubt_of_youth(series: Series, track: Any, youth: float) -> float:
    """A feature that wanders may be on a cycle that it has not all shown yet, or be on none."""
    if not series.day.per_period or not _wanders(track):
        return 1.0
    return np.float64(max(1.0, 2 - track.count * series.step / youth))


@kernel
def _distance_to_recent(series: Series, feature: int) -> float:
    """The mean distance to three near views. Each lane gives its nearest, which saves a sort."""
    reading: Any = series.readings[feature]
    views, nearest = series.views[feature], filled(np.inf)
    for start in range(0, min(series.tracks[feature]["stored"], VIEWS), LANES):
        total = filled(0)
        for part in range(PARTS):
            gap = magnitude(read(views[part], start) - filled(reading.parts[part]))
            gap = greater(0, gap - filled(reading.slack[part]))
            total = total + gap * gap
        nearest = lesser(nearest, total)
    distances, mean = series.scratch[0, 0], 0.0
    write(distances, 0, square_root(nearest))
    reading.novelty = least_of(distances, LANES)
    for _ in range(NEIGHBOURS):
        lane = nearest_of(distances, LANES)
        mean += distances[lane] / NEIGHBOURS
        distances[lane] = np.inf
    return mean


@kernel
def _weigh_history(series: Series, feature: int, today: int, this_week: int, time: float) -> None:
    """What distances miss: a long incident's end, a drifting job, a collapse and a stuck value."""
    track: Any = series.tracks[feature]
    reading: Any = series.readings[feature]
    value = reading.parts[0]
    if reading.excess > 1 and time - track.changed_at < max(_RETURN_WITHIN, VIEWS * series.step):
        usual, _, _ = typical_in(series, series.day, today, feature)
        for normal in (usual, track.former):
            if abs(value - normal) < abs(track.parts[1] - normal) / 3:
                reading.has_returned, reading.excess = 1, 0.0
    if track.returning and abs(value - track.recent) < abs(track.former - track.recent) / 3:
        reading.has_returned, reading.excess = reading.excess > 1, 0.0
    bar = bar_of(track, RECENT, 1.0)
    if reading.excess > 1 and reading.novelty > bar:
        allowed = bar + _FORGIVEN[DAILY] * abs(value - track.level)
        if recurs_around(series, today, feature, allowed):
            reading.excess = 0.0
            for context in range(len(reading.surprises)):
                reading.surprises[context] = np.inf
    least, most = track.origin + track.least * track.unit, track.origin + track.most * track.unit
    is_clear_of_zero = least > max(most / _CLEAR_OF_ZERO, COLLAPSE * track.grain * track.unit)
    if is_clear_of_zero and track.bars[RECENT] < np.inf and reading.value < least / COLLAPSE:
        reading.excess = max(reading.excess, _COLLAPSED)
    if value == track.parts[0] and is_too_long(track, track.same + 2):
        is_usual = is_usually_at(series.day, today, feature, value) or is_usually_at(
            series.week, this_week, feature, value
        )
        reading.is_stuck = not (is_usual or track.relearning)
        reading.excess = max(reading.excess, PLAIN_EXCESS * reading.is_stuck)


@kernel
def is_too_long(track: Any, run: int) -> bool:
    """Whether a run of equal values is."""
    can_stick = track.repeats < _SELDOM and track.count >= _STUCK_AFTER
    return bool(can_stick and run >= max(_STUCK_RECORDS, _STUCK_TIMES * track.longest))
