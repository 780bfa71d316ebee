"""Fits the tails of the tests that go by distances, to the normal records of the window."""

import math
from typing import Any

import numpy as np

from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._state.axes import CLIPPED_SHARE
from .._state.events import NORMAL
from .._state.space import BULK, ISOLATION, ODDNESS, WORD
from .._state.weights import rarity_of
from .._state.window import CLUSTER_SHARE, FEWEST_JUDGED, INLIER, Window
from .._tree.distances import distance
from .._tree.search import ANY_TAG
from .._tree.tree import ARC, CALLBACK, NONE
from .tails import DEEPEST, THRESHOLD, fit_tail, quantile, store_tail

STEPS = 1.5  # in rounded data, a record this near to another is never an outlier
SHORTEST_INTERVAL, _CALIBRATIONS = 16, 4  # records between two calibrations; and so many a window
_PAIRS, _PAIRS_OF_A_FUNCTION = 1024, 128  # give the spread to within about 3% and 8%
_COPY, _COPY_AMONG = 2e-3, 4096  # deviations between copies; among more records, it is less
_ROUNDED_SHARE = 0.1  # of copies, from which the least distance is taken for a step
_USUAL = 0.95  # of the records lie so closely that they need no search beyond their leaf
_GLOBAL_FACTOR, _GLOBAL_POWER = 1.4, 1.9  # fitted to the paper's local and global outliers
# Remoteness is the test for outliers that are common. So it leaves the farthest tenth of the
# records out of its fit, and takes a chance ten times as great as the other tests do.
_REMOTE_TESTS = 0.1
_SHALLOW = 0.03  # of the records: deeper in, outliers that were missed would hide the next
_ODDNESS_TESTS = 0.3  # it may take a greater chance, since the end of a tail must agree with it
_EMPTY_STEP, _WIDEST_STEP = 0.04, 1.5  # spreads: the fewer the dimensions, the longer the tail
_EVEN_STRIDES = 0.7548776662466927, 0.5698402909980532  # the plastic number's inverse powers
_UNIT_PAIR, _WIDE_PAIR = 0.9, 0.75  # quantiles: a unit for unscaled distances; across clusters


@kernel
def calibrate(window: Window) -> None:
    tree, limits, sample = window.tree, window.thresholds, window.scratch.numbers
    held = tree.count[tree.root]
    window.pause_below = held // 2
    if window.judging:
        window.calibrate_at = window.seq + max(SHORTEST_INTERVAL, held // _CALIBRATIONS)
    note_normal_ranges(window)
    copy = _measure_pairs(window)
    if copy < 0:
        return

    # The more the spacing varies, the farther a local outlier may lie from its cluster.
    count = _gather(window, window.spacing, copy, ANY_TAG)
    limits.sparse = beyond = 0.0
    if count >= FEWEST_JUDGED:
        limits.sparse, median = quantile(sample, count, _USUAL), quantile(sample, count, 0.5)
        beyond = _GLOBAL_FACTOR * limits.sparse * (limits.sparse / median) ** _GLOBAL_POWER
    limits.global_isolation = max(beyond, limits.spread / 2, 2 * STEPS * limits.step)

    count = _gather(window, window.spacing, -1.0, INLIER)
    for i in range(count):
        sample[i] = sample[i] if sample[i] > copy else 0
    store_tail(limits.tails[ISOLATION], fit_tail(window, count, copy, 1.0, _SHALLOW))

    count = _gather(window, window.oddness, copy, INLIER)
    limits.unusual = quantile(sample, count, _USUAL) if count else 0.0
    store_tail(limits.tails[ODDNESS], fit_tail(window, count, 0.0, _ODDNESS_TESTS, DEEPEST))

    step = min(_EMPTY_STEP * (limits.spread / limits.sparse) ** 2, _WIDEST_STEP)
    step = max(step, max(limits.step, window.space.step) / limits.spread)
    count = _gather(window, window.score, -1.0, INLIER)
    # No record is remote within a spread of the bulk, or within a far cluster that was accepted.
    least = max(1.0, quantile(sample, count, 1 - DEEPEST) if window.judging else 0.0)
    store_tail(limits.tails[BULK], fit_tail(window, count, step, _REMOTE_TESTS, CLUSTER_SHARE))
    limits.tails[BULK, THRESHOLD] = max(limits.tails[BULK, THRESHOLD], least)


calibrate_now = Entry(calibrate)


@kernel
def usual_bulk(window: Window) -> float:
    """Return the distance to the bulk that nine in ten normal records stay within."""
    count = _gather(window, window.score, -1.0, INLIER)
    if not window.judging or not count:
        return np.inf
    return quantile(window.scratch.numbers, count, 1 - CLUSTER_SHARE) * window.thresholds.spread


@kernel
def _gather(window: Window, by_slot: Any, copy: float, tags: int) -> int:
    """Put in the scratch the values of records with a spacing over `copy`, and count them."""
    tree, sample, count = window.tree, window.scratch.numbers, 0
    for slot in range(len(by_slot)):
        sample[count] = by_slot[slot]
        is_wanted = (tree.leaf_of[slot] != NONE) & (tree.tags[slot] & tags != 0)
        count += is_wanted & (window.spacing[slot] > copy)
    return count


@kernel
def note_normal_ranges(window: Window) -> None:
    window.thresholds.ceiling = 0.0
    for feature in range(len(window.least)):
        window.least[feature], window.most[feature] = np.inf, -np.inf
    for slot in range(len(window.type)):
        if window.tree.tags[slot] == INLIER and window.tree.leaf_of[slot] != NONE:
            count_as_normal(window, slot)


@kernel
def count_as_normal(window: Window, slot: int) -> bool:
    """Widen the normal ranges to hold a record. Returns whether one had to be widened."""
    least, most, is_beyond = window.least, window.most, False
    for feature, value in enumerate(window.values[slot]):
        is_beyond |= (value < least[feature]) | (most[feature] < value < WORD)
        least[feature] = value if value < least[feature] else least[feature]
        most[feature] = value if most[feature] < value < WORD else most[feature]
    if window.type[slot] == NORMAL:  # an absorbed outlier keeps its score
        score = window.score[slot] * rarity_of(window, slot)
        window.thresholds.ceiling = max(window.thresholds.ceiling, score)
    return is_beyond


@kernel
def _measure_pairs(window: Window) -> float:
    """Set the spread and the step. Return how near a copy is, or -1 if records are too few."""
    tree, limits = window.tree, window.thresholds
    held, distinct, normal = tree.count[tree.root], _gather(window, window.spacing, 0.0, INLIER), 0
    slots, pairs = window.scratch.slots, window.scratch.numbers
    everyone = _gather(window, window.spacing, -1.0, INLIER)
    # A spike in a constant stream must not pass for the step of rounded data.
    widest = 0.0 if distinct <= math.ceil(CLIPPED_SHARE * held) else np.inf
    for slot in range(len(tree.keys)):
        slots[normal] = slot
        is_held = tree.leaf_of[slot] != NONE
        normal += is_held & (tree.tags[slot] == INLIER) & (window.spacing[slot] <= widest)
    if held < FEWEST_JUDGED or normal < 2:
        return -1.0
    count = min(_PAIRS_OF_A_FUNCTION if tree.metric == CALLBACK else _PAIRS, len(tree.keys))
    least = np.inf
    for i in range(count):  # their multiples fill a square evenly
        across, down = i * _EVEN_STRIDES[0], i * _EVEN_STRIDES[1]
        first = int((across - int(across)) * normal)
        second = (first + 1 + int((down - int(down)) * (normal - 1))) % normal
        pairs[i] = distance(tree, slots[first], slots[second])
        least = min(least, pairs[i]) if pairs[i] else least
    is_rounded = distinct <= (1 - _ROUNDED_SHARE) * everyone and least < np.inf
    limits.step = least if is_rounded else 0.0
    unit = 1.0 if tree.metric < ARC else quantile(pairs, count, _UNIT_PAIR)
    copy, apart = _COPY * unit * min(1.0, _COPY_AMONG / held), 0
    for i in range(count):
        pairs[apart] = pairs[i]
        apart += pairs[i] > copy
    limits.spread = 1.0
    if apart:  # where most pairs are within one tight cluster, the median is too small
        limits.spread = max(quantile(pairs, apart, 0.5), quantile(pairs, apart, _WIDE_PAIR) / 2)
    return copy
