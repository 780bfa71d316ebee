"""Places, scores and judges an arriving record. This changes nothing outside the record's slot."""

from typing import NamedTuple

from .._jit.bundle import Floats
from .._jit.linking import kernel
from .._series.assessing import assess, time_of
from .._series.describing import is_like_a_mark, kind_of
from .._state.embedding import load
from .._state.events import GLOBAL, NO_PATTERN, NORMAL
from .._state.window import Window
from .._tree.insertion import descend
from .._tree.scores import distance_to_bulk
from .._tree.search import ROUGH, Neighbours
from .._tree.tree import CALLBACK, NONE
from .._verdicts.density import nearest_normal, settle_in_leaf
from .._verdicts.gross import gross_excess
from .._verdicts.rule import PEER_REACH, is_near_mark, judge, lift_score


class Finding(NamedTuple):
    leaf: int
    around: tuple[int, int, int]  # the nearest records of that leaf
    type: int  # short of collective
    pattern: int
    nearest: int  # of the normal records, if this is an outlier
    reach: float  # within which other outliers are its peers


@kernel
def examine(window: Window, slot: int, given: Floats, time: float, scored_leaf: int) -> Finding:
    """`scored_leaf` is from `keep_for_learning` if nothing has happened since, and else NONE."""
    is_scored = scored_leaf != NONE
    for feature, value in enumerate(given):
        is_scored &= value == window.values[slot, feature]
    load(window, slot, given)
    if is_scored:
        kept = window.peers
        return Finding(scored_leaf, (kept[0], kept[1], kept[2]), NORMAL, NO_PATTERN, NONE, 0.0)

    leaf = descend(window.tree, slot)
    bulk = distance_to_bulk(window.tree, slot, window.scratch)
    window.score[slot], window.excess[slot] = bulk / window.thresholds.spread, 0.0
    around = settle_in_leaf(window, window.tree, slot, leaf)
    outlier_type, pattern, nearest, reach = _judge(window, slot, bulk, around, given, time)
    if outlier_type != NORMAL:
        lift_score(window, slot, nearest)
    return Finding(leaf, around.slots, outlier_type, pattern, nearest, reach)


@kernel
def keep_for_learning(window: Window, slot: int, finding: Finding) -> None:
    """River scores each record and then learns it. A normal one need not be examined twice.

    That holds only where a record is judged by the values in its slot and by nothing else.
    """
    is_plain = not (window.series.step or window.imputed[slot] or window.tree.metric == CALLBACK)
    if is_plain and finding.type == NORMAL:
        window.scored_leaf = finding.leaf
        window.peers[0], window.peers[1], window.peers[2] = finding.around


@kernel
def _judge(
    window: Window, slot: int, bulk: float, around: Neighbours, given: Floats, time: float
) -> tuple[int, int, int, float]:
    """Return the last four fields of a `Finding`."""
    series = window.series
    outlier_type, pattern, excess = GLOBAL, NO_PATTERN, 0.0
    if series.step:
        excess = assess(window, given, time_of(window, time))
        if excess and window.has_marks and is_like_a_mark(window, time_of(window, time)):
            return NORMAL, NO_PATTERN, NONE, 0.0
        if excess:
            outlier_type, pattern = kind_of(series)
    elif not window.judging:
        excess = gross_excess(window, slot)
    if excess:
        window.excess[slot] = excess
        (nearest, _, _), isolation = nearest_normal(window, slot, ROUGH)
        if series.step or not is_near_mark(window, slot, isolation / 2):
            return outlier_type, pattern, nearest, PEER_REACH * isolation
    if not window.judging:
        return NORMAL, NO_PATTERN, NONE, 0.0
    outlier_type, nearest, reach = judge(window, slot, bulk, around)
    return outlier_type, NO_PATTERN, nearest, reach
