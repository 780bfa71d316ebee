"""Decides whether a window is a time series, and learns it from the records that it holds."""

import math
from typing import Any

import numpy as np

from .._jit.bundle import Floats, Ints
from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._state.embedding import FAR
from .._state.series import NO_SERIES, PARTS, SPIKES, Series
from .._state.space import WORD
from .._state.window import OUTLIER, Batch, Window
from .._tree.tree import NONE, held_slots
from .assessing import LARGEST, VIEWS, assess
from .bars import BLOCKS
from .clock import DAY, FEWEST_TIMES, HOUR, WEEK, local_time, steady_step
from .cycles import SCRATCH_SHAPE, grow, lacks_boxes, new_cycle, stretch_of
from .learning import WAITING, learn, restart_track

_DAY_STRETCHES, _DAYS = 144, 14  # a job may start ten minutes late; two weeks have four days off
_WEEK_STRETCHES, _WEEKS = 168, 4
_SLOW_COUNT = 16  # a smaller number may be a state, of which any change matters
_WIDEST = 512  # features. More are an embedding, whose coordinates mean nothing one by one.
_ORDERLESS = 0.25  # the most that any feature may correlate with its last value, in records that
_ORDERLESS_SAMPLE = 512  # only happen to come at a steady rate


def review_series(window: Window, wanted: bool | str) -> None:
    """Start, restart or stop judging the window as a series. `wanted` is the setting."""
    series, is_forced = window.series, wanted is True
    if not is_forced and (not wanted or not 0 < len(window.kinds) <= _WIDEST):
        window.series = NO_SERIES
        return
    slots = held_slots(window.tree)
    slots = slots[window.tree.keys[slots].argsort()]
    times = window.time[slots]
    step = steady_step(times, 0.0 if series.by_position else series.step, is_forced)
    by_position = is_forced and not step
    if len(slots) < FEWEST_TIMES or not (step or by_position):
        window.series = series if len(slots) < FEWEST_TIMES else NO_SERIES
        return
    if (step or 1.0) != series.step or by_position != series.by_position:
        window.series = new_series(step or 1.0, by_position)
        _replay(window, slots[window.tree.tags[slots] != OUTLIER])
    window.series.is_orderless = _is_orderless(window, slots[-_ORDERLESS_SAMPLE:])


def new_series(step: float, by_position: bool) -> Series:
    """With no features yet. The slow averages of a fast series span what they would by minutes."""
    series = Series.empty(step=step, by_position=by_position, silenced=NONE, silent_at=np.inf)
    haste = 1.0 if by_position else max(1.0, 60 / step)
    level = max(32, 256 if by_position else 6 * HOUR / step)
    series.rates = 1 / np.array([1, 4, 16 * math.sqrt(haste), 64 * haste, level])
    timed = np.inf if by_position else step
    series.day = new_cycle(DAY, _DAY_STRETCHES, _DAYS, timed, reaches=step <= HOUR / 4)
    series.week = new_cycle(WEEK, _WEEK_STRETCHES, _WEEKS, timed, reaches=step < HOUR / 2)
    series.shift_evidence = np.zeros(2)
    series.allocate({"scratch": 0}, *SCRATCH_SHAPE)
    series.allocate({"views": 0}, 0, PARTS, VIEWS)
    series.allocate({"waiting": 0}, 0, WAITING, PARTS)
    series.allocate({"blocks": 0}, 0, SPIKES + 1, BLOCKS)
    return series


def make_room_in_series(window: Window, time: float) -> None:
    """For every feature, and for a record at this time. Arrays are replaced, never changed."""
    series, features = window.series, len(window.kinds)
    known = len(series.tracks)
    if known < features:
        by_feature = ("tracks", "readings", "views", "waiting", "blocks")
        series.lengthen(dict.fromkeys(by_feature, 0), features)
    for cycle, stretch in zip((series.day, series.week), stretches_at(window, time), strict=True):
        grow(cycle, stretch, features)
    for feature in range(known, features):
        start_track.run(series, feature)


def stretches_at(window: Window, time: float) -> tuple[int, int]:
    series, clock = window.series, local_time(window.rules.clocks, time)
    return stretch_of(series, series.day, clock), stretch_of(series, series.week, clock)


@kernel
def series_lacks_room(window: Window, time: float) -> bool:
    series, clock = window.series, local_time(window.rules.clocks, time)
    return (
        len(series.tracks) < len(window.kinds)
        or lacks_boxes(series.day, stretch_of(series, series.day, clock))
        or lacks_boxes(series.week, stretch_of(series, series.week, clock))
    )


@Entry
def start_track(series: Series, feature: int) -> None:
    restart_track(series, feature)


def _replay(window: Window, slots: Ints) -> None:
    series = window.series
    times = window.tree.keys[slots].astype(float) if series.by_position else window.time[slots]
    slots, times = slots[~np.isnan(times)], times[~np.isnan(times)]
    first = float(times[0]) if len(times) else 0.0
    series.start, series.time = local_time(window.rules.clocks, first), first - series.step
    make_room_in_series(window, first)
    values = window.values[slots]
    for track, column in zip(series.tracks, values.T, strict=True):
        _choose_units(track, column[column < WORD])
    batch = Batch.empty(values=values, times=times)
    while batch.done < len(times):
        make_room_in_series(window, times[batch.done])
        replay.run(window, batch)


def _choose_units(track: Any, values: Floats) -> None:
    """So that single precision is enough. A count that has stood still will move in ones."""
    if not len(values):
        return
    ordered = np.sort(values)
    origin = ordered[len(ordered) // 2]
    with np.errstate(over="ignore"):
        width = ordered[-1 - len(ordered) // 10] - ordered[len(ordered) // 10]
        changes = np.abs(values[1:] - values[:-1])
    unit = min(max(width or abs(origin) or 1.0, 1e-300), WORD)
    changes = changes[changes > 0]
    is_count = origin == 0 or (origin >= _SLOW_COUNT and origin % 1 == 0)
    grain = changes.min() if len(changes) > 2 else float(is_count)
    track["origin"], track["unit"], track["grain"] = origin, unit, min(grain / unit, LARGEST)


@Entry
def replay(window: Window, batch: Batch) -> None:
    """Stops early for lack of room."""
    while batch.done < len(batch.times) and not series_lacks_room(window, batch.times[batch.done]):
        assess(window, batch.values[batch.done], batch.times[batch.done])
        learn(window, batch.values[batch.done], batch.times[batch.done])
        batch.done += 1


def _is_orderless(window: Window, slots: Ints) -> bool:
    """Then the features may relate to each other as in any records, and that rule applies too."""
    if not window.space.numbers:
        return False
    points = window.tree.points[slots[window.tree.tags[slots] != OUTLIER], : window.space.numbers]
    points = points.clip(-FAR, FAR).astype(float)
    points -= points.sum(axis=0) / max(len(points), 1)
    limit = max(_ORDERLESS, 4 / math.sqrt(len(points) + 1))
    return bool(((points[1:] * points[:-1]).sum(axis=0) <= limit * (points**2).sum(axis=0)).all())
