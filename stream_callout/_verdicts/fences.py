"""One number that is plainly wrong, by itself or for the others.

In a distance it can drown among many features, and a broken relation hardly moves a record at all.
So each number has a fence on either side, and so has what each relation leaves unexplained.
"""

import math
from typing import Any

import numpy as np

from .._jit.bundle import Floats, Ints, SingleTable
from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._state.embedding import FARTHEST, value_at
from .._state.events import NORMAL, RELATED
from .._state.space import NO_FENCES, PLAIN, Fences, Space
from .._state.window import OUTLIER, Window
from .._tree.tree import NONE
from .explaining import fill, offer
from .findings import Case, Evidence, Surroundings, Test
from .gross import size_of
from .tails import DEEPEST, START, THRESHOLD, excess_in, fit_tail, store_tail

_LEAST_STEP = 0.7  # deviations: no number is taken to have a shorter tail than a Gaussian
_FINEST = 6e-4  # deviations: an exact relation still suffers from single precision
_UNEXPLAINED = 0.1  # the most of a number's variance that a relation may leave
_FLAG_LIKE = 0.5  # a step in deviations, beyond which a number takes part in no relation
_WIDEST, _MOST_RELATIONS = 128, 32  # each relation costs a record a pass over its numbers
_RECORDS_A_WEIGHT, _FITTED_RECORDS = 8, 2048  # fewer fit noise, and more add nothing
_MOVING_SHARE = DEEPEST / 4  # of the records: fewer hardly move the last step of a tail
_TRIMMED_SHARE = 0.03  # of the records, which may be faults that have not been found yet
_FAR_OUTSIDE = 0.25  # widths beyond its range, a value says more than the relation that it breaks
_PART_OF_A_RELATION = 0.1  # of its lead's weight; regression leaves a little on any feature
_RIDGE = 1e-8  # without it, an exact relation would make the correlations singular
_ROUNDING = 3  # the steps of rounded numbers mostly cancel, to such a part of their sum


def plan_fences(space: Space, points: SingleTable, values: Floats) -> Fences:
    """Find the relations among normal records that lack no value. `fit_fences` does the rest."""
    if space.shape != PLAIN or not space.numbers:
        return NO_FENCES
    axes, values = space.axes[: space.numbers], values[:, space.source[: space.numbers]]
    rows = np.flatnonzero((np.abs(values) < FARTHEST).all(axis=1))
    rows = rows[:: len(rows) // _FITTED_RECORDS + 1]
    free = np.flatnonzero((axes["step"] < _FLAG_LIKE) & (axes["jump"] == 0))
    of_points = of_values = np.empty((0, space.numbers)), np.empty(0)
    if 2 <= len(free) <= min(_WIDEST, len(rows) / _RECORDS_A_WEIGHT):
        of_points = _relations(points[rows].astype(float), free, axes["step"])
        if axes["bend"][free].any():  # a total sums amounts, and not their logarithms
            of_values = _relations(values[rows], free, np.zeros(space.numbers))
    relations, steps = map(np.concatenate, zip(of_points, of_values, strict=True))
    tails = 2 * (space.numbers + len(steps))
    fences = Fences().resize(tails=tails, relations=len(steps), numbers=space.numbers)
    fences.relations[:], fences.steps[:] = relations, steps
    fences.on_values[len(of_points[0]) :] = True
    return fences


def _relations(numbers: Floats, free: Ints, steps: Floats) -> tuple[Floats, Floats]:
    """Regress each free number on the others. Return the weights and the steps of the tightest."""
    precision, deviations, scaled = _precision(numbers[:, free])
    by_remoteness = ((scaled @ precision) * scaled).sum(axis=1).argsort(kind="stable")
    kept = numbers[by_remoteness[: int((1 - _TRIMMED_SHARE) * len(numbers))]]
    precision, deviations, _ = _precision(kept[:, free])
    exactness = precision.diagonal()
    best = (-exactness).argsort(kind="stable")[:_MOST_RELATIONS]
    best = best[(exactness[best] > 1 / _UNEXPLAINED) & (deviations[best] > 1e-100)]
    weights = np.zeros((len(best), len(steps)))
    weights[:, free] = precision[best] / deviations * (deviations / exactness)[best, None]
    return weights, np.maximum(_FINEST * deviations[best], np.abs(weights) @ steps / _ROUNDING)


def _precision(sample: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the inverse of the correlations, the deviations, and the sample in those units."""
    centred = sample - sample.sum(axis=0) / len(sample)
    deviations = np.sqrt((centred * centred).sum(axis=0) / len(sample)) + 1e-150
    scaled = centred / deviations
    correlations = scaled.T @ scaled / len(sample)
    np.fill_diagonal(correlations, 1 + _RIDGE)
    return np.linalg.inv(correlations), deviations, scaled


@Entry
def fit_fences(window: Window) -> None:
    for tail in range(len(window.fences.tails)):
        _fit(window, tail)


@kernel
def follow(window: Window, slot: int) -> None:
    """Fit a tail again once enough records have come far into it, as where the stream drifts."""
    fences, held = window.fences, window.tree.count[window.tree.root]
    for i, tail in enumerate(fences.tails):
        if _statistic(window, slot, i) > (tail[START] + tail[THRESHOLD]) / 2:
            fences.unfitted[i] += 1
            if fences.unfitted[i] >= _MOVING_SHARE * held:
                _fit(window, i)


@kernel
def shapes_tails(window: Window, slot: int) -> bool:
    """Outliers do too, or a rare value could never become known. But a run of them counts once."""
    tags = window.tree.tags
    return bool(window.tree.leaf_of[slot] != NONE and not tags[slot] == tags[slot - 1] == OUTLIER)


def sample_of(window: Window, most: int = _FITTED_RECORDS) -> Ints:
    """Return the slots of records that `shapes_tails`, evenly through the window."""
    is_outlier = window.tree.tags == OUTLIER
    is_outlier[1:] &= is_outlier[:-1].copy()
    slots = np.flatnonzero((window.tree.leaf_of != NONE) & ~is_outlier)
    return slots[:: (len(slots) - 1) // most + 1 or 1]


@kernel
def _fit(window: Window, tail: int) -> None:
    fences, sample, count = window.fences, window.scratch.numbers, 0
    row, sign, points = tail // 2, 1 if tail % 2 else -1, window.tree.points
    relation = row - window.space.numbers
    for slot in range(len(window.type)):
        if shapes_tails(window, slot):
            value = points[slot, row] if relation < 0 else _unexplained(window, slot, relation)
            sample[count] = sign * value
            count += not math.isnan(value)
    step = fences.steps[relation] if relation >= 0 else _LEAST_STEP
    store_tail(fences.tails[tail], fit_tail(window, count, step, len(fences.tails), DEEPEST))
    fences.unfitted[tail] = 0


@kernel
def _statistic(window: Window, slot: int, tail: int) -> float:
    value = _fenced_value(window, slot, tail // 2)
    return value if tail % 2 else -value


@kernel
def _fenced_value(window: Window, slot: int, row: int) -> float:
    """Return what a row's fence is around. NaN if it does not apply to this record."""
    if row < window.space.numbers:
        return np.float64(window.tree.points[slot, row])
    return _unexplained(window, slot, row - window.space.numbers)


@kernel
def _unexplained(window: Window, slot: int, relation: int) -> float:
    total, weights = 0.0, window.fences.relations[relation]
    if window.fences.on_values[relation]:
        values, source = window.values[slot], window.space.source
        for i in range(len(weights)):
            value = values[source[i]]
            total += weights[i] * value if abs(value) < FARTHEST else np.nan
    else:
        point = window.tree.points[slot]
        for i in range(len(weights)):
            total += weights[i] * point[i]
    return np.nan if window.imputed[slot] else total


@kernel
def worst_breach(window: Window, slot: int) -> tuple[float, int]:
    """Return the greatest excess and its row, or 0 and NONE.

    A number's own fence comes before any relation, which it is bound to break too.
    """
    worst, tails = (0.0, NONE), window.fences.tails
    for row in range(len(tails) // 2):
        if row == window.space.numbers and worst[0]:
            break
        value = _fenced_value(window, slot, row)
        excess = max(excess_in(tails[2 * row], -value), excess_in(tails[2 * row + 1], value))
        worst = (excess, row) if excess > worst[0] else worst
    return worst


@kernel
def _doubts(window: Window, case: Case) -> bool:
    return worst_breach(window, case.slot)[0] > 0


@kernel
def _evidence(window: Window, case: Case, near: Surroundings) -> Evidence:
    return Evidence(worst_breach(window, case.slot)[0], 0.0, 0.0, NORMAL)


@kernel
def _reason(window: Window, slot: int, nearest: int, rows: Any) -> bool:
    """A number beyond its own fence shows in the distance, and needs no reason from here."""
    _, fence = worst_breach(window, slot)
    is_told = fence >= window.space.numbers and size_of(window, slot, False) < _FAR_OUTSIDE
    if is_told:
        _explain_relation(window, slot, fence, rows)
    return is_told


TEST = Test(_doubts, _evidence, _reason)


@kernel
def _explain_relation(window: Window, slot: int, fence_row: int, rows: Any) -> None:
    """Any of its features may be the wrong one. Each gets the value that would mend it."""
    space, tails = window.space, window.fences.tails
    down, up = tails[2 * fence_row], tails[2 * fence_row + 1]
    on_values = window.fences.on_values[fence_row - space.numbers]
    weights, total = window.fences.relations[fence_row - space.numbers], 0.0
    for i, feature in enumerate(space.source[: space.numbers]):
        width = window.most[feature] - window.least[feature] if on_values else 1.0
        total += (weights[i] * width) ** 2
        offer(rows, i, (weights[i] * width) ** 2)
    residual, lead = _fenced_value(window, slot, fence_row), rows[0].share
    for row in rows:
        i = row.feature
        if i == NONE or row.share < _PART_OF_A_RELATION**2 * lead:
            row.feature = NONE
            continue
        usual = _mended(window, slot, fence_row, i, residual - (up[START] - down[START]) / 2)
        fill(window, slot, i, row, usual)
        first = _mended(window, slot, fence_row, i, residual + down[THRESHOLD])
        second = _mended(window, slot, fence_row, i, residual - up[THRESHOLD])
        row.low, row.high = min(first, second), max(first, second)
        row.share, row.context = row.share / total, RELATED


@kernel
def _mended(window: Window, slot: int, fence_row: int, i: int, surplus: float) -> float:
    space = window.space
    change = surplus / window.fences.relations[fence_row - space.numbers, i]
    if window.fences.on_values[fence_row - space.numbers]:
        return np.float64(window.values[slot, space.source[i]] - change)
    return value_at(space, i, window.tree.points[slot, i] - change)
