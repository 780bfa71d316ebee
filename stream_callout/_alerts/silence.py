"""A series that stops while the stream's time goes on."""

from typing import Any

import numpy as np

from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._series.clock import local_time
from .._series.cycles import is_usually_at, stretch_of
from .._state.events import CLEARED, CRITICAL, GLOBAL, NORMAL, RAISED, SILENT
from .._state.series import Cycle
from .._state.window import Window
from .._tree.tree import NONE
from .._verdicts.reporting import open_event
from .rules import in_maintenance

_EXCESS = 3.0  # it is critical: nothing is known of the series, and it may be anything


@Entry
def fall_silent(window: Window, now: float) -> None:
    """Tell of the silence once, unless one is usual at this time or is planned."""
    series, slot = window.series, _latest_slot(window)
    if now < series.silent_at or slot == NONE:
        return
    if _is_excused(window, now) or _is_excused(window, now - series.patience):
        series.silent_at = now + series.step
        return
    event: Any = window.events[open_event(window, RAISED, window.tree.keys[slot])]
    event.type, event.pattern, event.severity = GLOBAL, SILENT, CRITICAL
    event.time, event.score = series.time + series.step, _EXCESS * window.thresholds.ceiling
    series.silenced, series.silent_at = event.seq, np.inf


@kernel
def end_silence(window: Window, time: float) -> None:
    series = window.series
    if series.silenced != NONE:
        event: Any = window.events[open_event(window, CLEARED, series.silenced)]
        event.type, event.pattern, event.time = GLOBAL, SILENT, time
        series.silenced = NONE


@kernel
def _latest_slot(window: Window) -> int:
    """Of a normal record, so that the silence's events are the only ones about it."""
    for seq in range(window.seq - 1, max(-1, window.seq - 1 - window.size), -1):
        slot = seq % (window.size + 1)
        if (
            slot < len(window.type)
            and window.tree.keys[slot] == seq
            and window.type[slot] == NORMAL
        ):
            return slot
    return NONE


@kernel
def _is_excused(window: Window, time: float) -> bool:
    series, clock = window.series, local_time(window.rules.clocks, time)
    return (
        in_maintenance(window.rules, time)
        or _is_usually_empty(series.day, stretch_of(series, series.day, clock))
        or _is_usually_empty(series.week, stretch_of(series, series.week, clock))
    )


@kernel
def _is_usually_empty(cycle: Cycle, stretch: int) -> bool:
    for feature in range(cycle.boxes.shape[1]):
        if not is_usually_at(cycle, stretch, feature, np.nan):
            return False
    return cycle.per_period > 0
