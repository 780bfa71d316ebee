"""The one verdict that does not wait for the warm-up to end: a gross outlier."""

import math

from .._jit.linking import kernel
from .._state.embedding import FARTHEST, ROUNDING
from .._state.space import NUMBER, WORD
from .._state.window import VOUCHES, Window
from .._tree.scores import NEIGHBOURS, mean_of_nearest
from .._tree.tree import ARC

_FEWEST = 10  # records, before which anything may come
_RANGES, _DOUBT = 2, 40  # 15 to 20 deviations out, in a Gaussian
COLLAPSE = 4  # an amount that falls to such a part of its least is out, however noisy it was


@kernel
def gross_excess(window: Window, slot: int) -> float:
    """By how many ranges of the normal records so far a record is beyond them, over the bar."""
    tree = window.tree
    normal = tree.count[tree.root] - window.outliers
    if normal < _FEWEST:
        return 0.0
    worst = 0.0
    if tree.metric < ARC:
        for feature, value in enumerate(window.values[slot]):
            if window.kinds[feature] == NUMBER and value < WORD:
                worst = max(worst, _beyond(value, window.least[feature], window.most[feature]))
    elif window.bars.length and window.spacing[slot] > _RANGES * window.bars.length:
        worst = mean_of_nearest(tree, slot, VOUCHES, NEIGHBOURS) / (2 * window.bars.length)
    return min(worst / (_RANGES + _DOUBT / normal) * window.rules.sensitivity, FARTHEST)


@kernel
def _beyond(value: float, least: float, most: float) -> float:
    if not least <= most or least <= value <= most:
        return 0.0
    if value < least / COLLAPSE and least > most / 2 > 0:
        return max(_RANGES + _DOUBT / _FEWEST + 1, (least - value) / max(most - least, least / 100))
    width = most - least if most - least > ROUNDING * abs(most) else max(abs(most), 1.0)
    ranges = max(least - value, value - most) / width
    # Amounts that span powers of ten go on doing so.
    if value > most and least > 0 and most > 4 * least:
        return min(
            ranges, 2 * _RANGES * math.expm1(math.log(value / most) / math.log(most / least))
        )
    return ranges
