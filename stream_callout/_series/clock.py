"""Whether times come at a steady step, and what the local clock says."""

from bisect import bisect_left
from datetime import datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from .._jit.bundle import Floats, FloatTable
from .._jit.linking import kernel
from .._state.series import Series
from .._state.window import Window

HOUR, DAY, WEEK = 3600.0, 86_400.0, 604_800.0
FEWEST_TIMES = 12
_JITTER = 0.25  # of a step
# Of the gaps, to start and to go on. Times at random have 17% within the jitter of their median.
_STEADY_SHARE, _STILL_STEADY_SHARE = 0.55, 0.35
_MOST_STRAYS = 1 / 3  # of the times may be late or repeated. With more, they are not of a series.
_UNEVEN_TIMES, _UNEVEN_RATIO = 64, 4  # to tell their mean gap; and how much that may move
SLOTS_A_DAY = 288  # of five minutes. Without times, so many records stand in for a day.
_BETWEEN_CHANGES = 5 * 86_400  # seconds, within which no zone has changed its clocks twice
LEAP = 64  # steps. A record that is so far from the others may have a wrong time.
_LAST_YEAR = 2100
STEP_RANGE = 1e-9, 1e12  # seconds, in which the arithmetic of slots stays finite
_FARTHEST_SLOT = 1e15  # is still exact as a float
_USUAL_GAPS = 0.99  # of uneven ones; the longest are pauses


def step_of(times: Floats, series: Series, fewest: int) -> tuple[float, bool]:
    """Return the step of at least so many times, or 0, and whether it is steady.

    They are in their order of arrival. The step of a series stays while it roughly holds.
    """
    known, current = times[~np.isnan(times)], 0.0 if series.by_position else series.step
    if np.count_nonzero(known[1:] < known[:-1]) > _MOST_STRAYS * len(known):
        return 0.0, False
    known = np.sort(known)
    gaps = np.sort(known[1:] - known[:-1])
    apart = gaps[gaps.searchsorted(0, side="right") :]
    if len(known) < fewest or 2 * len(known) < len(times) or not len(apart):
        return 0.0, False
    if series.is_steady and _share_near(apart, current) >= _STILL_STEADY_SHARE:
        return current, True
    if len(apart) < (1 - _MOST_STRAYS) * len(gaps):
        return 0.0, False
    median = float(apart[len(apart) // 2])
    if _share_near(apart, median) >= _STEADY_SHARE + 1 / np.sqrt(len(apart)) / 2:
        return _mean_of(apart[np.abs(apart - median) <= _JITTER * median]), True
    mean = _mean_of(gaps[: int(_USUAL_GAPS * len(gaps))])
    if current / _UNEVEN_RATIO < mean < current * _UNEVEN_RATIO:
        return current, False
    return mean if len(known) >= _UNEVEN_TIMES else 0.0, False


def _mean_of(gaps: Floats) -> float:
    return float(gaps.mean().clip(*STEP_RANGE))


def _share_near(gaps: Floats, step: float) -> float:
    return np.count_nonzero(np.abs(gaps - step) <= _JITTER * step) / len(gaps)


@cache
def clock_changes(timezone: str | None) -> FloatTable:
    """Rows of a time, and the zone's offset from then on."""
    if timezone is None:
        return np.zeros((0, 2))
    return np.array(offsets(timezone, 0, (_LAST_YEAR - 1970) * 365 * DAY))


def offsets(zone: str, start: float, end: float) -> list[tuple[int, float]]:
    """Return how many seconds a zone is ahead of UTC at `start`, and from each change on."""

    def at(time: int) -> float:
        local = datetime.fromtimestamp(time, ZoneInfo(zone))
        return (local.utcoffset() or timedelta()).total_seconds()

    found = [(int(start), at(int(start)))]
    for time in range(int(start), int(end) + 1, _BETWEEN_CHANGES):
        stretch, before = range(time, time + _BETWEEN_CHANGES + 1), found[-1][1]
        if at(stretch[-1]) != before:
            change = stretch[bisect_left(stretch, True, key=lambda each: at(each) != before)]
            found.append((change, at(change)))
    return found


@kernel
def day_of(series: Series) -> int:
    """Return the slots of a day, or as many as stand in for one."""
    return SLOTS_A_DAY if series.by_position else max(series.per_day, 1)


@kernel
def local_time(window: Window, time: float) -> float:
    clocks = window.rules.clocks
    row, end = 0, 0 if window.series.by_position else len(clocks)
    while end - row > 1:
        middle = (row + end) >> 1
        row, end = (middle, end) if clocks[middle, 0] <= time else (row, middle)
    return time + clocks[row, 1] if end else time


@kernel
def slot_at(window: Window, time: float) -> int:
    """Return the slot of the history that a time is in, by the local clock."""
    slot = (local_time(window, time) - window.series.start) // window.series.width
    return int(min(max(slot, -_FARTHEST_SLOT), _FARTHEST_SLOT))
