"""How closely records lie around each one, so that each is judged by its own neighbourhood.

A record's spacing is its mean distance to the three nearest. Its local spacing is the typical one
around it, and its oddness is its spacing over that of its neighbours, much as in the Local
Outlier Factor (Breunig et al., 2000).
"""

import numpy as np

from .._jit.bundle import Bundle, IntTable, Singles, sized
from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._state.window import INLIER, Window
from .._tree.insertion import survey_leaf
from .._tree.scratch import Scratch, scratch_for
from .._tree.search import (
    ANY_TAG,
    NEIGHBOURS,
    ROUGH,
    Found,
    Neighbours,
    neighbours_among,
    search,
    search_leaf,
)
from .._tree.tree import NONE, Tree
from .tails import quantile

_OWN_SHARE = 0.25  # of a local spacing; the rest is inherited, so it averages about a dozen records
_AROUND = 12  # as it does in a new tree
_DOUBTED_SHARE, _MOST_ROUNDS = 0.1, 4  # searches cost several times those in a leaf
_MISPLACED = 0.9  # of its spacing in its leaf, or less, is a record's true one
_PLAINLY_NEARER = 0.8  # the same in a live window, where mending less only raises more by chance
_SLACK = 1.001  # a leaf sorts its distances only nearly
_ODDEST = 1e30  # still fits in single precision


class Density(Bundle):
    """By slot, as in `Window`."""

    spacing: Singles = sized("slots")
    local: Singles = sized("slots")
    oddness: Singles = sized("slots")

    # Scratch.
    around: IntTable = sized("slots", _AROUND)  # the nearest records
    reach: Singles = sized("slots")  # within which those lie, so a search need go no farther


def survey(tree: Tree) -> Density:
    """Measure how closely the records of a new tree lie."""
    density = Density().resize(slots=len(tree.points))
    _survey.run(tree, density, scratch_for(tree))
    return density


@Entry
def _survey(tree: Tree, density: Density, scratch: Scratch) -> None:
    """Look around each record in its leaf, and then around the doubtful ones in the whole tree."""
    for leaf in range(tree.fresh_node):
        if tree.level[leaf] == 0:
            for slot in tree.entries[leaf, : tree.size[leaf]]:
                survey_leaf(tree, slot, leaf)
                _note_around(density, slot, search_leaf(tree, slot, leaf, _AROUND, scratch))
    _compare_spacings(tree, density)
    for _ in range(_MOST_ROUNDS):
        were_misplaced = _search_doubtful(tree, density, scratch)
        _compare_spacings(tree, density)
        if not were_misplaced:
            break


@kernel
def _search_doubtful(tree: Tree, density: Density, scratch: Scratch) -> bool:
    """The oddest, and those with the farthest neighbours, may only be in the wrong leaf.

    Returns whether most of them were.
    """
    odd, far = _highest(tree, density.oddness, scratch), _highest(tree, density.reach, scratch)
    doubted = misplaced = 0
    for slot in range(len(tree.leaf_of)):
        before, reach = density.spacing[slot], density.reach[slot]
        if density.oddness[slot] > odd or reach > far:
            found = search(tree, slot, _AROUND, reach, ANY_TAG, ROUGH, scratch)
            if len(found.slots) >= NEIGHBOURS:  # a rough search may pass over the record's own leaf
                _note_around(density, slot, found)
            doubted += 1
            misplaced += density.spacing[slot] < _MISPLACED * before
    return 2 * misplaced > doubted


@kernel
def _highest(tree: Tree, by_slot: Singles, scratch: Scratch) -> float:
    """Return the value beyond which a record is doubted."""
    count = 0
    for slot in range(len(by_slot)):
        scratch.numbers[count] = by_slot[slot]
        count += tree.leaf_of[slot] != NONE
    return quantile(scratch.numbers, count, 1 - _DOUBTED_SHARE) if count else np.inf


@kernel
def _note_around(density: Density, slot: int, found: Found) -> None:
    density.spacing[slot], hits = neighbours_among(found).distance, len(found.slots)
    density.reach[slot] = _SLACK * found.distances[-1] if hits else 0.0
    for i in range(_AROUND):
        density.around[slot, i] = found.slots[i if i < hits else i % hits] if hits else slot


@kernel
def _compare_spacings(tree: Tree, density: Density) -> None:
    for slot, around in enumerate(density.around):
        if tree.leaf_of[slot] != NONE:
            total = np.float32(0)
            for other in around:
                total += density.spacing[other]
            density.local[slot] = total / np.float32(_AROUND)
    for slot, around in enumerate(density.around):
        if tree.leaf_of[slot] != NONE:
            typical = mean_at(density.local, (around[0], around[1], around[2]))
            density.oddness[slot] = _oddness_of(density.spacing[slot], typical)


@kernel
def _oddness_of(spacing: float, typical: float) -> float:
    return min(spacing / typical, _ODDEST) if typical else 0.0  # 0 among copies


@kernel
def mean_at(by_slot: Singles, neighbours: tuple[int, int, int]) -> float:
    total = 0.0
    for other in neighbours:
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
    window.oddness[slot] = _oddness_of(spacing, typical)
    window.local[slot] = typical + _OWN_SHARE * (spacing - typical)


@kernel
def neighbours_in_leaf(window: Window, tree: Tree, slot: int, leaf: int) -> Neighbours:
    survey_leaf(tree, slot, leaf)
    return neighbours_among(search_leaf(tree, slot, leaf, NEIGHBOURS, window.scratch))


@kernel
def settle_in_leaf(window: Window, tree: Tree, slot: int, leaf: int) -> Neighbours:
    """Survey the leaf, note the record's density, and return its neighbours there."""
    around = neighbours_in_leaf(window, tree, slot, leaf)
    settle(window, slot, around.distance, mean_at(window.local, around.slots))
    return around


@kernel
def settle_in_tree(window: Window, tree: Tree, slot: int) -> None:
    """Mend the density of a record that may only be in the wrong leaf, or it would widen a tail."""
    around = neighbours_among(
        search(tree, slot, NEIGHBOURS, np.inf, ANY_TAG, ROUGH, window.scratch)
    )
    if around.distance < _PLAINLY_NEARER * window.spacing[slot]:
        settle(window, slot, around.distance, mean_at(window.local, around.slots))
