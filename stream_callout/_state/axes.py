"""The centre, the scale and the bend of each number, from its values in rising order."""

import math
from typing import Any

import numpy as np

from .._jit.bundle import Bundle, Floats, FloatTable
from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._tree.tree import NONE
from .embedding import FAR, ROUNDING, bent
from .space import PLAIN, WORD, Space

CLIPPED_SHARE = 0.01  # at each end, so that a few extremes cannot stretch a scale
COPY = 2e-3  # deviations: records this near are copies of each other, but for jitter
_WIDE_GAP = 5  # times the range of a feature's middle four fifths
_SKEWED = 1.5  # one tail over the other, as in a log-normal with a sigma of 0.2
_NARROW = 2  # over a smaller ratio of amounts, a logarithm is all but straight
_OVERBENT = 1.25  # the lower tail over the upper, in logarithms
_LOWEST_BEND = 1 / 256  # of the small values, which leaves room below them for one far too small
_FEWEST_FOR_BEND = 32  # with fewer values, chance makes one tail longer
_FLAG_STEP = 2.0  # deviations of a balanced flag
_SELDOM_SET = 0.1  # an amount that is otherwise 0 is like a flag
_SEVERAL_FLAGS = 3  # as where a user has made a column of each value of a category


class Columns(Bundle):
    values: FloatTable  # a row a feature


@Entry
def fit_axes(space: Space, ordered: Columns, scale: int) -> None:
    """Fill `centre` and `axes`. The columns are bent in place."""
    flags = rare_flags = 0
    for i in range(len(ordered.values)):
        column = ordered.values[i][: _numbers_in(ordered.values[i])]
        ones = _times_set(column)
        flags, rare_flags = flags + (ones > 0), rare_flags + (0 < ones <= _clipped(len(column)))
    widest = 0.0
    for i in range(len(ordered.values)):
        axis: Any = space.axes[i]
        column = ordered.values[i][: _numbers_in(ordered.values[i])]
        ones = _times_set(column)
        # Among many flags a rare one is no news, and nor is a new one where several are rare.
        if scale and ones >= 0 and (flags if ones else rare_flags) >= _SEVERAL_FLAGS:
            axis.bend = column[len(column) - 1 - ones // 2] if ones else 1.0
            space.centre[i] = bent(column[len(column) // 2], axis.bend)
            axis.factor, axis.step = _FLAG_STEP / math.log(2), _FLAG_STEP
            continue
        axis.bend = _bend_for(column) if scale else 0.0
        deviation, step = _describe(space, i, column) if len(column) else (0.0, 0.0)
        widest = max(widest, deviation)
        if not deviation:  # a change counts as would the one exception in a two-valued feature
            deviation = abs(space.centre[i]) or 1.0
            axis.jump = max(FAR, math.sqrt(len(column))) if scale else 0.0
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


@kernel
def at_share(ordered: Floats, share: float) -> float:
    return np.float64(ordered[int(share * (len(ordered) - 1) + 0.5)])


@kernel
def _numbers_in(column: Floats) -> int:
    """Words and gaps come last."""
    count = len(column)
    while count and not column[count - 1] < WORD:
        count -= 1
    return count


@kernel
def _clipped(count: int) -> int:
    return min(math.ceil(CLIPPED_SHARE * count), (count - 1) // 4)


@kernel
def _times_set(column: Floats) -> int:
    """How many values are not 0, in a flag or an amount that is seldom set. Else NONE."""
    if not len(column) or column[0] < 0:
        return NONE
    ones = others = 0
    for value in column:
        ones, others = ones + (value == 1), others + (value != 0 and value != 1)
    return ones + others if not others or ones + others <= _SELDOM_SET * len(column) else NONE


@kernel
def _bend_for(column: Floats) -> float:
    """For amounts with a long upper tail, the bend that makes both tails alike. Else 0."""
    zeros = 0
    while zeros < len(column) and column[zeros] <= 0:
        zeros += 1
    amounts = column[zeros:]
    if len(amounts) < _FEWEST_FOR_BEND or at_share(column, CLIPPED_SHARE) < 0:
        return 0.0
    low, middle, high = at_share(amounts, 0.02), at_share(amounts, 0.5), at_share(amounts, 0.98)
    lower, upper = at_share(amounts, 0.1), at_share(amounts, 0.9)
    if (
        high - middle < _SKEWED * (middle - low)
        or upper - middle <= middle - lower
        or high < _NARROW * low
    ):
        return 0.0
    even = 0.0  # the plain logarithm, unless that makes the lower tail the longer one
    if math.log(middle / low) > _OVERBENT * math.log(high / middle):
        even = (middle - low * (high / middle)) / ((low + high) / middle - 2)
    return max(even, low if zeros > CLIPPED_SHARE * len(column) else _LOWEST_BEND * low, 1e-300)


@kernel
def _describe(space: Space, i: int, column: Floats) -> tuple[float, float]:
    """Set the centre. Return the deviation and the least step, with the extremes clipped."""
    axis: Any = space.axes[i]
    count, clipped = len(column), _clipped(len(column))
    step, smallest = np.inf, column[clipped]
    for row in range(clipped, count - 1 - clipped):
        gap = column[row + 1] - column[row]
        step = gap if 0 < gap < step else step
    if axis.bend:
        step = bent(smallest + step, axis.bend) - bent(smallest, axis.bend)
        for row in range(count):
            column[row] = bent(column[row], axis.bend)
    centre = space.centre[i] = column[count // 2]
    low, high = _edge(column, clipped), _edge(column, count - 1 - clipped)
    reach = min(max(high - centre, centre - low), WORD)
    if reach <= ROUNDING * abs(centre):
        return _deviation_of_exceptions(column, centre), 0.0
    total = squares = 0.0
    for value in column:
        part = (min(max(value, low), high) - centre) / reach  # so that squares cannot overflow
        total, squares = total + part, squares + part * part
    deviation = reach * math.sqrt(max(0.0, squares / count - (total / count) ** 2))
    # A lopsided flag has a small deviation. Its step should count no more than a balanced one's.
    step = min(step, reach)
    return max(deviation, step / _FLAG_STEP) if deviation < np.inf else reach, step


@kernel
def _edge(column: Floats, end: int) -> float:
    """The value at `end`, or the last before a wide gap on the way there from the middle.

    A small group beyond a gap would shrink its own distance. A heavy tail's gaps grow too, but
    seldom so suddenly, and around a heap of copies the scale is that of the other records.
    """
    middle, tenth = len(column) // 2, len(column) // 10
    body = column[len(column) - 1 - tenth] - column[tenth]
    extent, outwards = abs(column[end] - column[middle]), 1 if end > middle else -1
    wide = _WIDE_GAP * body if body > COPY * extent else extent / 10
    for row in range(middle, end if body else middle, outwards):
        gap, so_far = abs(column[row + outwards] - column[row]), abs(column[row] - column[middle])
        if gap > max(wide, 2 * so_far):
            return np.float64(column[row])
    return np.float64(column[end])


@kernel
def _deviation_of_exceptions(column: Floats, usual: float) -> float:
    """For a feature that is constant once clipped: as if every exception were the typical one.

    A single exception is not typical of anything, and leaves the feature constant.
    """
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
    return min(gap, WORD) * math.sqrt(exceptions / len(column)) if exceptions > 1 else 0.0
