"""A number far beyond all normal ones. This test needs no fit, so it holds in the warm-up too."""

from .._jit.linking import kernel
from .._state.embedding import FARTHEST, ROUNDING, value_at
from .._state.events import NORMAL
from .._state.space import PLAIN, WORD
from .._state.window import Window
from .._tree.search import ROUGH
from .._tree.tree import ARC, NONE
from .density import nearest_normal
from .findings import Case, Evidence, Surroundings, Test
from .tails import excess_beyond_edge

_FEWEST = 10  # records, before which anything may come
_STEP = 0.6  # of the normal range, which makes the threshold 15 to 20 deviations in a Gaussian
_AMOUNTS = 4.0  # amounts that span such a ratio may go on to do so, and get steps so much wider
COLLAPSE = 4  # an amount that falls to such a part of its least is out, however noisy it was


@kernel
def _doubts(window: Window, case: Case) -> bool:
    return gross_excess(window, case) > 0


@kernel
def _evidence(window: Window, case: Case, near: Surroundings) -> Evidence:
    return Evidence(gross_excess(window, case), 0.0, 0.0, NORMAL)


TEST = Test(_doubts, _evidence)


@kernel
def gross_excess(window: Window, case: Case) -> float:
    tree, spread, slot = window.tree, window.thresholds.spread, case.slot
    normal, size = tree.count[tree.root] - window.outliers, size_of(window, slot, True)
    if tree.metric >= ARC and not window.judging and case.spacing > spread:
        size = nearest_normal(window, slot, ROUGH).distance / (2 * spread)
    if normal < _FEWEST or not size:
        return 0.0
    return min(excess_beyond_edge(size / _STEP, normal, window.rules.sensitivity), FARTHEST)


@kernel
def size_of(window: Window, slot: int, is_wary: bool) -> float:
    """Return by how many of its own widths a number is beyond its normal range, at the most.

    That is in the user's units, since a logarithm makes little of a gross amount. To decide
    whether a record is an outlier, one `is_wary` of amounts that grow and of those that collapse.
    """
    size, space = 0.0, window.space
    if space.shape != PLAIN:
        return 0.0
    for i in range(space.numbers):
        feature = space.source[i]
        value = window.values[slot, feature]
        least, most = window.least[feature], window.most[feature]
        if least > most or not (value < least or most < value < WORD):
            continue
        if is_wary and least == 0 and _has_few_amounts(window, slot, feature):
            continue
        width = most - least if most - least > ROUNDING * abs(most) else abs(most) or 1.0
        step = value_at(space, i, space.axes[i]["step"]) - value_at(space, i, 0.0)
        width = max(width, step)
        if is_wary and value > most > _AMOUNTS * least >= 0:
            width *= _AMOUNTS
        if is_wary and value < least / COLLAPSE and least > most / 2 > 0:
            width = min(width, least / COLLAPSE**2)
        size = max(size, (least - value) / width, (value - most) / width)
    return min(size, FARTHEST)


@kernel
def _has_few_amounts(window: Window, slot: int, feature: int) -> bool:
    """Among zeros, a few amounts that differ widely say nothing of how large the next may be."""
    count, most, differ = 0, window.most[feature], False
    for other in range(len(window.type)):
        value = window.values[other, feature]
        if other != slot and window.tree.leaf_of[other] != NONE and 0 < value <= most:
            count, differ = count + 1, differ or most > _AMOUNTS * value
            if count == _FEWEST:
                return False
    return differ
