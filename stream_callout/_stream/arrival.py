"""The life of an arriving record, from its values to its events."""

import math

import numpy as np

from .._alerts.rules import in_maintenance
from .._alerts.silence import end_silence
from .._alerts.weighing import weigh
from .._jit.bundle import Floats
from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._jit.prefetching import prefetch
from .._series.assessing import time_of
from .._series.clock import FEWEST_TIMES
from .._state.events import COLLECTIVE, LOCAL, NO_PATTERN, NORMAL, RAISED
from .._state.tallies import count_record
from .._state.window import EVENTS_OF_ARRIVAL, INLIER, NEVER, OUTLIER, Batch, Window, lacks_room
from .._tree.distances import is_compact
from .._tree.insertion import attach
from .._tree.nodes import lacks_nodes
from .._tree.scratch import is_of_another_thread
from .._tree.tree import CALLBACK, NONE
from .._verdicts.changes import announce, flag, reconsider
from .._verdicts.event_rows import UNKNOWN, report
from .._verdicts.fences import follow, shapes_tails
from .._verdicts.micro_clusters import SMALLEST_CLUSTER, find_peers
from .._verdicts.thresholds import calibrate, count_as_normal
from .departure import (
    EVENTS_OF_DELETION,
    delete,
    drop_oldest,
    end_warm_up,
    make_way,
    mark_normal,
    ring_slot,
    set_time,
)
from .examination import Finding, examine, keep_for_learning
from .series_verdicts import (
    announce_in_series,
    describe_in_series,
    is_fit_due,
    learn_in_series,
    note_bands,
    peers_in_run,
)

LEARN, SCORE, PEEK, DELETE, MARK, FLUSH = range(6)
ABSORBED_SHARE, _MOST_OUTLIERS = 0.25, 0.4  # of the window; the spread rests on its median
PRESENT_SHARE = 0.2  # of recent records, for a feature to take part in distances
_RECENT_RECORDS = 512  # so a new feature takes part after 114


@Entry
def advance(window: Window, batch: Batch) -> bool:
    """Work through a batch. True if it stopped because Python has upkeep to do.

    LEARN inserts. SCORE and PEEK change nothing, and PEEK reports the record as if it were raised.
    DELETE and MARK apply to what the rows replace, and FLUSH only ends the warm-up. One entry
    serves all, as each costs a compile.
    """
    if is_compact(window.tree):
        _prefetch_model(window)
    while True:
        # What SCORE has found holds only until anything else happens.
        scored_leaf, window.scored_leaf = window.scored_leaf, NONE
        if _is_due(window):
            return True
        row, mode = batch.done, batch.mode
        if window.seq >= window.calibrate_at:
            calibrate(window)
            continue
        if row == len(batch.scores):
            window.scored_leaf = scored_leaf
            return False
        if batch.replaces[row] != NONE and lacks_room_for_row(window, batch):
            return True
        if mode == LEARN:
            window.arriving = window.seq
        if batch.replaces[row] != NONE:
            if mode == MARK:
                mark_normal(window, batch.replaces[row])
            else:
                delete(window, batch.replaces[row])
            batch.replaces[row] = NONE
        elif mode == LEARN and not make_way(window, batch.times[row]):
            continue
        elif mode >= DELETE:
            if mode == FLUSH:
                end_warm_up(window)
            batch.done += 1
        elif _arrive(window, batch, scored_leaf):
            batch.done += 1
        else:
            return True


@kernel
def _prefetch_model(window: Window) -> None:
    slot = ring_slot(window, window.seq)
    prefetch(window, slot)
    prefetch(window.tree, slot)
    prefetch(window.space, slot)
    prefetch(window.fences, slot)
    prefetch(window.thresholds, slot)


@kernel
def _is_due(window: Window) -> bool:
    """Return whether Python has upkeep to do before the next record."""
    tree = window.tree
    held = tree.count[tree.root]
    return bool(
        window.seq >= window.pause_at
        or is_of_another_thread(window.scratch)
        or held < window.pause_below
        or is_crowded(window)
        or lacks_nodes(tree)
        or is_fit_due(window)
        or tree.failed
    )


@kernel
def is_crowded(window: Window) -> bool:
    """Return whether outliers are the new normal.

    Incidents that have ended add up to that only later.
    """
    has_lasted = 2 * window.crowd > window.outliers
    share = ABSORBED_SHARE if has_lasted else _MOST_OUTLIERS
    return bool(window.outliers > share * window.tree.count[window.tree.root])


@kernel
def lacks_room_for_row(window: Window, batch: Batch) -> bool:
    if batch.replaces[batch.done] == NONE:
        return lacks_room(window, EVENTS_OF_ARRIVAL)
    return lacks_room(
        window, window.outliers + window.memory if batch.mode == MARK else EVENTS_OF_DELETION
    )


@kernel
def _arrive(window: Window, batch: Batch, scored_leaf: int) -> bool:
    """Score, judge and perhaps learn one record. False if Python must act first.

    That is so if there is no room for its events, or if the distance function failed on it.
    """
    tree, row, slot = window.tree, batch.done, ring_slot(window, window.seq)
    given, time = batch.values[row], batch.times[row]
    batch.scores[row] = 0.0
    if _is_gap(window, given):
        _pass_over(window, batch)
        return True
    tree.keys[slot] = window.seq
    finding = examine(window, slot, given, time, scored_leaf)
    if tree.failed or (_may_tell(window, batch, finding) and lacks_room(window, EVENTS_OF_ARRIVAL)):
        tree.keys[slot], tree.failed = NONE, 0  # the tree is unharmed
        return False
    batch.scores[row] = window.score[slot]
    if len(batch.bands) and window.series.step:
        note_bands(window, time_of(window, time), batch.bands[row])
    if batch.mode == LEARN:
        end_silence(window, time)
    if batch.mode == LEARN and not in_maintenance(window.rules, time):
        _learn(window, slot, given, time, finding)
        return True

    if batch.mode == SCORE:
        keep_for_learning(window, slot, finding)
    elif batch.mode == PEEK or finding.type != NORMAL:
        _foretell(window, slot, finding, time)
    tree.keys[slot], window.type[slot], window.time[slot] = NONE, NORMAL, np.nan
    failed, tree.failed = tree.failed, 0
    if not failed:
        _pass_over(window, batch)
    return not failed


@kernel
def _learn(window: Window, slot: int, given: Floats, time: float, finding: Finding) -> None:
    tree = window.tree
    _note_presence(window, given)
    tree.tags[slot] = INLIER
    set_time(window, slot, time)
    if window.schedule.review_at == NEVER and not math.isnan(time):  # this may be a series
        window.schedule.review_at = window.seq + FEWEST_TIMES
        window.pause_at = min(window.pause_at, window.schedule.review_at)
    attach(tree, slot, finding.leaf)
    for category in range(tree.categories):
        count_record(window, slot, category)
    window.seq += 1
    first = window.pending
    if finding.type != NORMAL:
        flag(window, slot, finding.type)
        if finding.pattern == NO_PATTERN:
            announce(window, slot, finding.nearest, find_peers(window, slot, finding.reach))
        else:
            announce_in_series(window, slot, finding.nearest, finding.pattern)
        weigh(window, first)
        if shapes_tails(window, slot):
            follow(window, slot)
    else:
        if count_as_normal(window, slot):
            follow(window, slot)
        for other in finding.around:
            if _is_local_outlier(window, other):
                reconsider(window, other)
    if window.series.step:
        learn_in_series(window, slot, given)
    drop_oldest(window)


@kernel
def _may_tell(window: Window, batch: Batch, finding: Finding) -> bool:
    """Return whether a record may cause events. A small model has no room for them until then."""
    may_tell = finding.type != NORMAL or window.series.step != 0 or batch.mode == PEEK
    for other in finding.around:
        may_tell |= _is_local_outlier(window, other)
    return may_tell and batch.mode != SCORE


@kernel
def _is_local_outlier(window: Window, slot: int) -> bool:
    return bool(slot != NONE and window.type[slot] == LOCAL and window.tree.tags[slot] == OUTLIER)


@kernel
def _foretell(window: Window, slot: int, finding: Finding, time: float) -> None:
    """Report a record that is not learned."""
    if finding.type == NORMAL:
        window.type[slot] = NORMAL
        report(window, slot, RAISED, UNKNOWN)
        return
    is_in_series = finding.pattern != NO_PATTERN
    peers = peers_in_run(window, slot) if is_in_series else find_peers(window, slot, finding.reach)
    window.type[slot] = COLLECTIVE if peers >= SMALLEST_CLUSTER - 1 else finding.type
    window.time[slot] = time
    report(window, slot, RAISED, finding.nearest)
    if is_in_series:
        describe_in_series(window, window.pending - 1, finding.pattern, time_of(window, time))


@kernel
def _is_gap(window: Window, values: Floats) -> bool:
    for value in values:
        if not math.isnan(value):
            return False
    return window.tree.metric != CALLBACK


@kernel
def _pass_over(window: Window, batch: Batch) -> None:
    """A record that is not learned takes its place in the stream, but none in the warm-up."""
    if batch.mode == LEARN:
        window.seq += 1
        window.schedule.judge_at += not window.judging
        drop_oldest(window)


@kernel
def _note_presence(window: Window, values: Floats) -> None:
    """A feature that has become common gets its coordinate at once."""
    presence, weight = (
        window.presence,
        1 / min(window.tree.count[window.tree.root] + 1, _RECENT_RECORDS),
    )
    for feature, value in enumerate(values):
        before = presence[feature]
        presence[feature] += weight * ((not math.isnan(value)) - before)
        if before < PRESENT_SHARE <= presence[feature] and window.judging:
            is_used = False
            for source in window.space.source:
                is_used |= source == feature
            if not is_used:
                window.schedule.rebuild_at = window.pause_at = window.seq + 1
