"""Fits the space in which distances are measured to the records of a window."""

import math

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import Floats
from .embedding import ROUNDING
from .window import DIRECTION, GLOBE, Space

CLIPPED_SHARE = 0.01
EARTH_RADIUS_KM = 6371.0088
_LEAST_JUMP = 16.0
_WIDE_GAP = 5  # times the range of a feature's middle four fifths
_TINY = 1e-300


def values_for_scales(values: Floats, is_normal: NDArray[np.bool_]) -> Floats:
    """Of rows in the order of their arrival, the values that set the scales: the normal records'.

    The exception is a feature that only outliers vary, and all through the window. That is a rare
    flag which the warm-up took for a constant, and it would otherwise stay one for good.
    """
    normal = values[is_normal]
    if not len(normal) or len(normal) >= (1 - CLIPPED_SHARE) * len(values):
        return normal
    # Each exception to a constant makes two changes.
    is_flag = (normal[1:] != normal[:-1]).sum(axis=0) <= 2 * CLIPPED_SHARE * len(normal)
    for feature in np.flatnonzero(is_flag):
        differs = values[:, feature] != np.sort(normal[:, feature])[len(normal) // 2]
        quarters = np.array_split(differs & ~np.isnan(values[:, feature]), 4)
        is_flag[feature] = all(part.sum() > CLIPPED_SHARE * len(part) for part in quarters)
    return np.where(is_normal[:, None] | is_flag, values, np.nan) if is_flag.any() else normal


def fit_space(values: Floats, features: NDArray[np.int64], shape: int, scale: bool) -> Space:
    """Fit to the given features of `values`, a row a record. Each is in at least one record."""
    if shape == GLOBE:
        return _globe(values, features)
    columns = values.T[features]
    with np.errstate(all="ignore"):
        if shape == DIRECTION:
            columns = np.nan_to_num(columns / np.nanmax(np.abs(columns), axis=0, initial=_TINY))
            lengths = np.sqrt(np.sort(columns**2, axis=0).sum(axis=0))
            columns /= np.maximum(lengths, _TINY)
        centre, deviation, step = _describe(columns)
        unit, jump = 1.0, np.zeros(len(features))
        if shape == DIRECTION:
            deviation[:], step[:] = 1, 0
        elif scale:
            # A change in a constant counts as would the one exception in a two-valued feature.
            constant = deviation == 0
            jump[constant] = max(_LEAST_JUMP, math.sqrt(len(values)))
            deviation[constant] = np.where(centre == 0, 1.0, np.abs(centre))[constant]
        else:
            unit = deviation[:] = deviation.max(initial=0) or 1.0
        factor = 1 / np.maximum(deviation, _TINY)
        order = _order_by_content((columns[:, :64] - centre[:, None]) * factor[:, None])
    return Space(
        shape=shape,
        unit=unit,
        step=float((step * factor).max(initial=0)),
        source=features[order],
        centre=centre[order],
        factor=factor[order],
        jump=jump[order],
    )


def _describe(columns: Floats) -> tuple[Floats, Floats, Floats]:
    """Each feature's median and, with the extremes clipped, its deviation and its least step."""
    ordered = np.sort(columns, axis=1)  # NaN comes last
    rows, present = np.arange(len(ordered)), np.full(len(ordered), ordered.shape[1])
    if np.isnan(ordered[:, -1]).any():
        present -= np.isnan(ordered).sum(axis=1)
    clipped = np.minimum(np.ceil(CLIPPED_SHARE * present).astype(int), (present - 1) // 4)
    low, centre, high = (ordered[rows, i] for i in (clipped, present // 2, present - 1 - clipped))

    # A small group beyond a wide gap would shrink its own distance, so it is clipped too.
    wide = _WIDE_GAP * (ordered[rows, present - 1 - present // 10] - ordered[rows, present // 10])
    for row in np.flatnonzero((wide > 0) & (high - low > wide)):
        column, middle = ordered[row, : present[row]], present[row] // 2
        low[row] = max(low[row], _last_before_gap(column[middle::-1], wide[row]))
        high[row] = min(high[row], _last_before_gap(column[middle:], wide[row]))

    reach = np.minimum(np.maximum(high - centre, centre - low), np.finfo(float).max)
    parts = ordered.clip(low[:, None], high[:, None])
    parts -= centre[:, None]
    parts /= reach[:, None]  # so that squares cannot overflow
    parts[~np.isfinite(parts)] = 0
    variance = (parts**2).sum(axis=1) / present - (parts.sum(axis=1) / present) ** 2
    # A lopsided flag has a small deviation. Its step should count no more than a balanced one's.
    steps = np.diff(parts, axis=1)
    step = np.where(steps > 0, steps, 1).min(axis=1, initial=1)
    deviation = reach * np.fmax(np.sqrt(variance), step / 2)

    is_constant = reach <= ROUNDING * np.abs(centre)
    for row in np.flatnonzero(is_constant):
        deviation[row] = _deviation_of_exceptions(ordered[row, : present[row]], centre[row])
    return centre, deviation, np.where(is_constant, 0, reach * step)


def _last_before_gap(outwards: Floats, wide: float) -> float:
    """Of values from the centre outwards. A heavy tail's gaps grow too, but seldom so suddenly."""
    distances = np.abs(outwards - outwards[0])
    is_gap = np.diff(distances, append=np.inf) > np.maximum(wide, 2 * distances)
    return float(outwards[is_gap.argmax() if is_gap.any() else -1])


def _deviation_of_exceptions(column: Floats, usual: float) -> float:
    """For a feature that is constant once clipped: as if every exception were the typical one.

    A single exception is not typical of anything, and leaves the feature constant.
    """
    gaps = np.abs(column - usual)
    gaps = np.sort(gaps[gaps > ROUNDING * abs(usual)])
    if len(gaps) < 2:
        return 0.0
    return float(gaps[(len(gaps) - 1) // 2] * math.sqrt(len(gaps) / len(column)))


def _order_by_content(scaled: Floats) -> NDArray[np.int64]:
    """Sums round by the order of their terms, so that order must not be the caller's."""
    weights = np.sqrt(np.arange(2, scaled.shape[1] + 2))
    return np.argsort(np.nansum(scaled * weights, axis=1), kind="stable")


def _globe(values: Floats, features: NDArray[np.int64]) -> Space:
    latitude, longitude = np.radians(np.median(values[:, features], axis=0))
    ring = math.cos(latitude)
    centre = [ring * math.cos(longitude), ring * math.sin(longitude), math.sin(latitude)]
    return Space.empty(shape=GLOBE, unit=EARTH_RADIUS_KM, source=features, centre=centre)
