"""What is new about a record's categories: a value, a pair of values, or a number for its value.

Each question scans the window, and mostly stops after a few records, at the first sign that all is
known. Most are only asked where a record differs from its nearest neighbour.
"""

import math
from typing import Any

import numpy as np

from .._jit.linking import kernel
from .._state.embedding import FAR
from .._state.window import SUSPECT, VOUCHES, Window
from .._tree.tree import NONE

_NEW_VALUE_SHARE = 0.002  # a new value is news where fewer records than this bring one
_NEW_PAIR_SHARE = 0.01  # and a new pair, among the records that have its other value
_EXPECTED_PAIRS = 10  # by chance, so many would be missing once in 20,000 times
_FEWEST_OF_A_VALUE = 30  # to know the range of a number from
_BEYOND_RANGE, _DOUBT = 0.45, 10  # of its width: 5 to 7 deviations out, in a Gaussian
_FEW_RANGES = 48  # numbers times categories, up to which every record is checked against all
_STEADY_PARTS = 20
_RARE, _STRAYS = 8, 5  # records of a value in a long tail; without one, so many strays count as one
_MOST_VALUES = 256  # a field with more than these is open to any
_PLAIN = 2.0  # the excess of a new value or pair, which has no size: it alerts, as a warning
_SCANNED = 8192  # records; `rank` may have millions


@kernel
def _differs(window: Window, slot: int, other: int, coordinate: int) -> bool:
    """A record that lacks the value lies at 0."""
    points = window.tree.points
    return bool(0 != points[slot, coordinate] != points[other, coordinate])


@kernel
def worst_novelty(window: Window, slot: int, nearest: int) -> tuple[float, int, int]:
    """The excess, the coordinate that is odd, and the one that it is odd for, or NONE."""
    space, points = window.space, window.tree.points
    end = len(space.source) if nearest != NONE else 0
    for i in range(space.numbers, end):
        if _differs(window, slot, nearest, i) and _is_new(window, slot, i, NONE):
            return _PLAIN, i, NONE
    are_few = space.numbers * window.tree.categories <= _FEW_RANGES
    for i in range(space.numbers, 0 if window.imputed[slot] else end):
        differs = _differs(window, slot, nearest, i)
        for other in range(space.numbers, end if differs else 0):
            if other != i and points[slot, other]:
                if _is_new(window, slot, i, other):
                    return _PLAIN, i, other
                if _is_new(window, slot, other, i):
                    return _PLAIN, other, i
        is_asked = (differs or are_few) and points[slot, i] and _is_known(window, slot, i)
        for number in range(space.numbers if is_asked else 0):
            excess = _beyond_range(window, slot, number, i)
            if excess > 1:
                return excess, number, i
    return 0.0, NONE, NONE


@kernel
def _is_known(window: Window, slot: int, coordinate: int) -> bool:
    """Whether enough records share a value for the ranges of their numbers to be known."""
    count = 0
    for other in _others(window):
        count += _shares(window, slot, other, coordinate)
        if count == _FEWEST_OF_A_VALUE:
            return True
    return False


@kernel
def _others(window: Window) -> range:
    slots = min(len(window.tree.keys), window.size + 1)
    return range(0, slots, slots // _SCANNED + 1)


@kernel
def _shares(window: Window, slot: int, other: int, coordinate: int) -> bool:
    """Whether another record of the window has this one's value. All do, for NONE."""
    if coordinate != NONE:
        feature = window.space.source[coordinate]
        if window.values[other, feature] != window.values[slot, feature]:
            return False
    return other != slot and bool(window.tree.leaf_of[other] != NONE)


@kernel
def _is_new(window: Window, slot: int, field: int, given: int) -> bool:
    """Whether no normal record has this value with the given one, and few bring a new one."""
    tree, alike, once, twice, thrice = window.tree, 0, 0, 0, 0
    span = min(window.seq, window.size) + 1
    for other in _others(window):
        if _shares(window, slot, other, field):
            alike += 1
            if _shares(window, slot, other, given):
                if tree.tags[other] & (VOUCHES if given == NONE else VOUCHES | SUSPECT):
                    return False
                part = 1 << (32 * (window.seq - tree.keys[other]) // span & 31)
                once, twice, thrice = once | part, twice | once & part, thrice | twice & part
    if _is_steady(once, once & ~thrice):
        return False
    among, singles, _ = tally(window, slot, field, given)
    if given == NONE:
        return among >= _FEWEST_OF_A_VALUE and singles <= _NEW_VALUE_SHARE * among
    expected = among * alike / min(tree.count[tree.root], _SCANNED)
    return bool(expected >= _EXPECTED_PAIRS and singles + 1 <= _NEW_PAIR_SHARE * among)


@kernel
def _is_steady(parts: int, thin_parts: int) -> bool:
    """Of the window's 32 parts, as bits: in most, or here and there all along. Bursts are not."""
    count, is_all_along = 0, True
    for part in range(32):
        count += parts >> part & 1
    for quarter in range(4):
        is_all_along &= thin_parts >> 8 * quarter & 255 != 0
    return is_all_along or count > _STEADY_PARTS


@kernel
def tally(window: Window, slot: int, field: int, given: int) -> tuple[int, int, int]:
    """Of the other records with the given value: how many, how many whose `field` is the only one
    of its kind, and the slot of one that has the commonest."""
    examples, counts = window.tree.found, window.tree.weights
    among = kinds = 0
    for other in _others(window):
        if _shares(window, slot, other, given) and window.tree.points[other, field]:
            among, kind = among + 1, 0
            while kind < kinds and not _shares(window, other, examples[kind], field):
                kind += 1
            if kind == _MOST_VALUES:
                return among, among, int(examples[0])
            if kind == kinds:
                examples[kind], counts[kind], kinds = other, 0, kinds + 1
            counts[kind] += 1
    singles = rare = commonest = 0
    for kind in range(kinds):
        singles += counts[kind] == 1 and not _shares(window, slot, examples[kind], field)
        rare += 1 < counts[kind] <= _RARE
        commonest = kind if counts[kind] > counts[commonest] else commonest
    singles = singles if _STRAYS * rare >= singles else (singles + _STRAYS - 1) // _STRAYS
    return among, singles, examples[commonest] if kinds else slot


@kernel
def range_for(
    window: Window, slot: int, number: int, given: int
) -> tuple[int, float, float, float]:
    """The count, least, mean and greatest of a coordinate, in normal records with the given value.

    It stops once the range holds the record's own.
    """
    points, own = window.tree.points, window.tree.points[slot, number]
    count, least, total, most = 0, np.inf, 0.0, -np.inf
    for other in _others(window):
        if _shares(window, slot, other, given) and window.tree.tags[other] & VOUCHES:
            count, total = count + 1, total + points[other, number]
            least, most = min(least, points[other, number]), max(most, points[other, number])
            if least <= own <= most:
                break
    return count, least, total / max(count, 1), most


@kernel
def _beyond_range(window: Window, slot: int, number: int, given: int) -> float:
    count, least, _, most = range_for(window, slot, number, given)
    if count < _FEWEST_OF_A_VALUE:
        return 0.0
    axis: Any = window.space.axes[number]
    own = window.tree.points[slot, number]
    # A number that has been the same so far may well be one that is seldom anything else.
    width = most - least or 1 + FAR * _FEWEST_OF_A_VALUE / count
    allowed = max(
        (_BEYOND_RANGE + _DOUBT / count) * width / math.sqrt(window.rules.sensitivity),
        2 * axis.step,
    )
    return np.float64(max(least - own, own - most) / allowed)
