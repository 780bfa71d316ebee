"""The paper's Algorithm 1: rebuild the tree with the inliers first, and rank again."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._jit.bundle import Floats, Ints
from .._jit.compiling import Entry
from .._state.embedding import embed, embed_all
from .._state.events import LOCAL
from .._state.scaling import fit_space, values_for_scales
from .._state.space import NO_FENCES, NO_SPACE, NUMBER, PLAIN, Fences, Space, new_tallies
from .._state.tallies import count_window
from .._state.window import DENSITIES, INLIER, OUTLIER, Batch, Window, resize_window
from .._tree.building import OVERALL, build, measure_all
from .._tree.insertion import attach, descend
from .._tree.nodes import lacks_nodes
from .._tree.removal import remove
from .._tree.tree import MATRIX, NONE, Tree, add_nodes, held_slots, reserve_slots
from .._verdicts.density import Density, settle_in_leaf, settle_in_tree, survey
from .._verdicts.fences import fit_fences, plan_fences
from .._verdicts.marks import is_flooded
from .arrival import PRESENT_SHARE
from .drift import note_outline


class Refined(NamedTuple):
    """A tree of the records that were held when its refinement began."""

    tree: Tree
    space: Space
    fences: Fences
    density: Density
    seconds: float = 0.0


def iterate(
    like: Tree, slots: Ints, passes: int, on_progress: Callable[[float], object] = bool
) -> tuple[Tree, Floats]:
    """Refine from this order of insertion. Return the last tree, and overall scores by slot.

    The order seldom settles, and each tree's luck shows in its scores. So these are the geometric
    mean over all the trees.
    """
    logarithms, done = np.zeros(len(like.keys)), 0
    while done < passes:
        tree, done = build(like, slots), done + 1
        overall = measure_all(tree, slots, OVERALL)
        logarithms[slots] += np.log(overall + 1e-300)
        on_progress(done / passes)
        earlier, slots = slots, slots[np.argsort(overall, kind="stable")]
        if np.array_equal(slots, earlier):
            break
    return tree, np.exp(logarithms / done)


class Refinement:
    """A copy of a window, which can be refined while the window moves on."""

    def __init__(
        self, window: Window, shape: int, scale: bool, features: Ints, judges: bool
    ) -> None:
        tree = window.tree
        self._shape, self._scale, self._features = shape, scale, features
        self._values, self._score = window.values.copy(), window.score.copy()
        self._keys, self._tags = tree.keys.copy(), tree.tags.copy()
        self._is_local = window.type == LOCAL
        self._metric, self._callback, self._size = tree.metric, tree.callback, window.size
        self._unscaled = (window.space, tree.points) if tree.metric >= MATRIX else None
        self._presence, self._kinds = window.presence[features], window.kinds.copy()
        # A flood that a person has confirmed must not set the scales that it is known by.
        self._kept = window.space if is_flooded(window) else NO_SPACE
        self._imputed, self._judges = window.imputed.copy(), judges

    def run(self) -> Refined:
        """Build a new tree in one pass, inserting the records in the order of their scores."""
        started = time.perf_counter()
        like, space, slots = self.embed()
        tree = build(like, slots[np.argsort(self._score[slots], kind="stable")])
        return self.finish(tree, space)._replace(seconds=time.perf_counter() - started)

    def finish(self, tree: Tree, space: Space) -> Refined:
        fences = NO_FENCES
        if self._judges and not self._unscaled:
            slots = held_slots(tree)
            slots = slots[(self._tags[slots] == INLIER) & (self._imputed[slots] == 0)]
            fences = plan_fences(space, tree.points[slots], self._values[slots])
            if space.shape == PLAIN and space is not NO_SPACE:
                note_outline(space, tree)
        return Refined(tree, space, fences, survey(tree))

    def embed(self) -> tuple[Tree, Space, Ints]:
        """Renew the scales. Return the slots that a tree can be built on, and those in use."""
        slots = np.flatnonzero(self._keys[: self._size + 1] != NONE)
        like = Tree(metric=self._metric, callback=self._callback, keys=self._keys, tags=self._tags)
        if self._unscaled:
            space, like.points = self._unscaled
            return like, space, slots
        space = self._fit(slots[np.argsort(self._keys[slots])])
        like.points = np.zeros((len(self._keys), len(space.centre)), np.float32)
        like.categories = len(space.source) - space.numbers
        embed_all.run(space, Batch(values=self._values), like)
        return like, space, slots

    def _fit(self, slots: Ints) -> Space:
        is_outlier = self._tags[slots] == OUTLIER
        normal = values_for_scales(
            self._values[slots], is_outlier, self._is_local[slots], self._kinds
        )
        common = self._presence >= min(PRESENT_SHARE, self._presence.max(initial=0))
        features = self._features[common]
        features = features[~np.isnan(np.fmax.reduce(normal, axis=0, initial=np.nan)[features])]
        if not len(features):
            return NO_SPACE
        if set(features) == set(self._kept.source):
            return self._kept.alias()
        return fit_space(normal, features, self._kinds, self._shape, self._scale)


def swap_in(window: Window, refined: Refined) -> None:
    """Replace the window's tree, after making the changes that the new one has missed."""
    tree, slots = refined.tree, len(window.tree.keys)
    if len(tree.keys) < slots:
        reserve_slots(tree, slots)
    tree.tags[:] = window.tree.tags
    for name in DENSITIES:
        measured = getattr(refined.density, name)
        getattr(window, name)[: len(measured)] = measured
    done = 0
    while (done := catch_up.run(window, tree, refined.space, done)) < slots:
        add_nodes(tree)
    earlier = window.space
    window.tree, window.space, window.fences = tree, refined.space, refined.fences
    _carry_tallies(window, earlier)
    fit_fences.run(window)


def _carry_tallies(window: Window, earlier: Space) -> None:
    """Each category keeps its tally. One that has none yet starts it from the window."""
    old = window.tallies
    tallied = earlier.source[earlier.numbers :][: len(old.totals)].tolist()
    categories = window.space.source[window.space.numbers :].tolist()
    if categories == tallied:
        return
    window.tallies = new = new_tallies(len(categories))
    for row, feature in enumerate(categories):
        if feature in tallied:
            was = tallied.index(feature)
            new.counts[row], new.totals[row] = old.counts[was], old.totals[was]
        else:
            count_window.run(window, row)


@Entry
def catch_up(window: Window, tree: Tree, space: Space, start: int) -> int:
    """Bring a tree that was built from an earlier window up to date, slot by slot.

    Returns the slot to go on from, if it stopped for lack of nodes.
    """
    keys = window.tree.keys
    for slot in range(start, len(keys)):
        if tree.keys[slot] == keys[slot]:
            continue
        if lacks_nodes(tree):
            return slot
        if tree.leaf_of[slot] != NONE:
            remove(tree, slot)
        tree.keys[slot] = keys[slot]
        if keys[slot] == NONE:
            continue
        embed(space, window.values[slot], tree.points[slot])
        if slot <= window.size:
            leaf = descend(tree, slot)
            if settle_in_leaf(window, tree, slot, leaf).distance > window.thresholds.sparse:
                settle_in_tree(window, tree, slot)
            attach(tree, slot, leaf)
    return len(keys)


def fill_newcomers(window: Window) -> None:
    """Give the records from before a number appeared some of its values.

    They would all lie on its centre, and so closely that any other value looked odd.
    """
    is_new = (window.presence >= PRESENT_SHARE) & (window.kinds == NUMBER)
    is_new[window.space.source] = False
    slots = np.flatnonzero(window.tree.tags == INLIER) if is_new.any() else np.zeros(0, int)
    slots = slots[window.tree.keys[slots] != NONE]
    for feature in np.flatnonzero(is_new):
        column = window.values[slots, feature]
        lacking = slots[np.isnan(column)]
        if len(lacking) < len(slots):
            resize_window(window, *window.values.shape)  # a step may write only into a copy
            window.values[lacking, feature] = np.resize(column[~np.isnan(column)], len(lacking))
            window.imputed[lacking] = True
