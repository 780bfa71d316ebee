"""The life of an arriving record, from its values to its events."""

import math

import numpy as np

from .._alerts.excursions import decide_alerts
from .._jit.bundle import Floats
from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._state.embedding import embed, load
from .._state.window import (
    COLLECTIVE,
    LOCAL,
    NORMAL,
    OUTLIER,
    RAISED,
    VOUCHES,
    Batch,
    Space,
    Window,
)
from .._tree.insertion import attach, descend, survey_leaf
from .._tree.nodes import lacks_nodes
from .._tree.removal import remove
from .._tree.scores import NEIGHBOURS, distance_to_bulk, spacing_in_leaf
from .._tree.tree import CALLBACK, NONE, Tree
from .._verdicts.micro_clusters import SMALLEST_CLUSTER, find_peers
from .._verdicts.reporting import lacks_room, report
from .._verdicts.rule import announce, flag, judge, lift_score, reconsider_local
from .departure import delete, drop_oldest, end_warm_up, make_way, ring_slot, set_time

LEARN, SCORE, PEEK, DELETE, FLUSH = range(5)
ABSORBED_SHARE = 0.25


@Entry
def advance(window: Window, batch: Batch) -> bool:
    """Work through a batch. True if it stopped because Python has upkeep to do.

    LEARN inserts. SCORE and PEEK change nothing, and PEEK reports the event that an outlier would
    get. DELETE only deletes what the rows replace, and FLUSH only ends the warm-up. One entry
    serves all, as each costs a compile.
    """
    while not _is_due(window):
        row, mode = batch.done, batch.mode
        if row == len(batch.scores):
            return False
        if mode == LEARN:
            window.arriving = window.seq
        if batch.replaces[row] != NONE:
            delete(window, batch.replaces[row])
            batch.replaces[row] = NONE
        elif mode == LEARN and not make_way(window, batch.times[row]):
            continue
        elif mode >= DELETE:
            if mode == FLUSH:
                end_warm_up(window)
            batch.done += 1
        elif _is_gap(window, batch.values[row]):
            _skip(window, batch)
            batch.done += 1
        elif _arrive(window, batch):
            batch.done += 1
        else:
            break
    return True


@kernel
def _is_gap(window: Window, values: Floats) -> bool:
    for value in values:
        if not math.isnan(value):
            return False
    return window.tree.metric != CALLBACK


@kernel
def _skip(window: Window, batch: Batch) -> None:
    """A record without values takes its place in the stream, but none in the warm-up."""
    batch.scores[batch.done] = 0.0
    if batch.mode == LEARN:
        window.seq += 1
        window.schedule.judge_at += not window.judging
        drop_oldest(window)


@kernel
def _is_due(window: Window) -> bool:
    """Whether Python has upkeep to do before the next record."""
    tree = window.tree
    held = tree.count[tree.root]
    return bool(
        window.seq >= window.pause_at
        or held < window.pause_below
        or window.outliers > ABSORBED_SHARE * held
        or lacks_nodes(tree)
        or lacks_room(window)
        or tree.failed
    )


@kernel
def _arrive(window: Window, batch: Batch) -> bool:
    """Score, judge and perhaps learn one record. False if the distance function failed on it."""
    tree, row, slot = window.tree, batch.done, ring_slot(window, window.seq)
    mode, tree.keys[slot] = batch.mode, window.seq
    load(window, slot, batch.values[row])
    leaf = descend(tree, slot)
    bulk = distance_to_bulk(tree, slot)
    window.score[slot] = bulk / window.bars.spread
    survey_leaf(tree, slot, leaf)
    window.spacing[slot] = spacing_in_leaf(tree, slot, leaf)
    neighbours = (tree.found[0], tree.found[1], tree.found[NEIGHBOURS - 1])
    outlier_type, nearest, reach = NORMAL, NONE, 0.0
    if window.judging:
        outlier_type, nearest, reach = judge(window, slot, bulk)
    if outlier_type != NORMAL:
        lift_score(window, slot, nearest)
    batch.scores[row] = window.score[slot]

    if mode != LEARN or tree.failed:
        if mode == PEEK and outlier_type != NORMAL:
            has_peers = find_peers(window, slot, reach) >= SMALLEST_CLUSTER - 1
            window.type[slot] = COLLECTIVE if has_peers else outlier_type
            report(window, slot, RAISED, False, nearest)
        tree.keys[slot], window.type[slot] = NONE, NORMAL
        failed, tree.failed = tree.failed, 0  # the tree is unharmed
        return not failed

    presence, weight = window.presence, 1 / (tree.count[tree.root] + 1)
    for feature, value in enumerate(batch.values[row]):
        presence[feature] += weight * ((not math.isnan(value)) - presence[feature])
    voucher = neighbours[0] if outlier_type == NORMAL else nearest
    window.bar[slot] = np.inf if voucher == NONE else window.bar[voucher]
    tree.tags[slot] = VOUCHES
    set_time(window, slot, batch.times[row])
    attach(tree, slot, leaf, True)
    window.seq += 1
    if outlier_type != NORMAL:
        flag(window, slot, outlier_type)
        first = window.pending
        announce(window, slot, nearest, reach)
        decide_alerts(window, first)
    elif neighbours[0] != NONE:
        for other in neighbours:
            if tree.tags[other] == OUTLIER and window.type[other] == LOCAL:
                reconsider_local(window, other)
    drop_oldest(window)
    return True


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
            survey_leaf(tree, slot, leaf)
            window.spacing[slot] = spacing_in_leaf(tree, slot, leaf)
            attach(tree, slot, leaf, True)
    return len(keys)
