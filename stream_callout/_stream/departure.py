"""How records leave: by count, by age, or because they are deleted."""

import numpy as np

from .._alerts.excursions import decide_alerts
from .._jit.linking import kernel
from .._state.window import (
    CLEARED,
    FEWEST_JUDGED,
    GLOBAL,
    NORMAL,
    OUTLIER,
    RETYPED,
    VOUCHES,
    Window,
)
from .._tree.removal import remove
from .._tree.scores import mean_of_nearest
from .._tree.search import ANY_TAG
from .._tree.tree import NONE
from .._verdicts.micro_clusters import SMALLEST_CLUSTER, leave
from .._verdicts.reporting import UNKNOWN, report
from .._verdicts.rule import announce, flag, judge, lift_score, lone_type, vouch

# Of a larger micro-cluster only the last members are remembered, so that it crowds out no others.
_REMEMBERED_MEMBERS = 16
_REVIEWED_ORPHANS = 2


@kernel
def ring_slot(window: Window, seq: int) -> int:
    return seq % (window.size + 1)


@kernel
def set_time(window: Window, slot: int, time: float) -> None:
    window.time[slot] = time
    earliest = window.earliest
    if len(earliest):
        i = len(earliest) // 2 + slot
        earliest[i] = np.inf if np.isnan(time) else time
        while i > 1:
            i //= 2
            earliest[i] = min(earliest[2 * i], earliest[2 * i + 1])


@kernel
def forget(window: Window, slot: int) -> int:
    """Empty a slot without an event. Returns the number of orphans, as `remove` does."""
    tree = window.tree
    vouch(window, slot)
    set_time(window, slot, np.nan)
    orphans = 0 if tree.leaf_of[slot] == NONE else remove(tree, slot)
    tree.keys[slot], window.type[slot] = NONE, NORMAL
    return orphans


@kernel
def make_way(window: Window, now: float) -> bool:
    """Forget the records that are too old at `now`. False if upkeep may be due before the next.

    None leaves unjudged: the warm-up ends early for it.
    """
    earliest, expired = window.earliest, False
    while len(earliest) and earliest[1] < now - window.max_age:
        i = 1
        while i < len(earliest) // 2:
            i = 2 * i + (earliest[2 * i + 1] < earliest[2 * i])
        if _is_unjudged(window, i - len(earliest) // 2) and end_warm_up(window):
            return False
        forget(window, i - len(earliest) // 2)
        expired = True
    if expired or window.judging:
        return not expired
    return not (_is_unjudged(window, ring_slot(window, window.seq + 1)) and end_warm_up(window))


@kernel
def _is_unjudged(window: Window, slot: int) -> bool:
    keys = window.tree.keys
    return not window.judging and slot < len(keys) and bool(keys[slot] >= window.warm_from)


@kernel
def end_warm_up(window: Window) -> bool:
    """Have upkeep judge the records now, if there are enough."""
    if window.judging or window.tree.count[window.tree.root] < FEWEST_JUDGED:
        return False
    window.schedule.judge_at = window.pause_at = window.seq
    return True


@kernel
def drop_oldest(window: Window) -> None:
    """Free the next record's slot. An isolated outlier is remembered, in case peers follow."""
    tree, slot = window.tree, ring_slot(window, window.seq)
    if slot >= len(tree.keys) or tree.keys[slot] == NONE:
        return
    cluster = window.cluster[slot]
    isolated = tree.tags[slot] == OUTLIER and window.type[slot] >= GLOBAL
    if isolated and (cluster == NONE or window.cluster_size[cluster] <= _REMEMBERED_MEMBERS):
        target = window.size + 1 + window.remembered % window.memory
        window.remembered += 1
        forget(window, target)
        for i in range(window.values.shape[1]):
            window.values[target, i] = window.values[slot, i]
        for i in range(tree.points.shape[1]):
            tree.points[target, i] = tree.points[slot, i]
        tree.keys[target], tree.tags[target] = tree.keys[slot], OUTLIER
        window.type[target], window.score[target] = window.type[slot], window.score[slot]
        window.cluster[target], window.cluster[slot] = cluster, NONE
        set_time(window, target, window.time[slot])
    forget(window, slot)


@kernel
def delete(window: Window, seq: int) -> None:
    """Delete a record, if it is still known, and review the verdicts that rested on it."""
    tree, slot = window.tree, ring_slot(window, seq)
    if tree.keys[slot] != seq:
        slot = window.size + 1
        while slot < len(tree.keys) and tree.keys[slot] != seq:
            slot += 1
        if slot >= len(tree.keys):
            return
    if window.type[slot] != NORMAL:
        report(window, slot, CLEARED, False, NONE)
    cluster = window.cluster[slot]
    orphans = min(forget(window, slot), _REVIEWED_ORPHANS)
    for i in range(orphans):
        window.orphans[i] = tree.found[i]
    if cluster != NONE and window.cluster_size[cluster] < SMALLEST_CLUSTER:
        _dissolve(window, cluster)
    for orphan in window.orphans[: orphans if window.judging else 0]:
        if window.type[orphan] == NORMAL and tree.tags[orphan] == VOUCHES:
            _review(window, orphan)


@kernel
def _dissolve(window: Window, cluster: int) -> None:
    for slot in range(len(window.cluster)):
        if window.cluster[slot] == cluster:
            leave(window, slot)
            isolation = mean_of_nearest(window.tree, slot, VOUCHES)
            window.type[slot] = lone_type(window, isolation)
            report(window, slot, RETYPED, False, UNKNOWN)


@kernel
def _review(window: Window, slot: int) -> None:
    """Raise a record that only the deleted one had kept company."""
    window.spacing[slot] = mean_of_nearest(window.tree, slot, ANY_TAG)
    outlier_type, nearest, reach = judge(window, slot, 0.0)
    if outlier_type != NORMAL:
        flag(window, slot, outlier_type)
        lift_score(window, slot, nearest)
        first = window.pending
        announce(window, slot, nearest, reach)
        decide_alerts(window, first)
