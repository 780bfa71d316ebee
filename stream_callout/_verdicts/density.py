"""How closely records lie around each one, so that each is judged by its own neighbourhood.

A record's spacing is its mean distance to the three nearest. Its local spacing is the typical one
around it, and its oddness is its spacing over that of its neighbours, much as in the Local
Outlier Factor (Breunig et al., 2000).
"""

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import Bundle, IntTable, Singles
from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._state.window import INLIER, Window
from .._tree.building import Sweep
from .._tree.insertion import survey_leaf
from .._tree.search import (
    ANY_TAG,
    NEIGHBOURS,
    ROUGH,
    Neighbours,
    Scratch,
    neighbours_among,
    new_scratch,
    search,
    search_leaf,
)
from .._tree.tree import NONE, Tree, held_slots

_OWN_SHARE = 0.25  # of a local spacing; the rest is inherited, so it averages about a dozen records
_AROUND = 12  # as it does in a new tree
_DOUBTED_SHARE, _MOST_ROUNDS = 0.1, 4  # searches cost several times those in a leaf
_MISPLACED = 0.9  # of its spacing in its leaf, or less, is a record's true one
_SLACK = 1.001  # a leaf sorts its distances only nearly
_ODDEST = 1e30  # still fits in single precision
DENSITIES = "spacing", "local", "oddness"


class Density(Bundle):
    """By slot, as in `Window`."""

    spacing: Singles
    local: Singles
    oddness: Singles

    # Scratch.
    around: IntTable  # a column of the nearest records
    reach: Singles  # within which those lie, so a search for nearer ones need go no farther


def survey(tree: Tree) -> Density:
    """Measure how closely the records of a new tree lie."""
    slots, scratch = held_slots(tree), new_scratch(_AROUND)
    density = Density()
    density.allocate({"spacing": 0, "reach": 0}, len(tree.keys))
    density.allocate({"around": 0}, _AROUND, len(tree.keys))
    doubted = slots[np.argsort(tree.leaf_of[slots], kind="stable")]
    for in_tree in range(_MOST_ROUNDS + 1):
        before = density.spacing[doubted]
        list_around.run(tree, density, Sweep.empty(slots=doubted), scratch, in_tree)
        density.local = density.spacing.take(density.around).mean(axis=0)
        typical = density.local.take(density.around[:NEIGHBOURS]).mean(axis=0, dtype=float)
        density.oddness = (density.spacing / np.where(typical, typical, np.inf)).clip(max=_ODDEST)
        were_misplaced = 2 * (density.spacing[doubted] < _MISPLACED * before).sum() > len(doubted)
        if not len(slots) or (in_tree and not were_misplaced):
            break
        # The oddest, and those with the farthest neighbours, may only be in the wrong leaf.
        doubted = slots[_highest(density.oddness[slots]) | _highest(density.reach[slots])]
    density.lengthen({"around": 0, "reach": 0}, 0)
    return density


def _highest(values: Singles) -> NDArray[np.bool_]:
    beaten = int((1 - _DOUBTED_SHARE) * (len(values) - 1))
    return values > float(np.partition(values, beaten)[beaten])


@Entry
def list_around(tree: Tree, density: Density, sweep: Sweep, scratch: Scratch, in_tree: int) -> None:
    for slot in sweep.slots:
        if in_tree:
            found = search(tree, slot, _AROUND, density.reach[slot], ANY_TAG, ROUGH, scratch)
            if len(found.slots) < NEIGHBOURS:
                continue  # a rough search may pass over the record's own leaf
        else:
            survey_leaf(tree, slot, tree.leaf_of[slot])
            found = search_leaf(tree, slot, tree.leaf_of[slot], _AROUND, scratch)
        density.spacing[slot], hits = neighbours_among(found).distance, len(found.slots)
        density.reach[slot] = _SLACK * found.distances[-1] if hits else 0.0
        for i in range(_AROUND):
            density.around[i, slot] = found.slots[i if i < hits else i % hits] if hits else slot


@kernel
def mean_at(by_slot: Singles, neighbours: Neighbours) -> float:
    total = 0.0
    for other in neighbours.slots:
        total += 0.0 if other == NONE else by_slot[other]
    return total / NEIGHBOURS


@kernel
def nearest_normal(window: Window, slot: int, is_rough: bool) -> Neighbours:
    return neighbours_among(
        search(window.tree, slot, NEIGHBOURS, np.inf, INLIER, is_rough, window.scratch)
    )


@kernel
def settle(window: Window, slot: int, spacing: float, typical: float) -> None:
    """Note the density at a record, given the typical spacing around its neighbours."""
    window.spacing[slot] = spacing
    window.oddness[slot] = min(spacing / typical, _ODDEST) if typical else 0.0  # 0 among copies
    window.local[slot] = typical + _OWN_SHARE * (spacing - typical)


@kernel
def neighbours_in_leaf(window: Window, tree: Tree, slot: int, leaf: int) -> Neighbours:
    survey_leaf(tree, slot, leaf)
    return neighbours_among(search_leaf(tree, slot, leaf, NEIGHBOURS, window.scratch))


@kernel
def settle_in_leaf(window: Window, tree: Tree, slot: int, leaf: int) -> Neighbours:
    """Survey the leaf, note the record's density, and return its neighbours there."""
    around = neighbours_in_leaf(window, tree, slot, leaf)
    settle(window, slot, around.distance, mean_at(window.local, around))
    return around
