"""How closely records lie around each one, so that each is judged by its own neighbourhood.

A record's spacing is its mean distance to the three nearest. Its local spacing is the typical one
around it, and its oddness is its spacing over that of its neighbours, much as in the Local
Outlier Factor (Breunig et al., 2000).
"""

from typing import Any

from .._jit.bundle import Bundle, IntTable, Singles
from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._state.window import Window
from .._tree.building import link
from .._tree.insertion import survey_leaf
from .._tree.scores import NEIGHBOURS, rough_mean_of_nearest, spacing_in_leaf
from .._tree.search import ANY_TAG
from .._tree.tree import NONE, Tree
from .quantiles import quantile

_OWN_SHARE = 0.25  # of a local spacing; the rest is inherited, so it averages about a dozen records
_AROUND = 12
_DOUBTED_SHARE, _MOST_ROUNDS = 0.1, 4  # searches cost several times those in a leaf
_MISPLACED = 0.9  # of its spacing in its leaf, or less, is a record's true one
DENSITIES = "spacing", "local", "oddness"


class Density(Bundle):
    """By slot, as in `Window`."""

    spacing: Singles
    local: Singles
    oddness: Singles
    around: IntTable  # scratch


def survey(tree: Tree) -> Density:
    """Measure the records of a new tree, and give each its nearest neighbour."""
    density = Density()
    density.allocate(dict.fromkeys(DENSITIES, 0), len(tree.keys))
    density.allocate({"around": 0}, len(tree.keys), _AROUND)
    survey_records.run(tree, density)
    density.allocate({"around": 0}, 0, 0)
    return density


@Entry
def survey_records(tree: Tree, density: Density) -> None:
    for leaf in range(tree.fresh_node):
        listed = max(NEIGHBOURS, min(_AROUND, tree.size[leaf] - 1))
        for slot in tree.entries[leaf, : 0 if tree.level[leaf] else tree.size[leaf]]:
            link(tree, slot)
            _note(tree, density, slot, spacing_in_leaf(tree, slot, leaf, listed), listed)
    _compare(tree, density)
    for _ in range(_MOST_ROUNDS):
        if not _search_for_doubted(tree, density):
            break


@kernel
def _search_for_doubted(tree: Tree, density: Density) -> bool:
    """The oddest and sparsest may only be in the wrong leaf. Returns whether most of them were."""
    odd, sparse = _doubted(tree, density.oddness), _doubted(tree, density.spacing)
    balance = 0
    for slot in range(len(tree.keys)):
        before = density.spacing[slot]
        if tree.leaf_of[slot] != NONE and (density.oddness[slot] > odd or before > sparse):
            _note(tree, density, slot, rough_mean_of_nearest(tree, slot, ANY_TAG, _AROUND), _AROUND)
            balance += 1 if density.spacing[slot] < _MISPLACED * before else -1
    _compare(tree, density)
    return balance > 0


@kernel
def _doubted(tree: Tree, by_slot: Singles) -> float:
    count = 0
    for slot in range(len(by_slot)):
        tree.weights[count] = by_slot[slot]
        count += tree.leaf_of[slot] != NONE
    return quantile(tree.weights, count, 1 - _DOUBTED_SHARE)


@kernel
def _note(tree: Tree, density: Density, slot: int, spacing: float, listed: int) -> None:
    density.spacing[slot] = spacing
    for i in range(_AROUND):
        density.around[slot, i] = slot if tree.found[0] == NONE else tree.found[i % listed]


@kernel
def _compare(tree: Tree, density: Density) -> None:
    """Set local spacings and oddness."""
    for slot in range(len(tree.keys)):
        total = 0.0
        for other in density.around[slot]:
            total += density.spacing[other]
        density.local[slot] = total / _AROUND
    for slot in range(len(tree.keys)):
        typical = _mean_at(density.local, density.around[slot])
        density.oddness[slot] = _oddness(density.spacing[slot], typical)


@kernel
def _mean_at(by_slot: Singles, nearest: Any) -> float:
    total = 0.0
    for i in range(NEIGHBOURS):
        total += by_slot[nearest[i]]
    return total / NEIGHBOURS


@kernel
def _oddness(spacing: float, typical: float) -> float:
    """0 stands for none, as among copies."""
    return min(spacing / typical, 1e30) if typical else 0.0


@kernel
def typical_spacing(window: Window) -> float:
    """Around the neighbours in `tree.found`."""
    return 0.0 if window.tree.found[0] == NONE else _mean_at(window.local, window.tree.found)


@kernel
def settle(window: Window, slot: int, spacing: float, typical: float) -> None:
    """Note the density at a record, given the typical spacing around its neighbours."""
    window.spacing[slot], window.oddness[slot] = spacing, _oddness(spacing, typical)
    window.local[slot] = typical + _OWN_SHARE * (spacing - typical)


@kernel
def settle_in_leaf(window: Window, tree: Tree, slot: int, leaf: int) -> None:
    """Survey the leaf, and leave the record's neighbours there in `tree.found`."""
    survey_leaf(tree, slot, leaf)
    spacing = spacing_in_leaf(tree, slot, leaf, NEIGHBOURS)
    typical = 0.0 if tree.found[0] == NONE else _mean_at(window.local, tree.found)
    settle(window, slot, spacing, typical)
