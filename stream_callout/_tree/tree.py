"""The Slim-tree's storage (Traina et al., 2000).

A record lives in a numbered slot. A node is a row of entries: records in a leaf, and above that
its children, each of which stands for its representative. A node's own representative is one of
those that its entries stand for.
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
    sized,
)
from .._jit.linking import kernel
from .._jit.simd import LANES

NONE = -1
EUCLIDEAN, MANHATTAN, CHEBYSHEV, ARC, MATRIX, CALLBACK = range(6)
MAX_HEIGHT = 32
# Up to here, blocks would be a third of a model's memory and save it a microsecond a record.
_COMPACT_CAPACITY, _COMPACT_COORDINATES = 31, 16


class Tree(Bundle):
    metric: int
    callback: int  # the address of the distance function, under CALLBACK
    failed: int  # set when that function has raised
    partial: int  # set while the record that is searched for has gaps
    is_huge: int  # set if every search is to be rough
    categories: int  # how many of the last coordinates are categories
    capacity: int
    root: int
    nodes: int = 1  # in use
    fresh_node: int = 1  # the first that was never used
    free_node: int = NONE  # the head of a list, linked through `parent`

    points: SingleTable  # by slot; trees of the same records share them
    keys: Ints = sized("slots", fill=NONE)  # the record's position in the stream, or NONE
    tags: Flags = sized("slots")  # bits that a search can select by
    leaf_of: Places = sized("slots", fill=NONE)
    offsets: Singles = sized("slots")  # the distance to the leaf's representative
    position: Shorts = sized("slots")

    level: Ints = sized("nodes", fill=NONE)  # 0 for a leaf, NONE when free
    size: Ints = sized("nodes")
    count: Ints = sized("nodes")  # of the records below
    parent: Ints = sized("nodes")
    place: Ints = sized("nodes")  # among the parent's entries
    representative: Ints = sized("nodes")
    radius: Singles = sized("nodes")  # exact in a leaf, an upper bound above

    entries: IntTable = sized("nodes", "entries")  # slots in a leaf, and above that nodes
    # The entries' points, feature by feature. A compact tree has one block, for any node.
    blocks: SingleBlocks = sized("blocks", "coordinates", "entries")

    path: Singles = sized("levels")  # the distance to each representative of the latest descent

    # Scratch.
    root_distances: Singles = sized("entries")
    leaf_distances: Singles = sized("entries")
    distances: Singles = sized("entries")
    stack: Ints = sized("nodes")
    stack_bounds: Singles = sized("nodes")


def capacity_for(records: int) -> int:
    """About 2·√n, so that the tree mostly has two levels; capped, so that it costs n·log n."""
    return min(LANES * math.ceil(2 * math.sqrt(max(records, 1)) / LANES), 512) - 1


def new_tree(metric: int, capacity: int, points: SingleTable, nodes: int = 4) -> Tree:
    """Return an empty tree with a slot for each row of `points`, which it does not copy."""
    tree = Tree(metric=metric, capacity=capacity, points=points).resize(slots=len(points))
    _reserve_nodes(tree, nodes)
    tree.level[0], tree.parent[0] = 0, NONE
    return tree


def reserve_slots(tree: Tree, slots: int) -> None:
    points, kept = np.zeros((slots, tree.points.shape[1]), np.float32), tree.points[:slots]
    points[: len(kept)] = kept
    tree.resize(slots=slots).points = points


def add_nodes(tree: Tree) -> None:
    """Make room after a kernel has stopped for lack of nodes."""
    _reserve_nodes(tree, len(tree.level) * 5 // 4)


def _reserve_nodes(tree: Tree, nodes: int) -> None:
    coordinates = tree.points.shape[1] if tree.metric < MATRIX else 0
    is_compact = tree.capacity <= _COMPACT_CAPACITY and coordinates <= _COMPACT_COORDINATES
    tree.resize(
        nodes=nodes,
        entries=LANES * math.ceil((tree.capacity + 1) / LANES),  # one more, to split
        blocks=1 if is_compact else nodes,
        coordinates=coordinates,
        levels=MAX_HEIGHT,
    )


@kernel
def record_at(tree: Tree, node: int, i: int) -> int:
    """Return the slot of the record that a node's entry stands for."""
    entry = tree.entries[node, i]
    return int(tree.representative[entry] if tree.level[node] else entry)


def records_of(tree: Tree, node: int) -> Ints:
    """Return `record_at` for all of a node's entries."""
    entries = tree.entries[node, : tree.size[node]].astype(np.int64)
    return tree.representative[entries] if tree.level[node] else entries


def held_slots(tree: Tree) -> Ints:
    return np.not_equal(tree.leaf_of, NONE).nonzero()[0]
