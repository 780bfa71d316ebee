"""Makes a track's forecast: what to expect in each slot, with how much noise and leeway."""

import math
from typing import Any

import numpy as np

from .._jit.linking import kernel
from .._state.events import LATELY, THIS_PHASE
from .calendar import LAST_DAYS, usual_at_time
from .clock import SLOTS_A_DAY
from .medians import SAMPLE, median, quantile
from .noise import estimate_noise
from .past import TINY, Past
from .rivals import expect, window_of
from .rows import add, bridge, extremes_of, fill, fmax, widen

_VARIES = 0.05, 0.015  # from day to day: the height of a job, and that of any cycle
_TOPS_VARY = 0.2  # and how high a value gets before it is reset
_STRAYS = 8  # times its usual move in a day, a level may stray before the next fit follows it
_LONGEST_JOB = 12  # such a part of a day; what lasts longer is the cycle itself
_LEEWAY = 32  # and such a part of another period at most, it may be early or late
_LATEST_MOVES = 5  # days, which show sooner than all that a level has begun to wander
_TOPS = 5  # parts of the history, of which most have a value's usual top


@kernel
def forecast(past: Past, fit: Any) -> float:
    """Return how many deviations the level may move by chance. The habits are left to set."""
    context = expect(past)
    fit.context = THIS_PHASE if fit.period else context
    estimate_noise(past)
    slots: Any = past.alone.forecasts[0]
    for slot, expected in enumerate(past.expected):
        slots[slot].expected = slots[slot].below = slots[slot].above = expected
    if fit.context != LATELY:
        _allow_for_jobs(past, fit.period)
    for slot, noise in enumerate(past.noise):
        slots[slot].noise = noise
    return _strays_of(past)


@kernel
def _allow_for_jobs(past: Past, period: float) -> None:
    """A job may be ten minutes early or late, and a little more or less."""
    rows, expected, noise, tops = past.rows, past.expected, past.noise, past.tops
    minutes, hours = round(past.day / SLOTS_A_DAY), max(past.day // _LONGEST_JOB, 1)
    if period:
        minutes = min(minutes, math.ceil(period / _LEEWAY))
    elif past.records > 1:  # a short job fills only part of its slot
        add(past.most, -1, past.mean, rows[0])
        fill(tops, np.nan)
        usual_at_time(past.calendar, rows[0], LAST_DAYS, tops)
        bridge(tops)
    else:
        fill(tops, 0.0)
    add(expected, 1, tops, tops)

    peaks, cycle, near, far, long, spare = rows[0], rows[1], rows[2], rows[3], rows[4], rows[5]
    widen(tops, 1, minutes, peaks, spare)
    widen(tops, -1, hours, cycle, spare)
    widen(cycle, 1, hours, cycle, spare)
    widen(peaks, 1, minutes, tops, spare)
    widen(expected, -1, minutes, near, spare)
    widen(near, -1, minutes, far, spare)
    widen(far, 1, minutes, long, spare)
    lowest = extremes_of(expected[-7 * past.day :])[0]
    slots: Any = past.alone.forecasts[0]
    for slot in range(len(noise)):
        job, height = peaks[slot] - cycle[slot], abs(expected[slot] - lowest)
        noise[slot] = max(noise[slot], _VARIES[0] * job, _VARIES[1] * height)
        is_long = long[slot] > near[slot] - noise[slot]  # or else a missing job would pass
        below = (far[slot] if is_long else near[slot]) + 2 * noise[slot]
        slots[slot].below = min(expected[slot], below)
        slots[slot].above = max(expected[slot], tops[slot] - 2 * noise[slot])


@kernel
def _strays_of(past: Past) -> float:
    level, day = past.level, past.day
    trend = (level[-1] - level[-2]) * day
    moves = past.rows[0, : max((past.end - 1 - past.start) // day - 1, 0)]
    for i in range(len(moves)):
        later = past.end - 1 - (i + 1) * day
        moves[i] = abs(level[later - day] - level[later] + trend)
    usual = fmax(median(past.sorter, moves), median(past.sorter, moves[:_LATEST_MOVES]))
    deviations = usual / median(past.sorter, past.noise[-day:])
    return _STRAYS * fmax(0.0, deviations - 1 / math.sqrt(min(window_of(past), SAMPLE)))


@kernel
def cap(past: Past, fit: Any) -> None:
    """Make the forecast for a value that rises until it is reset: up to its usual top."""
    values, tops = past.mean[past.start : past.end], past.rows[0, :_TOPS]
    length = len(values) // _TOPS + 1
    for part in range(_TOPS):
        tops[part] = extremes_of(values[part * length :][:length])[1]
    fit.context, top, usual = LATELY, quantile(tops, 0.5), median(past.sorter, values)
    for slot in past.alone.forecasts[0]:
        slot["expected"], slot["below"], slot["above"] = usual, -np.inf, top
        slot["noise"] = _TOPS_VARY * abs(top) + TINY
