"""Nearest-neighbour and range search: exact, unless `tree.rough` is set."""

import numpy as np

from .._jit.lanes import LANES, at_most, lowest_bit, read
from .._jit.linking import kernel
from .distances import distance, measure, nearest_of
from .tree import CALLBACK, Tree

ALL = 0  # as `k`: every record in range
ANY_TAG = -1
# Rounded distances obey the triangle inequality only nearly.
_SLACK = 1e-3
_ROUGHNESS = 1.0  # half would be exact if they all were; in many dimensions that skips nothing
_ROUGH_LEAVES = 64  # about all that the default window has
_FINITE = 3e38  # leaves out the padding


@kernel
def search(tree: Tree, slot: int, k: int, limit: float, tags: int) -> int:
    """Find the `k` nearest other records that are within `limit` and have one of `tags`.

    Returns how many there are. They are in `found` and `found_distances`: nearest first, unless
    `k` is ALL.
    """
    stack, bounds, distances = tree.stack, tree.stack_bounds, tree.distances
    stack[0], bounds[0] = tree.root, 0
    depth, hits, leaves = 1, 0, 0
    while depth and not (tree.rough and hits and leaves > _ROUGH_LEAVES):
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
        leaves += 1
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
    """Stack the children that may hold a record in range, with the nearest on top.

    A rough search takes each record to be under its nearest representative, as most are.
    """
    stack, bounds, distances = tree.stack, tree.stack_bounds, tree.distances
    size, top = tree.size[node], -1
    nearest = nearest_of(distances, size)
    least = distances[nearest] if tree.rough else np.float32(np.inf)
    for i in range(size):
        child = tree.links[node, i]
        bound = distances[i] * (1 - _SLACK) - tree.radius[child] * (1 + _SLACK)
        bound = max(bound, (distances[i] - least) * _ROUGHNESS)
        stack[depth], bounds[depth] = child, bound
        top = depth if i == nearest and bound <= limit else top
        depth += bound <= limit
    if top >= 0:
        stack[top], stack[depth - 1] = stack[depth - 1], stack[top]
        bounds[top], bounds[depth - 1] = bounds[depth - 1], bounds[top]
    return depth
