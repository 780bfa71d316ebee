"""The life of an arriving record, from its values to its events."""

import math

import numpy as np

from .._alerts.limits import breach_score, limits_broken, raise_breach
from .._alerts.rules import in_maintenance
from .._alerts.silence import end_silence
from .._alerts.weighing import weigh
from .._jit.bundle import Floats
from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._judges import choice as judge
from .._judges.of_series import note_bands
from .._series.clock import FEWEST_TIMES
from .._state.embedding import load
from .._state.events import COLLECTIVE, NORMAL, RAISED
from .._state.marks import LIKE_CONFIRMED, UNMARKED
from .._state.tallies import count_record
from .._state.window import EVENTS_OF_ARRIVAL, INLIER, NEVER, Batch, Window, lacks_room, ring_slot
from .._tree.insertion import attach, descend
from .._tree.nodes import lacks_nodes
from .._tree.scores import distance_to_bulk
from .._tree.scratch import is_of_another_thread
from .._tree.tree import CALLBACK, NONE
from .._verdicts.changes import raise_outlier
from .._verdicts.density import settle_in_leaf
from .._verdicts.event_rows import UNKNOWN, report
from .._verdicts.fences import follow, shapes_tails
from .._verdicts.findings import Case, Finding
from .._verdicts.micro_clusters import SMALLEST_CLUSTER
from .._verdicts.rule import take_notes
from .._verdicts.thresholds import calibrate, count_as_normal
from .._verdicts.top_share import is_top, note_score
from .departure import (
    EVENTS_OF_DELETION,
    delete,
    drop_oldest,
    end_warm_up,
    make_way,
    set_time,
)
from .marking import confirm, dismiss, events_of_marking

LEARN, SCORE, PEEK, DELETE, FLUSH, CONFIRM, DISMISS, DISMISS_CLUSTER = range(8)
ABSORBED_SHARE, _MOST_OUTLIERS = 0.25, 0.4  # of the window; the spread rests on its median
PRESENT_SHARE = 0.2  # of recent records, for a feature to take part in distances
_RECENT_RECORDS = 512  # so a new feature takes part after 114


@Entry
def advance(window: Window, batch: Batch) -> bool:
    """Work through a batch. True if it stopped because Python has upkeep to do.

    LEARN inserts. SCORE and PEEK change nothing, and PEEK reports the record as if it were raised.
    FLUSH only ends the warm-up, and the others apply to what the rows replace. One entry
    serves all, as each costs a compile.
    """
    while True:
        if _is_due(window):
            return True
        row, mode = batch.done, batch.mode
        if window.seq >= window.calibrate_at:
            calibrate(window)
            continue
        if row == len(batch.scores):
            return False
        if batch.replaces[row] != NONE and lacks_room_for_row(window, batch):
            return True
        if mode == LEARN:
            window.arriving = window.seq
        if batch.replaces[row] != NONE:
            if mode == CONFIRM:
                confirm(window, batch.replaces[row])
            elif mode > CONFIRM:
                dismiss(window, batch.replaces[row], mode == DISMISS_CLUSTER)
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
            return True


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
        or judge.is_fit_due(window)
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
    is_mark = batch.mode >= CONFIRM
    return lacks_room(window, events_of_marking(window) if is_mark else EVENTS_OF_DELETION)


@kernel
def _arrive(window: Window, batch: Batch) -> bool:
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
    leaf, case = _place(window, slot, given)
    finding = judge.find(window, case, given, time)
    is_breach = len(window.rules.bounds) > 0 and limits_broken(window, slot) != 0
    is_listed = is_top(window, finding.score) and finding.type == NORMAL and not is_breach
    is_raised = finding.type != NORMAL or is_breach
    # A small model has no room for events until it needs it.
    may_tell = is_raised or is_listed or batch.mode == PEEK or judge.may_revise(window, case)
    if tree.failed or (may_tell and batch.mode != SCORE and lacks_room(window, EVENTS_OF_ARRIVAL)):
        tree.keys[slot], tree.failed = NONE, 0  # the tree is unharmed
        return False
    score = breach_score(window, finding.score) if is_breach else finding.score
    batch.scores[row], window.excess[slot], window.is_beyond[slot] = score, finding.excess, 0
    if len(batch.bands):
        note_bands(window, time, batch.bands[row])
    if batch.mode == LEARN:
        end_silence(window, time)
    told = window.pending
    if batch.mode == LEARN and not in_maintenance(window.rules, time):
        _hold(window, slot, leaf, given, time)
        if is_listed:
            judge.report_listed(window, slot, score)
        _learn(window, case, given, finding)
        if is_breach:
            raise_breach(window, slot, NONE if finding.type == NORMAL else told, score)
        return True

    if batch.mode == PEEK or (batch.mode == LEARN and is_raised):
        _foretell(window, slot, finding, time, is_listed)
        if is_breach:
            raise_breach(window, slot, told, score)
            window.events[told]["time"], window.events[told]["beyond"] = time, 0  # it cannot alert
    tree.keys[slot], window.type[slot], window.time[slot] = NONE, NORMAL, np.nan
    window.listed[slot], failed, tree.failed = NORMAL, tree.failed, 0
    if not failed:
        _pass_over(window, batch)
    return not failed


@kernel
def _place(window: Window, slot: int, given: Floats) -> tuple[int, Case]:
    """Find a record's leaf and its score as a normal record. Nothing changes outside its slot."""
    load(window, slot, given)
    leaf = descend(window.tree, slot)
    bulk = distance_to_bulk(window.tree, slot, window.scratch)
    window.score[slot] = bulk / window.thresholds.spread
    around = settle_in_leaf(window, window.tree, slot, leaf)
    take_notes(window, slot)
    return leaf, Case(slot, bulk, around, window.spacing[slot])


@kernel
def _hold(window: Window, slot: int, leaf: int, given: Floats, time: float) -> None:
    tree = window.tree
    _note_presence(window, given)
    tree.tags[slot] = INLIER
    set_time(window, slot, time)
    if window.schedule.review_at == NEVER and not math.isnan(time):  # this may be a series
        window.schedule.review_at = window.seq + FEWEST_TIMES
        window.pause_at = min(window.pause_at, window.schedule.review_at)
    attach(tree, slot, leaf)
    for category in range(tree.categories):
        count_record(window, slot, category)
    window.seq += 1


@kernel
def _learn(window: Window, case: Case, given: Floats, finding: Finding) -> None:
    slot, first = case.slot, window.pending
    if finding.type != NORMAL:
        raise_outlier(window, slot, finding, judge.peers_of(window, slot, finding))
        judge.give_reason(window, slot, finding, first)
        window.mark[slot] = UNMARKED if window.deciding == NONE else LIKE_CONFIRMED
    if window.rules.contamination and judge.scores_all(window):
        note_score(window, finding.score)
    if count_as_normal(window, slot) if finding.type == NORMAL else shapes_tails(window, slot):
        follow(window, slot)
    judge.learn(window, case, given)
    weigh(window, first)
    drop_oldest(window)


@kernel
def _foretell(window: Window, slot: int, finding: Finding, time: float, is_listed: bool) -> None:
    """Report a record that is not learned."""
    if finding.type == NORMAL:
        window.type[slot], window.time[slot] = NORMAL, time
        if is_listed:
            judge.report_listed(window, slot, finding.score)
        else:
            report(window, slot, RAISED, UNKNOWN)
            judge.name_mark(window, window.pending - 1)
        return
    is_collective = len(judge.peers_of(window, slot, finding).slots) >= SMALLEST_CLUSTER - 1
    window.score[slot] = finding.score
    window.type[slot], window.time[slot] = COLLECTIVE if is_collective else finding.type, time
    report(window, slot, RAISED, finding.nearest)
    judge.give_reason(window, slot, finding, window.pending - 1)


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
