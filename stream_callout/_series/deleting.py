"""Takes deleted records out of the history, so that they excuse no later one.

That needs a new fit, which costs as much as thousands of records. So while deletions keep coming,
they are gathered for a while.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import Bundle, Flags, Ints
from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._state.series import MEAN, MOST_DELETED, ROUGHNESS
from .._state.space import WORD
from .._state.window import Window
from .._tree.tree import held_slots
from .clock import slot_at
from .fitting import fit
from .history import increases_in
from .learning import add
from .samples import number_in, own_time, value_of
from .scoring import forget_peak

_RECORDS_A_FIT, _FITS_AT_ONCE = 64, 16  # in the long run; and after a while without deletions


class _Loss(Bundle):
    held: Ints  # the window's slots, oldest first
    is_emptied: Flags  # by slot of the history


@kernel
def note_deletion(window: Window, slot: int) -> None:
    series, time = window.series, own_time(window, slot)
    forget_peak(window, window.tree.keys[slot])
    if not math.isnan(time):
        series.deleted[series.deletions] = time
        series.deletions += 1


@kernel
def is_unlearning_due(window: Window) -> bool:
    series = window.series
    may_wait = window.seq < series.unlearn_at and series.deletions < MOST_DELETED
    return series.deletions > 0 and not may_wait


def unlearn_deleted(window: Window) -> None:
    """Make each slot that has lost a record again, from those that the window still holds."""
    series, held = window.series, held_slots(window.tree)
    is_emptied = _slots_to_redo(window)
    series.history, series.tracks = series.history.copy(), series.tracks.copy()
    series.sources = series.sources.copy()
    series.history[:, is_emptied] = np.nan
    _refill.run(window, _Loss(held=held[window.tree.keys[held].argsort()], is_emptied=is_emptied))
    for track in range(len(series.sources), len(series.tracks)):
        increases = increases_in(series, series.history[series.tracks["feature"][track]])
        increases[:, :ROUGHNESS] -= series.tracks["origin"][track]
        series.history[track, is_emptied] = increases[is_emptied]
    earliest = window.seq - _FITS_AT_ONCE * _RECORDS_A_FIT
    series.deletions, series.unlearn_at = 0, max(series.unlearn_at, earliest) + _RECORDS_A_FIT
    fit(series)


def _slots_to_redo(window: Window) -> NDArray[np.bool_]:
    """The next slot with a record is among them, since it holds the change from the deleted one."""
    series = window.series
    slots = [slot_at(window, time) for time in series.deleted[: series.deletions].tolist()]
    filled = np.flatnonzero(~np.isnan(series.history[..., MEAN]).all(axis=0))
    has_lost = np.isin(filled, slots)
    is_emptied = np.zeros(series.history.shape[1], bool)
    is_emptied[filled[has_lost]] = is_emptied[filled[1:][has_lost[:-1]]] = True
    return is_emptied


@Entry
def _refill(window: Window, loss: _Loss) -> None:
    """This also leaves each feature with the latest value that is still held."""
    series = window.series
    for feature in range(len(series.sources)):
        track: Any = series.tracks[feature]
        source: Any = series.sources[feature]
        in_newest = track.records
        for held in loss.held:
            time, raw = own_time(window, held), number_in(window, window.values[held], feature)
            if raw < WORD and time <= series.time:
                slot, value = slot_at(window, time), value_of(series, feature, raw, time)
                if 0 <= slot <= series.slot and loss.is_emptied[slot]:
                    add(series, feature, slot, value)
                track.last, source.raw, source.time = value, raw, time
        if not loss.is_emptied[series.slot]:
            track.records = in_newest
