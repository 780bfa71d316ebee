"""What must hold of a tree. Each check raises `ValueError` if it does not."""

from typing import Any

import numpy as np

from .._jit.bundle import Ints
from .building import distances_between
from .distances import is_compact
from .tree import MATRIX, MAX_HEIGHT, NONE, Tree, held_slots, records_of

_ROUNDING = 1e-3


def require(holds: Any, invariant: str) -> None:
    if not holds:
        raise ValueError(f"it does not hold that {invariant}")


def check_tree(tree: Tree) -> None:
    """The structure, and all that is kept about distances."""
    for node, records in check_structure(tree).items():
        size, is_leaf = tree.size[node], tree.level[node] == 0
        if tree.metric < MATRIX and not is_compact(tree):
            points = tree.points[records_of(tree, node)]
            require((tree.blocks[node, :, :size] == points.T).all(), "blocks mirror the points")
        if not size or (node == tree.root and not is_leaf):
            continue
        offsets = distances_between(tree, np.full(len(records), tree.representative[node]), records)
        require(offsets.max() <= tree.radius[node] * (1 + _ROUNDING), "a radius covers its node")
        if is_leaf:
            require(_close(tree.offsets[records], offsets), "offsets are exact")
            require(_close(tree.radius[node], offsets.max()), "a leaf's radius is exact")


def check_structure(tree: Tree) -> dict[int, Ints]:
    """Every index that a kernel follows. Returns the records below each node."""
    require(0 <= tree.root < tree.fresh_node <= len(tree.level), "the root is a node")
    require(tree.parent[tree.root] == NONE, "the root has no parent")
    require(0 <= tree.level[tree.root] < MAX_HEIGHT // 2, "the height is sane")
    require(tree.size[tree.root] > 1 or tree.level[tree.root] == 0, "an inner root branches")
    below: dict[int, Ints] = {}
    records = _check_node(tree, tree.root, below)
    require(np.array_equal(np.sort(records), held_slots(tree)), "each record is held once")
    require((tree.keys[records] != NONE).all(), "each record has a key")
    require(len(below) == tree.nodes, "all nodes in use are reachable")
    node = tree.free_node
    for _ in range(tree.fresh_node - tree.nodes):
        require(0 <= node < tree.fresh_node and tree.level[node] == NONE, "free nodes are unused")
        node = tree.parent[node]
    require(node == NONE, "the list of free nodes ends")
    return below


def _check_node(tree: Tree, node: int, below: dict[int, Ints]) -> Ints:
    size = tree.size[node]
    require((node != tree.root) <= size <= tree.capacity, "a node is neither empty nor overfull")
    entries = tree.entries[node, :size]
    limit = tree.fresh_node if tree.level[node] else len(tree.keys)
    require(((entries >= 0) & (entries < limit)).all(), "entries are nodes or slots")
    is_represented = not size or tree.representative[node] in records_of(tree, node)
    require(is_represented, "a representative is an entry")
    if tree.level[node] == 0:
        require((tree.leaf_of[entries] == node).all(), "records know their leaf")
        require((tree.position[entries] == np.arange(size)).all(), "records know their position")
        below[node] = entries.astype(np.int64)
    else:
        require((tree.level[entries] == tree.level[node] - 1).all(), "leaves are equally deep")
        require((tree.parent[entries] == node).all(), "children know their parent")
        require((tree.place[entries] == np.arange(size)).all(), "children know their place")
        below[node] = np.concatenate([_check_node(tree, child, below) for child in entries])
    require(tree.count[node] == len(below[node]), "a node counts the records below it")
    return below[node]


def _close(kept: Any, measured: Any) -> bool:
    return np.allclose(kept, measured, rtol=_ROUNDING, atol=0)
