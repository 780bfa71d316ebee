"""Nearest-neighbour and range search."""

from typing import NamedTuple

import numpy as np

from .._jit.bundle import Places, Singles
from .._jit.linking import kernel
from .._jit.lowering import bits
from .._jit.simd import (
    LANES,
    NUMBER_MASK,
    at_most,
    filled,
    greater,
    least_lane,
    lesser,
    lowest_bit,
    numbered,
    read,
    where_at_most,
    write,
)
from .distances import distance, measure, nearest_of
from .scratch import Scratch
from .tree import CALLBACK, NONE, Tree

NEIGHBOURS = 3
ALL = 0  # as `k`: every record in range
ANY_TAG = -1
EXACT, ROUGH = False, True  # a rough search is many times as quick in a large tree, and seldom errs
# Rounded distances obey the triangle inequality only nearly.
_SLACK = 1e-3
_ROUGH_LEAVES = 64  # about all that the default window has
_FINITE = 3e38  # leaves out the padding
_TINY = 1e-37  # not denormal, since some libraries make the processor take those for 0


class Found(NamedTuple):
    """Records and their distances. They lie in the scratch, until that is lent again."""

    slots: Places
    distances: Singles


class Neighbours(NamedTuple):
    """The three nearest records, and the mean distance to them.

    Where there are too few, the nearest stands in for the rest. Where there are none, NONE does.
    """

    slots: tuple[int, int, int]
    distance: float


@kernel
def search(
    tree: Tree, slot: int, k: int, limit: float, tags: int, is_rough: bool, scratch: Scratch
) -> Found:
    """Return the `k` nearest other records that are within `limit` and have one of `tags`.

    The nearest comes first, unless `k` is ALL.
    """
    stack, bounds, distances = tree.stack, tree.stack_bounds, tree.distances
    stack[0], bounds[0] = tree.root, 0
    is_rough = is_rough or tree.is_huge != 0
    depth, hits, leaves = 1, 0, 0
    while depth and not (is_rough and hits and leaves > _ROUGH_LEAVES):
        depth -= 1
        node = stack[depth]
        if max(bounds[depth], 0) > limit:
            continue
        size = tree.size[node]
        if tree.metric == CALLBACK and not tree.level[node]:
            _measure_candidates(tree, slot, node, limit, tags)
        else:
            measure(tree, slot, node, size, distances)
        if tree.level[node]:
            depth = _push_children(tree, node, depth, limit, is_rough)
            continue
        leaves += 1
        for start in range(0, size, LANES):
            in_range = at_most(read(distances, start), min(limit, _FINITE))
            while in_range:
                i, in_range = start + lowest_bit(in_range), in_range & in_range - 1
                other = tree.entries[node, i]
                if distances[i] <= limit and other != slot and tree.tags[other] & tags:
                    hits = _admit(scratch, other, distances[i], hits, k)
                    if hits == k:  # only nearer ones matter now, so duplicates end the search
                        limit = scratch.distances[k - 1] * (1 - 1e-12) - 1e-300
    return Found(scratch.slots[:hits], scratch.distances[:hits])


@kernel
def search_leaf(tree: Tree, slot: int, leaf: int, k: int, scratch: Scratch) -> Found:
    """Return the `k` nearest other records of a surveyed leaf; of the tree, if the leaf has few."""
    size, distances, keys = tree.size[leaf], tree.leaf_distances, tree.distances
    if size <= NEIGHBOURS:
        return search(tree, slot, k, np.inf, ANY_TAG, EXACT, scratch)
    # A key is a distance with its position, so one pass finds the next nearest and where it is.
    for start in range(0, size, LANES):
        bounded = greater(_TINY, lesser(_FINITE, read(distances, start)))
        write(keys, start, numbered(start, bounded))
    hits, key = 0, np.float32(-1)
    while hits < min(k, size - 1):
        least = filled(np.inf)
        for start in range(0, size, LANES):
            least = lesser(least, where_at_most(read(keys, start), key, np.inf, read(keys, start)))
        key = least_lane(least)
        i = bits(key) & NUMBER_MASK
        scratch.slots[hits], scratch.distances[hits] = tree.entries[leaf, i], distances[i]
        hits += tree.entries[leaf, i] != slot
    return Found(scratch.slots[:hits], scratch.distances[:hits])


@kernel
def neighbours_among(found: Found) -> Neighbours:
    slots, hits, total = found.slots, min(len(found.slots), NEIGHBOURS), 0.0
    for i in range(hits):
        total += found.distances[i]
    first = int(np.int64(slots[0])) if hits else NONE
    second, third = slots[1] if hits > 1 else first, slots[2] if hits > 2 else first
    return Neighbours((first, second, third), total / max(hits, 1))


@kernel
def _measure_candidates(tree: Tree, slot: int, leaf: int, limit: float, tags: int) -> None:
    """Do as `measure` does, but spare a Python function the records that cannot be hits."""
    size, distances = tree.size[leaf], tree.distances
    centre = distance(tree, slot, tree.representative[leaf]) if size else np.float32(0)
    for i in range(size, len(distances)):
        distances[i] = np.inf
    for i in range(size):
        other = tree.entries[leaf, i]
        bound = abs(centre - tree.offsets[other]) - _SLACK * (centre + tree.offsets[other])
        is_candidate = bound <= limit and tree.tags[other] & tags != 0
        distances[i] = distance(tree, slot, other) if is_candidate else np.inf


@kernel
def _admit(scratch: Scratch, slot: int, gap: float, hits: int, k: int) -> int:
    found, distances = scratch.slots, scratch.distances
    last = i = hits if k == ALL else min(hits, k - 1)
    while k != ALL and i and distances[i - 1] > gap:
        found[i], distances[i] = found[i - 1], distances[i - 1]
        i -= 1
    found[i], distances[i] = slot, gap
    return last + 1


@kernel
def _push_children(tree: Tree, node: int, depth: int, limit: float, is_rough: bool) -> int:
    """Stack the children that may hold a record in range, with the nearest on top.

    A rough search takes each record to be under its nearest representative, as most are.
    """
    stack, bounds, distances = tree.stack, tree.stack_bounds, tree.distances
    size, top = tree.size[node], -1
    nearest = nearest_of(distances, size)
    least = distances[nearest] if is_rough else np.float32(np.inf)
    for i in range(size):
        child = tree.entries[node, i]
        bound = distances[i] * (1 - _SLACK) - tree.radius[child] * (1 + _SLACK)
        bound = max(bound, distances[i] - least)
        stack[depth], bounds[depth] = child, bound
        top = depth if i == nearest and bound <= limit else top
        depth += bound <= limit
    if top >= 0:
        stack[top], stack[depth - 1] = stack[depth - 1], stack[top]
        bounds[top], bounds[depth - 1] = bounds[depth - 1], bounds[top]
    return depth
