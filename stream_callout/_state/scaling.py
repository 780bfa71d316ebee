"""Fits the space in which distances are measured to the records of a window."""

import math

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import Flags, Floats, Ints
from .axes import Columns, fit_axes
from .space import DIRECTION, GLOBE, PLAIN, TEXT, Space
from .weights import add_categories

EARTH_RADIUS_KM = 6371.0088
_TINY = 1e-300


def values_for_scales(
    values: Floats, is_outlier: NDArray[np.bool_], is_local: NDArray[np.bool_], kinds: Flags
) -> Floats:
    """Return the values that set the scales, from rows in the order of their arrival.

    Without the outliers, a rare value would look rarer each time, and stay an outlier. So local
    ones count, and all do in a category or a number that seldom changes. A run counts once.
    """
    if not is_outlier.any():
        return values
    is_first = ~(is_outlier & np.append(False, is_outlier[:-1]))
    values, counts = values[is_first], (is_local | ~is_outlier)[is_first]
    seldom_changes = 2 * (values[1:] == values[:-1]).sum(axis=0) > len(values)
    return np.where(counts[:, None] | seldom_changes | (kinds >= TEXT), values, np.nan)


def fit_space(values: Floats, features: Ints, kinds: Flags, shape: int, scale: bool) -> Space:
    """Fit to the given features of `values`, a row a record. Each is in at least one record."""
    if shape == GLOBE:
        return _globe(values, features)
    is_category = kinds[features] >= TEXT
    numbers = features[~is_category]
    columns = values.T[numbers]
    space = Space(shape=shape, numbers=len(numbers)).resize(coordinates=len(numbers))
    if shape == DIRECTION:
        with np.errstate(all="ignore"):
            columns = np.nan_to_num(columns / np.nanmax(np.abs(columns), axis=0, initial=_TINY))
            columns /= np.maximum(np.sqrt(np.sort(columns**2, axis=0).sum(axis=0)), _TINY)
    ordered = Columns(arrived=columns, values=np.sort(columns, axis=1))
    ordered.resize(records=len(values), features=len(numbers))
    fit_axes.run(space, ordered, int(scale and shape == PLAIN))
    # Sums round by the order of their terms, so that order must not be the caller's.
    order, centre, axes = ordered.marks.argsort(kind="stable"), space.centre, space.axes
    space.source[:], centre[:], axes[:] = numbers[order], centre[order], axes.take(order)
    if len(numbers) < len(features):
        add_categories(space, values, features[is_category])
    return space


def _globe(values: Floats, features: NDArray[np.int64]) -> Space:
    latitude, longitude = np.radians(np.nanmedian(values[:, features], axis=0))
    ring = math.cos(latitude)
    centre = [ring * math.cos(longitude), ring * math.sin(longitude), math.sin(latitude)]
    return Space(shape=GLOBE, unit=EARTH_RADIUS_KM, source=features, centre=centre, numbers=2)
