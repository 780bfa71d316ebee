"""Decides whether a window is a time series, and starts its history from the records it holds."""

import math

import numpy as np

from .._jit.bundle import Ints
from .._state.embedding import FAR
from .._state.series import MOST_DELETED, NO_SERIES, PEAKS_SHAPE, SUMMARY, Series
from .._state.window import OUTLIER, Window
from .._tree.tree import held_slots
from .clock import DAY, FEWEST_TIMES, LEAP, local_time, slot_at, step_of
from .fitting import fit
from .history import choose_tracks, refit
from .learning import SILENT_STEPS, learn_held
from .medians import quantile_of

_WIDEST = 512  # features. More are an embedding, whose coordinates mean nothing one by one.
_ORDERLESS = 0.25  # the most that a feature follows from its last value, if times only come with it
_ORDERLESS_SAMPLE = 512  # records
_BY_CHANCE = 4  # standard errors, that the correlation of an orderless feature stays within


def review_series(window: Window, wanted: bool | str) -> None:
    """Start, restart or stop judging the window as a series. `wanted` is the setting."""
    series, is_forced = window.series, wanted is True
    if not is_forced and (not wanted or not 0 < len(window.kinds) <= _WIDEST):
        window.series = NO_SERIES
        return
    if not (is_forced or series.step) and np.isnan(window.time).all():
        return
    slots = held_slots(window.tree)
    fewest = min(FEWEST_TIMES, window.size) if is_forced else FEWEST_TIMES
    if len(slots) < fewest:
        return
    slots = slots[window.tree.keys[slots].argsort()]
    step, is_steady = step_of(window.time[slots], series, fewest)
    ordered = _ordered_share(window, slots[-_ORDERLESS_SAMPLE:]) if step or is_forced else 0.0
    is_metric = is_steady or len(window.kinds) == 1 or ordered > 0.5 or step == series.step
    if not (is_forced or (step and is_metric)):
        window.series = NO_SERIES
        return
    if (step or 1.0) != series.step or (not step) != series.by_position:
        window.series = new_series(step or 1.0, by_position=not step)
        window.series.first_seq = window.seq
        start_history(window, slots)
    window.series.is_steady, window.series.is_orderless = is_steady, not ordered


def new_series(step: float, by_position: bool) -> Series:
    series = Series(step=step, by_position=by_position, peaks=np.zeros(PEAKS_SHAPE))
    series.deleted = np.zeros(MOST_DELETED)
    series.per_day = 0 if by_position else round(DAY / step)
    series.width = DAY / series.per_day if series.per_day else step
    series.patience = SILENT_STEPS * step
    return series


def start_history(window: Window, slots: Ints) -> None:
    """Give a new series these records, and fit it. Times far from the rest are left out."""
    series = window.series
    times = window.tree.keys[slots].astype(float) if series.by_position else window.time[slots]
    middle = quantile_of(times[times == times][-FEWEST_TIMES:], 0.5)
    is_near = abs(times - middle) <= LEAP * len(times) * series.step
    records = sorted(zip(times[is_near].tolist(), slots[is_near].tolist(), strict=True))
    series.time = records[0][0]
    series.start = local_time(window, series.time) - series.width / 2
    series.history = np.zeros((0, slot_at(window, records[-1][0]) + 1, len(SUMMARY)), np.float32)
    choose_tracks(window, days=0)
    fit(series)
    for time, slot in records:
        learn_held.run(window, slot, time)
    series.fitted = series.slot
    refit(window)


def _ordered_share(window: Window, slots: Ints) -> float:
    """Return the share of the numbers that follow from their last value."""
    points = window.tree.points[slots[window.tree.tags[slots] != OUTLIER], : window.space.numbers]
    points = points.clip(-FAR, FAR).astype(float)
    points -= points.sum(axis=0) / max(len(points), 1)
    limit = max(_ORDERLESS, _BY_CHANCE / math.sqrt(len(points) + 1))
    is_ordered = (points[1:] * points[:-1]).sum(axis=0) > limit * (points**2).sum(axis=0)
    return float(is_ordered.sum() / max(len(is_ordered), 1))
