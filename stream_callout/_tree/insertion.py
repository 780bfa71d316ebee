"""Inserts a record: `descend` and `survey_leaf` only look, and `attach` then changes the tree."""

from .._jit.linking import kernel
from .distances import distance, measure, nearest_of
from .nodes import put
from .split import split
from .tree import NONE, Tree


@kernel
def descend(tree: Tree, slot: int) -> int:
    """Follow the nearest representatives to a leaf. Fills `root_distances` and `path`."""
    node, distances = tree.root, tree.root_distances
    if tree.level[node] == 0:
        measure(tree, slot, node, tree.size[node], distances)
        tree.path[0] = distance(tree, slot, tree.representative[node]) if tree.size[node] else 0
    while tree.level[node]:
        measure(tree, slot, node, tree.size[node], distances)
        nearest = nearest_of(distances, tree.size[node])
        node = tree.entries[node, nearest]
        tree.path[tree.level[node]] = distances[nearest]
        distances = tree.distances
    return node


@kernel
def survey_leaf(tree: Tree, slot: int, leaf: int) -> None:
    measure(tree, slot, leaf, tree.size[leaf], tree.leaf_distances)


@kernel
def attach(tree: Tree, slot: int, leaf: int) -> None:
    """Add a record to the leaf that it descended to."""
    size = tree.size[leaf]
    put(tree, leaf, size, slot)
    tree.offsets[slot] = tree.path[0]
    if size == 0:
        tree.representative[leaf], tree.radius[leaf] = slot, 0
    tree.size[leaf] = size + 1

    node = leaf
    while node != NONE:
        tree.count[node] += 1
        if node != tree.root or node == leaf:
            tree.radius[node] = max(tree.radius[node], tree.path[tree.level[node]])
        node = tree.parent[node]
    node = leaf
    while tree.size[node] > tree.capacity:
        split(tree, node)
        node = tree.parent[node]
