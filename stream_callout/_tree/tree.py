"""The Slim-tree's storage (Traina et al., 2000).

A record lives in a numbered slot. A node is a row of entries: records in a leaf, and above that
the representatives of its children. A node's own representative is one of its entries.
"""

import math

import numpy as np

from .._jit.bundle import (
    Bundle,
    Flags,
    Ints,
    IntTable,
    Places,
    Shorts,
    SingleBlocks,
    Singles,
    SingleTable,
)
from .._jit.simd import LANES, aligned_rows

NONE = -1
EUCLIDEAN, MANHATTAN, CHEBYSHEV, ARC, MATRIX, CALLBACK = range(6)
MAX_HEIGHT = 32


class Tree(Bundle):
    metric: int
    callback: int  # the address of the distance function, under CALLBACK
    failed: int  # set when that function has raised
    partial: int  # set while the record that is searched for has gaps
    is_huge: int  # set if every search is to be rough
    categories: int  # how many of the last coordinates are categories
    capacity: int
    root: int
    nodes: int  # in use
    fresh_node: int  # the first that was never used
    free_node: int  # the head of a list, linked through `parent`

    # By slot.
    points: SingleTable
    keys: Ints  # the record's position in the stream, or NONE in an empty slot
    tags: Flags  # bits that a search can select by
    leaf_of: Places
    position: Shorts

    # By node.
    level: Ints  # 0 for a leaf, NONE when free
    size: Ints
    count: Ints  # of the records below
    parent: Ints
    place: Ints  # among the parent's entries
    representative: Ints
    radius: Singles  # exact in a leaf, an upper bound above

    # By node and entry.
    entries: IntTable
    links: IntTable  # above the leaves, the child
    offsets: SingleTable  # in a leaf, the distance to the representative
    blocks: SingleBlocks  # the entries' points, feature by feature

    # Scratch.
    path: Singles  # by level, the distance to the representative that a descent chose
    root_distances: Singles
    leaf_distances: Singles
    distances: Singles
    spanning: IntTable
    spans: SingleTable
    stack: Ints
    stack_bounds: Singles


_BY_SLOT = {"keys": NONE, "tags": 0, "leaf_of": NONE, "position": 0}
_BY_NODE = {"level": NONE} | dict.fromkeys(
    ("size", "count", "parent", "place", "representative", "radius"), 0
)
_BY_ENTRY = dict.fromkeys(("entries", "links", "offsets"), 0)
_SCRATCH_BY_NODE = dict.fromkeys(("stack", "stack_bounds"), 0)


def capacity_for(records: int) -> int:
    """About 2·√n, so that the tree mostly has two levels; capped, so that it costs n·log n."""
    return min(LANES * math.ceil(2 * math.sqrt(max(records, 1)) / LANES), 512) - 1


def new_tree(metric: int, capacity: int, points: SingleTable, nodes: int = 4) -> Tree:
    """Return an empty tree with a slot for each row of `points`, which it does not copy."""
    slots, width = len(points), LANES * math.ceil((capacity + 1) / LANES)  # one more, to split
    tree = Tree(metric=metric, capacity=capacity, nodes=1, fresh_node=1, free_node=NONE)
    tree.points = points
    tree.allocate(_BY_SLOT, slots)
    tree.allocate(_BY_NODE | _SCRATCH_BY_NODE, nodes)
    tree.allocate(_BY_ENTRY, nodes, width)
    tree.allocate({"blocks": 0}, nodes, points.shape[1] if metric < MATRIX else 0, width)
    tree.root_distances, tree.leaf_distances, tree.distances = aligned_rows(3, width)
    tree.allocate({"spanning": 0, "spans": 0}, 4, width)
    tree.allocate({"path": 0}, MAX_HEIGHT)
    tree.level[0], tree.parent[0] = 0, NONE
    return tree


def reserve_slots(tree: Tree, slots: int) -> None:
    tree.lengthen(_BY_SLOT | {"points": 0}, slots)


def add_nodes(tree: Tree) -> None:
    """Make room after a kernel has stopped for lack of nodes."""
    nodes = len(tree.level) * 5 // 4 + 6
    tree.lengthen(_BY_NODE | _BY_ENTRY | _SCRATCH_BY_NODE | {"blocks": 0}, nodes)


def held_slots(tree: Tree) -> Ints:
    return np.flatnonzero(tree.leaf_of != NONE)
