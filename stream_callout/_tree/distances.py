"""Distances between records: the only kernels that know which metric is in use.

A category's coordinate is the weight of its value, and no two values have the same. Unequal values
are the sum of their weights apart, which is a metric for any weights.
"""

import math

import numpy as np

from .._jit.bundle import Singles
from .._jit.linking import kernel
from .._jit.lowering import call_pointer
from .._jit.simd import (
    LANES,
    at_most,
    filled,
    first_lanes,
    greater,
    least_lane,
    lesser,
    lowest_bit,
    magnitude,
    read,
    square_root,
    where_at_most,
    write,
)
from .tree import ARC, CALLBACK, CHEBYSHEV, MANHATTAN, MATRIX, Tree, record_at

ASK_AGAIN = -1.0  # from a distance function that was interrupted


@kernel
def distance(tree: Tree, a: int, b: int) -> np.float32:
    """Return the distance between the records in two slots."""
    if tree.metric == CALLBACK:
        measured = 0.0 if a == b else ASK_AGAIN
        while measured == ASK_AGAIN:
            measured = call_pointer(tree.callback, a << 32 | b)
        return np.float32(measured)
    if tree.metric == MATRIX:
        return np.float32(tree.points[a, b])
    total, width = np.float32(0), tree.points.shape[1]
    simple = 0 if tree.metric in (MANHATTAN, CHEBYSHEV) else width - tree.categories
    for feature in range(simple):
        gap = tree.points[a, feature] - tree.points[b, feature]
        total += gap * gap
    for feature in range(simple, width):
        gap = gap_along(tree, a, b, feature)
        if tree.metric == MANHATTAN:
            total += gap
        elif tree.metric == CHEBYSHEV:
            total = max(total, gap)
        else:
            total += gap * gap
    if tree.metric in (MANHATTAN, CHEBYSHEV):
        return total
    return _arc(np.sqrt(total)) if tree.metric == ARC else np.sqrt(total)


@kernel
def gap_along(tree: Tree, a: int, b: int, coordinate: int) -> np.float32:
    own, other = tree.points[a, coordinate], tree.points[b, coordinate]
    is_category = coordinate >= tree.points.shape[1] - tree.categories
    return np.float32(own + other if is_category and own != other else abs(own - other))


@kernel
def measure(tree: Tree, slot: int, node: int, count: int, out: Singles) -> None:
    """Write the distances from a record to a node's first `count` entries, padded with infinity.

    While `tree.partial` is set, a feature that the record lacks (NaN) is left out.
    """
    metric, point, block = tree.metric, tree.points[slot], tree.blocks[_block_of(tree, node, count)]
    numbers, is_euclidean = len(block) - tree.categories, metric not in (MANHATTAN, CHEBYSHEV)
    simple = numbers if is_euclidean and not tree.partial else 0
    for start in range(0, count, LANES):
        total = filled(0)
        for feature in range(simple):
            gap = read(block[feature], start) - filled(point[feature])
            total = total + gap * gap
        for feature in range(simple, len(block)):
            own, others = filled(point[feature]), read(block[feature], start)
            gap = greater(0, magnitude(others - own))
            if feature >= numbers:
                gap = where_at_most(gap, 0, 0, others + own)
            if metric == CHEBYSHEV:
                total = greater(total, gap)
            else:
                total = total + (gap * gap if is_euclidean else gap)
        total = square_root(total) if is_euclidean else total
        write(out, start, first_lanes(count - start, total, np.inf))
    if metric >= ARC:
        for i in range(count):
            other = record_at(tree, node, i)
            out[i] = _arc(out[i]) if metric == ARC else distance(tree, slot, other)


@kernel
def is_compact(tree: Tree) -> bool:
    return len(tree.blocks) == 1


@kernel
def _block_of(tree: Tree, node: int, count: int) -> int:
    """Return which block holds the points of a node's first `count` entries."""
    if not is_compact(tree):
        return node
    block, entries = tree.blocks[0], tree.entries[node]
    for feature in range(len(block)):
        row, column = block[feature], tree.points[:, feature]
        if tree.level[node]:  # as `record_at` does, but with the branch outside the loop
            for i in range(count):
                row[i] = column[np.uint32(tree.representative[np.uint32(entries[i])])]
        else:
            for i in range(count):
                row[i] = column[np.uint32(entries[i])]
    return 0


@kernel
def _arc(chord: np.float32) -> np.float32:
    """Return the angle between two points of the unit sphere."""
    return np.float32(2 * math.asin(min(1.0, float(chord) / 2)))


@kernel
def least_of(distances: Singles, count: int) -> np.float32:
    """Return the smallest of some padded distances. NaN does not count."""
    least = filled(np.inf)
    for start in range(0, count, LANES):
        least = lesser(least, read(distances, start))
    return np.float32(least_lane(least))


@kernel
def nearest_of(distances: Singles, count: int) -> int:
    """Return the position of `least_of`: the first, if there are several."""
    least, nearest = least_of(distances, count), 0
    for start in range((count - 1) & -LANES, -1, -LANES):
        ties = at_most(read(distances, start), least)
        nearest = start + lowest_bit(ties) if ties else nearest
    return nearest
