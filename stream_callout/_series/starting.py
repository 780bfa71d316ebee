"""Decides whether a window is a time series, and starts its history from the records it holds."""

import math

import numpy as np

from .._jit.bundle import Ints
from .._state.embedding import FAR
from .._state.series import NO_SERIES, Series
from .._state.space import NUMBER, TRUTH, WORD
from .._state.window import OUTLIER, Window
from .._tree.tree import NONE, held_slots
from .assessing import LARGEST
from .clock import DAY, FEWEST_TIMES, local_times, step_of
from .history import gathered, refit, summaries_of
from .learning import SILENT_STEPS
from .medians import median

_WIDEST = 512  # features. More are an embedding, whose coordinates mean nothing one by one.
_SPARSEST = 64  # slots for each record that a history starts with
_ORDERLESS = 0.25  # the most that a feature may correlate with its last value, in records that
_ORDERLESS_SAMPLE = 512  # only happen to have times


def review_series(window: Window, wanted: bool | str) -> None:
    """Start, restart or stop judging the window as a series. `wanted` is the setting."""
    series, is_forced = window.series, wanted is True
    if not is_forced and (not wanted or not 0 < len(window.kinds) <= _WIDEST):
        window.series = NO_SERIES
        return
    slots = held_slots(window.tree)
    if len(slots) < FEWEST_TIMES:
        return
    slots = slots[window.tree.keys[slots].argsort()]
    step, is_steady = step_of(window.time[slots], series)
    if not step and not is_forced:
        window.series = NO_SERIES
        return
    ordered = _ordered_share(window, slots[-_ORDERLESS_SAMPLE:])
    is_metric = len(window.kinds) == 1 or ordered > 0.5 or step == series.step
    if not (is_steady or is_metric or is_forced):
        window.series = NO_SERIES
        return
    if (step or 1.0) != series.step or (not step) != series.by_position:
        window.series = new_series(step or 1.0, by_position=not step)
        window.series.first_seq = window.seq
        start_history(window, slots)
    window.series.is_steady, window.series.is_orderless = is_steady, not ordered


def new_series(step: float, by_position: bool) -> Series:
    series = Series.empty(step=step, by_position=by_position, silenced=NONE, silent_at=np.inf)
    series.per_day = 0 if by_position else round(DAY / step)
    series.width = DAY / series.per_day if series.per_day else step
    series.patience = SILENT_STEPS * step
    return series


def start_history(window: Window, slots: Ints) -> None:
    """Give a new series these records, and fit it. Times far from the rest are left out."""
    series = window.series
    times = window.tree.keys[slots].astype(float) if series.by_position else window.time[slots]
    is_number = np.isin(window.kinds, (NUMBER, TRUTH)) & (window.values[slots] < WORD)
    values = np.where(is_number, window.values[slots].clip(-LARGEST, LARGEST), np.nan)
    middle = median(times[times == times][-FEWEST_TIMES:])
    is_near = abs(times - middle) <= _SPARSEST * len(times) * series.step
    order = np.flatnonzero(is_near)[times[is_near].argsort(kind="stable")]
    times, values = times[order], values[order]
    clock = times if series.by_position else local_times(window.rules.clocks, times)
    series.time, series.start = times[-1], clock[0] - series.width / 2
    slots = np.maximum.accumulate((clock - series.start) // series.width).astype(int)
    series.allocate({"sources": 0, "tracks": 0}, values.shape[1])
    for feature, column in enumerate(values.T):
        known = column[column == column]
        source, changes = series.sources[feature], np.diff(known)
        is_reset = (known[1:] >= 0) & (known[1:] < known[:-1] / 2)
        source["rises"], source["resets"] = (changes > 0).sum(), is_reset.sum()
        source["falls"] = (changes < 0).sum() - is_reset.sum()
        source["raw"], source["time"] = known[-1] if len(known) else np.nan, times[-1]
        series.tracks[feature] = feature, 0, 0, 1, 0, 0, 0, median(known), source["raw"]
    kept = (values - series.tracks["origin"]).clip(-LARGEST, LARGEST)
    summaries = np.array([summaries_of(column) for column in kept.T])
    series.slot = series.fitted = slots[-1]
    series.history = gathered(summaries, slots, slots[-1] + 1)
    refit(window)


def _ordered_share(window: Window, slots: Ints) -> float:
    """Return the share of the numbers that follow from their last value."""
    points = window.tree.points[slots[window.tree.tags[slots] != OUTLIER], : window.space.numbers]
    points = points.clip(-FAR, FAR).astype(float)
    points -= points.sum(axis=0) / max(len(points), 1)
    limit = max(_ORDERLESS, 4 / math.sqrt(len(points) + 1))
    is_ordered = (points[1:] * points[:-1]).sum(axis=0) > limit * (points**2).sum(axis=0)
    return float(is_ordered.sum() / max(len(is_ordered), 1))
