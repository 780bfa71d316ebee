"""Hard limits. A record beyond one is a breach: it is raised, whatever its judge has found.

The model learns just as it would without them. So a limit changes events, and no verdict in the
window, and a model that has come to expect such values cannot take a breach back.
"""

from typing import Any

import numpy as np

from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._state.events import ABOVE, AVERAGE, BELOW, BLANK_DIFFERENCE, GLOBAL, ITSELF, NORMAL, RAISED
from .._state.space import NUMBER, WORD
from .._state.window import FEATURE_BITS, Window, add_room, lacks, lacks_room, slot_of
from .._tree.tree import NONE
from .._verdicts.event_rows import report
from .._verdicts.explaining import erase
from .rules import HIGHEST, IS_NAMED, LOWEST

_LIFT = 3.0  # times the highest score of a normal record, as for a silence


@kernel
def limits_broken(window: Window, slot: int) -> int:
    """Return a bit for each limit that a record is beyond."""
    broken = 0
    for feature in range(len(window.rules.bounds)):
        side = _side(window, slot, feature)
        if side:
            broken |= 1 << limit_of(feature, side == ABOVE)
    return broken


@kernel
def limit_of(feature: int, is_upper: bool) -> int:
    return (2 * feature + is_upper) % FEATURE_BITS


@kernel
def _side(window: Window, slot: int, feature: int) -> int:
    """Return ABOVE, BELOW or 0. A limit for all features leaves out the categories."""
    value, bounds = window.values[slot, feature], window.rules.bounds
    is_meant = window.kinds[feature] == NUMBER or bounds[feature, IS_NAMED]
    if not (is_meant and value < WORD) or lacks(window, slot, feature):
        return 0
    if value > bounds[feature, HIGHEST]:
        return ABOVE
    return BELOW if value < bounds[feature, LOWEST] else 0


@kernel
def may_begin_incident(window: Window, slot: int) -> bool:
    """Return whether a record is a breach of a limit that the one before it was within."""
    seq = window.tree.keys[slot]
    before = slot_of(window, seq - 1) if seq else NONE
    earlier = limits_broken(window, before) if before != NONE and window.is_beyond[before] else 0
    return bool(window.is_beyond[slot] and limits_broken(window, slot) & ~earlier)


@kernel
def breach_score(window: Window, score: float) -> float:
    return max(score, _LIFT * max(window.thresholds.ceiling, 1.0))


@kernel
def raise_breach(window: Window, slot: int, row: int, score: float) -> None:
    """Complete the record's event in `row`, after it has been weighed, or with NONE write one."""
    if row == NONE:
        row = window.pending
        report(window, slot, RAISED, NONE)
    event: Any = window.events[row]
    event.type, event.score = GLOBAL if event.type == NORMAL else event.type, score
    event.beyond, window.is_beyond[slot] = limits_broken(window, slot), 1
    event.step = 0.0 if window.series.by_position else window.series.step
    name_limits(window, slot, row)


_raise_breach = Entry(raise_breach)


def raise_all_breaches(window: Window) -> None:
    """For `rank`, whose slots are the rows, and have all been judged."""
    bounds, values = window.rules.bounds, window.values
    rows = {seq: row for row, seq in enumerate(window.events["seq"][: window.pending].tolist())}
    is_out = (values < bounds[:, LOWEST]) | ((bounds[:, HIGHEST] < values) & (values < WORD))
    for slot in np.flatnonzero(is_out.any(axis=1)).tolist():
        if limits_broken(window, slot):
            while lacks_room(window, 1):
                add_room(window)
            window.score[slot] = score = breach_score(window, window.score.item(slot))
            _raise_breach.run(window, slot, rows.get(slot, NONE), score)
            window.type[slot] = window.type[slot] or GLOBAL


@kernel
def name_limits(window: Window, slot: int, row: int) -> None:
    """Put the limits in an event's reason.

    One that has just been broken comes first. An older breach must not hide what else is odd.
    """
    rows: Any = window.differences[row]
    if not window.events[row]["excess"]:  # its judge has found nothing
        erase(rows)
    seq = window.tree.keys[slot]
    before, is_named = slot_of(window, seq - 1) if seq else NONE, False
    for feature in range(len(window.rules.bounds)):
        side = _side(window, slot, feature)
        if not side:
            continue
        rank = 0
        while rank < len(rows) - 1 and rows[rank]["feature"] not in (feature, NONE):
            rank += 1
        if before == NONE or _side(window, before, feature) != side:
            while rank:
                rows[rank], rank = rows[rank - 1], rank - 1
        elif is_named and rows[rank]["feature"] not in (feature, NONE):
            continue
        rows[rank], is_named = BLANK_DIFFERENCE[0], True
        told: Any = rows[rank]
        told.feature, told.context, told.value = feature, side, window.values[slot, feature]
        told.expected = window.rules.bounds[feature, HIGHEST if side == ABOVE else LOWEST]
        told.change, told.share = told.value - told.expected, 1.0
    _share_out(rows)


@kernel
def _share_out(rows: Any) -> None:
    total = 0.0
    for row in rows:
        total += row.share
    for row in rows:
        row.share /= total or 1.0


@kernel
def is_recovery(window: Window, seq: int, lead: Any) -> bool:
    """Return whether a value is odd only since a breach was expected, and is back where it was."""
    bounds, feature = window.rules.bounds, lead.feature
    if not 0 <= feature < len(bounds) or lead.aspect not in (ITSELF, AVERAGE):
        return False
    low, high = bounds[feature, LOWEST], bounds[feature, HIGHEST]
    value = window.values[slot_of(window, seq), feature]  # its average may be beyond still
    is_known = window.least[feature] <= value <= window.most[feature]
    return bool(is_known and low <= value <= high and not low <= lead.expected <= high)


@kernel
def withdraw_breach(window: Window, slot: int) -> None:
    """A record is being deleted or marked, so its event must be cleared like any outlier's."""
    if window.is_beyond[slot] and window.type[slot] == NORMAL and not window.mark[slot]:
        window.type[slot] = GLOBAL
    window.is_beyond[slot] = 0
