"""A series that stops while the stream's time goes on."""

import math
from typing import Any

import numpy as np

from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._series.calendar import DAYS
from .._series.clock import slot_at
from .._state.events import CLEARED, GLOBAL, NORMAL, RAISED, SILENT
from .._state.series import MEAN, Series
from .._state.window import Window
from .._tree.tree import NONE
from .._verdicts.event_rows import open_event
from .limits import may_begin_incident
from .rules import in_maintenance
from .weighing import CRITICAL_URGENCY


@Entry
def fall_silent(window: Window, now: float) -> None:
    """Tell of the silence once, unless one is usual at this time or is planned."""
    series, slot = window.series, _latest_slot(window)
    if now < series.silent_at or slot == NONE:
        return
    if _is_expected(window, now) or _is_expected(window, now - series.patience):
        series.silent_at = now + series.step
        return
    event: Any = window.events[open_event(window, RAISED, window.tree.keys[slot])]
    event.type, event.pattern = GLOBAL, SILENT
    event.time = series.time + series.step
    event.score = CRITICAL_URGENCY * window.thresholds.ceiling
    series.silenced, series.silent_at = event.seq, np.inf


@Entry
def accept_silence(window: Window) -> None:
    """End the silence, though no record has come. No other is told of before one does."""
    end_silence(window, window.series.time + window.series.step)


@kernel
def end_silence(window: Window, time: float) -> None:
    series = window.series
    if series.silenced != NONE:
        event: Any = window.events[open_event(window, CLEARED, series.silenced)]
        event.type, event.pattern, event.time = GLOBAL, SILENT, time
        series.silenced = NONE


@kernel
def _latest_slot(window: Window) -> int:
    """Return the slot of the latest normal record. No other incident is named after it."""
    for seq in range(window.seq - 1, max(-1, window.seq - 1 - window.size), -1):
        slot = seq % (window.size + 1)
        if (
            slot < len(window.type)
            and window.tree.keys[slot] == seq
            and window.type[slot] == NORMAL
            and not may_begin_incident(window, slot)
        ):
            return slot
    return NONE


@kernel
def _is_expected(window: Window, time: float) -> bool:
    """Return whether the silence is planned, or is usual at this time of the day or week."""
    series, slot = window.series, slot_at(window, time)
    days = empty_days = 0
    for ago in range(1, DAYS + 1):
        days += slot >= ago * series.per_day
        empty_days += _is_empty(series, slot - ago * series.per_day)
    week = 7 * series.per_day
    is_usual = 2 * empty_days > days > 1 or (
        _is_empty(series, slot - week) and _is_empty(series, slot - 2 * week)
    )
    return in_maintenance(window.rules, time) or (series.per_day > 0 and is_usual)


@kernel
def _is_empty(series: Series, slot: int) -> bool:
    if 0 <= slot <= series.slot:
        for history in series.history:
            if not math.isnan(history[slot, MEAN]):
                return False
    return slot >= 0
