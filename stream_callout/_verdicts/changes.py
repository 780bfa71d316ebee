"""A verdict's life: it is given, its record gains or loses peers, and it may be withdrawn."""

from typing import Any

from .._jit.linking import kernel
from .._state.events import CLEARED, GLOBAL, NORMAL, RAISED, RETYPED
from .._state.window import INLIER, OUTLIER, Window
from .._tree.insertion import descend
from .._tree.scores import distance_to_bulk
from .._tree.tree import NONE
from .event_rows import UNKNOWN, report
from .findings import Finding
from .micro_clusters import Peers, gather, latest_like, latest_of, leave


@kernel
def flag(window: Window, slot: int, outlier_type: int) -> None:
    window.type[slot], window.tree.tags[slot] = outlier_type, OUTLIER
    window.outliers += window.tree.leaf_of[slot] != NONE
    window.listed[slot] = NORMAL


@kernel
def raise_outlier(window: Window, slot: int, finding: Finding, peers: Peers) -> None:
    """Raise a record, and retype those of its `peers` that form a micro-cluster with it."""
    window.score[slot], window.excess[slot] = finding.score, finding.excess
    flag(window, slot, finding.type)
    event: Any = window.events[window.pending]
    like = latest_like(window, slot, finding.nearest, latest_of(window, peers.slots))
    recruits, founded = gather(window, slot, peers.slots)
    report(window, slot, RAISED, finding.nearest)
    event.founds, event.like = founded and finding.type >= GLOBAL, like
    for recruit in recruits:
        report(window, recruit, RETYPED, UNKNOWN)


@kernel
def clear(window: Window, slot: int) -> None:
    """Withdraw a verdict."""
    report(window, slot, CLEARED, NONE)
    window.type[slot] = NORMAL
    descend(window.tree, slot)
    unlifted = distance_to_bulk(window.tree, slot, window.scratch) / window.thresholds.spread
    window.score[slot] = min(window.score[slot], unlifted)
    make_inlier(window, slot)


@kernel
def make_inlier(window: Window, slot: int) -> None:
    """Let a record count as normal from now on."""
    tree = window.tree
    leave(window, slot)
    if tree.tags[slot] == OUTLIER and tree.leaf_of[slot] != NONE:
        window.outliers -= 1
    tree.tags[slot], window.surge[slot] = INLIER, 0.0
