"""What a track keeps doing at a time of day, and what it has never done then."""

from typing import Any

import numpy as np

from .._jit.bundle import Floats
from .._jit.linking import kernel
from .._state.series import SHORT, SUDDEN
from .calendar import LAST_DAYS, by_slot, median_on, slots_of
from .past import Past
from .rows import extremes_of, fill, fmax, fmin, widen

_HABITS_FROM = 4.0, 2.0  # deviations that noise seldom repeats, in a jump and in what lasts
_HABIT_VARIES = 1.25  # times; and by a deviation of noise
_PARTS, _HABIT_DAYS = 48, 3  # half hours; and the days, on most of which a habit comes
_LEFT = 1 / 4  # of the least share of its forecast that an amount has had at this hour
_BUSY = 30  # times a small amount: half as much again as its mean


@kernel
def note_habits(past: Past) -> None:
    """Complete the forecast, from what its replay showed."""
    jumps, lasting, falls = past.rows[0], past.rows[1], past.rows[2]
    _find_habits(past, SUDDEN, _HABITS_FROM[0], jumps)
    _find_habits(past, SHORT, _HABITS_FROM[1], lasting)
    _find_collapses(past, falls)
    slots: Any = past.alone.forecasts[0]
    for slot in range(len(falls)):
        slots[slot].jump_habit, slots[slot].lasting_habit = jumps[slot], lasting[slot]
        slots[slot].collapse = falls[slot] / slots[slot].noise


@kernel
def _find_habits(past: Past, view: int, least: float, out: Floats) -> None:
    """Write for each slot a distance from the forecast that keeps coming within an hour of it."""
    calendar, slots = past.calendar, past.alone.forecasts[0]
    ups, downs, far = past.views[2 * view], past.views[2 * view + 1], 0
    for slot in range(len(out)):
        distance = fmax(ups[slot], downs[slot])
        out[slot] = distance * slots[slot]["noise"] * (distance > least)
        far += distance > least
    if not calendar.days or far < 2:
        fill(out, -np.inf)
        return
    parts = min(_PARTS, calendar.per_day)
    nearby, habits = past.long_rows[0, : calendar.days * parts], past.long_rows[1]
    for part in range(len(nearby)):
        first, end = slots_of(calendar, part, parts)
        nearby[part] = extremes_of(out[first:end])[1]
    widen(nearby, 1, parts // 24, nearby, habits)
    _keep_repeats(past, nearby, habits[: len(nearby)])
    by_slot(calendar, habits[: len(nearby)], out)
    for slot in range(len(out)):
        habit = out[slot] / slots[slot]["noise"]
        out[slot] = _HABIT_VARIES * habit + 1 if habit > least else -np.inf


@kernel
def _keep_repeats(past: Past, sizes: Floats, out: Floats) -> None:
    """Write what came on two of the last three days, or in both of the last two weeks or months."""
    calendar, parts = past.calendar, len(sizes) // past.calendar.days
    fill(out, -np.inf)
    if parts > 1:
        median_on(calendar, sizes, calendar.others[LAST_DAYS][:_HABIT_DAYS], parts, 0, out)
    for pair in calendar.repeats:
        for day in range(calendar.days):
            for part in range(parts if pair[1, day] >= 0 else 0):
                last, earlier = (
                    sizes[pair[0, day] * parts + part],
                    sizes[pair[1, day] * parts + part],
                )
                if last + earlier > 0:
                    out[day * parts + part] = fmax(out[day * parts + part], min(last, earlier))


@kernel
def _find_collapses(past: Past, out: Floats) -> None:
    """Write for each slot the fall that leaves little of an amount, if it never came at this hour.

    An evening that comes early now and then must not excuse an outage at the morning's peak.
    """
    calendar, slots, busy = past.calendar, past.alone.forecasts[0], _BUSY * past.small
    if not (busy and calendar.per_day > 1 and past.end >= 7 * past.day):
        fill(out, np.inf)
        return
    for slot in range(len(out)):
        expected = slots[slot]["below"]
        out[slot] = past.least[slot] / expected if expected > busy else np.nan
    parts = min(_PARTS, calendar.per_day)
    lowest = past.long_rows[0, : calendar.days * parts]
    fill(lowest[:parts], np.nan)
    for part in range(len(lowest)):
        first, end = slots_of(calendar, part, parts)
        share = extremes_of(out[first:end])[0]
        for near in range(part - parts // 24, part + parts // 24 + 1):
            lowest[near % parts] = fmin(lowest[near % parts], share)
    for part in range(parts, len(lowest)):
        lowest[part] = lowest[part - parts]
    by_slot(calendar, lowest, out)
    for slot in range(len(out)):
        expected, share = slots[slot]["below"], out[slot]
        out[slot] = (1 - _LEFT * share) * expected if expected > busy and share > _LEFT else np.inf
