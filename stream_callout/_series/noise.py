"""A track's noise in each slot: constant, in proportion, as in counts, or by the time of day."""

import math
from typing import Any

import numpy as np

from .._jit.bundle import Floats
from .._jit.linking import kernel
from .calendar import LAST_DAYS, by_slot, median_on, slots_of
from .medians import SAMPLE, quantile, running
from .past import SINGLE_ROUNDING, TINY, Past
from .rivals import window_of
from .rows import bridge, copy, fill, fmax, mean_of

_CONSTANT, _IN_PROPORTION, _AS_IN_COUNTS, _BY_HOUR = range(4)
_COSTS = 0.0, 0.01, 0.01, 0.06  # that each of those adds to its loss
_EDGE = 2.8  # times the change that a third exceed; Gaussian noise seldom goes so far
_GAUSSIAN_CHANGE = 1.128  # deviations between one value and the next, on average
_DAY_PARTS, _PART_SLOTS = 16, 3  # that have a noise of their own; and the fewest slots in one
_CALMEST = 10  # no part of a day has less than such a part of the usual noise
_CHUNK, _CHUNKS = 16, 16  # changes are averaged in chunks of up to so many, if those are enough
_LOSS_SAMPLE = 1024  # slots, which are plenty to compare shapes on
_LOSS_TAIL = 3  # the power of a heavy-tailed law, so that incidents do not choose the shape


@kernel
def estimate_noise(past: Past) -> None:
    changes, shape, noise = past.rows[0], past.rows[1], past.rows[2]
    known, expected = past.known[: past.count], past.expected
    _note_changes(past, changes)
    tested = known[past.untested :]
    sample = tested[1 :: len(tested) // _LOSS_SAMPLE | 1]
    drift = abs(expected[known[-1]] - expected[known[0]])
    least, best = max(past.grain / 2, SINGLE_ROUNDING * drift, TINY), np.inf
    for kind, cost in enumerate(_COSTS):
        if _shape_noise(past, kind, changes, shape):
            _follow_changes(past, changes, shape, sample, noise)
            for slot in range(len(noise)):
                noise[slot] = fmax(least, shape[slot] * noise[slot])
            loss = cost + _loss_of(noise, changes, sample)
            if kind == _CONSTANT or loss < best:
                best = loss
                copy(noise, past.noise)


@kernel
def _note_changes(past: Past, changes: Floats) -> None:
    """Write how far the error moved into each slot, or within it, as a deviation."""
    fill(changes, np.nan)
    before = past.known[0]
    for slot in past.known[1 : past.count]:
        moved = past.mean[slot] - past.mean[before]
        within = past.roughness[slot] - abs(moved) / past.records
        unexpected = abs(moved - (past.expected[slot] - past.expected[before]))
        changes[slot], before = max(unexpected, within) / _GAUSSIAN_CHANGE, slot


@kernel
def _shape_noise(past: Past, kind: int, changes: Floats, shape: Floats) -> bool:
    """Write what a kind of noise is in proportion to. False if the track cannot have that kind."""
    if kind == _CONSTANT:
        fill(shape, 1.0)
    elif kind == _BY_HOUR and past.calendar.per_day > 1:
        _shape_by_hour(past, changes, shape)
    elif kind != _BY_HOUR and past.small:
        for slot in range(len(shape)):
            amount = max(past.expected[slot], 0.0) + past.small
            shape[slot] = amount if kind == _IN_PROPORTION else math.sqrt(amount)
    else:
        return False
    return True


@kernel
def _shape_by_hour(past: Past, changes: Floats, shape: Floats) -> None:
    calendar, parts = past.calendar, min(_DAY_PARTS, past.day // _PART_SLOTS + 1)
    count = calendar.days * parts
    means, usual = past.long_rows[0, :count], past.long_rows[1, :count]
    for part in range(count):
        first, end = slots_of(calendar, part, parts)
        means[part], usual[part] = mean_of(changes[first:end]), np.nan
    median_on(calendar, means, calendar.others[LAST_DAYS], parts, 0, usual)
    bridge(usual)
    copy(usual, means)
    calmest = quantile(means, 0.5) / _CALMEST + TINY
    for part in range(count):
        usual[part] += calmest
    by_slot(calendar, usual, shape)


@kernel
def _follow_changes(past: Past, changes: Floats, shape: Floats, sample: Any, out: Floats) -> None:
    """Write the usual change around each slot, in times the shape."""
    for slot in range(len(out)):
        out[slot] = changes[slot] / shape[slot]
    if not past.grain:  # leave out the edges of jobs, and a stuck value
        picked = past.sorter.picked[: len(sample)]
        for i, slot in enumerate(sample):
            picked[i] = out[slot]
        edge = _EDGE * quantile(picked, 2 / 3)
        for slot in range(len(out)):
            out[slot] = np.nan if (out[slot] > edge) | (past.roughness[slot] == 0) else out[slot]
    window = max(window_of(past), SAMPLE)
    running(past.sorter, out, window, min(_CHUNK, min(window, past.count) // _CHUNKS + 2), out)


@kernel
def _loss_of(noise: Floats, changes: Floats, sample: Any) -> float:
    total = 0.0
    for slot in sample:
        excess = 1 + changes[slot] / noise[slot] / _LOSS_TAIL
        total += math.log(noise[slot] * excess ** (_LOSS_TAIL + 1))
    return total / len(sample)
