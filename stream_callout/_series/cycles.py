"""The memory of a day or a week: what the views were at this moment in earlier periods."""

import math
from typing import Any

import numpy as np

from .._jit.bundle import Singles
from .._jit.linking import kernel
from .._state.series import PARTS, Cycle, Series
from .._state.window import NEVER
from .._tree.tree import NONE
from .clock import HOUR

_LEAST, _MOST, _LEVEL = 0, PARTS, 2 * PARTS  # where each is in a box
BOX = _LEVEL + 1
_FEWEST_STRETCHES = 3
_MATCHES = 4  # of 14 days, as many as are weekends; fewer while there are fewer days
_DRIFT, _FEWEST_DRIFTING = 1.5 * HOUR, 3  # days: two outages may meet at an hour by chance
# Rows of `Series.scratch`, which have a place for each earlier period.
_DISTANCE, _MIDDLE, _MOVED_MIDDLE, _HALF_WIDTH = range(4)
SCRATCH_SHAPE = 1, 4, 16


def new_cycle(period: float, stretches: int, periods: int, step: float, reaches: bool) -> Cycle:
    """Stretches are no shorter than the step. With `reaches`, their neighbours count too."""
    per_period = min(stretches, round(period / step))
    if per_period < _FEWEST_STRETCHES:
        return Cycle.empty(first=NEVER, newest=-NEVER)
    width, reach = period / per_period, int(reaches)
    length = periods * per_period + reach + math.ceil(HOUR / width) + 1
    cycle = Cycle.empty(width=width, per_period=per_period, periods=periods, reach=reach)
    cycle.length, cycle.first, cycle.newest = length, NEVER, -NEVER
    return cycle


def grow(cycle: Cycle, stretch: int, features: int) -> None:
    """Have boxes for these features up to a stretch, and some to spare."""
    rows, old = _rows_for(cycle, stretch), cycle.boxes
    if rows > len(old):
        rows = min(max(2 * rows, cycle.per_period // 2), cycle.length)
    if rows > len(old) or features != old.shape[1]:
        cycle.allocate({"boxes": np.nan}, max(rows, len(old)), features, BOX)
        cycle.boxes[: len(old), : old.shape[1], : old.shape[2]] = old


@kernel
def _rows_for(cycle: Cycle, stretch: int) -> int:
    return min(max(stretch - cycle.first, 0) + 1, cycle.length)


@kernel
def stretch_of(series: Series, cycle: Cycle, clock: float) -> int:
    """`clock` is the local time."""
    if not cycle.per_period:
        return 0
    stretch = (clock + series.shift - series.start + series.step / 2) // cycle.width
    return int(min(max(stretch, -1e15), 1e15))


@kernel
def lacks_boxes(cycle: Cycle, stretch: int) -> bool:
    return _rows_for(cycle, stretch) > len(cycle.boxes)


@kernel
def move_to(cycle: Cycle, stretch: int) -> None:
    """Empty the boxes that the ring comes round to. After a leap in time, all of them."""
    if not cycle.per_period:
        return
    if abs(stretch - cycle.newest) >= cycle.length:
        cycle.first, cycle.newest = stretch, stretch - 1
    for passed in range(cycle.newest + 1, stretch + 1):
        for box in cycle.boxes[(passed - cycle.first) % cycle.length]:
            for i in range(len(box)):
                box[i] = np.nan
    cycle.newest = max(cycle.newest, stretch)


@kernel
def _row_of(cycle: Cycle, stretch: int) -> int:
    if max(cycle.first, cycle.newest - cycle.length + 1) <= stretch <= cycle.newest:
        return (stretch - cycle.first) % cycle.length
    return NONE


@kernel
def remember(cycle: Cycle, stretch: int, feature: int, track: Any, margin: float) -> None:
    """Widen a box to hold the track's view, and `margin` times its slack."""
    row = _row_of(cycle, stretch) if cycle.per_period else NONE
    if row == NONE:
        return
    box = cycle.boxes[row, feature]
    for part in range(PARTS):
        low = track.parts[part] - margin * track.slack[part]
        high = track.parts[part] + margin * track.slack[part]
        box[_LEAST + part] = box[_LEAST + part] if box[_LEAST + part] < low else low
        box[_MOST + part] = box[_MOST + part] if box[_MOST + part] > high else high
    box[_LEVEL] = track.level


@kernel
def forget_feature(cycle: Cycle, feature: int) -> None:
    for row in range(len(cycle.boxes)):
        for i in range(BOX):
            cycle.boxes[row, feature, i] = np.nan


@kernel
def _compare(series: Series, cycle: Cycle, stretch: int, feature: int, place: int) -> bool:
    """Fill a place of the scratch from the boxes around a stretch. False if they are empty.

    The level may have moved since, as in a trend. The view matches if it does either way.
    """
    reading, scratch = series.readings[feature], series.scratch[0]
    low0 = low1 = low2 = low3 = np.float32(np.inf)
    high0 = high1 = high2 = high3 = np.float32(-np.inf)
    moved = np.nan
    for near in range(stretch - cycle.reach, stretch + cycle.reach + 1):
        row = _row_of(cycle, near)
        if row != NONE and not math.isnan(cycle.boxes[row, feature, _LEVEL]):
            box = cycle.boxes[row, feature]
            low0, low1, low2, low3 = (
                min(low0, box[0]),
                min(low1, box[1]),
                min(low2, box[2]),
                min(low3, box[3]),
            )
            high0, high1, high2, high3 = (
                max(high0, box[4]),
                max(high1, box[5]),
                max(high2, box[6]),
                max(high3, box[7]),
            )
            moved = series.tracks[feature]["level"] - box[_LEVEL]
    if math.isnan(moved):
        return False
    plain = after_move = 0.0
    for part, (low, high) in enumerate(
        ((low0, high0), (low1, high1), (low2, high2), (low3, high3))
    ):
        value, slack = reading["parts"][part], reading["slack"][part]
        plain += max(0.0, max(low - value, value - high) - slack) ** 2
        after_move += max(0.0, max(low + moved - value, value - high - moved) - slack) ** 2
    scratch[_DISTANCE, place] = math.sqrt(min(plain, after_move))
    scratch[_MIDDLE, place], scratch[_HALF_WIDTH, place] = (low0 + high0) / 2, (high0 - low0) / 2
    scratch[_MOVED_MIDDLE, place] = scratch[_MIDDLE, place] + moved
    return True


@kernel
def _ranked(values: Singles, count: int, rank: int) -> float:
    """The `rank`-th least, from 1. This reorders them."""
    for place in range(rank):
        for other in range(place + 1, count):
            if values[other] < values[place]:
                values[place], values[other] = values[other], values[place]
    return np.float64(values[rank - 1])


@kernel
def surprise_in(series: Series, cycle: Cycle, stretch: int, feature: int, ignored: float) -> float:
    """The reading's distance from this moment in half the earlier periods, or in the last two.

    One odd period vouches for nothing. It is infinite until there are two, and stops at `ignored`.
    """
    distances, count, last_two = series.scratch[0, _DISTANCE], 0, np.inf
    for period in range(1, cycle.periods + 1):
        count += _compare(series, cycle, stretch - period * cycle.per_period, feature, count)
        if count == 2 and last_two == np.inf:
            last_two = np.float64(max(distances[0], distances[1]))
            if last_two <= ignored:
                return last_two
    return min(last_two, _ranked(distances, count, _needed(count))) if count > 1 else np.inf


@kernel
def surprise_on_this_weekday(series: Series, today: int, feature: int) -> float:
    """The lesser distance from this moment one and two weeks ago, or 0 if neither is known."""
    day, nearest = series.day, np.inf
    for days in range(7, day.periods + 1, 7):
        if _compare(series, day, today - days * day.per_period, feature, 0):
            nearest = min(nearest, series.scratch[0, _DISTANCE, 0])
    return np.float64(nearest if nearest < np.inf else 0.0)


@kernel
def recurs_around(series: Series, today: int, feature: int, allowed: float) -> bool:
    """Whether the view has come within hours of this time on most days, as a job's that drifts."""
    day, days, matches = series.day, 0, 0
    drift = int(_DRIFT / day.width) if day.per_period else 0
    for period in range(1, day.periods + 1 if drift else 0):
        then, nearest = today - period * day.per_period, np.inf
        for stretch in range(then - drift, then + drift + 1, 1 + day.reach):
            if _compare(series, day, stretch, feature, 0):
                nearest = min(nearest, series.scratch[0, _DISTANCE, 0])
        days, matches = days + (nearest < np.inf), matches + (nearest <= allowed)
    return matches >= max(_FEWEST_DRIFTING, days / 2)


@kernel
def _needed(periods: int) -> int:
    return min((periods + 1) // 2, _MATCHES)


@kernel
def typical_in(
    series: Series, cycle: Cycle, stretch: int, feature: int
) -> tuple[float, float, float]:
    """The median value at this moment, that after any move of the level, and its range either way.

    All are NaN if it is not known.
    """
    scratch, count = series.scratch[0], 0
    for period in range(1, cycle.periods + 1):
        count += _compare(series, cycle, stretch - period * cycle.per_period, feature, count)
    if count < 2:
        return np.nan, np.nan, np.nan
    half, recent = (count + 1) // 2, series.tracks[feature]["recent"]
    plain = _ranked(scratch[_MIDDLE], count, half)
    moved = _ranked(scratch[_MOVED_MIDDLE], count, half)
    has_moved = abs(moved - recent) < abs(plain - recent) / 2
    return plain, moved if has_moved else plain, _ranked(scratch[_HALF_WIDTH], count, half)


@kernel
def is_usually_at(cycle: Cycle, stretch: int, feature: int, value: float) -> bool:
    """Whether this very value came at this moment in earlier periods. NaN asks if none did."""
    periods = matches = 0
    for period in range(1, cycle.periods + 1):
        row = _row_of(cycle, stretch - period * cycle.per_period)
        if row != NONE:
            least, most = cycle.boxes[row, feature, _LEAST], cycle.boxes[row, feature, _MOST]
            periods += 1
            if math.isnan(value):
                matches += math.isnan(least)
            else:
                matches += np.float32(value) in (least, most)
    return periods > 1 and matches >= _needed(periods)
