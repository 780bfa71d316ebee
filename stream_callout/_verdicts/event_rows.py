"""Writes events, with the paper's scores and an explanation, for Python to hand out."""

from typing import Any

import numpy as np

from .._jit.linking import kernel
from .._state.events import EXPLAINED_FEATURES, NO_PATTERN
from .._state.window import INLIER, Window
from .._tree.distances import distance, measure
from .._tree.insertion import descend
from .._tree.scores import neighbour_distance, overall_distances
from .._tree.search import EXACT
from .._tree.tree import NONE, record_at
from .density import nearest_normal
from .explaining import explain
from .rule import reach_around

UNKNOWN = -2


@kernel
def open_event(window: Window, action: int, seq: int) -> int:
    """Write an event that says nothing more yet, and return its row."""
    event: Any = window.events[window.pending]
    for rank in range(EXPLAINED_FEATURES):
        difference: Any = window.differences[window.pending, rank]
        difference.feature = difference.given = NONE
        difference.context = difference.aspect = 0
        difference.value = difference.expected = difference.low = difference.high = 0.0
        difference.share = difference.given_value = difference.change = 0.0
    window.pending += 1
    event.action, event.seq, event.at = action, seq, max(window.seq - 1, window.arriving)
    event.pattern, event.size, event.urgency = NO_PATTERN, 0, 0.0
    event.founds = event.is_sudden = event.is_tentative = event.is_marked = 0
    event.nearest = event.like = event.cluster = NONE
    event.score = event.overall = event.isolation = event.distance = event.excess = 0.0
    return window.pending - 1


@kernel
def report(window: Window, slot: int, action: int, nearest: int) -> None:
    """Write an event. `nearest` is the record's nearest normal one, or UNKNOWN to look it up."""
    tree, spread, cluster = window.tree, window.thresholds.spread, window.cluster[slot]
    event: Any = window.events[open_event(window, action, tree.keys[slot])]
    event.type, event.time = window.type[slot], window.time[slot]
    event.score, event.excess = window.score[slot], window.excess[slot]
    if cluster != NONE:
        event.cluster, event.size = window.cluster_name[cluster], window.cluster_size[cluster]

    leaf = tree.leaf_of[slot]
    leaf = descend(tree, slot) if leaf == NONE else leaf
    event.overall = overall_distances(tree, slot, leaf) / (spread * spread)
    typical = (
        neighbour_distance(tree, tree.representative[leaf], window.scratch)
        if tree.size[leaf]
        else 0.0
    )
    event.isolation = neighbour_distance(tree, slot, window.scratch) / (spread + typical)

    if nearest == UNKNOWN:
        nearest = nearest_normal(window, slot, EXACT).slots[0]
    if nearest != NONE:
        reference = _reference(window, slot, nearest)
        event.nearest = tree.keys[reference]
        event.distance = distance(tree, slot, reference) * window.space.unit
        explain(window, slot, nearest, reference, window.differences[window.pending - 1])


@kernel
def _reference(window: Window, slot: int, nearest: int) -> int:
    """Return the record to explain an outlier by.

    That is the nearest normal one, unless it is just as far out and was only let off. The
    difference from it would say nothing, so the nearest typical representative is taken.
    """
    tree, typical = window.tree, 1.0  # a score
    reach = reach_around(window, window.local[nearest])
    if window.score[nearest] <= typical or distance(tree, slot, nearest) > reach:
        return nearest
    root, least = tree.root, np.inf
    measure(tree, slot, root, tree.size[root], tree.distances)
    for i in range(tree.size[root]):
        other = record_at(tree, root, i)
        is_typical = tree.tags[other] == INLIER and window.score[other] <= typical
        if is_typical and tree.distances[i] < least:
            nearest, least = other, tree.distances[i]
    return nearest
