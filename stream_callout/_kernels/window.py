"""How records leave: by count, by age, or because they are deleted."""

import numpy as np

from .detector import CLEARED, GLOBAL, NORMAL, OUTLIER, RETYPED, VOUCHES, Detector
from .linking import kernel
from .micro_clusters import SMALLEST_CLUSTER, leave
from .removal import remove
from .reporting import UNKNOWN, report
from .scores import mean_of_nearest
from .search import ANY_TAG
from .tree import NONE
from .verdicts import announce, flag, judge, lift_score, lone_type, vouch

# Of a larger micro-cluster only the last members are remembered, so that it crowds out no others.
_REMEMBERED_MEMBERS = 16
_REVIEWED_ORPHANS = 2


@kernel
def ring_slot(detector: Detector, seq: int) -> int:
    return seq % (detector.window + 1)


@kernel
def set_time(detector: Detector, slot: int, time: float) -> None:
    detector.time[slot] = time
    earliest = detector.earliest
    if len(earliest):
        i = len(earliest) // 2 + slot
        earliest[i] = np.inf if np.isnan(time) else time
        while i > 1:
            i //= 2
            earliest[i] = min(earliest[2 * i], earliest[2 * i + 1])


@kernel
def forget(detector: Detector, slot: int) -> int:
    """Empty a slot without an event. Returns the number of orphans, as `remove` does."""
    tree = detector.tree
    vouch(detector, slot)
    set_time(detector, slot, np.nan)
    orphans = 0 if tree.leaf_of[slot] == NONE else remove(tree, slot)
    tree.keys[slot], detector.type[slot] = NONE, NORMAL
    return orphans


@kernel
def has_expired(detector: Detector, now: float) -> bool:
    return len(detector.earliest) > 0 and bool(detector.earliest[1] < now - detector.max_age)


@kernel
def expire(detector: Detector, now: float) -> None:
    """Forget every record that is more than `max_age` older than `now`."""
    earliest = detector.earliest
    while has_expired(detector, now):
        i = 1
        while i < len(earliest) // 2:
            i = 2 * i + (earliest[2 * i + 1] < earliest[2 * i])
        forget(detector, i - len(earliest) // 2)


@kernel
def age_out(detector: Detector, slot: int) -> None:
    """Drop the window's oldest record. An isolated outlier is remembered, in case peers follow."""
    tree, cluster = detector.tree, detector.cluster[slot]
    isolated = tree.tags[slot] == OUTLIER and detector.type[slot] >= GLOBAL
    if isolated and (cluster == NONE or detector.cluster_size[cluster] <= _REMEMBERED_MEMBERS):
        target = detector.window + 1 + detector.remembered % detector.memory
        detector.remembered += 1
        forget(detector, target)
        for i in range(detector.values.shape[1]):
            detector.values[target, i] = detector.values[slot, i]
        for i in range(tree.points.shape[1]):
            tree.points[target, i] = tree.points[slot, i]
        tree.keys[target], tree.tags[target] = tree.keys[slot], OUTLIER
        detector.type[target], detector.score[target] = detector.type[slot], detector.score[slot]
        detector.cluster[target], detector.cluster[slot] = cluster, NONE
        set_time(detector, target, detector.time[slot])
    forget(detector, slot)


@kernel
def delete(detector: Detector, seq: int) -> None:
    """Delete a record, if it is still known, and review the verdicts that rested on it."""
    tree, slot = detector.tree, ring_slot(detector, seq)
    if tree.keys[slot] != seq:
        slot = detector.window + 1
        while slot < len(tree.keys) and tree.keys[slot] != seq:
            slot += 1
        if slot >= len(tree.keys):
            return
    if detector.type[slot] != NORMAL:
        report(detector, slot, CLEARED, False, NONE)
    cluster = detector.cluster[slot]
    orphans = min(forget(detector, slot), _REVIEWED_ORPHANS)
    for i in range(orphans):
        detector.orphans[i] = tree.found[i]
    if cluster != NONE and detector.cluster_size[cluster] < SMALLEST_CLUSTER:
        _dissolve(detector, cluster)
    for orphan in detector.orphans[: orphans if detector.judging else 0]:
        if detector.type[orphan] == NORMAL and tree.tags[orphan] == VOUCHES:
            _review(detector, orphan)


@kernel
def _dissolve(detector: Detector, cluster: int) -> None:
    for slot in range(len(detector.cluster)):
        if detector.cluster[slot] == cluster:
            leave(detector, slot)
            isolation = mean_of_nearest(detector.tree, slot, VOUCHES)
            detector.type[slot] = lone_type(detector, isolation)
            report(detector, slot, RETYPED, False, UNKNOWN)


@kernel
def _review(detector: Detector, slot: int) -> None:
    """Raise a record that only the deleted one had kept company."""
    detector.spacing[slot] = mean_of_nearest(detector.tree, slot, ANY_TAG)
    outlier_type, nearest, reach = judge(detector, slot, 0.0)
    if outlier_type != NORMAL:
        flag(detector, slot, outlier_type)
        lift_score(detector, slot, nearest)
        announce(detector, slot, nearest, reach)
