"""The edits to one node that insertion and removal are made of."""

import numpy as np

from .._jit.linking import kernel
from .distances import is_compact, measure
from .tree import NONE, Tree


@kernel
def lacks_nodes(tree: Tree) -> bool:
    """Return whether an insert that split every level would run out of nodes."""
    return bool(tree.nodes + tree.level[tree.root] + 2 > len(tree.level))


@kernel
def open_node(tree: Tree, level: int) -> int:
    node = tree.free_node
    if node == NONE:
        node = tree.fresh_node
        tree.fresh_node += 1
    else:
        tree.free_node = tree.parent[node]
    tree.nodes += 1
    tree.level[node], tree.parent[node] = level, NONE
    tree.size[node] = tree.count[node] = 0
    return node


@kernel
def close_node(tree: Tree, node: int) -> None:
    tree.level[node], tree.parent[node] = NONE, tree.free_node
    tree.free_node = node
    tree.nodes -= 1


@kernel
def put(tree: Tree, node: int, i: int, slot: int, link: int) -> None:
    """Write entry `i` of a node, and tell the record or the child where it is."""
    if not is_compact(tree):
        block, point = tree.blocks[node], tree.points[slot]
        for feature in range(len(block)):
            block[feature, i] = point[feature]
    tree.entries[node, i], tree.links[node, i] = slot, link
    if tree.level[node] == 0:
        tree.leaf_of[slot], tree.position[slot] = node, i
    else:
        tree.parent[link], tree.place[link] = node, i


@kernel
def copy_entry(tree: Tree, source: int, i: int, target: int, j: int) -> None:
    put(tree, target, j, tree.entries[source, i], tree.links[source, i])


@kernel
def drop_entry(tree: Tree, node: int, i: int) -> None:
    last = tree.size[node] - 1
    if i != last:
        copy_entry(tree, node, last, node, i)
    tree.size[node] = last


@kernel
def set_representative(tree: Tree, node: int, slot: int) -> None:
    """Give a node a new representative, and likewise the ancestors that shared its old one."""
    old = tree.representative[node]
    while True:
        tree.representative[node] = slot
        size, distances = tree.size[node], tree.distances
        measure(tree, slot, node, size, distances)
        radius = np.float32(0)
        for i in range(size):
            if tree.level[node]:
                radius = max(radius, distances[i] + tree.radius[tree.links[node, i]])
            else:
                radius = max(radius, distances[i])
                tree.offsets[tree.entries[node, i]] = distances[i]
        tree.radius[node] = radius
        parent = tree.parent[node]
        if parent == NONE:
            return
        put(tree, parent, tree.place[node], slot, node)
        if tree.representative[parent] != old:
            return
        node = parent
