"""An incident is a run of outliers with no calm between them. It alerts once, and when it worsens.

No outlier is excused for being like an earlier one, unless they come so closely that they are one
incident.
"""

import math
from typing import Any

import numpy as np

from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._state.events import CRITICAL, NO_PATTERN, RAISED, WARNING
from .._state.window import NEVER, Window
from .._tree.tree import NONE
from .rules import is_muted

_LEAST_EXCESS, _EXCESS_A_DECADE = 1.3, 0.15  # of records judged: the more, the farther chance goes
_FEW_RECORDS, _WARM_UP = 150, 128  # bars that rest on so few are off by as much as their size
_CRITICAL = 3.0  # times the bar for an alert
_WORSE = 3.0  # times the excess at the last alert
_WORSE_CHANGE = 5.0  # times the change then, since a skewed feature's excess grows slowly
_PART_SHARE = 0.1  # of an explanation, from which a feature is part of what was told
_BURST = 3  # outliers in a row, which scattered members of a steady group seldom are
_TRICKLE, _STEADY_TRICKLE = 3, 8  # cooldowns between like outliers that are still one incident
_STEADY_SHARE, _STEADY_MEMBERS = 0.01, 8
_USUAL_COOLDOWN = 32  # the default. In a slow series it would be days, so it ends after
_CALM_SECONDS, _CALM_RECORDS = 6 * 3600, 4


@Entry
def decide_alerts_from(window: Window, start: int) -> None:
    decide_alerts(window, start)


@kernel
def decide_alerts(window: Window, start: int) -> None:
    """Give a severity to each event from `start` on that a person should be told of."""
    for i in range(start, window.pending):
        event, differences = window.events[i], window.differences[i]
        if event["action"] == RAISED and not is_muted(window, differences):
            _decide(window, event, differences)


@kernel
def _decide(window: Window, event: Any, differences: Any) -> None:
    incident, series, seq, lead = window.incident, window.series, event.seq, differences[0]
    cooldown = cooldown_at(window.rules.cooldown, 0.0 if series.by_position else series.step)
    excess = event.excess / _alert_bar(window, event)
    if seq != incident.streak_end + 1:
        incident.streak, incident.streak_excess = 0, 0.0
    incident.streak_end = seq
    incident.streak += 1
    incident.streak_excess += excess  # mild outliers in a row add up
    is_stray = incident.streak < _BURST and _is_trickle(window, event, cooldown)
    counts = event.founds or (incident.streak_excess >= 1 and not is_stray)

    if seq - incident.latest > cooldown:
        if not counts:
            return
        incident.outliers, incident.worst, incident.told = incident.streak - 1, 0.0, 0.0
        incident.features = 0
    if counts or seq == incident.latest + 1:
        incident.latest = max(incident.latest, seq)
    incident.outliers += 1
    incident.worst = max(incident.worst, excess, 1.0)
    is_due = not incident.told or (counts and _is_worse(window, event, lead, excess, cooldown))
    if is_due and incident.outliers >= window.rules.min_records:
        event.severity = CRITICAL if incident.worst >= _CRITICAL else WARNING
        incident.told, incident.told_at = incident.worst, seq
        incident.told_feature, incident.told_change = lead.feature, abs(lead.change)
    if incident.told and seq - incident.told_at <= cooldown:
        for row in differences:
            incident.features |= _bit_of(row.feature) if row.share >= _PART_SHARE else 0


@kernel
def _bit_of(feature: int) -> int:
    return 1 << feature % 63


@kernel
def _alert_bar(window: Window, event: Any) -> float:
    """The bars of a series and of the warm-up allow for chance already."""
    if event.pattern != NO_PATTERN or window.schedule.judge_at < NEVER:
        return 1.0
    decades = math.log10(min(max(window.seq, 1e3), 1e7) / 1e3)
    doubt = 1 + (_FEW_RECORDS / max(window.tree.count[window.tree.root], _WARM_UP)) ** 2
    return np.float64((_LEAST_EXCESS + _EXCESS_A_DECADE * decades) * doubt)


@kernel
def cooldown_at(cooldown: int, step: float) -> int:
    """The calm records that end an incident, in a series of this step in seconds (0 if none)."""
    if step and cooldown == _USUAL_COOLDOWN:
        return int(min(cooldown, max(_CALM_RECORDS, _CALM_SECONDS / step)))
    return cooldown


@kernel
def _is_trickle(window: Window, event: Any, cooldown: int) -> bool:
    """Whether it is the next of a group that has been told of, whose members come one by one."""
    if event.like == NONE or event.pattern != NO_PATTERN:
        return False
    held = window.tree.count[window.tree.root]
    is_steady = event.size >= max(_STEADY_MEMBERS, _STEADY_SHARE * held)
    return bool(event.seq - event.like <= (_STEADY_TRICKLE if is_steady else _TRICKLE) * cooldown)


@kernel
def _is_worse(window: Window, event: Any, lead: Any, excess: float, cooldown: int) -> bool:
    incident = window.incident
    if excess >= _WORSE * incident.told:
        return True
    if lead.feature == incident.told_feature:
        return bool(
            excess > incident.told and abs(lead.change) >= _WORSE_CHANGE * incident.told_change
        )
    is_new = lead.share > 0.5 and not incident.features & _bit_of(lead.feature)
    return bool(is_new and excess >= _CRITICAL and event.seq - incident.told_at > cooldown)
