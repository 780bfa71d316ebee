"""What a person's mark means in a series."""

from typing import Any

from .._jit.bundle import Floats
from .._jit.linking import kernel
from .._state.space import WORD
from .._state.window import MARKED, Window, slot_of
from .._tree.tree import NONE
from .._verdicts.rule import ALIKE
from .assessing import counts
from .surprise import range_of


@kernel
def is_like_a_mark(window: Window, time: float) -> bool:
    """Return whether each odd value is like that of one record marked as normal."""
    for mark in range(len(window.tree.keys)):
        if window.tree.tags[mark] & MARKED and _is_like(window, window.values[mark], time):
            return True
    return False


@kernel
def _is_like(window: Window, marked: Floats, time: float) -> bool:
    for feature in range(len(window.series.readings)):
        reading: Any = window.series.readings[feature]
        if counts(window.series, reading) and reading.value != marked[feature]:
            if reading.track == NONE:
                return False
            expected, low, high = range_of(window, feature, time)
            nearer = min(abs(reading.value - expected), abs(marked[feature] - expected))
            allowed = min(expected - low, high - expected) + ALIKE * nearer
            if not abs(reading.value - marked[feature]) <= allowed:
                return False
    return True


@kernel
def keep_as_judged(window: Window, slot: int) -> None:
    """A counter never has the same value again, so its mark keeps the increase."""
    before = slot_of(window, window.tree.keys[slot] - 1) if window.tree.keys[slot] else NONE
    if before == NONE:
        return
    for track in window.series.tracks:
        feature = track["feature"]
        if track["is_increase"] and window.values[before, feature] < WORD:
            window.values[slot, feature] -= window.values[before, feature]
