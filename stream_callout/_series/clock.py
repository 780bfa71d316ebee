"""Whether times come at a steady step, and what the local clock says."""

from bisect import bisect_left
from datetime import datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from .._jit.bundle import Floats, FloatTable
from .._jit.linking import kernel

HOUR, DAY, WEEK = 3600.0, 86_400.0, 604_800.0
FEWEST_TIMES = 16
_JITTER = 0.25  # of a step
# Of the gaps, to start and to go on. Times at random have 17% within the jitter of their median.
_STEADY_SHARE, _STILL_STEADY_SHARE = 0.55, 0.35
_MOST_REPEATS = 0.3  # beyond which these are events, with their times rounded
_MOST_LATE = 1 / 3  # beyond which the order says nothing, as in an export with the newest first
_LAST_YEAR = 2100


def steady_step(times: Floats, current: float, is_forced: bool) -> float:
    """The step of times in their order of arrival, or 0. `current` stays while it roughly holds."""
    known = times[~np.isnan(times)]
    if np.count_nonzero(known[1:] < known[:-1]) > _MOST_LATE * len(known):
        return 0.0
    known = np.sort(known)
    gaps = np.sort(known[1:] - known[:-1])
    apart = gaps[gaps.searchsorted(0, side="right") :]
    if len(known) < FEWEST_TIMES or 2 * len(known) < len(times) or not len(apart):
        return 0.0
    if current and _share_near(apart, current) >= _STILL_STEADY_SHARE:
        return current
    median = float(apart[len(apart) // 2])
    is_steady = _share_near(apart, median) >= _STEADY_SHARE
    if is_forced or (is_steady and len(apart) >= (1 - _MOST_REPEATS) * len(gaps)):
        near = apart[np.abs(apart - median) <= _JITTER * median]
        return float(np.clip(near.mean(), 1e-9, 1e12))
    return 0.0


def _share_near(gaps: Floats, step: float) -> float:
    return np.count_nonzero(np.abs(gaps - step) <= _JITTER * step) / len(gaps)


@cache
def clock_changes(timezone: str | None) -> FloatTable:
    """Rows of a time, and the zone's offset from then on."""
    if timezone is None:
        return np.zeros((0, 2))
    zone = ZoneInfo(timezone)

    def offset(time: int) -> float:
        return (datetime.fromtimestamp(time, zone).utcoffset() or timedelta()).total_seconds()

    rows = [(0, offset(0))]
    for after in range(0, int((_LAST_YEAR - 1970) * 365 * DAY), int(WEEK)):
        if offset(after) != rows[-1][1]:
            week = range(after - int(WEEK), after + 1)
            change = week[bisect_left(week, True, key=lambda time: offset(time) != rows[-1][1])]
            rows.append((change, offset(change)))
    return np.array(rows)


@kernel
def local_time(clocks: FloatTable, time: float) -> float:
    row, end = 0, len(clocks)
    while end - row > 1:
        middle = (row + end) >> 1
        row, end = (middle, end) if clocks[middle, 0] <= time else (row, middle)
    return time + clocks[row, 1] if len(clocks) else time
