"""Turns the cycles that a series of format 2 had learned into a history.

That format kept the range of each feature in each ten minutes of 14 days, and in each hour of 4
weeks. The window has the latest records themselves.
"""

import math

import numpy as np

from .._jit.bundle import record_type
from .._series.clock import DAY, HOUR, STEP_RANGE, WEEK
from .._series.history import refit, widen
from .._series.starting import new_series, start_history
from .._state.series import LEAST, MEAN, MOST, ROUGHNESS, SUMMARY, Series
from .._state.window import Window
from .._tree.invariants import require
from .._tree.tree import NONE, held_slots
from .arrays import Fields, unpack
from .series import SavedSeries

_TRACK = record_type(
    whole=(
        "count stored is_counter rises falls since_fall same run relearning returning block "
        "block_length block_fill"
    ),
    real=(
        "origin unit time raw fell_from fell_at level recent deviation roughness least most grain "
        "repeats longest words unrest run_excess former changed_at"
    ),
    parts=4,
    slack=4,
    bars=3,
    run_surprises=3,
)
_LOW, _HIGH = 0, 4  # places in a box
_CYCLES = (WEEK, 168, 4, HOUR / 2), (DAY, 144, 14, HOUR / 4 + 1e-9)  # stretches, periods, fast step


def take_over_series(window: Window, saved: SavedSeries) -> None:
    require(STEP_RANGE[0] <= saved.step <= STEP_RANGE[1], "a series has a step")
    slots = held_slots(window.tree)
    slots = slots[window.tree.keys[slots].argsort()]
    if not len(slots) or (not saved.by_position and np.isnan(window.time[slots]).all()):
        return
    window.series = series = new_series(saved.step, saved.by_position)
    series.is_steady = not saved.by_position
    start_history(window, slots)
    for name in ("is_orderless", "late", "patience", "silent_at", "silenced"):
        setattr(series, name, saved.fields[name])
    require(series.silenced >= NONE, "a silence is of a record")
    if series.per_day:
        _prepend_cycles(series, saved)
        refit(window)


def _prepend_cycles(series: Series, saved: SavedSeries) -> None:
    series.slot = series.fitted = series.due = widen(series, series.slot, force=True)
    before = 28 * series.per_day
    times = series.start + series.width * (np.arange(-before, 0) + 0.5)
    times += saved.fields["shift"] - saved.fields["start"] + saved.step / 2  # type: ignore[operator]
    old = unpack(saved.fields["tracks"], _TRACK)
    ranges = np.full((2, len(old), before), np.nan)
    for cycle, layout in zip((saved.week, saved.day), _CYCLES, strict=True):
        finer = _ranges_at(times, cycle, saved.step, *layout)
        ranges = np.where(np.isnan(finer), ranges, finer) if finer.size else ranges
    earlier = np.full((len(series.tracks), before, len(SUMMARY)), np.nan, np.float32)
    for summaries, track in zip(earlier, series.tracks, strict=True):
        feature = track["feature"]
        if feature < len(old) and old["is_counter"][feature] == track["is_increase"]:
            was = old[feature]
            low, high = was["origin"] - track["origin"] + was["unit"] * ranges[:, feature]
            summaries[:, LEAST], summaries[:, MOST] = low, high
            summaries[:, MEAN] = (low + high) / 2
            summaries[:, ROUGHNESS] = np.where(low == low, was["unit"] * was["roughness"], np.nan)
    earlier[~np.isfinite(earlier).all(axis=2)] = np.nan
    unknown = int(np.append((earlier == earlier).any(axis=(0, 2)), True).argmax())
    series.history = np.concatenate([earlier[:, unknown:], series.history], axis=1)
    series.start -= (before - unknown) * series.width
    series.slot = series.fitted = series.due = series.slot + before - unknown


def _ranges_at(
    times: np.ndarray,
    cycle: Fields,
    step: float,
    period: float,
    most: int,
    periods: int,
    fast: float,
) -> np.ndarray:
    """Return the least and the greatest values, by feature, between those of the nearest boxes."""
    boxes, per_period = unpack(cycle["boxes"], np.float32), min(most, round(period / step))
    if not boxes.size:
        return np.empty(0)
    width = period / per_period
    length = periods * per_period + (step < fast) + math.ceil(HOUR / width) + 1
    first, newest = int(cycle["first"]), int(cycle["newest"])  # type: ignore[arg-type]
    stretches = np.arange(max(first, newest - length + 1), newest + 1)
    held = boxes[(stretches - first) % length][..., [_LOW, _HIGH]].T
    places = times / width - 0.5
    return np.array(
        [[np.interp(places, stretches, row, np.nan, np.nan) for row in side] for side in held]
    )
