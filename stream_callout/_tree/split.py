"""Splits a full node along the minimum spanning tree of its entries."""

import numpy as np

from .._jit.bundle import SingleTable
from .._jit.c_calls import borrow_table, give_back
from .._jit.linking import kernel
from .._jit.simd import LANES, first_lanes, greater, lesser, read, where_at_most, write
from .distances import measure, nearest_of
from .nodes import drop_entry, open_node, put, set_representative
from .tree import CALLBACK, NONE, Tree, record_at

# The rows of the table that a split works in, by entry. _ORDER lists the entries as they joined.
_ORDER, _BEHIND, _SIDE, _EDGE, _TOWARDS, _FRONTIER, _FARTHEST, _ROWS = range(8)
_SMALLEST_SIDE = 0.1


@kernel
def split(tree: Tree, node: int) -> None:
    """Move one side of the cut to a new sibling. The parent may be left overfull."""
    size, level = tree.size[node], tree.level[node]
    work = borrow_table(_ROWS + size, len(tree.distances))  # too large for every tree to keep
    pairs, side = work[_ROWS:], work[_SIDE]
    _measure_pairs(tree, node, pairs)
    _span(work, pairs)
    _cut(work, size)
    kept = record_at(tree, node, _centre(work, pairs, 0))
    moved = record_at(tree, node, _centre(work, pairs, 1))

    if node == tree.root:
        tree.root = open_node(tree, level + 1)
        tree.size[tree.root], tree.count[tree.root] = 1, tree.count[node]
        tree.representative[tree.root] = tree.representative[node]
        put(tree, tree.root, 0, node)
    sibling, parent = open_node(tree, level), tree.parent[node]
    for i in range(size - 1, -1, -1):
        if side[i]:
            tree.count[sibling] += tree.count[tree.entries[node, i]] if level else 1
            put(tree, sibling, tree.size[sibling], tree.entries[node, i])
            tree.size[sibling] += 1
            drop_entry(tree, node, i)
    tree.count[node] -= tree.count[sibling]
    give_back(work)

    set_representative(tree, sibling, moved)
    put(tree, parent, tree.size[parent], sibling)
    tree.size[parent] += 1
    set_representative(tree, node, kept)


@kernel
def _measure_pairs(tree: Tree, node: int, pairs: SingleTable) -> None:
    size, costly = tree.size[node], tree.metric == CALLBACK
    for i in range(size):
        measure(tree, record_at(tree, node, i), node, i + 1 if costly else size, pairs[i])
        if costly:
            for j in range(i):
                pairs[j, i] = pairs[i, j]


@kernel
def _span(work: SingleTable, pairs: SingleTable) -> None:
    """Prim's algorithm. A tie goes to the entry that joined last, so duplicates form a chain."""
    size, order, towards = len(pairs), work[_ORDER], work[_TOWARDS]
    edge, frontier = work[_EDGE], work[_FRONTIER]
    for start in range(0, size, LANES):
        write(frontier, start, first_lanes(size - start, np.inf, np.nan))
    newest = 0
    for step in range(size):
        order[step], edge[newest] = newest, frontier[newest]
        frontier[newest] = np.nan  # no comparison selects it
        for start in range(0, size, LANES):
            new, old = read(pairs[newest], start), read(frontier, start)
            write(towards, start, where_at_most(new, old, newest, read(towards, start)))
            write(frontier, start, lesser(old, new))
        newest = nearest_of(frontier, size)


@kernel
def _cut(work: SingleTable, size: int) -> None:
    """Cut the longest edge that leaves each side enough entries; of equal ones, the most even.

    The Slim-tree paper leaves "enough" open. A star has no such edge: it is halved instead.
    """
    order, towards = work[_ORDER], work[_TOWARDS]
    behind, side, edge = work[_BEHIND], work[_SIDE], work[_EDGE]
    for i in range(size):
        behind[i] = 1
    enough = max(min(2, size // 2), int(_SMALLEST_SIDE * size))
    cut, longest, evenness = NONE, np.float32(-1), 0
    for step in range(size - 1, 0, -1):
        i = int(order[step])
        behind[int(towards[i])] += behind[i]
        smaller = int(min(behind[i], size - behind[i]))
        better = edge[i] > longest or (edge[i] == longest and smaller > evenness)
        if smaller >= enough and better:
            cut, longest, evenness = i, edge[i], smaller
    side[0] = 0
    for step in range(1, size):
        i = int(order[step])
        side[i] = 2 * step >= size if cut == NONE else i == cut or side[int(towards[i])] == 1


@kernel
def _centre(work: SingleTable, pairs: SingleTable, which: int) -> int:
    """Return the entry of one side whose farthest fellow is nearest."""
    size, side, farthest = len(pairs), work[_SIDE], work[_FARTHEST]
    for i in range(len(farthest)):
        farthest[i] = 0 if i < size and side[i] == which else np.inf
    for j in range(size):
        if side[j] == which:
            for start in range(0, size, LANES):
                write(farthest, start, greater(read(farthest, start), read(pairs[j], start)))
    return nearest_of(farthest, size)
