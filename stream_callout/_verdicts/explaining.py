"""What every reason is made of, and the reason by distance for a test that has none of its own."""

import math
from typing import Any

import numpy as np

from .._jit.linking import kernel
from .._state.embedding import value_at
from .._state.events import ALL_RECORDS, BLANK_DIFFERENCE, ITSELF, NEARBY
from .._state.space import GLOBE, PLAIN, WORD
from .._state.window import INLIER, Window
from .._tree.distances import distance, gap_along, measure
from .._tree.tree import MANHATTAN, NONE, record_at
from .isolation import reach_around

_WIDEST_PART = 0.75  # of the way to an outlier that another test than its isolation has raised


@kernel
def reference_for(window: Window, slot: int, nearest: int) -> int:
    """Return the record to explain an outlier by.

    That is the nearest normal one, unless it is just as far out and was only let off. The
    difference from it would say nothing, so the nearest typical representative is taken.
    """
    tree, typical = window.tree, 1.0  # a score
    reach = reach_around(window, window.local[nearest])
    if window.score[nearest] <= typical or distance(tree, slot, nearest) > reach:
        return nearest
    root, least = tree.root, np.inf
    measure(tree, slot, root, tree.size[root], tree.distances)
    for i in range(tree.size[root]):
        other = record_at(tree, root, i)
        is_typical = tree.tags[other] == INLIER and window.score[other] <= typical
        if is_typical and tree.distances[i] < least:
            nearest, least = other, tree.distances[i]
    return nearest


@kernel
def erase(rows: Any) -> None:
    for rank in range(len(rows)):
        rows[rank] = BLANK_DIFFERENCE[0]


@kernel
def keep_what_is_out(rows: Any) -> None:
    """Leave out the features that are in range. If all are, it is the ranges that say nothing."""
    kept = 0
    for row in rows:
        if row.feature != NONE and not row.low <= row.value <= row.high:
            rows[kept], kept = row, kept + 1
    if kept:
        erase(rows[kept:])
    else:
        for row in rows:
            row.low = row.high = np.nan


@kernel
def offer(rows: Any, candidate: int, part: float) -> None:
    """Keep the candidates with the largest parts, in `feature` and `share`."""
    for row in rows:
        if part > row.share:
            part, row.share = row.share, part
            candidate, row.feature = row.feature, candidate


@kernel
def fill(window: Window, slot: int, coordinate: int, row: Any, expected: float) -> None:
    row.feature = window.space.source[coordinate]
    row.value, row.expected = window.values[slot, row.feature], expected
    row.low = row.high = row.change = np.nan
    row.context, row.aspect, row.given = ALL_RECORDS, ITSELF, NONE
    if coordinate < window.space.numbers and row.value < WORD:
        row.change = row.value - expected


@kernel
def explain_distance(window: Window, slot: int, reference: int, rows: Any) -> None:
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
        fill(window, slot, i, row, _value_of(window, reference, i))
        row.share /= total
        if i < space.numbers:
            is_local &= _set_range(window, slot, reference, i, row, is_local)


@kernel
def explain_by_centre(window: Window, slot: int, rows: Any) -> None:
    """Explain a record that passes its tests by how it differs from the most central one.

    Its nearest neighbour would hardly differ, and it has broken no range.
    """
    tree, central = window.tree, NONE
    for other in range(len(tree.keys)):
        is_lower = central == NONE or window.score[other] < window.score[central]
        if is_lower and tree.tags[other] == INLIER and tree.leaf_of[other] != NONE:
            central = other
    if central not in (NONE, slot):
        erase(rows)
        explain_distance(window, slot, central, rows)
        for row in rows:
            row.low, row.high, row.context = np.nan, np.nan, ALL_RECORDS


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
