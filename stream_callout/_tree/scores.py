"""What the tree says about one record: the paper's measures, and the distance to the bulk."""

import numpy as np

from .._jit.lanes import (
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
from .._jit.linking import kernel
from .._jit.lowering import bits, from_bits
from .distances import measure, nearest_of
from .search import ANY_TAG, search
from .tree import NONE, Tree

NEIGHBOURS = 3
BULK_SHARE = 0.1
# The bulk is measured on the first level of the tree that has this many entries.
_ENOUGH_ENTRIES = 24
_PRECISION = 1 << 17  # in units of a float's last bit: about 1%


@kernel
def overall_distances(tree: Tree, slot: int, leaf: int) -> float:
    """The paper's overall score: closest root object times foreign representative.

    Neither is the record itself, nor the second that of its own leaf. Where the leaf has no
    sibling, the nearest ancestor that has one is asked; where none has, the first counts twice.
    """
    root, distances = tree.root, tree.distances
    measure(tree, slot, root, tree.size[root], distances)
    nearest = nearest_of(distances, tree.size[root])
    if tree.entries[root, nearest] == slot:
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
def neighbour_distance(tree: Tree, slot: int) -> float:
    """To the nearest record of its leaf; for one that is alone there, or in none, of the tree."""
    leaf = tree.leaf_of[slot]
    if leaf != NONE and tree.size[leaf] > 1:
        return np.float64(tree.link_distances[leaf, tree.position[slot]])
    return np.float64(tree.found_distances[0]) if search(tree, slot, 1, np.inf, ANY_TAG) else 0.0


@kernel
def mean_of_nearest(tree: Tree, slot: int, tags: int, listed: int) -> float:
    """The mean distance to the nearest few with one of `tags`. `found` gets the `listed` nearest.

    Where there are too few, the nearest stands in for the rest.
    """
    hits, total = search(tree, slot, listed, np.inf, tags), 0.0
    for i in range(min(hits, NEIGHBOURS)):
        total += tree.found_distances[i]
    for i in range(hits, listed):
        tree.found[i] = tree.found[0] if hits else NONE
    return total / max(min(hits, NEIGHBOURS), 1)


@kernel
def rough_mean_of_nearest(tree: Tree, slot: int, tags: int, listed: int) -> float:
    """Never less than `mean_of_nearest`, seldom more, and many times as quick in a large tree."""
    tree.rough += 1
    mean = mean_of_nearest(tree, slot, tags, listed)
    tree.rough -= 1
    return mean


@kernel
def spacing_in_leaf(tree: Tree, slot: int, leaf: int, listed: int) -> float:
    """`mean_of_nearest` as far as a surveyed leaf can tell: never less, and mostly the same."""
    size, distances = tree.size[leaf], tree.distances
    if size <= NEIGHBOURS:
        return mean_of_nearest(tree, slot, ANY_TAG, listed)
    for start in range(0, size, LANES):
        write(distances, start, read(tree.leaf_distances, start))
    if tree.leaf_of[slot] == leaf:
        distances[tree.position[slot]] = np.inf
    total = 0.0
    for i in range(listed):
        nearest = nearest_of(distances, size)
        tree.found[i] = tree.entries[leaf, nearest]
        total += distances[nearest] if i < NEIGHBOURS else 0.0
        distances[nearest] = np.inf
    return total / NEIGHBOURS


@kernel
def distance_to_bulk(tree: Tree, slot: int) -> float:
    """The mean distance to the nearest tenth of the records, after a descent.

    Each subtree counts as its representative, weighted by its size.
    """
    count = _gather_level(tree, slot)
    reaches, weights = tree.found_distances, tree.weights
    if not count:
        return 0.0
    wanted = max(1, int(BULK_SHARE * tree.count[tree.root]))
    write(reaches, count, reaches[0])
    write(weights, count, 0)
    nearest, farthest = filled(np.inf), filled(0)
    for start in range(0, count, LANES):
        nearest = lesser(nearest, read(reaches, start))
        farthest = greater(farthest, read(reaches, start))

    # Bisect for the radius that holds them: counting vectorises, and sorting does not.
    low, high = bits(least_lane(nearest)), bits(abs(least_lane(filled(0) - farthest)))
    while high - low > _PRECISION:
        middle, inside = np.int32((low + high) >> 1), filled(0)
        for start in range(0, count, LANES):
            weight = read(weights, start)
            inside = inside + where_at_most(read(reaches, start), from_bits(middle), weight, 0)
        enough = sum_of_lanes(inside) >= wanted
        low, high = low if enough else middle, middle if enough else high

    # The mean is that radius, less what the nearer ones fall short of it.
    radius, short = from_bits(low), filled(0)
    for start in range(0, count, LANES):
        short = short + read(weights, start) * greater(0, filled(radius) - read(reaches, start))
    return max(0.0, np.float64(radius) - np.float64(sum_of_lanes(short)) / wanted)


@kernel
def _gather_level(tree: Tree, slot: int) -> int:
    """Put the entries of one level in `found_distances` and `weights`, and count them."""
    nodes, start, end = tree.stack, 0, 1
    nodes[0] = tree.root
    entries = tree.size[tree.root]
    while entries < _ENOUGH_ENTRIES and tree.level[nodes[start]]:
        below, entries = end, 0
        for index in range(start, below):
            for i in range(tree.size[nodes[index]]):
                nodes[end] = tree.links[nodes[index], i]
                entries += tree.size[nodes[end]]
                end += 1
        start = below

    count = 0
    for index in range(start, end):
        node, distances = nodes[index], tree.root_distances
        size, links, counts = tree.size[node], tree.links[node], tree.count
        if node != tree.root:
            distances = tree.distances
            measure(tree, slot, node, size, distances)
        reaches, weights, is_leaf = (
            tree.found_distances[count:],
            tree.weights[count:],
            not tree.level[node],
        )
        for i in range(size):
            reaches[i], weights[i] = distances[i], 1 if is_leaf else counts[links[i]]
        count += size
    return count
