"""Keeps the history bounded and makes room in it, before each fit.

Slots start as wide as the step, and are joined until they are five minutes wide. After that the
oldest are dropped.
"""

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import Ints
from .._state.series import COURSE, LEAST, MEAN, MOST, ROUGHNESS, SOURCE, SUMMARY, TRACK, Series
from .._state.window import GONE, Window
from .._tree.tree import NONE
from .clock import DAY, LEAP, SLOTS_A_DAY, day_of, slot_at
from .fitting import FIT_DAYS, GROWTH, TESTED_SLOTS, fit, fit_tracks
from .learning import is_growing

_FINE_SLOTS = 2048  # so many slots may be narrower than five minutes
_KEPT_DAYS, _MOST_KEPT = 64, 6400  # two months, as far as those slots allow
_LEAST_RISES, _FALLS_A_RISE = 3, 0.08  # of a counter
_USUAL_FALLS = 1.5  # a week, in a gauge that mostly rises and is then emptied

Slots = NDArray[np.float32]
_COUNTED_DAYS, _COUNTED_SLOTS = 7, 128  # rises and falls fade over the longer of these
_LEAST_ROOM = 4  # slots, for a record that follows a gap


def refit(window: Window) -> None:
    """Move the history on to the time of the latest record, and fit it."""
    series, before = window.series, window.series.fitted
    now, series.wants_fit = slot_at(window, series.time), 0
    if series.slot == now < series.due and len(series.sources) == len(window.kinds):
        due = ((series.tracks["due"] <= now) & ~_are_growing(series, now)).nonzero()[0]
        series.tracks = series.tracks.copy()
        series.tracks["fitted"][due], series.tracks["due"][due] = now, np.inf
        fit_tracks(series, due)
        return
    now = _close_leap(series, series.slot if now == series.slot - 1 else now)
    choose_tracks(window, days=(now - before) / day_of(series))
    is_held, held, per_day = _are_growing(series, now), series.tracks["fitted"], day_of(series)
    now = widen(series, now)
    dropped = max(0, now - min(max(_KEPT_DAYS * day_of(series), TESTED_SLOTS), _MOST_KEPT))
    series.start += dropped * series.width
    kept = series.history[:, dropped : series.slot + 1]
    series.slot = series.fitted = now - dropped
    interval = max(min(round(GROWTH * series.fitted), FIT_DAYS * day_of(series)), 2)
    series.due = series.fitted + interval
    if series.fitted < 2 * series.per_day < series.due:  # from when a daily cycle can be seen
        series.due = 2 * series.per_day
    series.tracks["fitted"] = np.where(
        is_held, held * day_of(series) // per_day - dropped, series.fitted
    )
    series.tracks["due"] = np.where(is_held, series.fitted, np.inf)
    room = series.due + min(max(interval, _LEAST_ROOM), LEAP)
    series.history = np.full((len(kept), room, len(SUMMARY)), np.nan, np.float32)
    series.history[:, : kept.shape[1]] = kept
    fit(series)


def _are_growing(series: Series, now: int) -> NDArray[np.bool_]:
    return np.array([is_growing(series, track, now) for track in range(len(series.tracks))], bool)


def widen(series: Series, now: int, force: bool = False) -> int:
    """Join slots while there are too many narrow ones up to `now`. Return the slot that is then."""
    per_day = before = series.per_day
    while per_day > SLOTS_A_DAY and (force or now * per_day > _FINE_SLOTS * before):
        per_day = max(per_day // 2, SLOTS_A_DAY)
    if per_day == before:
        return now
    slots = np.arange(series.slot + 1) * per_day // before
    series.history = _gathered(series.history[:, : len(slots)], slots, slots[-1] + 1)
    series.per_day, series.width, series.slot = per_day, DAY / per_day, slots[-1]
    return now * per_day // before


def _close_leap(series: Series, now: int) -> int:
    """Take whole weeks out of a leap in time, either way, so that the history is not lost."""
    gap = now - series.slot
    kept = gap % (7 * series.per_day) if series.per_day else min(abs(gap), 1)
    series.start += (gap - kept) * series.width
    return series.slot + kept


def _gathered(summaries: Slots, slots: Ints, length: int) -> Slots:
    """Return a history in which each of these summaries is part of its slot. Those are in order."""
    history = np.full((len(summaries), length, len(SUMMARY)), np.nan, np.float32)
    firsts = np.flatnonzero(np.diff(slots, prepend=NONE))
    with np.errstate(all="ignore"):
        totals = np.add.reduceat(np.nan_to_num(summaries), firsts, axis=1, dtype=float)
        history[:, slots[firsts]] = totals / np.add.reduceat(summaries == summaries, firsts, 1, int)
    history[:, slots[firsts], LEAST] = np.fmin.reduceat(summaries[..., LEAST], firsts, axis=1)
    history[:, slots[firsts], MOST] = np.fmax.reduceat(summaries[..., MOST], firsts, axis=1)
    return history


def choose_tracks(window: Window, days: float) -> None:
    """Give each feature a track, in order, and after those each counter one for its increase."""
    series, features = window.series, len(window.kinds)
    stays = np.flatnonzero(window.presence[: len(series.sources)] >= GONE / window.size)
    sources = np.zeros(features, SOURCE)
    sources["raw"] = np.nan
    sources[stays] = series.sources[stays]
    rises, falls, resets = (sources[name] for name in ("rises", "falls", "resets"))
    is_counter = (rises >= _LEAST_RISES) & (falls + resets / 2 <= _FALLS_A_RISE * rises)

    tracks = np.zeros(features + is_counter.sum(), TRACK)
    tracks["origin"] = tracks["last"] = np.nan
    tracks["feature"] = np.append(np.arange(features), np.flatnonzero(is_counter))
    tracks["is_increase"][features:] = 1
    history = np.full((len(tracks), *series.history.shape[1:]), np.nan, np.float32)
    courses = np.zeros(len(tracks), COURSE)
    old = {key: i for i, key in enumerate(series.tracks[["feature", "is_increase"]].tolist())}
    for i, (feature, is_increase) in enumerate(tracks[["feature", "is_increase"]].tolist()):
        if feature in stays and (was := old.get((feature, is_increase))) is not None:
            tracks[i], history[i] = series.tracks[was], series.history[was]
            courses[i] = series.courses[was]
        elif is_increase:
            tracks[i]["origin"], history[i] = 0, increases_in(series, history[feature])
    # A counter's own value is tested only if it often falls, and only upwards if those are resets.
    is_gauge = ~is_counter | (falls >= _USUAL_FALLS)
    tracks["tested_sides"], tracks["height"][features:] = 2, sources["raw"][is_counter]
    tracks["tested_sides"][:features] = np.where(is_gauge, 2, resets / 2 > _USUAL_FALLS)
    for counts in (rises, falls, resets):
        counts *= np.exp(-days / max(_COUNTED_DAYS, _COUNTED_SLOTS / day_of(series)))
    series.sources, series.tracks, series.history = sources, tracks, history
    series.courses = courses


def increases_in(series: Series, history: Slots) -> Slots:
    """Return the history of a counter's increase in a step, without its resets."""
    known = np.flatnonzero(history[:, MEAN] == history[:, MEAN])
    increases = np.full(len(history), np.nan)
    steps = np.diff(known) * series.width / series.step
    increases[known[1:]] = np.diff(history[known, MOST].astype(float)) / steps
    is_known = increases >= 0
    summaries = np.full_like(history, np.nan)
    summaries[is_known] = increases[is_known, None]
    summaries[is_known, ROUGHNESS] = abs(np.diff(increases[is_known], prepend=0))
    return summaries
