"""What a snapshot holds of a time series: its history. The fit is made again from that."""

import numpy as np
from msgspec import Struct

from .._series.clock import DAY, STEP_RANGE
from .._series.fitting import fit
from .._series.starting import new_series
from .._state.series import MOST_DELETED, NO_SERIES, PEAKS_SHAPE, ROUGHNESS, SUMMARY, Series
from .._tree.invariants import require
from .arrays import Fields, load_fields, save_fields


class SavedSeries(Struct):
    step: float
    by_position: bool
    fields: Fields
    day: Fields = {}  # these two are of format 2
    week: Fields = {}


def save_series(series: Series) -> SavedSeries | None:
    if not series.step:
        return None
    fields = save_fields(series, Series.stored_by())
    return SavedSeries(series.step, bool(series.by_position), fields)


def load_series(saved: SavedSeries | None, features: int) -> Series:
    if saved is None:
        return NO_SERIES
    require(STEP_RANGE[0] <= saved.step <= STEP_RANGE[1], "a series has a step")
    series = new_series(saved.step, saved.by_position)
    finest = series.per_day
    load_fields(series, saved.fields, Series.stored_by())
    tracks, history, sources = series.tracks, series.history, len(series.sources)
    require(min(finest, 1) <= series.per_day <= finest, "slots are no narrower than the step")
    require(series.width == (DAY / series.per_day if finest else series.step), "they fill a day")
    require(history.shape[::2] == (len(tracks), len(SUMMARY)), "each track has a history")
    require(series.fitted <= series.slot < history.shape[1], "the history has the newest slot")
    require(series.fitted < series.due <= history.shape[1], "it has room until the next fit")
    require(not (history[..., ROUGHNESS] < 0).any(), "its changes are sizes")
    require((np.isnan(history) == np.isnan(history[..., :1])).all(), "its slots are whole")
    require(0 < sources <= min(features, len(tracks)), "each source is a feature")
    require((tracks["feature"][:sources] == np.arange(sources)).all(), "each feature has a track")
    require(np.isin(tracks["feature"], np.arange(sources)).all(), "each track has a feature")
    require(np.isin(tracks["tested_sides"], (0, 1, 2)).all(), "tracks have two sides")
    require(((tracks["fitted"] >= 0) & (tracks["fitted"] <= series.slot)).all(), "fits are past")
    require(len(series.courses) == len(tracks), "each track has a course")
    require(np.isfinite(series.courses.view(float)).all(), "its means are finite")
    require(
        (series.courses["sizes"] >= 0).all() and (series.courses["records"] >= 0).all(),
        "and are sizes",
    )
    require(series.peaks.shape == PEAKS_SHAPE, "scores have their blocks")
    require(len(series.deleted) == MOST_DELETED, "deletions have their room")
    fit(series)
    return series
