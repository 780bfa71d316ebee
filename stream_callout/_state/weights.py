"""How far apart the values of a category are: the rarer a value, the farther from all others."""

import numpy as np

from .._jit.bundle import Floats, Ints
from .._jit.linking import kernel
from .embedding import IDENTITY_BITS
from .space import AXIS, SPELLINGS, WORD, Space
from .window import Window

_BASE_WEIGHT = 0.4  # two common values are about a deviation apart; much more drowns the numbers
_RARITY_WEIGHT = 0.2  # for each time that a value is e times rarer
_NEVER_REPEATS = 0.5  # a field in which so many values are new weighs nothing


def add_categories(space: Space, values: Floats, features: Ints) -> None:
    """Give each of these features a coordinate, after those of the numbers."""
    columns = values.T[features]
    columns = np.where(columns >= WORD, np.floor(columns / SPELLINGS) * SPELLINGS, columns)
    fitted = [_weigh(column[~np.isnan(column)]) for column in columns]
    codes, weights, unseen = zip(*fitted, strict=True)
    axes = np.zeros(len(features), AXIS)
    axes["last"] = np.cumsum([len(known) for known in codes])
    axes["first"][1:] = axes["last"][:-1]
    axes["factor"], axes["step"] = unseen, 2 * np.array(unseen)
    space.source, space.axes = np.append(space.source, features), np.append(space.axes, axes)
    space.centre = np.append(space.centre, np.zeros(len(features)))
    space.codes, space.weights = np.concatenate(codes), np.concatenate(weights)
    space.step = max(space.step, axes["step"].max())


@kernel
def rarity_of(window: Window, slot: int) -> float:
    """Return a factor for the score. In a distance, many numbers drown a few rare categories."""
    total, point = 0.0, window.tree.points[slot]
    for i in range(len(point) - window.tree.categories, len(point)):
        total += max(point[i] - _BASE_WEIGHT, 0.0) / _RARITY_WEIGHT
    return 1 + total / max(window.tree.categories, 1)


def _weigh(column: Floats) -> tuple[Floats, Floats, float]:
    """Return the values that repeat, their weights, and the weight of any other.

    Rarity is the share of records whose value is as rare or rarer, so a long tail is no surprise.
    The share of values seen once estimates how often a new one comes (Good and Turing).
    """
    codes, counts = np.unique(column, return_counts=True)
    new_share = np.count_nonzero(counts == 1) / len(column)
    if new_share > _NEVER_REPEATS:
        return codes[:0], codes[:0], 0.0
    rising = np.sort(counts)
    known = counts > (rising[-(2**IDENTITY_BITS)] if len(rising) >= 2**IDENTITY_BITS else 1)
    as_rare = rising.cumsum()[rising.searchsorted(counts[known], side="right") - 1] / len(column)
    # Where values come in runs, far more are new than come only once.
    half = len(column) // 2
    unforeseen = max(np.mean(~np.isin(column[half:], column[:half])) - 2 * new_share, 0)
    rarity = -np.log(np.append(as_rare, new_share + 1 / len(column)) + unforeseen)
    weights = _BASE_WEIGHT + _RARITY_WEIGHT * rarity.clip(0)
    return codes[known], weights[:-1], float(weights[-1])
