"""Removes a record. The paper has no deletion; the choices here are ours."""

import numpy as np

from .._jit.linking import kernel
from .distances import measure, nearest_of
from .nodes import close_node, drop_entry, set_representative
from .tree import NONE, Tree, record_at


@kernel
def remove(tree: Tree, slot: int) -> None:
    """Take a record out.

    An empty node is unlinked, and a root with one child gives way to it. Thin nodes are not
    merged: the next refinement rebuilds them.
    """
    leaf, position = tree.leaf_of[slot], tree.position[slot]
    was_farthest = tree.offsets[slot] >= tree.radius[leaf]
    drop_entry(tree, leaf, position)
    tree.leaf_of[slot] = NONE
    node = leaf
    while node != NONE:
        tree.count[node] -= 1
        node = tree.parent[node]

    node = leaf
    while tree.size[node] == 0 and node != tree.root:
        parent = tree.parent[node]
        drop_entry(tree, parent, tree.place[node])
        close_node(tree, node)
        node = parent
    size = tree.size[node]
    if size and tree.representative[node] == slot:
        # The entry nearest to the old representative is about as central, and cheap to find.
        measure(tree, slot, node, size, tree.distances)
        set_representative(tree, node, record_at(tree, node, nearest_of(tree.distances, size)))
    elif node == leaf and was_farthest:
        radius = np.float32(0)
        for other in tree.entries[leaf, :size]:
            radius = max(radius, tree.offsets[other])
        tree.radius[leaf] = radius

    while tree.level[tree.root] and tree.size[tree.root] == 1:
        child = tree.entries[tree.root, 0]
        close_node(tree, tree.root)
        tree.root, tree.parent[child] = child, NONE
