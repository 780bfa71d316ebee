"""The life of an arriving record, from its values to its events."""

import math

import numpy as np

from .detector import COLLECTIVE, LOCAL, NORMAL, OUTLIER, RAISED, VOUCHES, Batch, Detector, Space
from .embedding import embed, load
from .insertion import attach, descend, survey_leaf
from .linking import kernel
from .micro_clusters import SMALLEST_CLUSTER, find_peers
from .nodes import lacks_nodes
from .removal import remove
from .reporting import lacks_room, report
from .scores import NEIGHBOURS, distance_to_bulk, spacing_in_leaf
from .tree import NONE, Tree
from .verdicts import announce, flag, judge, lift_score, reconsider_local
from .window import age_out, delete, expire, has_expired, ring_slot, set_time

LEARN, SCORE, PEEK, DELETE = range(4)
ABSORBED_SHARE = 0.25


def advance(detector: Detector, batch: Batch, mode: int) -> bool:
    """Work through a batch. True if Python is needed: to do upkeep, or to hand out events.

    LEARN inserts. SCORE and PEEK change nothing, and PEEK reports the event that an outlier would
    get. DELETE only deletes what the rows replace. One entry serves all, as each costs a compile.
    """
    while not (lacks_room(detector) or detector.tree.failed or _is_due(detector)):
        row = batch.done
        if row == len(batch.scores):
            return detector.pending > 0
        if mode == LEARN:
            detector.arriving = detector.seq
        if batch.replaces[row] != NONE:
            delete(detector, batch.replaces[row])
            batch.replaces[row] = NONE
        elif mode == LEARN and has_expired(detector, batch.times[row]):
            expire(detector, batch.times[row])
        elif mode == DELETE or _arrive(detector, batch, mode):
            batch.done += 1
        else:
            break
    return True


@kernel
def _is_due(detector: Detector) -> bool:
    """Whether Python has upkeep to do before the next record."""
    tree = detector.tree
    held = tree.count[tree.root]
    return bool(
        detector.seq >= detector.pause_at
        or held < detector.pause_below
        or detector.outliers > ABSORBED_SHARE * held
        or lacks_nodes(tree)
    )


@kernel
def _arrive(detector: Detector, batch: Batch, mode: int) -> bool:
    """Score, judge and perhaps learn one record. False if the distance function failed on it."""
    tree, row, slot = detector.tree, batch.done, ring_slot(detector, detector.seq)
    tree.keys[slot] = detector.seq
    load(detector, slot, batch.values[row])
    leaf = descend(tree, slot)
    bulk = distance_to_bulk(tree, slot)
    detector.score[slot] = bulk / detector.bars.spread
    survey_leaf(tree, slot, leaf)
    detector.spacing[slot] = spacing_in_leaf(tree, slot, leaf)
    neighbours = (tree.found[0], tree.found[1], tree.found[NEIGHBOURS - 1])
    outlier_type, nearest, reach = NORMAL, NONE, 0.0
    if detector.judging:
        outlier_type, nearest, reach = judge(detector, slot, bulk)
    if outlier_type != NORMAL:
        lift_score(detector, slot, nearest)
    batch.scores[row] = detector.score[slot]

    if mode != LEARN or tree.failed:
        if mode == PEEK and outlier_type != NORMAL:
            has_peers = find_peers(detector, slot, reach) >= SMALLEST_CLUSTER - 1
            detector.type[slot] = COLLECTIVE if has_peers else outlier_type
            report(detector, slot, RAISED, False, nearest)
        tree.keys[slot], detector.type[slot] = NONE, NORMAL
        failed, tree.failed = tree.failed, 0  # the tree is unharmed
        return not failed

    presence, weight = detector.presence, 1 / (tree.count[tree.root] + 1)
    for feature, value in enumerate(batch.values[row]):
        presence[feature] += weight * ((not math.isnan(value)) - presence[feature])
    voucher = neighbours[0] if outlier_type == NORMAL else nearest
    detector.bar[slot] = np.inf if voucher == NONE else detector.bar[voucher]
    tree.tags[slot] = VOUCHES
    set_time(detector, slot, batch.times[row])
    attach(tree, slot, leaf, True)
    detector.seq += 1
    if outlier_type != NORMAL:
        flag(detector, slot, outlier_type)
        announce(detector, slot, nearest, reach)
    elif neighbours[0] != NONE:
        for other in neighbours:
            if tree.tags[other] == OUTLIER and detector.type[other] == LOCAL:
                reconsider_local(detector, other)
    oldest = ring_slot(detector, detector.seq)
    if oldest < len(tree.keys) and tree.keys[oldest] != NONE:
        age_out(detector, oldest)
    return True


def catch_up(detector: Detector, tree: Tree, space: Space, start: int) -> int:
    """Bring a tree that was built from an earlier window up to date, slot by slot.

    Returns the slot to go on from, if it stopped for lack of nodes.
    """
    keys = detector.tree.keys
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
        embed(space, detector.values[slot], tree.points[slot])
        if slot <= detector.window:
            leaf = descend(tree, slot)
            survey_leaf(tree, slot, leaf)
            detector.spacing[slot] = spacing_in_leaf(tree, slot, leaf)
            attach(tree, slot, leaf, True)
    return len(keys)
