"""How records leave: by count, by age, or because they are deleted."""

import numpy as np

from .._alerts.limits import withdraw_breach
from .._alerts.weighing import weigh
from .._jit.linking import kernel
from .._jit.lowering import copy_slot
from .._judges import choice as judge
from .._state.events import CLEARED, GLOBAL, NORMAL, RETYPED
from .._state.marks import DISMISSED, UNMARKED
from .._state.window import (
    EVENTS_OF_ARRIVAL,
    FEWEST_JUDGED,
    OUTLIER,
    Window,
    ring_slot,
    slot_of,
)
from .._tree.removal import remove
from .._tree.search import EXACT
from .._tree.tree import NONE
from .._verdicts.changes import make_inlier
from .._verdicts.density import nearest_normal
from .._verdicts.event_rows import UNKNOWN, report
from .._verdicts.marks import mark_of
from .._verdicts.micro_clusters import SMALLEST_CLUSTER, leave
from .._verdicts.rule import lone_type
from .._verdicts.top_share import withdraw_listing

# Of a larger micro-cluster only the last members are remembered, so that it crowds out no others.
_REMEMBERED_MEMBERS = 16
EVENTS_OF_DELETION = SMALLEST_CLUSTER + 2 * EVENTS_OF_ARRIVAL  # it may leave two orphans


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
def forget(window: Window, slot: int) -> None:
    """Empty a slot without an event."""
    tree = window.tree
    make_inlier(window, slot)
    set_time(window, slot, np.nan)
    if tree.leaf_of[slot] != NONE:
        remove(tree, slot)
    if window.mark[slot] >= DISMISSED:
        mark_of(window, slot).kind = UNMARKED
    tree.keys[slot], window.type[slot] = NONE, NORMAL
    window.mark[slot], window.listed[slot] = UNMARKED, NORMAL


@kernel
def make_way(window: Window, now: float) -> bool:
    """Forget the records that are too old at `now`. False if upkeep may be due before the next.

    None leaves unjudged: the warm-up ends early for it. One that is marked stays.
    """
    earliest, expired = window.earliest, False
    while len(earliest) and earliest[1] < now - window.max_age:
        i = 1
        while i < len(earliest) // 2:
            i = 2 * i + (earliest[2 * i + 1] < earliest[2 * i])
        if _is_unjudged(window, i - len(earliest) // 2) and end_warm_up(window):
            return False
        if window.mark[i - len(earliest) // 2] >= DISMISSED:
            set_time(window, i - len(earliest) // 2, np.nan)
        else:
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
    """Free the next record's slot. An isolated outlier is remembered, in case peers follow.

    So is a marked record.
    """
    tree, slot = window.tree, ring_slot(window, window.seq)
    if slot >= len(tree.keys) or tree.keys[slot] == NONE:
        return
    cluster = window.cluster[slot]
    isolated = tree.tags[slot] == OUTLIER and window.type[slot] >= GLOBAL
    is_few = cluster == NONE or window.cluster_size[cluster] <= _REMEMBERED_MEMBERS
    is_marked = window.mark[slot] >= DISMISSED
    if (isolated and is_few) or is_marked:
        target = _memory_slot(window)
        forget(window, target)
        copy_slot(window, slot, target)
        if is_marked:
            mark_of(window, slot).slot, window.mark[slot] = target, UNMARKED
        for i in range(tree.points.shape[1]):
            tree.points[target, i] = tree.points[slot, i]
        tree.keys[target], tree.tags[target] = tree.keys[slot], tree.tags[slot]
        window.spacing[target] = window.local[target] = window.oddness[target] = 0
        window.cluster[slot] = NONE
        set_time(window, target, window.time[slot])
    forget(window, slot)


@kernel
def _memory_slot(window: Window) -> int:
    """Return the next slot for a remembered record. Marked ones keep theirs."""
    while True:
        slot = window.size + 1 + window.remembered % window.memory
        window.remembered += 1
        if window.mark[slot] < DISMISSED:
            return slot


@kernel
def delete(window: Window, seq: int) -> None:
    """Delete a record, if it is still known, and review the verdicts that rested on it."""
    slot = slot_of(window, seq)
    if slot == NONE:
        return
    withdraw_breach(window, slot)
    withdraw_listing(window, slot)
    if window.type[slot] != NORMAL:
        report(window, slot, CLEARED, NONE)
    cluster, orphans = window.cluster[slot], judge.forget(window, slot)
    forget(window, slot)
    dissolve_if_small(window, cluster)
    first = window.pending
    for orphan in orphans:
        if orphan != NONE:
            judge.review(window, orphan)
    weigh(window, first)


@kernel
def dissolve_if_small(window: Window, cluster: int) -> None:
    if cluster == NONE or window.cluster_size[cluster] >= SMALLEST_CLUSTER:
        return
    for slot in range(len(window.cluster)):
        if window.cluster[slot] == cluster:
            leave(window, slot)
            isolation = nearest_normal(window, slot, EXACT).distance
            window.type[slot] = lone_type(window, isolation)
            report(window, slot, RETYPED, UNKNOWN)
