"""How far each view of a track goes by chance, and what has become a habit at this time."""

import math
from typing import NamedTuple

import numpy as np

from .._jit.bundle import Floats, Ints, SingleTable
from .._state.series import BLOCKS, DOWN, SHORT, STILL, SUDDEN
from .._verdicts.tails import CHANCE
from .calendar import Calendar
from .medians import median_on, quantiles, widened

SURPRISE = -math.log(CHANCE)  # scales of a Gumbel law, that add 1 to an excess
HIGH = 0.9  # a tail comes from this quantile of the blocks' maxima, and that as far from the bottom
_SPREAD = 4.3  # scales between those two. Gumbel's 3.1 would overstate a Gaussian's tail.
_LEAST_SCALE, _LEAST_STILL = 0.35, 1.5  # in deviations, as for Gaussian noise; and in records
_SLOWEST = 5  # periods in a block: a series of months gets no lower thresholds than one of days
_DOUBT = 10  # a scale is wider by this over the number of blocks
_LONG_OUT, _LONG_BLOCKS = 8, 4  # an incident is so many scales beyond the median block, so long
_DEEP_OUT = 30  # or a fall of so many
# Unruly noise comes in bursts or wanders. So it goes farther than its blocks show, and a change by
# a small share of the value says little.
_UNRULY_FROM, _UNRULY_WIDTH = 1.4, 0.4  # times how far medians of Gaussian noise go
_UNRULY_MARGINS = 1.5, 1.8  # times the scale, for one record and for several
_UNRULY_SHARE, _UNRULY_MOST = 0.5, 3  # of the value, up to so many times the threshold
_HABIT_VARIES = 1.25  # times; and by a deviation of noise
_MEDIAN_OF_5 = 0.54  # deviations, in Gaussian noise
_SPANS = np.array([1] * 6 + [5] * 4 + [25] * 2 + [1])  # the slots that each test's median is of


class Tails(NamedTuple):
    """By test."""

    thresholds: Floats
    units: Floats
    high: Floats  # what one block in ten reaches
    maxima: SingleTable  # by block


def tails_of(views: SingleTable, known: Ints, periods: float, records: float, size: float) -> Tails:
    """Fit a Gumbel law to the maxima of blocks of the `known` slots.

    A slot holds so many `records`, and lasts so many of the `periods` that a chance is given for.
    `size` is the usual value, in deviations.
    """
    length = max(2, -(-len(known) // BLOCKS))
    maxima = np.fmax.reduceat(views, known[len(known) % length :: length], axis=1)
    least = _LEAST_SCALE / _SPANS**0.15
    least[STILL] = max(_LEAST_STILL, records / 3)
    low, high = quantiles(_without_incidents(maxima, least), 1 - HIGH, HIGH)
    high = np.fmax(high, 2 / np.sqrt(_SPANS))
    scales = np.fmax((high - low) / _SPREAD, least) * (1 + _DOUBT / maxima.shape[1])

    gaussian = 0.85 * math.sqrt(2 * math.log(length / (1 - HIGH)))
    unruly = np.full(STILL, _unruliness(high, SHORT, _MEDIAN_OF_5 * gaussian))
    jumps = slice(2 * SUDDEN, 2 * SUDDEN + 2)  # a poor forecast does not make those unruly
    unruly[jumps] = min(unruly[0], _unruliness(high, SUDDEN, gaussian))
    scales[:STILL] *= 1 + unruly * (np.repeat(_UNRULY_MARGINS, STILL // 2) - 1)
    beyond = SURPRISE + math.log((1 - HIGH) / min(max(length * periods, 1), _SLOWEST))
    thresholds = high + beyond * scales
    thresholds[:STILL] *= (_UNRULY_SHARE * unruly * size / thresholds[:STILL]).clip(1, _UNRULY_MOST)
    return Tails(thresholds, SURPRISE * scales, high, maxima)


def _unruliness(high: Floats, view: int, gaussian: float) -> float:
    farthest = high[2 * view : 2 * view + 2].max() / gaussian
    return float(min(max((farthest - _UNRULY_FROM) / _UNRULY_WIDTH, 0), 1))


def _without_incidents(maxima: SingleTable, least: Floats) -> Floats:
    """Leave out a long incident and every deep fall, so that they cannot hide the next."""
    low, middle = quantiles(maxima, 1 - HIGH, 0.5)
    out = (maxima - middle[:, None]) / np.maximum(middle - low, least)[:, None]
    counts, is_incident = (out > _LONG_OUT).cumsum(axis=1), np.zeros(maxima.shape, bool)
    in_a_row = counts[:, _LONG_BLOCKS:] - counts[:, :-_LONG_BLOCKS]
    is_incident[:, _LONG_BLOCKS:] = in_a_row == _LONG_BLOCKS
    is_incident[DOWN::2] |= out[DOWN::2] > _DEEP_OUT
    return np.where(is_incident, np.nan, maxima)


def habits_in(distances: Floats, noise: Floats, calendar: Calendar, least: float) -> Floats:
    """Return for each slot a distance from the forecast that keeps coming within an hour of it.

    That is on two of the last three days, in both of the last two weeks, or in both months.
    """
    firsts, part = calendar.parts(48)
    halves = np.fmax.reduceat(calendar.by_day(distances * noise), firsts, axis=1)
    nearby = widened(halves.ravel(), len(firsts) // 24).reshape(halves.shape)
    habit = np.fmax.reduce([nearby[pair].min(axis=0) for pair in calendar.periods])
    if len(firsts) > 1:
        habit = np.fmax(habit, median_on(nearby, calendar.last_days[:3], tie=-np.inf))
    habit = calendar.by_slot(habit[:, part]) / noise
    return np.where(habit > least, _HABIT_VARIES * habit + 1, -np.inf)
