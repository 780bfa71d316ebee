"""One number that is plainly wrong, by itself or for the others.

In a distance it can drown among many features, and a broken relation hardly moves a record at all.
So each number has a fence on either side, and so has what each relation leaves unexplained.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import Floats, Ints, SingleTable
from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._state.axes import Columns, at_share
from .._state.embedding import FARTHEST, place_number
from .._state.space import FENCE, NO_FENCES, PLAIN, Fences, Space
from .._state.window import FEWEST_JUDGED, Window
from .._tree.tree import NONE

_MARGIN, _TAIL_STEPS, _TAIL_POWER = 1.1, 3.5, 1.5  # 6.6 deviations out, in a Gaussian
_TYPICAL_SHARE = 0.15  # of that reach is one deviation, which a high sensitivity closes in on
_DOUBT = 32  # the 99% quantile of few records is low as often as not
_ROUNDED_STEPS = 3
_FINEST = 2e-3  # deviations: an exact relation still suffers from single precision
_UNEXPLAINED = 0.1  # the most of a number's variance that a relation may leave
_FLAG_LIKE = 0.5  # a step in deviations, beyond which a number takes part in no relation
_WIDEST, _MOST_RELATIONS = 128, 32  # each relation costs a record a pass over its numbers
_RECORDS_A_WEIGHT, _FITTED_RECORDS = 8, 2048
_TRIMMED_SHARE = 0.03
_ALMOST_AS_FAR = 0.75  # a normal record so far out shows that the fence is stale


def fit_fences(
    space: Space, points: SingleTable, values: Floats, whole: NDArray[np.bool_], sensitivity: float
) -> Fences:
    """From normal records. Those that are not `whole` had values filled in."""
    if space.shape != PLAIN or not space.numbers or len(points) < 2 * FEWEST_JUDGED:
        return NO_FENCES
    numbers, axes = points[:, : space.numbers].astype(float), space.axes[: space.numbers]
    rows = np.zeros(space.numbers, FENCE)
    rows["coordinate"], rows["high"] = np.arange(space.numbers), _ROUNDED_STEPS * axes["step"]
    parts = [(rows, np.empty((0, space.numbers)), numbers.T)]
    free = np.flatnonzero((axes["step"] < _FLAG_LIKE) & (axes["jump"] == 0))
    if 2 <= len(free) <= min(_WIDEST, whole.sum() / _RECORDS_A_WEIGHT):
        parts.append(_relations(numbers[whole], free, axes["step"], on_values=False))
        if axes["bend"][free].any():  # a total is the sum of amounts, not of their logarithms
            unbent = values[whole][:, space.source[: space.numbers]]
            parts.append(_relations(unbent, free, np.zeros(space.numbers), on_values=True))
    all_rows, relations, columns = zip(*parts, strict=True)
    fences = Fences(rows=np.concatenate(all_rows), relations=np.concatenate(relations))
    start = 0
    for part in filter(len, columns):
        set_fences.run(fences, Columns(values=np.sort(part, axis=1)), start, sensitivity)
        start += len(part)
    return fences


def _relations(
    numbers: Floats, free: Ints, steps: Floats, on_values: bool
) -> tuple[NDArray[np.void], Floats, Floats]:
    """Regress each free number on the others. Return rows, weights, and what they leave over."""
    numbers = numbers[(np.abs(numbers) < FARTHEST).all(axis=1)]
    sample = numbers[:: len(numbers) // _FITTED_RECORDS + 1, free]
    weights, leads, deviations = np.zeros((0, len(steps))), free[:0], np.zeros(0)
    if len(sample) >= _RECORDS_A_WEIGHT * len(free) / 2:
        precision, deviations, scaled = _precision(sample)
        remoteness = ((scaled @ precision) * scaled).sum(axis=1)
        kept = remoteness.argsort(kind="stable")[: int((1 - _TRIMMED_SHARE) * len(sample))]
        precision, deviations, _ = _precision(sample[kept])
        exactness = precision.diagonal()
        best = (-exactness).argsort(kind="stable")[:_MOST_RELATIONS]
        best = best[(exactness[best] > 1 / _UNEXPLAINED) & (deviations[best] > 1e-100)]
        weights, leads = np.zeros((len(best), len(steps))), free[best]
        weights[:, free] = precision[best] / deviations * (deviations / exactness)[best, None]
        deviations = deviations[best]
    rows = np.zeros(len(leads), FENCE)
    rows["coordinate"], rows["on_values"] = leads, on_values
    rows["high"] = np.maximum(_FINEST * deviations, np.abs(weights) @ steps)
    return rows, weights, weights @ numbers.T


def _precision(sample: Floats) -> tuple[Floats, Floats, Floats]:
    """The inverse of the correlations, the deviations, and the sample in those units."""
    centred = sample - sample.sum(axis=0) / len(sample)
    deviations = np.sqrt((centred * centred).sum(axis=0) / len(sample)) + 1e-150
    scaled = centred / deviations
    correlations = scaled.T @ scaled / len(sample)
    np.fill_diagonal(correlations, 1 + 1e-8)  # an exact relation would make it singular
    return np.linalg.inv(correlations), deviations, scaled


@Entry
def set_fences(fences: Fences, ordered: Columns, start: int, sensitivity: float) -> None:
    """For the rows from `start` on, whose `high` holds the least reach so far."""
    for i in range(len(ordered.values)):
        column = ordered.values[i]
        row: Any = fences.rows[start + i]
        is_relation = start + i >= fences.relations.shape[1]
        row.centre, least = at_share(column, 0.5), row.high
        below = _reach(row.centre, at_share(column, 0.1), at_share(column, 0.01))
        above = _reach(row.centre, at_share(column, 0.9), at_share(column, 0.99))
        doubt = (1 + _DOUBT / len(column)) * _TYPICAL_SHARE ** (1 - 1 / max(sensitivity, 0.01))
        # A number that is mostly its own least or greatest has no tail to go by on that side.
        row.low = row.centre - (max(below * doubt, least) if below or is_relation else np.inf)
        row.high = row.centre + (max(above * doubt, least) if above or is_relation else np.inf)


@kernel
def _reach(median: float, q90: float, q99: float) -> float:
    """Extrapolate a tail, the more the faster it grows. 0 if it has no body."""
    body = abs(q90 - median)
    tail = max(abs(q99 - q90), body / 2)  # a heap of copies may have cut it short
    if not body:
        return 0.0
    return _MARGIN * (body + tail + _TAIL_STEPS * tail * math.pow(max(1, tail / body), _TAIL_POWER))


@kernel
def fenced_value(window: Window, slot: int, row: int) -> float:
    """What a row's fence is around. NaN if it does not apply to this record."""
    point, relations = window.tree.points[slot], window.fences.relations
    numbers = relations.shape[1]
    if row < numbers:
        return np.float64(point[row])
    fence: Any = window.fences.rows[row]
    total, weights = 0.0, relations[row - numbers]
    if fence.on_values:
        for i in range(numbers):
            value = window.values[slot, window.space.source[i]]
            total += weights[i] * value if abs(value) < FARTHEST else np.nan
    else:
        for i in range(numbers):
            total += weights[i] * point[i]
    return np.nan if window.imputed[slot] else total


@kernel
def worst_breach(window: Window, slot: int, nearest: int) -> tuple[float, int]:
    """How many times its fence a record is out, if over 1, and the row. Else 0 and NONE.

    A number's own fence comes before any relation, which it is bound to break too.
    """
    worst, worst_row, numbers = 0.0, NONE, window.fences.relations.shape[1]
    for row in range(len(window.fences.rows)):
        if row == numbers and worst:
            break
        fence: Any = window.fences.rows[row]
        value = fenced_value(window, slot, row)
        if not (value < fence.low or value > fence.high):
            continue
        out = value - fence.centre
        excess = out / ((fence.high if out > 0 else fence.low) - fence.centre)
        if row < numbers and out > 0 and window.space.axes[row]["bend"]:
            # An amount that is a hundred times its fence is not far past it in logarithms.
            excess = max(
                excess, math.exp((value - fence.high) / window.space.axes[row]["factor"] / 2)
            )
        excess = min(excess, FARTHEST)
        if excess > worst and (nearest == NONE or not _is_stale(window, row, nearest, out)):
            worst, worst_row = excess, row
    return worst, worst_row


@kernel
def _is_stale(window: Window, row: int, nearest: int, out: float) -> bool:
    """Whether normal records have followed a value out, as they do where the stream drifts."""
    centre = window.fences.rows[row]["centre"]
    if (fenced_value(window, nearest, row) - centre) / out > _ALMOST_AS_FAR:
        return True
    if row >= window.space.numbers or not window.judging:
        return False
    farthest = (window.most if out > 0 else window.least)[window.space.source[row]]
    share = (place_number(window.space, row, farthest) - centre) / out
    return bool(_ALMOST_AS_FAR < share < 1 / _ALMOST_AS_FAR)
