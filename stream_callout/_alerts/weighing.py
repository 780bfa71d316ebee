"""How urgent each outlier is. From that, `incidents` decides whether a person is told."""

import math
from typing import Any

from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._state.events import NEARBY, RAISED, RELATED, RETYPED
from .._state.window import FEATURE_BITS, NEVER, Window, slot_of
from .._tree.tree import NONE
from .limits import is_recovery, name_limits
from .rules import is_muted

CRITICAL_URGENCY = 3.0
_LEAST_EXCESS, _EXCESS_A_DECADE = 1.3, 0.3  # of records judged: the more, the farther chance goes
_CROWD_GAP = 64  # records
_FEW_RECORDS, _MANY_RECORDS = 1e3, 1e7  # the decades between these count


@Entry
def weigh_from(window: Window, start: int) -> None:
    weigh(window, start)


@kernel
def weigh(window: Window, start: int) -> None:
    """Weigh the outliers among the events from `start` on. One that may not alert keeps 0."""
    for i in range(start, window.pending):
        event: Any = window.events[i]
        differences: Any = window.differences[i]
        if event.was_beyond and event.action in (RAISED, RETYPED):
            name_limits(window, slot_of(window, event.seq), i)
        if event.action != RAISED:
            continue
        window.crowd = window.crowd + 1 if event.seq - window.crowd_end <= _CROWD_GAP else 1
        window.crowd_end = event.seq
        is_only_gross = event.excess <= 1
        lead = differences[0]
        if is_only_gross or is_muted(window, differences) or is_recovery(window, event.seq, lead):
            continue
        event.urgency = event.excess / _excess_that_alerts(window, event)
        event.lead, event.change = lead.feature, lead.change
        event.features = _features_out(differences)
        event.are_few = lead.share > 0.5 or not _features_out(differences[-1:])
        event.step = 0.0 if window.series.by_position else window.series.step


@kernel
def _excess_that_alerts(window: Window, event: Any) -> float:
    """The excesses of an excursion and of the warm-up allow for chance already."""
    if event.is_excursion or window.schedule.judge_at < NEVER:
        return 1.0
    decades = math.log10(min(max(window.seq, _FEW_RECORDS), _MANY_RECORDS) / _FEW_RECORDS)
    return _LEAST_EXCESS + _EXCESS_A_DECADE * decades


@kernel
def _features_out(differences: Any) -> int:
    """Return a bit for each feature that is outside its normal range by that range's width."""
    features = 0
    for row in differences:
        if row.feature != NONE and row.context not in (NEARBY, RELATED):
            width = row.high - row.low
            is_out = not row.low - width <= row.value <= row.high + width
            features |= is_out << row.feature % FEATURE_BITS
    return features
