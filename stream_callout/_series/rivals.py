"""What to expect of a track in each slot. Rival forms compete on the history."""

import math

import numpy as np

from .._jit.bundle import Floats
from .._jit.linking import kernel
from .._state.events import LATELY, THIS_HOUR, THIS_WEEKDAY
from .calendar import WEEKDAYS, median_on, usual_at_time
from .medians import medians_around, quantile, running, select
from .past import Past
from .rows import add, bridge, copy, extremes_of, fill, join, mean_of

_LEVEL_DAYS, _LEVEL_SLOTS = 2.5, 9  # a change that fills half of the longer is the new level
_TREND_STEPS, _TREND_SHARE = 8, 0.7  # half days, and how plainly they must go one way
_RIVAL = 0.93  # of the error so far, that a more detailed cycle must get under
_GROWS = 1.03  # a level that has moved by this ratio shows whether the cycle grows with it
_UNCAPPED = 0.998  # of the errors
_LEVEL_OF_DAYS = 3  # outvote one odd day
# The rows of the scratch. A profile is a cycle's shape with its gaps left open.
_VALUES, _FLAT, _USUAL, _PROFILE, _SHAPE, _LEVEL, _TRIAL = range(7)


@kernel
def expect(past: Past) -> int:
    """Set the expected values and their level by the best rival. Return what that rests on."""
    calendar, values, flat = past.calendar, past.rows[_VALUES], past.rows[_FLAT]
    add(past.mean, -1, past.cycle, values)
    _level_of(past, values, flat)
    context = LATELY
    if calendar.first_kind < calendar.end_kind:
        kind, error = _add_cycle(past)
        error = _scale_cycle(past, kind, error)
        if error < _RIVAL * _error_of(past, flat):
            context = THIS_WEEKDAY if kind == WEEKDAYS else THIS_HOUR
    if context == LATELY:
        _take(past, flat, flat)
    add(past.expected, 1, past.cycle, past.expected)
    return context


@kernel
def _take(past: Past, expected: Floats, level: Floats) -> None:
    copy(expected, past.expected)
    copy(level, past.level)


@kernel
def _add_cycle(past: Past) -> tuple[int, float]:
    """Add the median shape of like days to the level. Return the best kind, and its error."""
    calendar, rows = past.calendar, past.rows
    values, usual, profile = rows[_VALUES], rows[_USUAL], rows[_PROFILE]
    shape, level, trial = rows[_SHAPE], rows[_LEVEL], rows[_TRIAL]
    _weekly_level(past, usual)
    add(rows[_FLAT], -1, usual, profile)
    best, least = calendar.first_kind, np.inf
    for kind in range(calendar.first_kind, calendar.end_kind):
        add(values, -1, usual, trial)
        usual_at_time(calendar, trial, kind, profile)
        copy(profile, shape)
        bridge(shape)
        add(values, -1, shape, trial)
        _level_of(past, trial, level)
        add(shape, 1, level, trial)
        error = _error_of(past, trial)
        if kind == best or error < least * math.pow(_RIVAL, kind - best):
            best, least = kind, error
            _take(past, trial, level)
    return best, least


@kernel
def _scale_cycle(past: Past, kind: int, error: float) -> float:
    """Make an amount's cycle grow with its level, unless that fits worse. Return the error."""
    rows, small, (lowest, highest) = past.rows, past.small, extremes_of(past.level)
    if not small or highest <= _GROWS * lowest or extremes_of(rows[_USUAL])[0] < 0:
        return error
    values, usual, amounts = rows[_VALUES], rows[_USUAL], rows[_PROFILE]
    shape, level, trial = rows[_SHAPE], rows[_LEVEL], rows[_TRIAL]
    for slot in range(len(values)):
        amounts[slot] = (0.0 if values[slot] < 0 else values[slot]) + small
        trial[slot] = amounts[slot] / (usual[slot] + small)
        shape[slot] = (past.expected[slot] + small) / (usual[slot] + small)
    usual_at_time(past.calendar, trial, kind, shape)
    bridge(shape)
    for slot in range(len(values)):
        trial[slot] = amounts[slot] / shape[slot]
    _level_of(past, trial, level)
    for slot in range(len(values)):
        trial[slot] = shape[slot] * level[slot] - small
    scaled = _error_of(past, trial)
    if not scaled < _GROWS * error:
        return error
    _take(past, trial, level)
    return scaled


@kernel
def _error_of(past: Past, expected: Floats) -> float:
    """Return the sum of the errors, capped so that no single wild value decides."""
    values, errors, count = past.rows[_VALUES], past.sorter.picked, 0
    for slot in range(past.start, past.end):
        errors[count] = abs(values[slot] - expected[slot])
        count += not math.isnan(errors[count])
    if not count:  # as for a cycle, when a pause has left no whole day to learn it from
        return np.inf
    cap, total = select(errors[:count], int(_UNCAPPED * (count - 1))), 0.0
    for error in errors[:count]:
        total += min(error, cap)
    return total


@kernel
def window_of(past: Past) -> int:
    return round(max(_LEVEL_DAYS * past.day, _LEVEL_SLOTS))


@kernel
def _level_of(past: Past, values: Floats, level: Floats) -> None:
    """Write the median of the days around each slot. A steady trend goes on beyond the ends."""
    window, stride = window_of(past), max(past.day // 2, 2)
    running(past.sorter, values, window, 1, level)
    last, rises = past.end - window // 2 - 1, 0
    steps = past.sorter.picked[: min(max((last - window // 2) // stride, 0), _TREND_STEPS)]
    for i in range(len(steps)):
        steps[i] = level[last - i * stride] - level[last - (i + 1) * stride]
        rises += int(steps[i] > 0) - int(steps[i] < 0)
    if 2 * len(steps) < _TREND_STEPS or abs(rises) < _TREND_SHARE * len(steps):
        return
    trend = quantile(steps, 0.5) / stride
    for slot in range(len(level)):
        level[slot] = values[slot] - trend * slot
    running(past.sorter, level, window, 1, level)
    for slot in range(len(level)):
        level[slot] += trend * slot


@kernel
def _weekly_level(past: Past, out: Floats) -> None:
    """Write the level around each slot, less what is usual for its day of the week."""
    rows, (days, skipped) = past.rows, divmod(past.end, past.day)
    means, noons = rows[_PROFILE, :days], rows[_SHAPE, :days]
    levels, weekdays = rows[_LEVEL, :days], rows[_TRIAL, :days]
    for day in range(days):
        first = skipped + day * past.day
        means[day] = mean_of(rows[_VALUES, first : first + past.day])
        noons[day] = first + past.day / 2
    medians_around(past.sorter, means, 7, levels)
    add(means, -1, levels, levels)
    fill(weekdays, 0.0)
    median_on(past.calendar, levels, past.calendar.last_weeks, 7, 0, weekdays)
    add(means, -1, weekdays, means)
    medians_around(past.sorter, means, _LEVEL_OF_DAYS if past.day > 1 else 7, levels)
    join(noons, levels, out)
