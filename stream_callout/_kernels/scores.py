"""What the tree says about one record: the paper's measures, and the distance to the bulk."""

import numpy as np

from .distances import measure, next_nearest, padded
from .linking import kernel
from .lowering import bits, from_bits
from .search import ANY_TAG, search
from .tree import NONE, Tree

NEIGHBOURS = 3
BULK_SHARE = 0.1
# The bulk is measured on the first level of the tree that has this many entries.
_ENOUGH_ENTRIES = 24
_PRECISION = 1 << 16  # in units of a float's last bit: under 1%


@kernel
def overall_distances(tree: Tree, slot: int, leaf: int) -> float:
    """The paper's overall score: closest root object times foreign representative.

    Neither is the record itself, nor the second that of its own leaf. Where the leaf has no
    sibling, the nearest ancestor that has one is asked; where none has, the first counts twice.
    """
    root, distances = tree.root, tree.distances
    measure(tree, slot, root, tree.size[root], distances)
    nearest = next_nearest(distances, tree.size[root], NONE)
    if tree.entries[root, nearest] == slot:
        if tree.size[root] == 1:
            return 0.0
        nearest = next_nearest(distances, tree.size[root], nearest)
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
    return to_root * np.float64(distances[next_nearest(distances, tree.size[parent], NONE)])


@kernel
def neighbour_distance(tree: Tree, slot: int) -> float:
    """To the nearest record of its leaf; for one that is alone there, or in none, of the tree."""
    leaf = tree.leaf_of[slot]
    if leaf != NONE and tree.size[leaf] > 1:
        return np.float64(tree.link_distances[leaf, tree.position[slot]])
    return np.float64(tree.found_distances[0]) if search(tree, slot, 1, np.inf, ANY_TAG) else 0.0


@kernel
def mean_of_nearest(tree: Tree, slot: int, tags: int) -> float:
    """The mean distance to the nearest few records with one of `tags`. They stay in `found`."""
    hits, total = search(tree, slot, NEIGHBOURS, np.inf, tags), 0.0
    for i in range(NEIGHBOURS):
        if i < hits:
            total += tree.found_distances[i]
        else:
            tree.found[i] = tree.found[0] if hits else NONE
    return total / max(hits, 1)


@kernel
def spacing_in_leaf(tree: Tree, slot: int, leaf: int) -> float:
    """`mean_of_nearest` as far as a surveyed leaf can tell: never less, and mostly the same."""
    size, distances = tree.size[leaf], tree.leaf_distances
    if size <= NEIGHBOURS:
        return mean_of_nearest(tree, slot, ANY_TAG)
    hits, total, nearest = 0, 0.0, NONE
    while hits < NEIGHBOURS:
        nearest = next_nearest(distances, size, nearest)
        if tree.entries[leaf, nearest] != slot:
            tree.found[hits] = tree.entries[leaf, nearest]
            total += distances[nearest]
            hits += 1
    return total / NEIGHBOURS


@kernel
def distance_to_bulk(tree: Tree, slot: int) -> float:
    """The mean distance to the nearest tenth of the records, after a descent.

    Each subtree counts as its representative, weighted by its size.
    """
    count = _gather_level(tree, slot)
    reaches, weights = tree.reaches, tree.weights
    wanted = max(1, int(BULK_SHARE * tree.count[tree.root]))
    low, high = np.int32(bits(np.float32(np.inf))), np.int32(0)
    for i in range(count):
        low, high = min(low, bits(reaches[i])), max(high, bits(reaches[i]))
    for i in range(count, padded(count)):
        reaches[i] = np.inf

    # Bisect for the radius that holds them: counting vectorises, and sorting does not.
    while high - low > _PRECISION:
        middle, inside = np.int32(low + (high - low) // 2), np.int32(0)
        for i in range(padded(count)):
            inside = np.int32(inside + (weights[i] if bits(reaches[i]) <= middle else 0))
        low, high = (low, middle) if inside >= wanted else (middle, high)
    total, missing = 0.0, wanted
    for i in range(count):
        weight = weights[i] if bits(reaches[i]) < low else 0
        total += weight * np.float64(reaches[i])
        missing -= weight
    return (total + missing * np.float64(from_bits(low))) / wanted if count else 0.0


@kernel
def _gather_level(tree: Tree, slot: int) -> int:
    """Fill `reaches` and `weights` with the entries of one level, and return their number."""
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
        reaches, weights, is_leaf = tree.reaches[count:], tree.weights[count:], not tree.level[node]
        for i in range(size):
            reaches[i], weights[i] = distances[i], 1 if is_leaf else counts[links[i]]
        count += size
    return count
