"""A verdict's life: it is given, its record gains or loses peers, and it may be withdrawn."""

from typing import Any

from .._jit.linking import kernel
from .._state.events import CLEARED, GLOBAL, NORMAL, RAISED, RETYPED
from .._state.window import INLIER, OUTLIER, Window
from .._tree.insertion import descend
from .._tree.scores import distance_to_bulk
from .._tree.tree import NONE
from .density import settle_in_leaf
from .event_rows import UNKNOWN, report
from .micro_clusters import gather, latest_of, leave
from .rule import Verdict, judge


@kernel
def flag(window: Window, slot: int, outlier_type: int) -> None:
    window.type[slot], window.tree.tags[slot] = outlier_type, OUTLIER
    window.outliers += 1


@kernel
def announce(window: Window, slot: int, nearest: int, peers: int) -> None:
    """Raise a flagged record, and retype those of its `peers` that form a micro-cluster with it."""
    event: Any = window.events[window.pending]
    is_isolated, like = window.type[slot] == GLOBAL, latest_of(window, peers)
    recruits, founded = gather(window, slot, peers)
    report(window, slot, RAISED, nearest)
    event.founds, event.like = founded and is_isolated, like
    for i in range(recruits):
        report(window, window.peers[i], RETYPED, UNKNOWN)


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
    tree.tags[slot] = INLIER


@kernel
def judge_again(window: Window, slot: int) -> Verdict:
    """`judge` a record that is in the tree, among the records there now."""
    tree = window.tree
    descend(tree, slot)
    bulk = distance_to_bulk(tree, slot, window.scratch)
    return judge(window, slot, bulk, settle_in_leaf(window, tree, slot, tree.leaf_of[slot]))


@kernel
def reconsider(window: Window, slot: int) -> None:
    """Clear a local outlier if normal records have since come near it. In a series none have."""
    if not window.series.step and judge_again(window, slot).type == NORMAL:
        clear(window, slot)
