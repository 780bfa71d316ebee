"""What the tree says about one record: the paper's measures, and the distance to the bulk."""

import numpy as np

from .._jit.bundle import Singles
from .._jit.linking import kernel
from .._jit.lowering import bits, from_bits
from .._jit.simd import (
    LANES,
    filled,
    greater,
    least_lane,
    lesser,
    read,
    sum_of_lanes,
    where_at_most,
    write,
)
from .distances import least_of, measure, nearest_of
from .scratch import Scratch
from .search import ANY_TAG, EXACT, search
from .tree import NONE, Tree, record_at

BULK_SHARE = 0.1
# The bulk is measured on the first level of the tree that has this many entries.
_ENOUGH_ENTRIES = 24
_PRECISION = 1 << 17  # in units of a float's last bit: about 1%


@kernel
def overall_distances(tree: Tree, slot: int, leaf: int) -> float:
    """Return the paper's overall score: closest root object times foreign representative.

    Neither is the record itself, nor the second that of its own leaf. Where the leaf has no
    sibling, the nearest ancestor that has one is asked; where none has, the first counts twice.
    """
    root, distances = tree.root, tree.distances
    measure(tree, slot, root, tree.size[root], distances)
    nearest = nearest_of(distances, tree.size[root])
    if record_at(tree, root, nearest) == slot:
        if tree.size[root] == 1:
            return 0.0
        distances[nearest] = np.inf
        nearest = nearest_of(distances, tree.size[root])
    to_root = np.float64(distances[nearest])
    if leaf == root:
        return to_root * to_root

    node = leaf
    while tree.size[tree.parent[node]] == 1:
        node = tree.parent[node]
    parent = tree.parent[node]
    if parent != root:
        measure(tree, slot, parent, tree.size[parent], distances)
    distances[tree.place[node]] = np.inf
    return to_root * np.float64(distances[nearest_of(distances, tree.size[parent])])


@kernel
def neighbour_distance(tree: Tree, slot: int, scratch: Scratch) -> float:
    """Return the distance to the nearest record of its leaf, or if there is none, of the tree."""
    leaf = tree.leaf_of[slot]
    if leaf != NONE and tree.size[leaf] > 1:
        measure(tree, slot, leaf, tree.size[leaf], tree.distances)
        tree.distances[tree.position[slot]] = np.inf
        return np.float64(least_of(tree.distances, tree.size[leaf]))
    found = search(tree, slot, 1, np.inf, ANY_TAG, EXACT, scratch)
    return np.float64(found.distances[0]) if len(found.slots) else 0.0


@kernel
def distance_to_bulk(tree: Tree, slot: int, scratch: Scratch) -> float:
    """Return the mean distance to the nearest tenth of the records, after a descent.

    Each subtree counts as its representative, weighted by its size.
    """
    reaches, weights = scratch.distances, scratch.numbers
    count = _gather_level(tree, slot, reaches, weights)
    if not count:
        return 0.0
    wanted = max(1, int(BULK_SHARE * tree.count[tree.root]))
    write(reaches, count, reaches[0])
    write(weights, count, 0)
    nearest, farthest = filled(np.inf), filled(0)
    for start in range(0, count, LANES):
        nearest = lesser(nearest, read(reaches, start))
        farthest = greater(farthest, read(reaches, start))

    # Narrow down the radius that holds them: counting vectorises, and sorting does not.
    low, high = bits(least_lane(nearest)), bits(abs(least_lane(filled(0) - farthest)))
    while high - low > _PRECISION:
        quarter, too_small = (high - low + 3) >> 2, 0
        for part in range(1, 4):  # the processor does these three at once
            too_small += _weight_within(scratch, count, low + part * quarter) < wanted
        low += too_small * quarter
        high = low + quarter

    # The mean is that radius, less what the nearer ones fall short of it.
    radius, short = from_bits(np.int32(low)), filled(0)
    for start in range(0, count, LANES):
        short = short + read(weights, start) * greater(0, filled(radius) - read(reaches, start))
    return max(0.0, np.float64(radius) - np.float64(sum_of_lanes(short)) / wanted)


@kernel
def _weight_within(scratch: Scratch, count: int, radius_bits: int) -> float:
    radius, inside = from_bits(np.int32(radius_bits)), filled(0)
    for start in range(0, count, LANES):
        weight = read(scratch.numbers, start)
        inside = inside + where_at_most(read(scratch.distances, start), radius, weight, 0)
    return np.float64(sum_of_lanes(inside))


@kernel
def _gather_level(tree: Tree, slot: int, reaches: Singles, weights: Singles) -> int:
    """Write the distance and the size of each entry of one level, and count them."""
    nodes, start, end = tree.stack, 0, 1
    nodes[0] = tree.root
    entries = tree.size[tree.root]
    while entries < _ENOUGH_ENTRIES and tree.level[nodes[start]]:
        below, entries = end, 0
        for index in range(start, below):
            for i in range(tree.size[nodes[index]]):
                nodes[end] = tree.entries[nodes[index], i]
                entries += tree.size[nodes[end]]
                end += 1
        start = below

    count = 0
    for index in range(start, end):
        node, distances = nodes[index], tree.root_distances
        size, children, counts = tree.size[node], tree.entries[node], tree.count
        if node != tree.root:
            distances = tree.distances
            measure(tree, slot, node, size, distances)
        own_reaches, own_weights, is_leaf = reaches[count:], weights[count:], not tree.level[node]
        for i in range(size):
            own_reaches[i], own_weights[i] = distances[i], 1 if is_leaf else counts[children[i]]
        count += size
    return count
