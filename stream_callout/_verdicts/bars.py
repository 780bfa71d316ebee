"""Sets the bars of the verdict rule from the window itself. docs/method.md explains them.

Each bar extrapolates a tail from quantiles that outliers hardly move. The exponents were chosen
together, on clean streams of many shapes and on generated and real outliers.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from .._jit.bundle import Floats, Ints
from .._state.scaling import CLIPPED_SHARE
from .._state.window import FEWEST_JUDGED, VOUCHES, Bars, Window
from .._tree.building import distances_between
from .._tree.tree import CALLBACK, Tree, held_slots

_STEPS = 1.5  # in rounded data, a record this near to another is never an outlier
_REFERENCE_SIZE = 4096


class _Tail(NamedTuple):
    """Two quantiles, and their ratio: how much the values grow as they get ten times rarer."""

    median: float
    q95: float
    ratio: float

    @classmethod
    def of(cls, median: float, q95: float) -> "_Tail":
        return cls(median, q95, max(q95 / median, 1.15))


class _Bulks(NamedTuple):
    """The records' distances to the bulk."""

    records: int
    median: float
    q75: float


def calibrate(window: Window, sensitivity: float) -> None:
    tree, bars = window.tree, window.bars
    slots = held_slots(tree)
    normal = slots[tree.tags[slots] == VOUCHES]
    # Duplicates have no spacing, and would put every quantile at 0.
    distinct = slots[window.spacing[slots] > 0]
    if len(distinct) <= math.ceil(CLIPPED_SHARE * len(slots)):
        # A spike in a constant stream must not pass for the step of rounded data.
        normal = normal[window.spacing[normal] == 0]
    if len(slots) < FEWEST_JUDGED or len(normal) < 2:
        return
    share = len(distinct) / len(slots)
    _measure_window(bars, _pair_distances(tree, normal), share)
    if len(distinct) < max(min(16, len(slots) // 2), len(slots) // 100):
        window.bar[:] = bars.alert_spacing = _STEPS * bars.step
        bars.global_isolation = 2 * _STEPS * bars.step
        bars.remote_bulk = bars.far_bulk = math.inf
        return

    median, q95, rare = _quantiles(window.spacing[distinct], 0.5, 0.95, max(0.5, 1 - 0.01 / share))
    tail, doubt = _Tail.of(median, q95), 1 + 8 / len(distinct)
    bulks = _Bulks(len(slots), *_quantiles(window.score[slots] * bars.spread, 0.5, 0.75))
    by_leaf = _isolation_bars(window, distinct, tail.median, share, doubt, sensitivity)
    window.bar[slots] = np.maximum(by_leaf, _STEPS * bars.step)[tree.leaf_of[slots]]
    bars.alert_spacing = max(_eased(1.3 * rare, tail.median, sensitivity), _STEPS * bars.step)
    _set_global_bar(bars, tail, bulks)
    _set_bulk_bars(window, tail, bulks, doubt, sensitivity)


def _measure_window(bars: Bars, pairs: Floats, distinct_share: float) -> None:
    is_rounded = distinct_share <= 0.9 and pairs.any()
    bars.step = float(pairs[pairs > 0].min()) if is_rounded else 0.0
    median, bars.length = _quantiles(pairs, 0.5, 0.75)
    bars.spread = max(median, bars.length / 2) or bars.step or 1.0


def _isolation_bars(
    window: Window, slots: Ints, median: float, share: float, doubt: float, sensitivity: float
) -> Floats:
    """By leaf. A sparse leaf's bar is higher, by the square root of how sparse it is."""
    tree, spacing = window.tree, window.spacing[slots]
    leaves, vouches, nodes = tree.leaf_of[slots], tree.tags[slots] == VOUCHES, len(tree.level)
    logarithms = np.bincount(leaves, np.log(spacing / median) * vouches, nodes)
    sparseness = np.exp(0.5 * logarithms / (np.bincount(leaves, vouches, nodes) + 4))
    tail = _Tail.of(*_quantiles(spacing / sparseness[leaves], 0.5, 0.95))
    # Where few records are distinct, a rare one among all is less rare among those.
    bar = tail.q95 * min(10, tail.ratio**1.5) * tail.ratio ** math.log10(share) * doubt
    return np.asarray(_eased(bar, median, sensitivity) * sparseness)


def _set_global_bar(bars: Bars, tail: _Tail, bulks: _Bulks) -> None:
    """Spacings shrink as records are added, but what counts as far from everything must not."""
    size = max(bulks.records, _REFERENCE_SIZE)
    thinning = _emptiness(tail, bulks) ** math.log(size / _REFERENCE_SIZE, size / 20)
    beyond = 1.4 * tail.q95 * thinning * min(tail.ratio, 7) ** 1.7
    bars.global_isolation = max(beyond, bars.spread / 2, 2 * _STEPS * bars.step)


def _set_bulk_bars(
    window: Window, tail: _Tail, bulks: _Bulks, doubt: float, sensitivity: float
) -> None:
    bars, typical = window.bars, bulks.median
    if not typical:
        bars.remote_bulk = bars.far_bulk = math.inf
        return
    skew = bulks.q75 / typical
    # On a grid, tail records repeat by chance. Nor is a group far for having one flag set.
    least = max(bars.spread + 2 * _STEPS * bars.step, _STEPS * window.space.step)
    remote = typical * skew**4.75 * math.sqrt(_emptiness(tail, bulks)) * doubt
    bars.remote_bulk = max(_eased(remote, typical, sensitivity), least)
    bars.far_bulk = max(typical * skew**2, least)
    denser_than_a_tail = _eased(max(1.9, 0.45 * tail.ratio**1.6), 1, sensitivity)
    bars.far_crowding = denser_than_a_tail * typical / tail.median
    bars.crowded = 0.8 * tail.q95


def _emptiness(tail: _Tail, bulks: _Bulks) -> float:
    """How much farther the bulk is than the neighbours: much in few dimensions, little in many."""
    return max(1, bulks.median / tail.median)


def _eased(bar: float, typical: float, sensitivity: float) -> float:
    """A sensitivity of 2 puts a bar halfway to the typical value, on a logarithmic scale."""
    return typical * math.exp(min(max(0, math.log(bar / typical)) / sensitivity, 100))


def _pair_distances(tree: Tree, slots: Ints) -> Floats:
    """Distances between pairs of records that are spread evenly over all pairs."""
    along, shift = _even_pairs()[:, : min(128 if tree.metric == CALLBACK else 1024, 4 * len(slots))]
    first = (along * len(slots)).astype(np.int64)
    second = (first + 1 + (shift * (len(slots) - 1)).astype(np.int64)) % len(slots)
    return distances_between(tree, slots[first], slots[second])


@cache
def _even_pairs() -> Floats:
    """Points that fill the unit square evenly: multiples of the plastic number's inverse powers."""
    return np.outer([0.7548776662466927, 0.5698402909980532], np.arange(1024.0)) % 1


def _quantiles(values: Floats, *shares: float) -> list[float]:
    """`np.quantile` with the method `lower`, at a fraction of its cost."""
    places = [int(share * (len(values) - 1)) for share in shares]
    partitioned = np.partition(values, places)
    return [float(partitioned[place]) for place in places]
