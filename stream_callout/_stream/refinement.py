"""The paper's Algorithm 1: rebuild the tree with the inliers first, and rank again."""

import time
from typing import NamedTuple

import numpy as np

from .._jit.bundle import Floats, Ints
from .._state.embedding import embed_all
from .._state.scaling import fit_space, values_for_scales
from .._state.window import LOCAL, VOUCHES, Batch, Space, Window
from .._tree.building import LINK, OVERALL, build, measure_all
from .._tree.tree import MATRIX, NONE, Tree, add_nodes, held_slots, reserve_slots
from .arrival import catch_up

PRESENT_SHARE = 0.2


class Refined(NamedTuple):
    """A tree of the records that were held when its refinement began."""

    tree: Tree
    space: Space
    spacing: Floats  # by slot
    seconds: float = 0.0


def iterate(like: Tree, slots: Ints, passes: int) -> tuple[Tree, Floats]:
    """Refine from this order of insertion. Return the last tree, and overall scores by slot.

    The order seldom settles, and each tree's luck shows in its scores. So these are the geometric
    mean over all the trees.
    """
    logarithms, done = np.zeros(len(like.keys)), 0
    while done < passes:
        tree, done = build(like, slots), done + 1
        overall = measure_all(tree, slots, OVERALL)
        logarithms[slots] += np.log(overall + 1e-300)
        earlier, slots = slots, slots[np.argsort(overall, kind="stable")]
        if np.array_equal(slots, earlier):
            break
    return tree, np.exp(logarithms / done)


class Refinement:
    """A copy of a window's window, which can be refined while the window moves on."""

    def __init__(self, window: Window, shape: int, scale: bool, features: Ints) -> None:
        tree = window.tree
        self._shape, self._scale, self._features = shape, scale, features
        self._values, self._score = window.values.copy(), window.score.copy()
        self._keys, self._tags = tree.keys.copy(), tree.tags.copy()
        # Without the local outliers, a rare value would look rarer each time, and stay an outlier.
        self._sets_scale = (tree.tags == VOUCHES) | (window.type == LOCAL)
        self._metric, self._callback, self._size = tree.metric, tree.callback, window.size
        self._unscaled = (window.space, tree.points) if tree.metric >= MATRIX else None
        self._presence = window.presence[features]

    def run(self) -> Refined:
        """One pass, from the order of the scores that the records have."""
        started = time.perf_counter()
        like, space, slots = self.embed()
        tree = build(like, slots[np.argsort(self._score[slots], kind="stable")])
        return Refined(tree, space, link(tree), time.perf_counter() - started)

    def embed(self) -> tuple[Tree, Space, Ints]:
        """Renew the scales. Return the slots that a tree can be built on, and those in use."""
        slots = np.flatnonzero(self._keys[: self._size + 1] != NONE)
        like = Tree(metric=self._metric, callback=self._callback, tags=self._tags)
        like.keys = self._keys.copy()  # catching up changes them, and this may be run again
        if self._unscaled:
            space, like.points = self._unscaled
            return like, space, slots
        space = self._fit(slots[np.argsort(self._keys[slots])])
        like.allocate({"points": 0}, len(self._keys), len(space.centre))
        embed_all.run(space, Batch(values=self._values), like)
        return like, space, slots

    def _fit(self, slots: Ints) -> Space:
        normal = values_for_scales(self._values[slots], self._sets_scale[slots])
        common = self._presence >= min(PRESENT_SHARE, self._presence.max(initial=0))
        features = self._features[common]
        features = features[~np.isnan(np.fmax.reduce(normal, axis=0, initial=np.nan)[features])]
        if not len(features):
            return Space.empty(unit=1.0)
        return fit_space(normal, features, self._shape, self._scale)


def link(tree: Tree) -> Floats:
    """Give each record of a new tree its nearest neighbour. Return the spacings by slot."""
    spacing, slots = np.zeros(len(tree.keys)), held_slots(tree)
    spacing[slots] = measure_all(tree, slots, LINK)
    return spacing


def swap_in(window: Window, refined: Refined) -> None:
    """Replace the window's tree, after making the changes that the new one has missed."""
    tree, slots = refined.tree, len(window.tree.keys)
    if len(tree.keys) < slots:
        reserve_slots(tree, slots)
    tree.tags = window.tree.tags
    window.spacing[: len(refined.spacing)] = refined.spacing
    done = 0
    while (done := catch_up.run(window, tree, refined.space, done)) < slots:
        add_nodes(tree)
    window.tree, window.space = tree, refined.space
