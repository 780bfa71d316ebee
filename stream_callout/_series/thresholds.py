"""How far each view of a track goes by chance, and what has become a habit at this time."""

import math

import numpy as np

from .._jit.bundle import Floats, Ints, SingleTable
from .._state.series import BLOCKS, DOWN, LONG, SHORT, SINGLE, SPANS, STILL, SUDDEN, TAILS, Series
from .._verdicts.tails import CHANCE
from .calendar import Calendar
from .clock import DAY, HOUR
from .forecasting import Past
from .medians import median, median_on, quantiles, widened

_SURPRISE = -math.log(CHANCE)  # scales of a Gumbel law, that add 1 to an excess
_CHANCE_SECONDS = 6 * HOUR  # a threshold is passed with an outlier's chance in so long a time
_HIGH = 0.9  # a tail rests on this quantile of the blocks' maxima, and that as far from the bottom
_SPREAD = 4.3  # scales between those two. Gumbel's 3.1 would overstate a Gaussian's tail.
_LEAST_SCALE, _LEAST_STILL = 0.35, 1.5  # in deviations, as for Gaussian noise; and in records
_SLOWEST = 8  # periods in a block: a series of months gets no lower thresholds than one of days
_DOUBT = 6  # a scale is wider by this over the number of blocks
_YOUTH, _YOUTH_DOUBT = 3 * DAY, 2.0  # in which a series' excesses start so much lower
_LONG_OUT, _LONG_BLOCKS = 8, 4  # an incident is so many scales beyond the median block, so long
_DEEP_OUT = 30  # or a fall of so many
# Unruly noise comes in bursts or wanders. So it goes farther than its blocks show, and a change by
# a small share of the value says little.
_UNRULY_FROM, _UNRULY_WIDTH = 1.4, 0.4  # times how far Gaussian noise goes
_UNRULY_MARGIN = 0.6  # of the scale
_UNRULY_SHARE, _UNRULY_MOST = 0.6, 3  # of the value, up to so many times the threshold
_HABITS_FROM = 4.0, 2.0  # deviations that noise seldom repeats, in a jump and in what lasts
_HABIT_VARIES = 1.25  # times; and by a deviation of noise
_CROWD = 1.5  # times the excess that some feature or other has in one block in ten
_SEVERAL = 0.15  # among d features, the doublings of the excesses must add up to d to this power
_SPANS = np.append(np.repeat(SPANS, 2), 1)  # by tail
_JUMPS = slice(2 * SUDDEN, 2 * SUDDEN + 2)
_MOST_CROWD = 0.4  # and no more than the features to this power, or an outage could hide
_LONGER_IS_CALMER = 0.15  # the least scale of a median falls with its span to this power
_STILL_SHARE = 3  # a stuck value is seen by whole slots, so its scale is such a part of one
_JUMP_SAMPLE = 256  # slots
# Gaussian noise, in deviations: its high maxima as a share of their bound, its median of 5, and
# the inverse of its usual jump.
_GAUSSIAN_PEAK, _GAUSSIAN_OF_5, _GAUSSIAN_JUMPS = 0.85, 0.54, 1.2
_LEAST_JUMP = 0.8  # of a Gaussian one: a smooth value is not unruly for one that is ordinary
_LEFT = 1 / 3  # of the least share of its forecast that an amount has had at this hour
_BUSY = 20  # times a small amount, which is its mean
_HABIT_PARTS, _HABIT_DAYS = 48, 3  # half hours; and the days, on most of which a habit comes


def calibrate(series: Series, past: Past, strays: float, known: Ints) -> None:
    """Set the habits and thresholds of a series' only track, from what its replay showed."""
    views, slots = series.views, series.forecasts[0, :-1]
    views[:, past.tested.stop :] = np.nan
    kinds = zip(("jump_habit", "lasting_habit"), (SUDDEN, SHORT), _HABITS_FROM, strict=True)
    for name, view, least in kinds:
        distances = np.fmax(views[2 * view], views[2 * view + 1])
        slots[name] = _habits_in(distances, slots["noise"], past.calendar, least)
    slots["collapse"] = _collapses_in(past, slots["below"]) / slots["noise"]
    is_job = slots["lasting_habit"] > np.maximum(distances, _DEEP_OUT)
    views[2 * SHORT : STILL, is_job] = 0  # in a tail, it would hide its like at another hour

    last_day = slots[known[-past.day :]]
    size = median(abs(last_day["expected"]) / last_day["noise"])  # the usual value, in deviations
    periods = 0.0 if series.by_position else series.width / _CHANCE_SECONDS
    length = max(2, -(-len(known) // BLOCKS))
    maxima = np.fmax.reduceat(views, known[len(known) % length :: length], axis=1)
    jump = median(abs(views[2 * SUDDEN, known[:: len(known) // _JUMP_SAMPLE | 1]]))
    thresholds, units = _tails_of(maxima, length, periods, past.records, size, jump)
    age = (past.tested.stop - known[0]) * series.width
    if series.per_day > 1 and age < _YOUTH:  # it may be on a cycle that is yet to show
        wanders = median(abs(views[2 * SHORT])) > 1
        doubt = np.full(TAILS, _YOUTH_DOUBT * max(1 - age / (_YOUTH if wanders else DAY), 0))
        doubt[_JUMPS] *= wanders
        thresholds, units = thresholds + doubt * units, (1 + doubt) * units
    for view in (SINGLE, SHORT, LONG):
        thresholds[2 * view : 2 * view + 2] += strays
    thresholds[2 * SHORT : STILL] += 1 / past.day  # the level of a slow series rests on few slots
    series.fits["thresholds"], series.fits["units"] = thresholds, units
    excesses = 1 + (maxima - thresholds[:, None]) / units[:, None]
    series.fits["excesses"][0, -maxima.shape[1] :] = np.fmax.reduce(excesses[:STILL], initial=0)


def allow_for_crowd(series: Series) -> None:
    """Ask more of one feature among many, since some one or other is often out."""
    features = max(len(series.sources), 1)
    usual = np.sort(series.fits["excesses"].max(axis=0, initial=0))[int(_HIGH * BLOCKS)]
    series.crowd = max(
        1 + math.log(features) / _SURPRISE, min(_CROWD * usual, features**_MOST_CROWD)
    )
    series.several = features**_SEVERAL


def _tails_of(
    maxima: SingleTable, length: int, periods: float, records: float, size: float, jump: float
) -> tuple[Floats, Floats]:
    """Return each test's threshold and its unit of excess.

    This fits a Gumbel law to the `maxima` of blocks of `length` slots. A slot holds so many
    `records`, and lasts so many of the `periods` that a chance is given for. `size` and `jump`
    are the usual value and its usual jump, in deviations.
    """
    least = _LEAST_SCALE / _SPANS**_LONGER_IS_CALMER
    least[STILL] = max(_LEAST_STILL, records / _STILL_SHARE)
    low, high = quantiles(_without_incidents(maxima, least), 1 - _HIGH, _HIGH)
    high = np.fmax(high, 2 / np.sqrt(_SPANS))
    scales = np.fmax((high - low) / _SPREAD, least) * (1 + _DOUBT / maxima.shape[1])

    # Jumps are measured by their own usual size, since a value may wander and yet never jump.
    gaussian = _GAUSSIAN_PEAK * math.sqrt(2 * math.log(length / (1 - _HIGH)))
    reach = np.full(STILL, high[2 * SHORT : 2 * SHORT + 2].max() / _GAUSSIAN_OF_5)
    reach[_JUMPS] = min(reach[0], high[_JUMPS].max() / max(_GAUSSIAN_JUMPS * jump, _LEAST_JUMP))
    unruly = ((reach / gaussian - _UNRULY_FROM) / _UNRULY_WIDTH).clip(0, 1)
    scales[:STILL] *= 1 + unruly * _UNRULY_MARGIN
    beyond = _SURPRISE + math.log((1 - _HIGH) / min(max(length * periods, 1), _SLOWEST))
    thresholds = high + beyond * scales
    thresholds[:STILL] *= (_UNRULY_SHARE * unruly * size / thresholds[:STILL]).clip(1, _UNRULY_MOST)
    return thresholds, _SURPRISE * scales


def _without_incidents(maxima: SingleTable, least: Floats) -> Floats:
    """Leave out a long incident and every deep fall, so that they cannot hide the next."""
    low, middle = quantiles(maxima, 1 - _HIGH, 0.5)
    out = (maxima - middle[:, None]) / np.maximum(middle - low, least)[:, None]
    counts, is_incident = (out > _LONG_OUT).cumsum(axis=1), np.zeros(maxima.shape, bool)
    in_a_row = counts[:, _LONG_BLOCKS:] - counts[:, :-_LONG_BLOCKS]
    is_incident[:, _LONG_BLOCKS:] = in_a_row == _LONG_BLOCKS
    is_incident[DOWN::2] |= out[DOWN::2] > _DEEP_OUT
    return np.where(is_incident, np.nan, maxima)


def _collapses_in(past: Past, expected: Floats) -> Floats:
    """Return for each slot the fall that leaves little of an amount, if it never came at this hour.

    An evening that comes early now and then must not excuse an outage at the morning's peak.
    """
    calendar, has_week = past.calendar, past.tested.stop >= 7 * past.day
    if not (past.small and calendar and past.day > 1 and has_week):
        return np.full(len(expected), np.inf)
    firsts, part = calendar.parts(_HABIT_PARTS)
    shares = np.where(expected > _BUSY * past.small, past.least / expected, np.nan)
    lowest = np.fmin.reduceat(np.fmin.reduce(calendar.by_day(shares)), firsts)
    nearby = -widened(-np.tile(lowest, 3), len(firsts) // 24)[len(firsts) : -len(firsts)]
    left = calendar.by_slot(np.tile(_LEFT * nearby[part], calendar.days))
    return np.where(
        (expected > _BUSY * past.small) & (left > _LEFT**2), (1 - left) * expected, np.inf
    )


def _habits_in(distances: Floats, noise: Floats, calendar: Calendar | None, least: float) -> Floats:
    """Return for each slot a distance from the forecast that keeps coming within an hour of it.

    That is on two of the last three days, in both of the last two weeks, or in both months.
    """
    if not calendar or np.count_nonzero(distances > least) < 2:
        return np.full(len(noise), -np.inf)
    firsts, part = calendar.parts(_HABIT_PARTS)
    amounts = calendar.by_day(distances * noise * (distances > least))
    halves = np.fmax.reduceat(amounts, firsts, axis=1)
    nearby = widened(halves.ravel(), len(firsts) // 24).reshape(halves.shape)
    habit = np.fmax.reduce([nearby[pair].min(axis=0) for pair in calendar.periods])
    if len(firsts) > 1:
        habit = np.fmax(habit, median_on(nearby, calendar.last_days[:_HABIT_DAYS], tie=-np.inf))
    habit = calendar.by_slot(habit[:, part]) / noise
    return np.where(habit > least, _HABIT_VARIES * habit + 1, -np.inf)
