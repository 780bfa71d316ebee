"""Sets the bars of the verdict rule from the window itself.

Each bar extrapolates a tail from quantiles that outliers hardly move. A tail's growth is its 95%
quantile over its median. The powers were chosen on generated outliers and clean streams of many
shapes, and checked on real sets.
"""

import math
from typing import Any

import numpy as np

from .._jit.compiling import Entry
from .._jit.lanes import LANES
from .._jit.linking import kernel
from .._state.axes import CLIPPED_SHARE, COPY
from .._state.events import NORMAL
from .._state.space import WORD
from .._state.window import FEWEST_JUDGED, VOUCHES, Window
from .._tree.distances import distance
from .._tree.tree import ARC, CALLBACK, NONE
from .quantiles import quantile

STEPS = 1.5  # in rounded data, a record this near to another is never an outlier
_PAIRS, _PAIRS_OF_A_FUNCTION = 1024, 128  # give the spread to within about 3% and 8%
_ROUNDED_SHARE = 0.1  # of copies, from which the least distance is taken for a step
_COPY_OF_RARE = 0.02  # of the 99% quantile of spacing: the most that copies are apart
_FEWEST_DISTINCT = 16  # for quantiles of their own
_LEAST_GROWTH = 1.15  # in many dimensions, distances are so alike that chance outgrows the tail
_DOUBT = 8  # a bar is higher by this over the number of records that it rests on
_ODD_POWER, _ODDEST = 3.5, 25  # about one clean record in 3,000 is beyond
_ISOLATED_POWER, _MOST_ISOLATED = 1.35, 10  # about one in 1,000
_CLUSTER_POWER = 2.6  # in one cluster, spacing grows no more than this power of oddness does
_GLOBAL_FACTOR, _GLOBAL_POWER, _GLOBAL_GROWTH = 1.55, 1.7, 7  # between the paper's local and global
_GLOBAL_RECORDS = 4096  # the size of window that those were chosen at
_REMOTE_POWER, _FAR_POWER = 4.75, 2  # of the upper quartile of the bulk's distance over its median
_DENSER, _DENSER_FACTOR, _DENSER_POWER = 1.9, 0.6, 1.6  # than a thinning tail, for a far group
_CROWDED = 0.8  # of the 95% quantile of spacing
_RAREST_NORMAL, _BEYOND_NORMAL = 0.002, 1.05  # a few strays that were let off move no bar
_ANOTHER_CLUSTER = 2  # times the 95% quantile; less may be a cluster's first few records
_CALIBRATIONS = 4  # in a window's worth of records
SHORTEST_INTERVAL = 16


@Entry
def calibrate_now(window: Window) -> None:
    calibrate(window)


@kernel
def calibrate(window: Window) -> None:
    tree, bars = window.tree, window.bars
    held = tree.count[tree.root]
    window.pause_below = held // 2
    if window.judging:
        window.calibrate_at = window.seq + max(SHORTEST_INTERVAL, held // _CALIBRATIONS)
    note_normal_ranges(window)
    copy = _measure_pairs(window)
    if copy < 0:
        return
    # In few dimensions ordinary records lie as closely, but then nearly all of them do.
    apart = _gather(window, window.spacing, 0.0)
    if apart:
        copy = min(copy, _COPY_OF_RARE * quantile(tree.weights, apart, 1 - CLIPPED_SHARE))
    distinct = _gather(window, window.spacing, copy)
    if distinct < max(min(_FEWEST_DISTINCT, held // 2), CLIPPED_SHARE * held):
        bars.unusual = bars.odd = bars.remote_bulk = bars.far_bulk = np.inf
        bars.isolated = max(STEPS * bars.step, copy if apart > distinct else 0)
        bars.sparse, bars.global_isolation = bars.isolated, 2 * bars.isolated
        return
    median, q95 = quantile(tree.weights, distinct, 0.5), quantile(tree.weights, distinct, 0.95)
    doubt = 1 + _DOUBT / distinct
    growth = max(min(q95 / median, _set_odd_bar(window, doubt) ** _CLUSTER_POWER), _LEAST_GROWTH)
    # Where few records are distinct, a rare one among all is less rare among those.
    beyond = min(_MOST_ISOLATED, growth**_ISOLATED_POWER) * growth ** math.log10(distinct / held)
    bars.isolated = max(_eased(window, q95 * beyond * doubt, median), STEPS * bars.step)
    bars.sparse = min(q95, bars.isolated)
    _set_bulk_bars(window, copy, median, q95, growth, doubt)
    # A loose cluster may have too few of the records for the quantiles to know of it.
    loosest = _reach_of_normal(window, window.spacing)
    if loosest > _ANOTHER_CLUSTER * q95:
        bars.isolated = max(bars.isolated, loosest)
    bars.remote_bulk = max(bars.remote_bulk, _reach_of_normal(window, window.score) * bars.spread)


@kernel
def _reach_of_normal(window: Window, by_slot: Any) -> float:
    """A little beyond nearly all of the records that are normal."""
    tree, count = window.tree, 0
    for slot in range(len(by_slot)):
        tree.weights[count] = by_slot[slot]
        count += (tree.leaf_of[slot] != NONE) & (tree.tags[slot] == VOUCHES)
    if not window.judging or count < _FEWEST_DISTINCT:
        return 0.0
    return _BEYOND_NORMAL * quantile(tree.weights, count, 1 - max(_RAREST_NORMAL, 3 / count))


@kernel
def note_normal_ranges(window: Window) -> None:
    window.bars.ceiling = 0.0
    for feature in range(len(window.least)):
        window.least[feature], window.most[feature] = np.inf, -np.inf
    for slot in range(len(window.type)):
        if window.tree.tags[slot] == VOUCHES and window.tree.leaf_of[slot] != NONE:
            count_as_normal(window, slot)


@kernel
def count_as_normal(window: Window, slot: int) -> None:
    least, most = window.least, window.most
    for feature, value in enumerate(window.values[slot]):
        least[feature] = value if value < least[feature] else least[feature]
        most[feature] = value if most[feature] < value < WORD else most[feature]
    if window.type[slot] == NORMAL:  # an absorbed outlier keeps its score
        window.bars.ceiling = max(window.bars.ceiling, window.score[slot])


@kernel
def _gather(window: Window, by_slot: Any, copy: float) -> int:
    """Put in `tree.weights` the positive values of records that are no copies, and count them."""
    tree, count = window.tree, 0
    for slot in range(len(by_slot)):
        tree.weights[count] = by_slot[slot]
        count += (tree.leaf_of[slot] != NONE) & (window.spacing[slot] > copy) & (by_slot[slot] > 0)
    return count


@kernel
def _measure_pairs(window: Window) -> float:
    """Set the spread and the step. Return how near a copy is, or -1 if records are too few."""
    tree, bars, pairs = window.tree, window.bars, window.tree.weights
    held, distinct, normal = tree.count[tree.root], _gather(window, window.spacing, 0.0), 0
    # A spike in a constant stream must not pass for the step of rounded data.
    widest = 0.0 if distinct <= math.ceil(CLIPPED_SHARE * held) else np.inf
    for slot in range(len(tree.keys)):
        tree.found[normal] = slot
        is_held = tree.leaf_of[slot] != NONE
        normal += is_held & (tree.tags[slot] == VOUCHES) & (window.spacing[slot] <= widest)
    if held < FEWEST_JUDGED or normal < 2:
        return -1.0
    count = min(_PAIRS_OF_A_FUNCTION if tree.metric == CALLBACK else _PAIRS, len(pairs) - LANES)
    least = np.inf
    for i in range(count):  # multiples of the plastic number's inverse powers fill a square evenly
        first = int(i * 0.7548776662466927 % 1 * normal)
        second = (first + 1 + int(i * 0.5698402909980532 % 1 * (normal - 1))) % normal
        pairs[i] = distance(tree, tree.found[first], tree.found[second])
        least = min(least, pairs[i]) if pairs[i] else least
    is_rounded = distinct <= (1 - _ROUNDED_SHARE) * held and least < np.inf
    bars.step = least if is_rounded else 0.0
    is_scaled = tree.metric < ARC
    copy, apart = COPY * (1.0 if is_scaled else quantile(pairs, count, 0.9)), 0
    for i in range(count):
        pairs[apart] = pairs[i]
        apart += pairs[i] > copy
    bars.length = quantile(pairs, apart, 0.75) if apart else 0.0
    bars.spread = max(quantile(pairs, apart, 0.5), bars.length / 2) if apart else 1.0
    return copy


@kernel
def _set_odd_bar(window: Window, doubt: float) -> float:
    """Return the growth of oddness."""
    weights, bars = window.tree.weights, window.bars
    count = _gather(window, window.oddness, 0.0)
    if count < FEWEST_JUDGED:
        bars.unusual = bars.odd = np.inf
        return np.inf
    median, bars.unusual = quantile(weights, count, 0.5), quantile(weights, count, 0.95)
    growth = max(bars.unusual / median, _LEAST_GROWTH)
    bars.odd = _eased(window, median * min(growth**_ODD_POWER, _ODDEST) * doubt, median)
    return growth


@kernel
def _set_bulk_bars(
    window: Window, copy: float, median: float, q95: float, growth: float, doubt: float
) -> None:
    tree, bars = window.tree, window.bars
    count = _gather(window, window.score, copy)
    typical = bars.typical_bulk = quantile(tree.weights, count, 0.5) * bars.spread if count else 0.0
    emptiness = max(1.0, typical * growth / q95)  # much in few dimensions, and little in many

    # Spacings shrink as records are added, but what counts as far from everything must not.
    size = max(tree.count[tree.root], _GLOBAL_RECORDS)
    thinning = emptiness ** (math.log(size / _GLOBAL_RECORDS) / math.log(size / 20))
    beyond = _GLOBAL_FACTOR * q95 * thinning * min(growth, _GLOBAL_GROWTH) ** _GLOBAL_POWER
    bars.global_isolation = max(beyond, bars.spread / 2, 2 * STEPS * bars.step)
    if not typical:
        bars.remote_bulk = bars.far_bulk = np.inf
        return

    skew = quantile(tree.weights, count, 0.75) * bars.spread / typical
    # On a grid, tail records repeat by chance. Nor is a group far for having one flag set.
    least = max(bars.spread + 2 * STEPS * bars.step, STEPS * window.space.step)
    remote = typical * skew**_REMOTE_POWER * math.sqrt(emptiness) * doubt
    bars.remote_bulk = max(_eased(window, remote, typical), least)
    bars.far_bulk = max(typical * skew**_FAR_POWER, least)
    denser = _eased(window, max(_DENSER, _DENSER_FACTOR * (q95 / median) ** _DENSER_POWER), 1.0)
    bars.far_crowding, bars.crowded = denser * typical / median, _CROWDED * q95


@kernel
def _eased(window: Window, bar: float, typical: float) -> float:
    """A sensitivity of 2 puts a bar halfway to the typical value, on a logarithmic scale."""
    powers = max(0.0, math.log(bar / typical)) / window.rules.sensitivity
    return typical * math.exp(min(powers, 100.0))
