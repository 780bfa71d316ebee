"""Whole-tree operations, from Python."""

import numpy as np
from numpy.typing import NDArray

from . import _kernels as kernels
from ._kernels.building import PAIRS, Sweep
from ._kernels.tree import NONE, Tree, add_nodes, capacity_for, new_tree

Slots = NDArray[np.int64]
Floats = NDArray[np.float64]


def held_slots(tree: Tree) -> Slots:
    return np.flatnonzero(tree.leaf_of != NONE)


def build(like: Tree, slots: Slots) -> Tree:
    """A new tree of these records, inserted in this order. It shares the slots of `like`."""
    capacity = capacity_for(len(slots))
    tree = new_tree(like.metric, capacity, like.points, nodes=8 + 3 * len(slots) // capacity)
    tree.callback, tree.keys, tree.tags = like.callback, like.keys, like.tags
    fill(tree, slots)
    return tree


def fill(tree: Tree, slots: Slots) -> None:
    """Insert the records in this order. Nearest neighbours are left to `measure` with LINK."""
    sweep, done = Sweep.empty(slots=slots), 0
    while (done := kernels.fill_tree.run(tree, sweep, done)) < len(slots):
        add_nodes(tree)


def measure(tree: Tree, slots: Slots, what: int) -> Floats:
    sweep = Sweep(slots=slots, results=np.empty(len(slots)))
    kernels.measure_each.run(tree, sweep, what)
    return sweep.results


def distances_between(tree: Tree, first: Slots, second: Slots) -> Floats:
    return measure(tree, np.stack([first, second], axis=1).ravel(), PAIRS)[1::2]
