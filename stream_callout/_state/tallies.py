"""How often each value of each category has come. The memory is bounded, and outlasts a window."""

import math
from typing import Any

from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._tree.tree import NONE
from .space import identity_of
from .window import Window

_HALF_LIFE = 1 << 16  # records, after which a value that came a few times is news again


@kernel
def value_of(window: Window, slot: int, coordinate: int) -> float:
    return identity_of(window.values[slot, window.space.source[coordinate]])


@kernel
def place_of(tally: Any, value: float) -> int:
    """Return the place of a value's count, or else a free one. NONE if the tally is full."""
    for place in range(len(tally)):
        if not tally[place].records or tally[place].value == value:
            return place
    return NONE


@kernel
def count_value(tally: Any, value: float, position: int) -> bool:
    """Return whether there was a value. A run is the same value at consecutive positions."""
    place = place_of(tally, value)
    if place != NONE and not math.isnan(value):
        count = tally[place]
        if not count.records or position != count.latest + 1:
            count.value, count.runs, count.length = value, count.runs + 1 if count.records else 1, 0
        count.records, count.length, count.latest = count.records + 1, count.length + 1, position
    return not math.isnan(value)


@kernel
def count_record(window: Window, slot: int, row: int) -> None:
    tally, totals = window.tallies.counts[row], window.tallies.totals
    value = value_of(window, slot, window.space.numbers + row)
    totals[row] += count_value(tally, value, window.tree.keys[slot])
    if totals[row] >= 2 * _HALF_LIFE:
        totals[row], kept = _HALF_LIFE, 0
        for count in tally:
            records, runs, count.records = count.records // 2, (count.runs + 1) // 2, 0
            tally[kept] = count
            tally[kept].records, tally[kept].runs, kept = records, runs, kept + (records > 0)


@Entry
def count_window(window: Window, row: int) -> None:
    """Start a tally with the records that are held, oldest first."""
    keys, ring = window.tree.keys, window.size + 1
    for seq in range(max(0, window.seq - window.size), window.seq):
        if seq % ring < len(keys) and keys[seq % ring] == seq:
            count_record(window, seq % ring, row)
