"""How far each view of a track goes by chance."""

import math
from typing import Any

import numpy as np

from .._jit.bundle import Floats
from .._jit.linking import kernel
from .._state.series import BLOCKS, DOWN, SHIFT, SHORT, SPANS, STILL, SUDDEN, TAILS, Series
from .._verdicts.tails import CHANCE
from .clock import DAY, HOUR
from .medians import quantile
from .past import Past
from .rows import copy, fmax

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
_CROWD = 1.5  # times the excess that some feature or other has in one block in ten
_SEVERAL = 0.15  # among d features, the doublings of the excesses must add up to d to this power
_SPANS = np.append(np.repeat(SPANS, 2), 1)  # by tail
_MOST_CROWD = 0.4  # and no more than the features to this power, or an outage could hide
_LONGER_IS_CALMER = 0.15  # the least scale of a median falls with its span to this power
_STILL_SHARE = 3  # a stuck value is seen by whole slots, so its scale is such a part of one
_JUMP_SAMPLE = 256  # slots
# Gaussian noise, in deviations: its high maxima as a share of their bound, its median of 5, and
# the inverse of its usual jump.
_GAUSSIAN_PEAK, _GAUSSIAN_OF_5, _GAUSSIAN_JUMPS = 0.85, 0.54, 1.2
_LEAST_JUMP = 0.8  # of a Gaussian one: a smooth value is not unruly for one that is ordinary


@kernel
def calibrate(past: Past, fit: Any, strays: float) -> None:
    """Set a track's thresholds and their units of excess, from what its replay showed."""
    series, tested = past.alone, past.known[past.untested : past.count]
    length = max(2, -(-len(tested) // BLOCKS))
    blocks = len(tested) // length
    _leave_out_jobs(past)
    _note_maxima(past, length, blocks)
    _fit_tails(past, fit, length, blocks)
    age = (past.end - tested[0]) * series.width
    if series.per_day > 1 and age < _YOUTH:
        _doubt_youth(past, fit, age)
    for tail in range(STILL):
        if tail // 2 not in (SUDDEN, SHIFT):
            fit.thresholds[tail] += strays
        if tail // 2 >= SHORT:  # the level of a slow series rests on few slots
            fit.thresholds[tail] += 1 / past.day
        for block in range(blocks):
            excess = 1 + (past.maxima[tail, block] - fit.thresholds[tail]) / fit.units[tail]
            fit.excesses[block - blocks] = fmax(fit.excesses[block - blocks], excess)


@kernel
def _leave_out_jobs(past: Past) -> None:
    """In a tail, a job would hide its like at another hour."""
    views, slots = past.views, past.alone.forecasts[0]
    for slot in range(past.start, past.end):
        distance = fmax(views[2 * SHORT, slot], views[2 * SHORT + 1, slot])
        habit = slots[slot]["lasting_habit"]
        if habit > distance and habit > _DEEP_OUT:
            for tail in range(2 * SHORT, STILL):
                views[tail, slot] = 0


@kernel
def _note_maxima(past: Past, length: int, blocks: int) -> None:
    """Note the greatest of each view in the latest blocks, of `length` known slots each."""
    for block in range(blocks):
        own = past.known[past.count - (blocks - block) * length :][:length]
        for tail in range(TAILS):
            greatest = np.float32(-np.inf)
            for value in past.views[tail, own[0] : own[-1] + 1]:
                greatest = value if value > greatest else greatest
            past.maxima[tail, block] = greatest


@kernel
def _fit_tails(past: Past, fit: Any, length: int, blocks: int) -> None:
    """Fit a Gumbel law to the maxima of each view."""
    highs, scales = fit.thresholds, fit.units
    for tail in range(TAILS):
        least = _LEAST_SCALE / _SPANS[tail] ** _LONGER_IS_CALMER
        least = max(_LEAST_STILL, past.records / _STILL_SHARE) if tail == STILL else least
        usual = past.long_rows[0, :blocks]
        _leave_out_incidents(past.maxima[tail, :blocks], least, tail % 2 == DOWN, usual)
        highs[tail] = fmax(quantile(usual, _HIGH), 2 / math.sqrt(_SPANS[tail]))
        spread = (highs[tail] - quantile(usual, 1 - _HIGH)) / _SPREAD
        scales[tail] = fmax(spread, least) * (1 + _DOUBT / blocks)

    # Jumps are measured by their own usual size, since a value may wander and yet never jump.
    gaussian = _GAUSSIAN_PEAK * math.sqrt(2 * math.log(length / (1 - _HIGH)))
    lasting = max(highs[2 * SHORT], highs[2 * SHORT + 1]) / _GAUSSIAN_OF_5
    tested = past.known[past.untested : past.count]
    jump = _usual_size(past, 2 * SUDDEN, tested[:: len(tested) // _JUMP_SAMPLE | 1])
    sudden = max(highs[2 * SUDDEN], highs[2 * SUDDEN + 1]) / max(
        _GAUSSIAN_JUMPS * jump, _LEAST_JUMP
    )
    periods = 0.0 if past.alone.by_position else past.alone.width / _CHANCE_SECONDS
    beyond = _SURPRISE + math.log((1 - _HIGH) / min(max(length * periods, 1), _SLOWEST))
    size = _usual_value(past)
    for tail in range(TAILS):
        reach = min(lasting, sudden) if tail // 2 == SUDDEN else lasting
        unruly = min(max((reach / gaussian - _UNRULY_FROM) / _UNRULY_WIDTH, 0), 1) * (tail < STILL)
        scale = scales[tail] * (1 + unruly * _UNRULY_MARGIN)
        threshold = highs[tail] + beyond * scale
        wider = min(fmax(_UNRULY_SHARE * unruly * size / threshold, 1), _UNRULY_MOST)
        fit.thresholds[tail], fit.units[tail] = wider * threshold, _SURPRISE * scale


@kernel
def _leave_out_incidents(maxima: Floats, least: float, is_fall: bool, out: Floats) -> None:
    """Leave out a long incident and every deep fall, so that they cannot hide the next."""
    copy(maxima, out)
    middle, in_a_row = quantile(out, 0.5), 0
    scale = max(middle - quantile(out, 1 - _HIGH), least)
    for block, greatest in enumerate(maxima):
        scales = (greatest - middle) / scale
        in_a_row = in_a_row + 1 if block and scales > _LONG_OUT else 0
        is_incident = in_a_row >= _LONG_BLOCKS or (is_fall and scales > _DEEP_OUT)
        out[block] = np.nan if is_incident else greatest


@kernel
def _usual_size(past: Past, tail: int, slots: Any) -> float:
    sizes = past.sorter.picked[: len(slots)]
    for i, slot in enumerate(slots):
        sizes[i] = abs(past.views[tail, slot])
    return quantile(sizes, 0.5)


@kernel
def _usual_value(past: Past) -> float:
    """Return that of the last day, in deviations."""
    last_day = past.known[past.untested : past.count][-past.day :]
    values, slots = past.sorter.picked[: len(last_day)], past.alone.forecasts[0]
    for i, slot in enumerate(last_day):
        values[i] = abs(slots[slot]["expected"]) / slots[slot]["noise"]
    return quantile(values, 0.5)


@kernel
def _doubt_youth(past: Past, fit: Any, age: float) -> None:
    """A young track may be on a cycle that is yet to show."""
    wanders = _usual_size(past, 2 * SHORT, past.known[: past.count]) > 1
    doubt = _YOUTH_DOUBT * max(1 - age / (_YOUTH if wanders else DAY), 0)
    fit.doubt = doubt if wanders else 0.0
    for tail in range(TAILS):
        own = fit.doubt if tail // 2 == SUDDEN else doubt
        fit.thresholds[tail] += own * fit.units[tail]
        fit.units[tail] *= 1 + own


def allow_for_crowd(series: Series) -> None:
    """Ask more of one feature among many, since some one or other is often out."""
    features = max(len(series.sources), 1)
    usual = np.sort(series.fits["excesses"].max(axis=0, initial=0))[int(_HIGH * BLOCKS)]
    series.crowd = max(
        1 + math.log(features) / _SURPRISE, min(_CROWD * usual, features**_MOST_CROWD)
    )
    series.several = features**_SEVERAL
