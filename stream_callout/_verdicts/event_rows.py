"""Writes events, with the paper's scores and an explanation, for Python to hand out."""

from typing import Any

from .._jit.linking import kernel
from .._state.events import BLANK_EVENT
from .._state.window import Window
from .._tree.distances import distance
from .._tree.insertion import descend
from .._tree.scores import neighbour_distance, overall_distances
from .._tree.search import EXACT
from .._tree.tree import NONE
from .density import nearest_normal
from .explaining import erase, reference_for
from .gross import size_of
from .rule import explain

UNKNOWN = -2


@kernel
def open_event(window: Window, action: int, seq: int) -> int:
    """Write an event that says nothing more yet, and return its row."""
    row = window.pending
    window.events[row], window.pending = BLANK_EVENT[0], row + 1
    erase(window.differences[row])
    event: Any = window.events[row]
    event.action, event.seq, event.at = action, seq, max(window.seq - 1, window.arriving)
    return row


@kernel
def report(window: Window, slot: int, action: int, nearest: int) -> None:
    """Write an event. `nearest` is the record's nearest normal one, or UNKNOWN to look it up."""
    tree, spread, cluster = window.tree, window.thresholds.spread, window.cluster[slot]
    event: Any = window.events[open_event(window, action, tree.keys[slot])]
    event.type, event.time = window.type[slot], window.time[slot]
    event.score, event.excess = window.score[slot], window.excess[slot]
    event.widths, event.was_beyond = size_of(window, slot, False), window.is_beyond[slot]
    if cluster != NONE:
        event.cluster, event.size = window.cluster_name[cluster], window.cluster_size[cluster]

    if not tree.count[tree.root]:
        return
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
        reference = reference_for(window, slot, nearest)
        event.nearest = tree.keys[reference]
        event.distance = distance(tree, slot, reference) * window.space.unit
        explain(window, slot, nearest, reference, window.differences[window.pending - 1])
