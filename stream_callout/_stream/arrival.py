"""The life of an arriving record, from its values to its events."""

import math

import numpy as np

from .._alerts.rules import in_maintenance
from .._alerts.silence import end_silence
from .._alerts.weighing import weigh
from .._jit.bundle import Floats
from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._series.assessing import assess, time_of
from .._series.describing import is_like_a_mark, kind_of
from .._state.embedding import load
from .._state.events import COLLECTIVE, GLOBAL, LOCAL, NO_PATTERN, NORMAL, RAISED
from .._state.tallies import count_record
from .._state.window import EVENTS_OF_ARRIVAL, INLIER, OUTLIER, Batch, Window
from .._tree.insertion import attach, descend
from .._tree.nodes import lacks_nodes
from .._tree.scores import distance_to_bulk
from .._tree.search import ROUGH, Neighbours
from .._tree.tree import CALLBACK, NONE
from .._verdicts.changes import announce, flag, reconsider
from .._verdicts.density import nearest_normal, settle_in_leaf
from .._verdicts.event_rows import UNKNOWN, lacks_room, report
from .._verdicts.fences import follow, shapes_tails
from .._verdicts.gross import gross_excess
from .._verdicts.micro_clusters import SMALLEST_CLUSTER, find_peers
from .._verdicts.rule import PEER_REACH, is_near_mark, judge, lift_score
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
    while not _is_due(window):
        row, mode = batch.done, batch.mode
        if window.seq >= window.calibrate_at:
            calibrate(window)
            continue
        if row == len(batch.scores):
            return False
        if lacks_room_for_events(window, batch):
            break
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
        elif _arrive(window, batch):
            batch.done += 1
        else:
            break
    return True


@kernel
def _is_due(window: Window) -> bool:
    """Return whether Python has upkeep to do before the next record."""
    tree = window.tree
    held = tree.count[tree.root]
    return bool(
        window.seq >= window.pause_at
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
def lacks_room_for_events(window: Window, batch: Batch) -> bool:
    if batch.replaces[batch.done] == NONE:
        return lacks_room(window, EVENTS_OF_ARRIVAL)
    return lacks_room(
        window, window.outliers + window.memory if batch.mode == MARK else EVENTS_OF_DELETION
    )


@kernel
def _arrive(window: Window, batch: Batch) -> bool:
    """Score, judge and perhaps learn one record. False if the distance function failed on it."""
    tree, row, slot = window.tree, batch.done, ring_slot(window, window.seq)
    given, time = batch.values[row], batch.times[row]
    batch.scores[row] = 0.0
    if _is_gap(window, given):
        _pass_over(window, batch)
        return True
    tree.keys[slot] = window.seq
    load(window, slot, given)
    leaf = descend(tree, slot)
    bulk = distance_to_bulk(tree, slot, window.scratch)
    window.score[slot], window.excess[slot] = bulk / window.thresholds.spread, 0.0
    around = settle_in_leaf(window, tree, slot, leaf)
    outlier_type, pattern, nearest, reach = _judge(window, slot, bulk, around, given, time)
    if outlier_type != NORMAL:
        lift_score(window, slot, nearest)
    batch.scores[row] = window.score[slot]
    if len(batch.bands) and window.series.step:
        note_bands(window, time_of(window, time), batch.bands[row])
    if batch.mode == LEARN and not tree.failed:
        end_silence(window, time)

    if batch.mode != LEARN or tree.failed or in_maintenance(window.rules, time):
        is_told = batch.mode == PEEK or (batch.mode == LEARN and outlier_type != NORMAL)
        if is_told and not tree.failed:
            _foretell(window, slot, outlier_type, pattern, nearest, reach, time)
        tree.keys[slot], window.type[slot], window.time[slot] = NONE, NORMAL, np.nan
        failed, tree.failed = tree.failed, 0  # the tree is unharmed
        if not failed:
            _pass_over(window, batch)
        return not failed

    _note_presence(window, given)
    tree.tags[slot] = INLIER
    set_time(window, slot, time)
    attach(tree, slot, leaf)
    for category in range(tree.categories):
        count_record(window, slot, category)
    window.seq += 1
    first = window.pending
    if outlier_type != NORMAL:
        flag(window, slot, outlier_type)
        if pattern == NO_PATTERN:
            announce(window, slot, nearest, find_peers(window, slot, reach))
        else:
            announce_in_series(window, slot, nearest, pattern)
        weigh(window, first)
        if shapes_tails(window, slot):
            follow(window, slot)
    else:
        if count_as_normal(window, slot):
            follow(window, slot)
        for other in around.slots:
            if other != NONE and window.type[other] == LOCAL and tree.tags[other] == OUTLIER:
                reconsider(window, other)
    if window.series.step:
        learn_in_series(window, slot, given)
    drop_oldest(window)
    return True


@kernel
def _judge(
    window: Window, slot: int, bulk: float, around: Neighbours, given: Floats, time: float
) -> tuple[int, int, int, float]:
    """Return the type short of collective, the pattern, the nearest normal record and a reach."""
    series = window.series
    outlier_type, pattern, excess = GLOBAL, NO_PATTERN, 0.0
    if series.step:
        excess = assess(window, given, time_of(window, time))
        if excess and window.has_marks and is_like_a_mark(window, time_of(window, time)):
            return NORMAL, NO_PATTERN, NONE, 0.0
        if excess:
            outlier_type, pattern = kind_of(series)
    elif not window.judging:
        excess = gross_excess(window, slot)
    if excess:
        window.excess[slot] = excess
        (nearest, _, _), isolation = nearest_normal(window, slot, ROUGH)
        if series.step or not is_near_mark(window, slot, isolation / 2):
            return outlier_type, pattern, nearest, PEER_REACH * isolation
    if not window.judging:
        return NORMAL, NO_PATTERN, NONE, 0.0
    outlier_type, nearest, reach = judge(window, slot, bulk, around)
    return outlier_type, NO_PATTERN, nearest, reach


@kernel
def _foretell(
    window: Window,
    slot: int,
    outlier_type: int,
    pattern: int,
    nearest: int,
    reach: float,
    time: float,
) -> None:
    """Report a record that is not learned."""
    if outlier_type == NORMAL:
        window.type[slot] = NORMAL
        report(window, slot, RAISED, UNKNOWN)
        return
    peers = find_peers(window, slot, reach) if pattern == NO_PATTERN else peers_in_run(window, slot)
    window.type[slot] = COLLECTIVE if peers >= SMALLEST_CLUSTER - 1 else outlier_type
    window.time[slot] = time
    report(window, slot, RAISED, nearest)
    if pattern != NO_PATTERN:
        describe_in_series(window, window.pending - 1, pattern, time_of(window, time))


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
