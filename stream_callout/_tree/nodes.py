"""The edits to one node that insertion and removal are made of."""

import numpy as np

from .._jit.linking import kernel
from .distances import is_compact, measure
from .tree import NONE, Tree, record_at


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
def put(tree: Tree, node: int, i: int, entry: int) -> None:
    """Write entry `i` of a node, and tell the record or the child where it is."""
    tree.entries[node, i] = entry
    if tree.level[node] == 0:
        tree.leaf_of[entry], tree.position[entry] = node, i
    else:
        tree.parent[entry], tree.place[entry] = node, i
    if not is_compact(tree):
        block, point = tree.blocks[node], tree.points[record_at(tree, node, i)]
        for feature in range(len(block)):
            block[feature, i] = point[feature]


@kernel
def drop_entry(tree: Tree, node: int, i: int) -> None:
    last = tree.size[node] - 1
    if i != last:
        put(tree, node, i, tree.entries[node, last])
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
                radius = max(radius, distances[i] + tree.radius[tree.entries[node, i]])
            else:
                radius = max(radius, distances[i])
                tree.offsets[tree.entries[node, i]] = distances[i]
        tree.radius[node] = radius
        parent = tree.parent[node]
        if parent == NONE:
            return
        put(tree, parent, tree.place[node], node)
        if tree.representative[parent] != old:
            return
        node = parent
