"""Passes over many records, for refinement and ranking."""

import numpy as np

from .._jit.bundle import Bundle, Floats, Ints
from .._jit.compiling import Entry
from .distances import distance, measure
from .insertion import attach, descend
from .nodes import lacks_nodes
from .scores import neighbour_distance, overall_distances
from .scratch import Scratch, new_scratch
from .tree import Tree, add_nodes, capacity_for, new_tree

_FILLED = 0.4  # of its capacity, in a typical leaf
_FEW_RECORDS = 160  # room for so many costs less than growing to it


class Sweep(Bundle):
    """Records to visit in order, and a result for each."""

    slots: Ints
    results: Floats


@Entry
def fill_tree(tree: Tree, sweep: Sweep, start: int) -> int:
    """Insert the records from `start` on. Stops early for lack of nodes."""
    for i in range(start, len(sweep.slots)):
        if lacks_nodes(tree):
            return i
        attach(tree, sweep.slots[i], descend(tree, sweep.slots[i]))
    return len(sweep.slots)


OVERALL, NEIGHBOUR, PAIRS = range(3)


@Entry
def measure_each(tree: Tree, sweep: Sweep, scratch: Scratch, what: int) -> None:
    """Take one measure of each record. These share an entry because each entry costs a compile.

    OVERALL is the paper's overall score. NEIGHBOUR is the distance to the nearest record of the
    leaf, and PAIRS is that within each two.
    """
    for i, slot in enumerate(sweep.slots):
        if what == OVERALL:
            sweep.results[i] = overall_distances(tree, slot, tree.leaf_of[slot])
        elif what == NEIGHBOUR:
            sweep.results[i] = neighbour_distance(tree, slot, scratch)
        elif i % 2:
            sweep.results[i] = distance(tree, slot, sweep.slots[i - 1])


def build(like: Tree, slots: Ints) -> Tree:
    """Return a new tree of these records, inserted in this order. It has the slots of `like`."""
    capacity = capacity_for(len(slots))
    records = max(len(slots), _FEW_RECORDS) if len(slots) > 1 else 0
    tree = new_tree(like.metric, capacity, like.points, 4 + int(records / (_FILLED * capacity)))
    tree.keys[:], tree.tags[:] = like.keys, like.tags
    tree.callback, tree.categories = like.callback, like.categories
    fill(tree, slots)
    return tree


def fill(tree: Tree, slots: Ints) -> None:
    """Insert the records in this order."""
    sweep, done = Sweep(slots=slots), 0
    while (done := fill_tree.run(tree, sweep, done)) < len(slots):
        add_nodes(tree)


def measure_all(tree: Tree, slots: Ints, what: int) -> Floats:
    sweep = Sweep(slots=slots, results=np.empty(len(slots)))
    measure_each.run(tree, sweep, new_scratch(1), what)
    return sweep.results


def distances_between(tree: Tree, first: Ints, second: Ints) -> Floats:
    return measure_all(tree, np.stack([first, second], axis=1).ravel(), PAIRS)[1::2]


def distances_to_entries(tree: Tree, slots: Ints, node: int) -> Floats:
    """Return a row for each record, with its distance to each entry of the node."""
    sweep = Sweep(slots=slots, results=np.empty(len(slots) * tree.size[node]))
    measure_to_entries.run(tree, sweep, int(node))
    return sweep.results.reshape(len(slots), -1)


@Entry
def measure_to_entries(tree: Tree, sweep: Sweep, node: int) -> None:
    size = tree.size[node]
    for row, slot in enumerate(sweep.slots):
        measure(tree, slot, node, size, tree.distances)
        for i in range(size):
            sweep.results[row * size + i] = tree.distances[i]
