"""An incident is a run of outliers with no calm between them. It alerts once, and when it worsens.

No outlier is excused for being like an earlier one, unless they come so closely that they are one
incident.
"""

import math
from typing import Any

import numpy as np

from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._series.clock import DAY, HOUR
from .._state.events import CRITICAL, NEARBY, NO_PATTERN, RAISED, RELATED, WARNING
from .._state.window import NEVER, Incident, Window
from .._tree.tree import NONE
from .._verdicts.micro_clusters import SMALLEST_CLUSTER
from .rules import is_muted

_LEAST_EXCESS, _EXCESS_A_DECADE = 1.3, 0.3  # of records judged: the more, the farther chance goes
CRITICAL_EXCESS = 3.0  # times the excess that alerts
_WORSE = 3.0  # times the excess at the last alert
_WORSE_CHANGE = 5.0  # times the change then, since a skewed feature's excess grows slowly
_PLAINLY_MORE = 1.5  # and the change, since the excess also grows when its threshold falls
_STRAY_RECORDS, _SPRINKLED = 1024, 0.015  # the share of so many, from which strays are usual
_CHANCE = 1e-5  # that a run of strays is so long
_TRICKLE, _STEADY_TRICKLE = 3, 8  # cooldowns between like outliers that are still one incident
_STEADY_SHARE, _STEADY_MEMBERS = 0.01, 8
# By default an incident ends after so many calm records, or in a slow series after so many hours.
_CALM_RECORDS, _FEWEST_CALM, _CALM_HOURS = 32, 4, 6
_LONG_INCIDENT, _LULLS = 24, 6  # outliers, and cooldowns then: a change flickers as it is learned


@Entry
def decide_alerts_from(window: Window, start: int) -> None:
    decide_alerts(window, start)


@kernel
def decide_alerts(window: Window, start: int) -> None:
    """Give a severity to each event from `start` on that a person should be told of."""
    incident = window.incident
    for i in range(start, window.pending):
        event, differences = window.events[i], window.differences[i]
        if event["action"] != RAISED:
            continue
        incident.crowd = 1 + incident.crowd * (
            event["seq"] - incident.crowd_end <= 2 * _CALM_RECORDS
        )
        incident.crowd_end = event["seq"]
        is_gross_only = event["pattern"] != NO_PATTERN and event["excess"] <= 1
        if not is_gross_only and not is_muted(window, differences):
            _decide(window, event, differences)


@kernel
def _decide(window: Window, event: Any, differences: Any) -> None:
    incident, seq, lead, cooldown = window.incident, event.seq, differences[0], cooldown_of(window)
    excess = event.excess / _alert_bar(window, event)
    if lead.expected == 0 and lead.change == 1:  # a first error is far out only for being the first
        excess = min(excess, 1.0)
    is_usual = _is_usual_stray(incident, seq, excess) and event.pattern == NO_PATTERN
    if seq != incident.streak_end + 1:
        incident.streak, incident.streak_excess = 0, 0.0
    incident.streak_end = seq
    incident.streak += 1
    incident.streak_excess += excess  # mild outliers in a row add up
    is_stray = incident.streak < SMALLEST_CLUSTER and _is_trickle(window, event, cooldown)
    counts = (event.founds or (incident.streak_excess >= 1 and not is_stray)) and not is_usual

    is_long = event.pattern != NO_PATTERN and incident.outliers > _LONG_INCIDENT
    lulls = _LULLS if is_long and window.rules.cooldown == NONE else 1
    if seq - incident.latest > lulls * cooldown:
        if not counts:
            return
        incident.outliers, incident.worst, incident.told = incident.streak - 1, 0.0, 0.0
        incident.features = 0
    if counts or seq == incident.latest + 1:
        incident.latest = max(incident.latest, seq)
    incident.outliers += 1
    incident.worst = max(incident.worst, excess, 1.0)
    is_due = not incident.told or (
        counts and _is_worse(window, event, differences, excess, cooldown)
    )
    if is_due and incident.outliers >= window.rules.min_records:
        event.severity = (
            CRITICAL if incident.worst >= CRITICAL_EXCESS and not event.is_tentative else WARNING
        )
        incident.told, incident.told_at = incident.worst, seq
        incident.told_feature, incident.told_change = lead.feature, lead.change
    incident.features |= _features_out(differences)
    if _is_turn(incident, event, lead):
        incident.turned_at = seq


@kernel
def _is_usual_stray(incident: Incident, seq: int, excess: float) -> bool:
    """Where outliers are sprinkled all through the stream, one more like them is no incident."""
    kept = math.exp(-abs(seq - incident.streak_end) / _STRAY_RECORDS)
    incident.strays, incident.stray_excess = incident.strays * kept, incident.stray_excess * kept
    share, usual = incident.strays / _STRAY_RECORDS, incident.stray_excess / incident.strays
    in_a_row = incident.streak if seq == incident.streak_end + 1 else 0
    if not in_a_row:
        incident.strays += 1
        incident.stray_excess += min(_WORSE * usual, excess) if usual >= 0 else excess
    by_chance = share ** (in_a_row + 1) > _CHANCE
    return bool(share > _SPRINKLED and by_chance and excess < _WORSE * usual)


@kernel
def _features_out(differences: Any) -> int:
    """A bit for each that is outside its normal range by that range's width."""
    features = 0
    for row in differences:
        if row.feature != NONE and row.context not in (NEARBY, RELATED):
            is_out = not abs(row.value - (row.low + row.high) / 2) <= 1.5 * (row.high - row.low)
            features |= is_out << row.feature % 63
    return features


@kernel
def _alert_bar(window: Window, event: Any) -> float:
    """Return the excess that alerts. A series' and the warm-up's allow for chance already."""
    if event.pattern != NO_PATTERN or window.schedule.judge_at < NEVER:
        return 1.0
    decades = math.log10(min(max(window.seq, 1e3), 1e7) / 1e3)
    return _LEAST_EXCESS + _EXCESS_A_DECADE * decades


@kernel
def cooldown_at(cooldown: int, step: float) -> int:
    """Return the calm records that end an incident. `cooldown` may be NONE, and `step` 0."""
    if cooldown != NONE or not step:
        return _CALM_RECORDS if cooldown == NONE else cooldown
    if step > 0.9 * DAY:
        return 1
    return int(min(_CALM_RECORDS, max(_FEWEST_CALM, _CALM_HOURS * HOUR / step)))


@kernel
def cooldown_of(window: Window) -> int:
    series = window.series
    return cooldown_at(window.rules.cooldown, 0.0 if series.by_position else series.step)


@kernel
def _is_trickle(window: Window, event: Any, cooldown: int) -> bool:
    """Whether it is the next of a group that has been told of, whose members come one by one."""
    if event.like == NONE or event.pattern != NO_PATTERN:
        return False
    held = window.tree.count[window.tree.root]
    is_steady = event.size >= max(_STEADY_MEMBERS, _STEADY_SHARE * held)
    return bool(event.seq - event.like <= (_STEADY_TRICKLE if is_steady else _TRICKLE) * cooldown)


@kernel
def _is_turn(incident: Incident, event: Any, lead: Any) -> bool:
    """Whether a series has jumped again, or gone to the other side."""
    is_opposite = lead.feature == incident.told_feature and lead.change / incident.told_change < 0
    return bool(event.is_sudden or (event.pattern != NO_PATTERN and is_opposite))


@kernel
def _is_worse(window: Window, event: Any, differences: Any, excess: float, cooldown: int) -> bool:
    """Much farther out, or in one more feature, unless so many are out that they take turns."""
    incident, lead = window.incident, differences[0]
    is_same = lead.feature == incident.told_feature
    growth = abs(lead.change / incident.told_change) if is_same else np.nan
    if (
        _is_turn(incident, event, lead)
        and min(event.seq - incident.turned_at, event.seq - incident.told_at) > cooldown
    ):
        return True
    least_growth = _PLAINLY_MORE if event.pattern == NO_PATTERN else _WORSE_CHANGE
    if excess >= _WORSE * incident.told and not growth < least_growth:
        return True
    if growth >= _WORSE_CHANGE and excess > incident.told:
        return True
    are_few = lead.share > 0.5 or not _features_out(differences[-1:])
    has_spread = are_few and _features_out(differences) & ~incident.features != 0
    return bool(has_spread and event.seq - incident.told_at > cooldown)
