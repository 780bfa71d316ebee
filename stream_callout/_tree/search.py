"""Exact nearest-neighbour and range search."""

import numpy as np

from .._jit.lanes import LANES, at_most, lowest_bit, read
from .._jit.linking import kernel
from .distances import distance, measure
from .tree import CALLBACK, Tree

ALL = 0  # as `k`: every record in range
ANY_TAG = -1
# Rounded distances obey the triangle inequality only nearly.
_SLACK = 1e-3
_FINITE = 3e38  # leaves out the padding


@kernel
def search(tree: Tree, slot: int, k: int, limit: float, tags: int) -> int:
    """Find the `k` nearest other records that are within `limit` and have one of `tags`.

    Returns how many there are. They are in `found` and `found_distances`: nearest first, unless
    `k` is ALL.
    """
    stack, bounds, distances = tree.stack, tree.stack_bounds, tree.distances
    stack[0], bounds[0] = tree.root, 0
    depth, hits = 1, 0
    while depth:
        depth -= 1
        node = stack[depth]
        if max(bounds[depth], 0) > limit:
            continue
        size = tree.size[node]
        if tree.metric == CALLBACK and not tree.level[node]:
            _measure_candidates(tree, slot, node, limit, tags)
        else:
            measure(tree, slot, node, size, distances)
        if tree.level[node]:
            depth = _push_children(tree, node, depth, limit)
            continue
        for start in range(0, size, LANES):
            in_range = at_most(read(distances, start), min(limit, _FINITE))
            while in_range:
                i, in_range = start + lowest_bit(in_range), in_range & in_range - 1
                other = tree.entries[node, i]
                if distances[i] <= limit and other != slot and tree.tags[other] & tags:
                    hits = _admit(tree, other, distances[i], hits, k)
                    if hits == k:  # only nearer ones matter now, so duplicates end the search
                        limit = tree.found_distances[k - 1] * (1 - 1e-12) - 1e-300
    return hits


@kernel
def _measure_candidates(tree: Tree, slot: int, leaf: int, limit: float, tags: int) -> None:
    """Like `measure`, but spares a Python function the records that cannot be hits."""
    size, distances = tree.size[leaf], tree.distances
    centre = distance(tree, slot, tree.representative[leaf]) if size else np.float32(0)
    for i in range(len(distances)):
        other, offset = tree.entries[leaf, i], tree.offsets[leaf, i]
        bound = abs(centre - offset) - _SLACK * (centre + offset)
        is_candidate = i < size and bound <= limit and tree.tags[other] & tags != 0
        distances[i] = distance(tree, slot, other) if is_candidate else np.inf


@kernel
def _admit(tree: Tree, slot: int, gap: float, hits: int, k: int) -> int:
    found, distances = tree.found, tree.found_distances
    last = i = hits if k == ALL else min(hits, k - 1)
    while k != ALL and i and distances[i - 1] > gap:
        found[i], distances[i] = found[i - 1], distances[i - 1]
        i -= 1
    found[i], distances[i] = slot, gap
    return last + 1


@kernel
def _push_children(tree: Tree, node: int, depth: int, limit: float) -> int:
    """Stack the children that may hold a record in range, with the nearest on top."""
    stack, bounds, distances = tree.stack, tree.stack_bounds, tree.distances
    top, nearest = -1, 0
    for i in range(tree.size[node]):
        child = tree.links[node, i]
        bound = distances[i] * (1 - _SLACK) - tree.radius[child] * (1 + _SLACK)
        if bound <= limit:
            if top < 0 or distances[i] < distances[nearest]:
                top, nearest = depth, i
            stack[depth], bounds[depth] = child, bound
            depth += 1
    if top >= 0:
        stack[top], stack[depth - 1] = stack[depth - 1], stack[top]
        bounds[top], bounds[depth - 1] = bounds[depth - 1], bounds[top]
    return depth
