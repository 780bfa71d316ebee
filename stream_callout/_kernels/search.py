"""Exact nearest-neighbour and range search."""

from .distances import measure
from .linking import kernel
from .tree import Tree

ALL = 0  # as `k`: every record in range
ANY_TAG = -1
# Rounded distances obey the triangle inequality only nearly.
_SLACK = 1e-3


@kernel
def search(tree: Tree, slot: int, k: int, limit: float, tags: int) -> int:
    """Find the `k` nearest other records that are within `limit` and have one of `tags`.

    Returns how many there are. They are in `found` and `found_distances`: nearest first, unless
    `k` is ALL.
    """
    stack, bounds, distances = tree.stack, tree.stack_bounds, tree.distances
    found, found_distances = tree.found, tree.found_distances
    stack[0], bounds[0] = tree.root, 0
    depth, hits = 1, 0
    while depth:
        depth -= 1
        node = stack[depth]
        if max(bounds[depth], 0) > limit:
            continue
        size = tree.size[node]
        measure(tree, slot, node, size, distances)
        if tree.level[node]:
            depth = _push_children(tree, node, depth, limit)
            continue
        entries = tree.entries[node]
        for i in range(size):
            if distances[i] > limit or entries[i] == slot or not tree.tags[entries[i]] & tags:
                continue
            j = hits if k == ALL else min(hits, k - 1)
            hits = j + 1
            while k != ALL and j and found_distances[j - 1] > distances[i]:
                found[j], found_distances[j] = found[j - 1], found_distances[j - 1]
                j -= 1
            found[j], found_distances[j] = entries[i], distances[i]
            if hits == k:  # only nearer ones matter now, so duplicates end the search
                limit = found_distances[k - 1] * (1 - 1e-12) - 1e-300
    return hits


@kernel
def _push_children(tree: Tree, node: int, depth: int, limit: float) -> int:
    """Stack the children that may hold a record in range, with the nearest on top."""
    stack, bounds, distances = tree.stack, tree.stack_bounds, tree.distances
    top, nearest = -1, 0
    for i in range(tree.size[node]):
        child = tree.links[node, i]
        bound = distances[i] * (1 - _SLACK) - tree.radius[child] * (1 + _SLACK)
        if bound <= limit:
            if top < 0 or distances[i] < distances[nearest]:
                top, nearest = depth, i
            stack[depth], bounds[depth] = child, bound
            depth += 1
    if top >= 0:
        stack[top], stack[depth - 1] = stack[depth - 1], stack[top]
        bounds[top], bounds[depth - 1] = bounds[depth - 1], bounds[top]
    return depth
