"""What to expect of a track in each slot, and how much noise. Rival forms compete on the history.

Each array covers the history and the slots ahead, which are NaN.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import Floats
from .._state.events import LATELY, THIS_PHASE
from .._state.series import FORECAST
from .calendar import WEEKS, Calendar
from .clock import SLOTS_A_DAY
from .medians import (
    SAMPLE,
    bridged,
    joined,
    means_of,
    median,
    median_on,
    quantiles,
    running,
    running_medians,
    widened,
)
from .periods import Cycle

_LEVEL_DAYS, _LEVEL_SLOTS = 2.5, 9  # a change that fills half of the longer is the new level
_TREND_STEPS, _TREND_SHARE = 8, 0.7  # half days, and how plainly they must go one way
_RIVAL = 0.93  # of the error so far, that a more detailed cycle must get under
_GROWS = 1.03  # a level that has moved by this ratio shows whether the cycle grows with it
_SHAPE_COSTS = 0.01, 0.06  # in the loss of a noise that follows the amount, and the hour
_VARIES = 0.05, 0.015  # from day to day: the height of a job, and that of any cycle
_TOPS_VARY = 0.2  # and how high a value gets before it is reset
_EDGE = 2.8  # times the change that a third exceed; Gaussian noise seldom goes so far
_STRAYS = 8  # times its usual move in a day, a level may stray before the next fit follows it
_GAUSSIAN_CHANGE = 1.128  # deviations between one value and the next, on average
TINY = 1e-30
SINGLE_ROUNDING = 1e-6  # of a value, that the history does not keep
_LONGEST_JOB = 12  # such a part of a day; what lasts longer is the cycle itself
_LEEWAY = 32  # and such a part of another period at most, it may be early or late
_LATEST_MOVES = 5  # days, which show sooner than all that a level has begun to wander
_TOPS = 5  # parts of the history, of which most have a value's usual top
_UNCAPPED = 0.998  # of the errors
_LEVEL_OF_DAYS = 3  # outvote one odd day
_DAY_PARTS, _PART_SLOTS = 16, 3  # that have a noise of their own; and the fewest slots in one
_CALMEST = 10  # no part of a day has less than such a part of the usual noise
_CHUNK, _CHUNKS = 16, 16  # changes are averaged in chunks of up to so many, if those are enough
_LOSS_SAMPLE = 1024  # slots, which are plenty to compare shapes on
_LOSS_TAIL = 3  # the power of a heavy-tailed law, so that incidents do not choose the shape


class Past(NamedTuple):
    """A track's history, and how to read it."""

    mean: Floats
    least: Floats
    most: Floats
    roughness: Floats
    tested: slice  # the slots that rivals are compared on; it stops at the first one ahead
    day: int  # slots; without a calendar, so many stand in for a day
    records: float  # in a slot
    grain: float  # the usual step, if the value often stays the same
    small: float  # for an amount, one so small that its noise shrinks no further. Else 0.
    calendar: Calendar | None
    cycle: Cycle | None  # of another period


class Forecast(NamedTuple):
    slots: NDArray[np.void]  # without their habits
    context: int
    strays: float  # how many deviations the level may move by chance


class _Rival(NamedTuple):
    error: float
    expected: Floats
    level: Floats
    context: int


def forecast(past: Past) -> Forecast:
    best = _best_rival(past)
    expected = below = above = best.expected
    noise = _noise_of(past, expected)
    if best.context != LATELY:  # a job may be ten minutes early or late, and a little more or less
        minutes, hours = round(past.day / SLOTS_A_DAY), max(past.day // _LONGEST_JOB, 1)
        tops = expected  # a short job fills only part of its slot
        if past.cycle:
            minutes = min(minutes, math.ceil(past.cycle.period / _LEEWAY))
            tops = expected + past.cycle.tops
        elif past.records > 1 and past.calendar:
            tops = expected + past.calendar.usual(past.most - past.mean)
        peaks = widened(tops, minutes) - widened(-widened(-tops, hours), hours)
        height = abs(expected - expected[-7 * past.day :].min())
        noise = np.maximum(noise, np.maximum(_VARIES[0] * peaks, _VARIES[1] * height))
        near, far = -widened(-expected, minutes), -widened(-expected, 2 * minutes)
        is_long = widened(far, minutes) > near - noise  # or else a missing job would pass
        below = np.minimum(expected, np.where(is_long, far, near) + 2 * noise)
        above = np.maximum(expected, widened(tops, 2 * minutes) - 2 * noise)
    slots = np.empty(len(expected), FORECAST)
    slots["expected"], slots["below"], slots["above"] = expected, below, above
    slots["noise"] = noise

    trend = (best.level[-1] - best.level[-2]) * past.day
    moves = abs(np.diff(best.level[past.tested][:: -past.day])[1:] + trend)
    usual = max(median(moves), median(moves[:_LATEST_MOVES])) / median(noise[-past.day :])
    beyond_noise = usual - min(_window_of(past), SAMPLE) ** -0.5
    return Forecast(slots, best.context, _STRAYS * beyond_noise if beyond_noise > 0 else 0.0)


def _best_rival(past: Past) -> _Rival:
    if cycle := past.cycle:
        rest = _best_rival(past._replace(mean=past.mean - cycle.shape, cycle=None))
        return rest._replace(expected=rest.expected + cycle.shape, context=THIS_PHASE)
    level = _level_of(past.mean, past)
    flat = _Rival(_error_of(level, past), level, level, LATELY)
    if not (past.calendar and past.calendar.cycles):
        return flat
    daily = _best_cycle(past, past.calendar, level)
    return daily if daily.error < _RIVAL * flat.error else flat


def cap(past: Past) -> Forecast:
    """Return the forecast for a value that rises until it is reset: up to its usual top."""
    values = past.mean[past.tested]
    top = median(np.fmax.reduceat(values, np.arange(0, len(values), len(values) // _TOPS + 1)))
    slots = np.empty(len(past.mean), FORECAST)
    slots[:] = median(values), -np.inf, top, _TOPS_VARY * abs(top) + TINY, 0, 0, 0
    return Forecast(slots, LATELY, 0.0)


def _error_of(expected: Floats, past: Past) -> float:
    """Return the sum of the errors. The worst few are capped, since they may be absurd."""
    errors = abs(past.mean[past.tested] - expected[past.tested])
    errors = errors[errors == errors]
    if not len(errors):  # as for a cycle, when a pause has left no whole day to learn it from
        return np.inf
    usual = int(_UNCAPPED * (len(errors) - 1))
    return float(np.minimum(errors, np.partition(errors, usual)[usual]).sum())


def _window_of(past: Past) -> int:
    return round(max(_LEVEL_DAYS * past.day, _LEVEL_SLOTS))


def _level_of(values: Floats, past: Past) -> Floats:
    """Return the median of the days around each slot. A steady trend goes on beyond the ends."""
    window, stride = _window_of(past), max(past.day // 2, 2)
    level = running(values, window)
    inner = level[window // 2 : max(past.tested.stop - window // 2, 0)]
    steps = -np.diff(inner[::-stride][: _TREND_STEPS + 1])
    if 2 * len(steps) < _TREND_STEPS or abs(np.sign(steps).sum()) < _TREND_SHARE * len(steps):
        return level
    trend = median(steps) / stride * np.arange(len(values))
    return trend + running(values - trend, window)


def _best_cycle(past: Past, calendar: Calendar, level: Floats) -> _Rival:
    """Return the median shape of like days, added to the level or, if it fits better, times it."""
    usual, rivals = _weekly_level(past), []
    shapes, profile = calendar.by_day(past.mean - usual), calendar.by_day(level - usual)[:-1]
    for context, others in calendar.cycles:
        profile = median_on(shapes, others, tie=profile)
        shape = calendar.by_slot(bridged(profile))
        level = _level_of(past.mean - shape, past)
        rivals.append(_Rival(_error_of(shape + level, past), shape + level, level, context))
    kind = min(range(len(rivals)), key=lambda kind: rivals[kind].error / _RIVAL**kind)
    best, others = rivals[kind], calendar.cycles[kind][1]
    if not past.small or usual.min() < 0 or best.level.max() <= _GROWS * best.level.min():
        return best
    amounts, usual = np.maximum(past.mean, 0) + past.small, usual + past.small
    tie = calendar.by_day((best.expected + past.small) / usual)[:-1]
    shape = calendar.by_slot(bridged(median_on(calendar.by_day(amounts / usual), others, tie)))
    level = _level_of(amounts / shape, past)
    expected = shape * level - past.small
    error = _error_of(expected, past)
    return _Rival(error, expected, level, best.context) if error < _GROWS * best.error else best


def _weekly_level(past: Past) -> Floats:
    """Return the level around each slot, less what is usual for its day of the week."""
    end = past.tested.stop
    starts = np.arange(end % past.day, end, past.day)
    means = means_of(past.mean[:end], starts)
    weeks = np.full((-(-len(means) // 7), 7), np.nan)
    weeks.flat[: len(means)] = means - _medians_around(means, 7)
    weekdays = median_on(weeks, np.arange(len(weeks))[-WEEKS:, None], tie=0)[0]
    levels = _medians_around(
        means - np.resize(weekdays, len(means)), _LEVEL_OF_DAYS if past.day > 1 else 7
    )
    return np.interp(np.arange(len(past.mean)), starts + past.day / 2, levels)


def _medians_around(means: Floats, count: int) -> Floats:
    count = min(count, len(means))
    firsts = np.minimum(np.maximum(np.arange(len(means)) - count // 2, 0), len(means) - count)
    return bridged(quantiles(means[firsts[:, None] + np.arange(count)], 0.5)[0])


def _noise_of(past: Past, expected: Floats) -> Floats:
    """Return the noise: constant, in proportion, as in counts, or by the time of day."""
    known = (past.mean == past.mean).nonzero()[0]
    means, changes = past.mean[known], np.full(len(expected), np.nan)
    within = past.roughness[known[1:]] - abs(np.diff(means)) / past.records
    changes[known[1:]] = np.maximum(abs(np.diff(means - expected[known])), within)
    changes /= _GAUSSIAN_CHANGE
    shapes = [(np.ones(len(expected)), 0.0)]
    if past.small:
        amount = np.maximum(expected, 0) + past.small
        shapes += (amount, _SHAPE_COSTS[0]), (np.sqrt(amount), _SHAPE_COSTS[0])
    if (calendar := past.calendar) and past.day > 1:
        firsts, part = calendar.parts(min(_DAY_PARTS, past.day // _PART_SLOTS + 1))
        usual = bridged(median_on(means_of(calendar.by_day(changes), firsts), calendar.last_days))
        usual += median(usual) / _CALMEST + TINY
        shapes.append((calendar.by_slot(usual[:, part]), _SHAPE_COSTS[1]))

    least = max(
        past.grain / 2, SINGLE_ROUNDING * abs(expected[known[-1]] - expected[known[0]]), TINY
    )
    window = max(_window_of(past), SAMPLE)
    chunk = min(_CHUNK, min(window, len(known)) // _CHUNKS + 2)
    tested = known[known >= past.tested.start]
    sample = tested[1 :: len(tested) // _LOSS_SAMPLE | 1]
    lines, losses = [], []
    for shape, cost in shapes:
        relative = changes / shape
        if not past.grain:  # leave out the edges of jobs, and a stuck value
            is_edge = relative > _EDGE * quantiles(relative[None, sample], 2 / 3).item()
            relative[is_edge | (past.roughness == 0)] = np.nan
        lines.append(running_medians(relative, window, chunk))
        noise = np.fmax(shape[sample] * np.interp(sample, *lines[-1]), least)
        loss = np.log(noise) + (_LOSS_TAIL + 1) * np.log1p(changes[sample] / noise / _LOSS_TAIL)
        losses.append(loss.sum() / len(sample) + cost)
    best = int(np.argmin(losses))
    return np.fmax(shapes[best][0] * joined(lines[best], len(expected)), least)
