"""Names the features that make a record an outlier, each with the range that would be normal."""

import math
from typing import Any

import numpy as np

from .._jit.linking import kernel
from .._state.embedding import value_at
from .._state.events import ALL_RECORDS, CATEGORY, ITSELF, NEARBY, RELATED, UNSEEN
from .._state.space import GLOBE, PLAIN, WORD
from .._state.window import Window
from .._tree.distances import distance, gap_along
from .._tree.tree import MANHATTAN, NONE
from .categories import range_for, usual_record, worst_novelty
from .fences import fenced_value, worst_breach
from .gross import size_of
from .rule import reach_around
from .tails import START, THRESHOLD

_FAR_OUTSIDE = 0.25  # widths beyond its range, a value says more than the relation that it breaks
_WIDEST_PART = 0.75  # of the way to an outlier that another test than its isolation has raised
_PART_OF_A_RELATION = 0.1  # of its lead's weight; regression leaves a little on any feature


@kernel
def explain(window: Window, slot: int, nearest: int, reference: int, rows: Any) -> None:
    """Fill the `rows` of an event, by what it breaks or else by how it differs from `reference`."""
    novelty, odd, given = worst_novelty(window, slot, nearest)
    _, fence = worst_breach(window, slot)
    is_relation = fence >= window.space.numbers
    if novelty and (odd >= window.space.numbers or fence == NONE or is_relation):
        _explain_novelty(window, slot, odd, given, rows[0])
    elif is_relation and size_of(window, slot, False) < _FAR_OUTSIDE:
        _explain_relation(window, slot, fence, rows)
    else:
        _explain_distance(window, slot, reference, rows)
    for row in rows:
        if row.feature != NONE and window.least[row.feature] >= 0:  # as amounts never are negative
            row.expected = max(row.expected, 0.0)
            row.low, row.high = 0.0 if row.low < 0 else row.low, 0.0 if row.high < 0 else row.high


@kernel
def offer(rows: Any, candidate: int, part: float) -> None:
    """Keep the candidates with the largest parts, in `feature` and `share`."""
    for row in rows:
        if part > row.share:
            part, row.share = row.share, part
            candidate, row.feature = row.feature, candidate


@kernel
def _fill(window: Window, slot: int, coordinate: int, row: Any, expected: float) -> None:
    row.feature = window.space.source[coordinate]
    row.value, row.expected = window.values[slot, row.feature], expected
    row.low = row.high = row.change = np.nan
    row.context, row.aspect, row.given = ALL_RECORDS, ITSELF, NONE
    if coordinate < window.space.numbers and row.value < WORD:
        row.change = row.value - expected


@kernel
def _explain_novelty(window: Window, slot: int, odd: int, given: int, row: Any) -> None:
    space = window.space
    if odd >= space.numbers:
        usual = usual_record(window, slot, odd, given)
        _fill(window, slot, odd, row, window.values[usual, space.source[odd]])
    else:
        least, mean, most = range_for(window, slot, odd, given)
        _fill(window, slot, odd, row, value_at(space, odd, mean))
        row.low, row.high = value_at(space, odd, least), value_at(space, odd, most)
    row.share, row.context = 1.0, UNSEEN
    if given != NONE:
        row.context, row.given = CATEGORY, space.source[given]
        row.given_value = window.values[slot, row.given]


@kernel
def _explain_relation(window: Window, slot: int, fence_row: int, rows: Any) -> None:
    """Any of its features may be the wrong one. Each gets the value that would mend it."""
    space, tails = window.space, window.fences.tails
    down, up = tails[2 * fence_row], tails[2 * fence_row + 1]
    on_values = window.fences.on_values[fence_row - space.numbers]
    weights, total = window.fences.relations[fence_row - space.numbers], 0.0
    for i, feature in enumerate(space.source[: space.numbers]):
        width = window.most[feature] - window.least[feature] if on_values else 1.0
        total += (weights[i] * width) ** 2
        offer(rows, i, (weights[i] * width) ** 2)
    residual, lead = fenced_value(window, slot, fence_row), rows[0].share
    for row in rows:
        i = row.feature
        if i == NONE or row.share < _PART_OF_A_RELATION**2 * lead:
            row.feature = NONE
            continue
        _fill(
            window,
            slot,
            i,
            row,
            _mended(window, slot, fence_row, i, residual - (up[START] - down[START]) / 2),
        )
        first = _mended(window, slot, fence_row, i, residual + down[THRESHOLD])
        second = _mended(window, slot, fence_row, i, residual - up[THRESHOLD])
        row.low, row.high = min(first, second), max(first, second)
        row.share, row.context = row.share / total, RELATED


@kernel
def _mended(window: Window, slot: int, fence_row: int, i: int, surplus: float) -> float:
    space = window.space
    change = surplus / window.fences.relations[fence_row - space.numbers, i]
    if window.fences.on_values[fence_row - space.numbers]:
        return np.float64(window.values[slot, space.source[i]] - change)
    return value_at(space, i, window.tree.points[slot, i] - change)


@kernel
def _explain_distance(window: Window, slot: int, reference: int, rows: Any) -> None:
    """Explain by the largest shares of the distance.

    A category is named only if it has the largest.
    """
    space, total, numbers = window.space, 0.0, 0.0
    for i in range(len(space.source)):
        gap = _gap(window, slot, reference, i)
        part = gap if window.tree.metric == MANHATTAN else gap * gap
        total, numbers = total + part, max(numbers, part if i < space.numbers else 0.0)
        if i < space.numbers or part > numbers:
            offer(rows, i, part)
    is_local = True  # until a value is outside those of all normal records, which says it all
    for row in rows:
        i = row.feature
        if i == NONE:
            break
        _fill(window, slot, i, row, _value_of(window, reference, i))
        row.share /= total
        if i < space.numbers:
            is_local &= _set_range(window, slot, reference, i, row, is_local)


@kernel
def _gap(window: Window, slot: int, other: int, i: int) -> float:
    source, values = window.space.source, window.values[slot]
    if math.isnan(values[source[i]]) or math.isnan(_value_of(window, other, i)):
        return 0.0
    if window.space.shape != GLOBE:
        return np.float64(gap_along(window.tree, slot, other, i))
    degrees = (values[source[i]] - window.values[other, source[i]] + 180) % 360 - 180
    return np.float64(abs(degrees) * (math.cos(math.radians(values[source[0]])) if i else 1.0))


@kernel
def _value_of(window: Window, slot: int, i: int) -> float:
    """Return a record's value, or if it has none the centre, which is where its point lies."""
    space = window.space
    value = window.values[slot, space.source[i]]
    lies_on_centre = math.isnan(value) and space.shape == PLAIN and i < space.numbers
    return value_at(space, i, 0.0) if lies_on_centre else np.float64(value)


@kernel
def _set_range(window: Window, slot: int, reference: int, i: int, row: Any, is_local: bool) -> bool:
    """Set the range of all normal records, or what is normal beside `reference`.

    Returns whether it set the second.
    """
    space, least, most = window.space, window.least[row.feature], window.most[row.feature]
    if least > most or row.expected >= WORD:
        return False
    row.low, row.high = min(least, row.expected), max(most, row.expected)
    is_local = is_local and space.shape == PLAIN and row.low <= row.value <= row.high
    if is_local:
        # Each feature gets its part of the reach, so that with all in range the record is normal.
        tree, reach = window.tree, reach_around(window, window.local[reference])
        part = min(reach / np.float64(distance(tree, slot, reference)), _WIDEST_PART)
        middle, half = tree.points[reference, i], part * gap_along(tree, slot, reference, i)
        row.low = min(max(row.low, value_at(space, i, middle - half)), row.expected)
        row.high = max(min(row.high, value_at(space, i, middle + half)), row.expected)
        row.context = NEARBY
    return is_local
