"""What a snapshot holds of a time series. All that follows from the step is left out."""

import numpy as np
from msgspec import Struct

from .._series.bars import BLOCKS
from .._series.clock import HOUR
from .._series.cycles import BOX
from .._series.starting import new_series
from .._state.series import NO_SERIES, Cycle, Series
from .._state.window import NEVER
from .._tree.invariants import require
from .._tree.tree import NONE
from .arrays import Fields, load_fields, save_fields

_NUMBERS = ("is_orderless", "start", "time", "late", "shift", "patience", "silent_at", "silenced")
_ARRAYS = ("shift_evidence", "tracks", "views", "waiting", "blocks")
_CYCLE = ("first", "newest", "boxes")
_COUNTS = (
    "count",
    "stored",
    "same",
    "run",
    "block",
    "block_length",
    "block_fill",
    "rises",
    "falls",
)
_LARGEST_COUNT = 2**60


class SavedSeries(Struct):
    step: float
    by_position: bool
    fields: Fields
    day: Fields
    week: Fields


def save_series(series: Series) -> SavedSeries | None:
    if not series.step:
        return None
    day, week = save_fields(series.day, _CYCLE), save_fields(series.week, _CYCLE)
    fields = save_fields(series, _NUMBERS + _ARRAYS)
    return SavedSeries(series.step, bool(series.by_position), fields, day, week)


def load_series(saved: SavedSeries | None, features: int) -> Series:
    if saved is None:
        return NO_SERIES
    require(1e-9 <= saved.step <= 1e12, "a series has a step")
    series = new_series(saved.step, saved.by_position)
    shapes = {name: getattr(series, name).shape for name in _ARRAYS}
    load_fields(series, saved.fields, _NUMBERS + _ARRAYS)
    tracks = series.tracks
    for name, (first, *rest) in shapes.items():
        require(getattr(series, name).shape == (first or len(tracks), *rest), f"{name} fit")
    require(len(tracks) <= features, "each track has a feature")
    require(np.isfinite([series.start, series.time, series.shift]).all(), "a series has a time")
    require(abs(series.shift) <= HOUR and series.silenced >= NONE, "its clock and silence fit")
    for name in _COUNTS:
        require(((tracks[name] >= 0) & (tracks[name] < _LARGEST_COUNT)).all(), "tracks count")
    require((tracks["block"] < BLOCKS).all(), "each track is in a block")
    series.allocate({"readings": 0}, len(tracks))
    _load_cycle(series.day, saved.day, len(tracks))
    _load_cycle(series.week, saved.week, len(tracks))
    return series


def _load_cycle(cycle: Cycle, saved: Fields, features: int) -> None:
    load_fields(cycle, saved, _CYCLE)
    rows = len(cycle.boxes)
    require(cycle.boxes.shape[1:] == (features, BOX) and rows <= cycle.length, "boxes fit")
    is_new = (cycle.first, cycle.newest) == (NEVER, -NEVER)
    is_inside = -_LARGEST_COUNT < cycle.first <= cycle.newest < _LARGEST_COUNT
    has_boxes = min(cycle.newest - cycle.first + 1, cycle.length) <= rows
    require(is_new or (is_inside and has_boxes), "each stretch has its boxes")
