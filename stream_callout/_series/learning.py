"""Learns the record that has just been assessed.

An outlier does not join the recent views, so it cannot vouch for the next. The cycles take every
view, and trust only what recurs.
"""

import math
from typing import Any

import numpy as np

from .._jit.bundle import Floats
from .._jit.linking import kernel
from .._state.series import DAILY, PARTS, RECENT, Series
from .._state.space import NUMBER, TRUTH, WORD
from .._state.window import GONE, Window
from .assessing import GRAINS, LEVEL, VIEWS, is_too_long
from .bars import bar_of, note_surprises, restart_blocks
from .clock import HOUR, local_time
from .cycles import forget_feature, move_to, remember, stretch_of, surprise_in, typical_in

WAITING = 8  # records, before a view may vouch: a slow rise must not excuse itself
_NOVEL = 0.15  # of its bar: a fast series keeps only such views, and one for each
_VIEW_SECONDS, _SPARSEST = 300, 16
_NOISE_RECORDS = 256  # that the roughness and the shares are averaged over
_LASTING_SECONDS, _LASTING_RECORDS = 6 * HOUR, (32, 1024)  # of outliers make a change lasting
_CALMING = 0.1  # of an outlier, undone by each normal record
_STILL_RESTLESS = 0.9  # of a lasting change's unrest, so it is learned for 32 records or more
_SINKING_IN = 2 * WAITING  # records, until the new views vouch and the surprises are small again
_COUNTER_RISES, _RISES_A_FALL = 16, 50
_RUN_MEMORY = 0.9995  # of the longest run of one value, with each change
_LATE_RECORDS = 8  # in a row mean that the clock was set back
_LEAP = 64  # steps. One record so far ahead may have a wrong time, and moves no cycle.
_SHIFT_EVIDENCE, _SHIFT_FIT, _SHIFT_WORTH = 5, 0.4, 0.3  # stretches; of the misfit; of its bar
SILENT_STEPS = 5
_SILENT_GAPS, _GAP_MEMORY = 3, 0.998  # times the longest recent gap that was no silence


@kernel
def learn(window: Window, values: Floats, time: float) -> bool:
    """Returns whether a feature's outliers have just become its new normal."""
    series, clock = window.series, local_time(window.rules.clocks, time)
    is_in_step = _keep_time(series, time)
    today, this_week = stretch_of(series, series.day, clock), stretch_of(series, series.week, clock)
    if is_in_step:
        if today > series.day.newest and not len(window.rules.clocks):
            _follow_clocks(series, today)
        move_to(series.day, today)
        move_to(series.week, this_week)
    has_changed = False
    for feature in range(len(series.tracks)):
        track: Any = series.tracks[feature]
        reading: Any = series.readings[feature]
        if track.count and window.presence[feature] < GONE / window.size:
            restart_track(series, feature)  # another feature may be given its place
            track.unit, track.is_counter, track.rises, reading.is_usable = 0.0, 0, 0, 0
        if reading.is_late and series.late:
            continue
        if reading.is_usable:
            has_changed |= _count_unrest(series, feature, time)
            is_normal = reading.excess <= 1 or track.relearning > 0
            note_surprises(series, feature, is_normal and not reading.has_returned)
            _follow(series, track, reading, is_normal)
            _store_view(series, feature, is_normal)
            if is_in_step:
                remember(series.day, today, feature, track, 1.0 * is_normal)
                remember(series.week, this_week, feature, track, 1.0 * is_normal)
        if window.kinds[feature] in (NUMBER, TRUTH) and not math.isnan(values[feature]):
            _note_raw(series, feature, values[feature], time)
    return has_changed


@kernel
def _keep_time(series: Series, time: float) -> bool:
    """Returns whether the record follows on from the last."""
    gap = time - series.time
    series.late = series.late + 1 if gap < -series.step / 2 else 0
    if 0 < series.late < _LATE_RECORDS:
        return False
    if gap < series.patience:
        series.patience = max(series.patience * _GAP_MEMORY, _SILENT_GAPS * gap)
    series.patience = max(series.patience, SILENT_STEPS * series.step)
    series.time, series.late = time, 0
    series.silent_at = np.inf if series.by_position else time + series.patience
    return abs(gap) < _LEAP * series.step


@kernel
def _follow_clocks(series: Series, today: int) -> None:
    """Move the clock by an hour, when the days before have fitted much better so for a while."""
    day, evidence = series.day, series.shift_evidence
    if not 0 < day.width <= HOUR:
        return
    misfit = 0.0
    for feature in range(len(series.tracks)):
        misfit += min(_misfit(series, today, feature))
    for way, hour in enumerate((-HOUR, HOUR)):
        if not misfit > _SHIFT_WORTH * len(series.tracks) or abs(series.shift + hour) > HOUR:
            evidence[way] *= 0.9
            continue
        shifted = 0.0
        for feature in range(len(series.tracks)):
            shifted += max(_misfit(series, today + round(hour / day.width), feature))
        evidence[way] = evidence[way] + 1 if shifted < _SHIFT_FIT * misfit else 0
        if evidence[way] >= _SHIFT_EVIDENCE:
            series.shift += hour
            evidence[0] = evidence[1] = 0
            return


@kernel
def _misfit(series: Series, stretch: int, feature: int) -> tuple[float, float]:
    """Of the view and of the value alone, in bars.

    Either can pass for a change of clocks: the averages after an outage, the value as peaks grow.
    """
    reading, track = series.readings[feature], series.tracks[feature]
    if not reading["is_usable"] or not reading["surprises"][DAILY] < np.inf:
        return 0.0, 0.0
    bar = bar_of(track, DAILY if track["bars"][DAILY] < np.inf else RECENT, 1.0)
    view = surprise_in(series, series.day, stretch, feature, _SHIFT_WORTH * _SHIFT_FIT * bar)
    if view <= _SHIFT_WORTH * _SHIFT_FIT * bar:
        return view / bar, 0.0
    usual, _, half = typical_in(series, series.day, stretch, feature)
    return view / bar, np.float64(max(0.0, abs(reading["parts"][0] - usual) - half) / bar)


@kernel
def _count_unrest(series: Series, feature: int, time: float) -> bool:
    """While outliers go on and on, they are learned. Returns whether they have just sunk in."""
    track: Any = series.tracks[feature]
    reading: Any = series.readings[feature]
    least, most = _LASTING_RECORDS
    lasting = min(max(_LASTING_SECONDS / series.step, least), most)
    unrest = track.unrest + (1 if reading.excess > 1 else -_CALMING)
    track.unrest = min(max(unrest, 0), 1.5 * lasting)
    starts = track.unrest >= lasting and not track.relearning
    goes_on = track.unrest >= (_STILL_RESTLESS if track.relearning else 1) * lasting
    track.relearning = track.relearning + 1 if goes_on else 0
    if starts:
        track.former, track.changed_at = track.recent, time
        track.level, track.recent = track.parts[2], track.parts[1]
    elif reading.has_returned and not track.returning:
        track.former, track.changed_at = track.recent, -np.inf
        track.level = track.recent = reading.parts[0]
        track.unrest, track.relearning, track.returning = 0, 0, 2 * _SINKING_IN
    track.returning = max(track.returning - 1, 0)
    for part in range(1, PARTS if starts or reading.has_returned else 0):
        reading.parts[part] = reading.parts[1 if starts else part]  # else they would lag for long
        reading.slack[part] = abs(reading.parts[part] - reading.parts[0]) * reading.has_returned
    if track.relearning == _SINKING_IN:
        restart_blocks(series, feature)
    return bool(track.relearning == _SINKING_IN)


@kernel
def _follow(series: Series, track: Any, reading: Any, is_normal: bool) -> None:
    value, change = reading.parts[0], abs(reading.parts[0] - track.parts[0])
    share = 1 / min(track.count + 1, _NOISE_RECORDS)
    if not reading.is_stuck:
        track.repeats += share * ((change == 0) - track.repeats)
    if change and is_normal and track.count:
        if not is_too_long(track, track.same + 1):
            track.longest = max(track.longest * _RUN_MEMORY, track.same + 1)
        track.grain = track.grain if track.is_counter else min(track.grain, change)
    track.same = 0 if change or not track.count else track.same + 1
    # What an outlier does to the averages is not held against the records after it.
    for part in range(1, PARTS):
        rate = series.rates[part]
        slack = max(0.0, reading.slack[part] - GRAINS * track.grain * rate)
        moved = abs(reading.parts[part] - track.parts[part])
        track.slack[part] = slack * (1 - rate) if is_normal else slack + moved
    for part in range(PARTS):
        track.parts[part] = reading.parts[part]
    track.count += 1
    if is_normal:
        slow = max(series.rates[LEVEL], 1 / track.count)
        track.level += slow * (value - track.level)
        track.deviation += slow * (abs(value - track.level) - track.deviation)
        track.recent = track.recent if track.count > 1 else value
        track.roughness += share * (abs(value - track.recent) - track.roughness)
        track.recent += series.rates[1] * (value - track.recent)
        track.least, track.most = min(track.least, value), max(track.most, value)


@kernel
def _store_view(series: Series, feature: int, is_normal: bool) -> None:
    track: Any = series.tracks[feature]
    waiting, views = series.waiting[feature, track.count % WAITING], series.views[feature]
    if not math.isnan(waiting[0]):
        for part in range(PARTS):
            views[part, track.stored % VIEWS] = waiting[part]
        track.stored += 1
    every = int(min(max(_VIEW_SECONDS / series.step, 1), _SPARSEST))
    is_novel = not series.readings[feature]["novelty"] < _NOVEL * track.bars[RECENT] < np.inf
    is_kept = is_normal and (is_novel or track.count % every == 0)
    for part in range(PARTS):
        waiting[part] = track.parts[part] if is_kept else np.nan


@kernel
def _note_raw(series: Series, feature: int, raw: float, time: float) -> None:
    """A feature that rises and never falls, but to start again, is a counter."""
    track: Any = series.tracks[feature]
    track.words += ((raw >= WORD) - track.words) / _NOISE_RECORDS
    if raw >= WORD:
        return
    if not track.unit:
        track.origin, track.unit = raw, max(abs(raw), 1e-100) if raw else 1.0
    elif track.count:
        track.rises += raw > track.raw
        is_reset = 0 <= raw < track.raw / 2 and track.since_fall >= _COUNTER_RISES // 2
        track.falls += raw < track.raw and not is_reset
        track.since_fall = 0 if raw < track.raw else track.since_fall + (raw > track.raw)
    if track.rises + track.falls > 4 * _NOISE_RECORDS:
        track.rises, track.falls = track.rises // 2, track.falls // 2
    is_counter = track.rises >= max(_COUNTER_RISES, _RISES_A_FALL * track.falls)
    if track.is_counter:  # a few falls are outliers; only many make it a gauge
        is_counter = track.falls < 4 + track.rises / _RISES_A_FALL
    if is_counter != track.is_counter:
        track.is_counter, track.origin = is_counter, 0.0 if is_counter else raw
        track.grain = (is_counter and raw % 1 == 0) / track.unit  # it counts in ones
        restart_track(series, feature)
    track.fell_from, track.fell_at = track.raw if raw < track.raw / 2 else 0.0, track.time
    track.raw, track.time = raw, time


@kernel
def restart_track(series: Series, feature: int) -> None:
    """Forget all that is known of a feature's views."""
    track: Any = series.tracks[feature]
    track.count = track.stored = track.same = track.run = track.relearning = track.returning = 0
    track.unrest = track.run_excess = track.deviation = track.roughness = track.repeats = 0.0
    track.least, track.most, track.changed_at, track.longest = np.inf, -np.inf, -np.inf, 1.0
    for context in range(len(track.bars)):
        track.bars[context], track.run_surprises[context] = np.inf, 0.0
    for part in range(PARTS):
        for i in range(VIEWS):
            series.views[feature, part, i] = np.inf
        for i in range(WAITING):
            series.waiting[feature, i, part] = np.nan
    restart_blocks(series, feature)
    forget_feature(series.day, feature)
    forget_feature(series.week, feature)
