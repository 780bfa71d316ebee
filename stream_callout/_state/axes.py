"""The centre, the scale and the bend of each number, from its values in rising order."""

import math
from typing import Any

import numpy as np

from .._jit.bundle import Bundle, Floats, FloatTable, sized
from .._jit.compiling import Entry
from .._jit.linking import kernel
from .embedding import FAR, ROUNDING, bent, count_below
from .space import PLAIN, WORD, Space
from .window import FEWEST_JUDGED

CLIPPED_SHARE = 0.01  # at each end, so that a few extremes cannot stretch a scale
_EXCEPTIONS = 0.002  # a number with so few other values is a constant
_SEVERAL = 3  # constants with exceptions, as where each value of a category has a column
_SKEWED = 1.5  # one tail over the other, as in a log-normal with a sigma of 0.2
_NARROW = 2  # over a smaller ratio of amounts, a logarithm is all but straight
_OVERBENT = 1.25  # the lower tail over the upper, in logarithms
_LOWEST_BEND = 1 / 256  # of the small values, which leaves room below them for one far too small
_REFUNDS = 0.2  # a number with more values of the other sign is no amount
_MARKING_RECORDS = 64  # two features seldom agree in so many
_FEW_AMOUNTS = 16  # among zeros, say little of their size
_WIDEST_GAP = 8  # times the mean gap between values: a wider one parts two clusters
_TAILS, _FLANKS = 0.02, 0.1  # shares from each end: a skew must show at both


class Columns(Bundle):
    arrived: FloatTable  # a row a feature, in the order of the records
    values: FloatTable  # the same rows, each in rising order
    spare: Floats = sized("records")
    marks: Floats = sized("features")  # tell the features apart by their content alone


@Entry
def fit_axes(space: Space, ordered: Columns, scale: int) -> None:
    """Fill the space's `centre` and `axes`, and the `marks`. The `values` are bent in place."""
    nearly_constant = 0
    for row in ordered.values:
        column = row[: count_below(row, WORD)]  # words and gaps come last
        nearly_constant += len(column) and 0 < _exceptions_in(column)[0] <= _clipped(len(column))
    widest = 0.0
    for i in range(len(ordered.values)):
        axis: Any = space.axes[i]
        column = ordered.values[i][: count_below(ordered.values[i], WORD)]
        if scale and len(column):  # the commonest prices of a list may hide its tail
            axis.bend = _bend_for(column, len(column), ordered.spare)
            axis.bend = axis.bend or _bend_for(column, _clipped(len(column)) + 1, ordered.spare)
        deviation, step = _describe(space, i, column) if len(column) else (0.0, 0.0)
        widest = max(widest, deviation)
        if not deviation:
            deviation = abs(space.centre[i]) or 1.0
            if nearly_constant >= _SEVERAL:  # where constants often change, one more is no news
                step = deviation
            elif scale:
                axis.jump = FAR
        axis.factor = 1 / max(deviation, 1e-300)
        axis.step = step * axis.factor
    if not scale:
        space.unit = widest if widest and space.shape == PLAIN else 1.0
    for i in range(len(space.axes)):
        axis = space.axes[i]
        if not scale:
            axis.step = axis.step / axis.factor / space.unit if space.shape == PLAIN else 0.0
            axis.factor = 1 / max(space.unit, 1e-300)
        space.step = max(space.step, axis.step)
        for row, value in enumerate(ordered.arrived[i, :_MARKING_RECORDS]):
            scaled = (value - space.centre[i]) * axis.factor
            ordered.marks[i] += 0.0 if math.isnan(scaled) else scaled * math.sqrt(row + 2)


@kernel
def at_share(ordered: Floats, share: float) -> float:
    return np.float64(ordered[int(share * (len(ordered) - 1) + 0.5)])


@kernel
def _clipped(count: int) -> int:
    return min(math.ceil(CLIPPED_SHARE * count), (count - 1) // 4)


@kernel
def _bend_for(column: Floats, repeats: int, spare: Floats) -> float:
    """Return the bend that makes both tails alike, for amounts with a long tail. Else 0."""
    sign = -1.0 if column[len(column) // 2] < 0 else 1.0
    outwards, count = column if sign > 0 else column[::-1], 0
    for value in outwards:  # each counts so many `repeats` at most
        if sign * value > 0 and (count < repeats or spare[count - repeats] != sign * value):
            spare[count], count = sign * value, count + 1
    if count < FEWEST_JUDGED or sign * at_share(outwards, _REFUNDS) < 0:
        return 0.0
    amounts, least = spare[:count], sign * at_share(outwards, _EXCEPTIONS)
    low, middle, high = (
        at_share(amounts, _TAILS),
        at_share(amounts, 0.5),
        at_share(amounts, 1 - _TAILS),
    )
    lower, upper = at_share(amounts, _FLANKS), at_share(amounts, 1 - _FLANKS)
    is_skewed = high - middle >= _SKEWED * (middle - low) and upper - middle > middle - lower
    if not is_skewed or high < _NARROW * low:
        return 0.0
    if least < 0:  # straight around 0, so that refunds lie beside the small amounts
        return middle
    even = 0.0  # the plain logarithm, unless that makes the lower tail the longer one
    if math.log(middle / low) > _OVERBENT * math.log(high / middle):
        even = (middle - low * (high / middle)) / ((low + high) / middle - 2)
    return max(even, _LOWEST_BEND * low if least else low, 1e-300)


@kernel
def _describe(space: Space, i: int, column: Floats) -> tuple[float, float]:
    """Set the centre. Return the deviation and the step, with the extremes clipped."""
    for row in range(len(column)):
        column[row] = bent(column[row], space.axes[i]["bend"])
    count, clipped = len(column), _clipped(len(column))
    centre = space.centre[i] = column[count // 2]
    exceptions, typical = _exceptions_in(column)
    if exceptions <= max(1, _EXCEPTIONS * count):
        return 0.0, 0.0
    low, high = column[clipped], column[count - 1 - clipped]
    reach = min(max(high - centre, centre - low, typical), WORD)
    total = squares = 0.0
    for value in column:
        part = (min(max(value, low), high) - centre) / reach  # so that squares cannot overflow
        total, squares = total + part, squares + part * part
    deviation = reach * math.sqrt(max(0.0, squares / count - (total / count) ** 2))
    # A number that is mostly one value is like a flag, whose step is its typical exception.
    is_flag = 2 * exceptions < count
    if exceptions < _FEW_AMOUNTS and space.axes[i]["bend"]:  # any of them may be the typical one
        typical = max(typical, min(column[-1] - centre, WORD) / 2)
    step = typical if is_flag else min(_step_of(column[clipped : count - clipped]), reach)
    return max(deviation, step) if deviation < np.inf else reach, step


@kernel
def _step_of(column: Floats) -> float:
    """Return the gap between values in which a random point would lie, or 0 if few repeat."""
    gaps, total, squares = 0, 1e-300, 0.0
    for row in range(len(column) - 1):
        gaps += column[row + 1] > column[row]
    if not 0 < 2 * gaps < len(column):
        return 0.0
    mean = (column[-1] - column[0]) / gaps
    for row in range(len(column) - 1):
        gap = min((column[row + 1] - column[row]) / mean, _WIDEST_GAP)
        total, squares = total + gap, squares + gap * gap
    return float(mean * squares / total)


@kernel
def _exceptions_in(column: Floats) -> tuple[int, float]:
    """Return how many values are not the median, and their median distance from it."""
    usual = column[len(column) // 2]
    below, above, least = 0, len(column) - 1, ROUNDING * abs(usual)
    while usual - column[below] > least:
        below += 1
    while column[above] - usual > least:
        above -= 1
    exceptions, gap = below + len(column) - 1 - above, 0.0
    for _ in range((exceptions + 1) // 2):  # outwards, up to the median
        down = usual - column[below - 1] if below else np.inf
        up = column[above + 1] - usual if above + 1 < len(column) else np.inf
        gap, goes_down = min(down, up), below > 0 and down <= up
        below, above = below - goes_down, above + (not goes_down)
    return exceptions, min(gap, WORD)
