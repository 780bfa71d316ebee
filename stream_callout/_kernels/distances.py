"""Distances between records: the only kernels that know which metric is in use."""

import math
from typing import Any

import numpy as np

from .bundle import Singles
from .linking import kernel
from .lowering import bits, call_pointer
from .tree import ARC, CALLBACK, CHEBYSHEV, LANES, MANHATTAN, MATRIX, NONE, Tree

_NO_KEY = np.iinfo(np.int64).max
_POSITION = 0xFFFF


@kernel
def padded(count: int) -> int:
    return (count + LANES - 1) & -LANES


@kernel
def distance(tree: Tree, a: int, b: int) -> np.float32:
    """The distance between the records in two slots."""
    if tree.metric == CALLBACK:
        return np.float32(0 if a == b else call_pointer(tree.callback, a << 32 | b))
    if tree.metric == MATRIX:
        return np.float32(tree.points[a, b])
    total = np.float32(0)
    for feature in range(tree.points.shape[1]):
        gap = abs(tree.points[a, feature] - tree.points[b, feature])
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
def measure(tree: Tree, slot: int, node: int, count: int, out: Singles) -> None:
    """Write the distances from a record to a node's first `count` entries.

    A feature that the record lacks (NaN) is left out. Each lane adds its features in order, so
    the result does not depend on the width of the processor's vectors.
    """
    metric = tree.metric
    if metric >= MATRIX:
        for i in range(count):
            out[i] = distance(tree, slot, tree.entries[node, i])
        return
    point, block, lanes = tree.points[slot], tree.blocks[node], padded(count)
    for i in range(lanes):
        out[i] = 0
    for feature in range(len(point)):
        value, column = point[feature], block[feature]
        if math.isnan(value):
            continue
        if metric == MANHATTAN:
            for i in range(lanes):
                out[i] += abs(column[i] - value)
        elif metric == CHEBYSHEV:
            for i in range(lanes):
                out[i] = max(out[i], abs(column[i] - value))
        else:
            for i in range(lanes):
                gap = column[i] - value
                out[i] += gap * gap
    if metric not in (MANHATTAN, CHEBYSHEV):
        for i in range(lanes):
            out[i] = np.sqrt(out[i])
    if metric == ARC:
        for i in range(count):
            out[i] = _arc(out[i])


@kernel
def _arc(chord: np.float32) -> np.float32:
    """The angle between two points of the unit sphere."""
    return np.float32(2 * math.asin(min(1.0, float(chord) / 2)))


@kernel
def next_nearest(distances: Singles, count: int, previous: int) -> int:
    """The position of the smallest distance after that at `previous` (or NONE) in sorted order."""
    floor = NONE if previous == NONE else np.int64(bits(distances[previous])) << 16 | previous
    best: Any = _NO_KEY
    for i in range(padded(count)):
        key = np.int64(bits(distances[i])) << 16 | i
        best = min(best, key if (key > floor) & (i < count) else _NO_KEY)
    return int(best & _POSITION)
