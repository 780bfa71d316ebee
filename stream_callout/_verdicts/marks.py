"""How people's marks change the score and the verdict of a later record, by distances alone."""

from typing import Any

import numpy as np

from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._state.events import NO_PATTERN, NORMAL
from .._state.marks import CONFIRMED, DISMISSED
from .._state.window import Window, are_confirmed
from .._tree.distances import distance
from .._tree.insertion import descend
from .._tree.scores import distance_to_bulk
from .._tree.search import EXACT, ROUGH
from .._tree.tree import NONE
from .density import nearest_normal
from .findings import Case, Finding
from .rule import as_outlier, lone_type
from .thresholds import usual_bulk

# These alert in a stream of any length. The first tells that a record has passed all its tests.
BY_MARK_ALONE, _LEAST_EXCESS = 2.625, 2.75
_FARTHEST_MARK = 1.5  # times the distance to the bulk: a confirmed record beyond says nothing
_FLOOD = 0.2  # of the window: a little less than outliers may fill


@kernel
def factor_of(dismissed: float, confirmed: float) -> float:
    """Return what a score is multiplied by: 1 far from all marks, and from 0 to 2.5 near them.

    It takes the distances to the nearest mark of each kind, in times that to what is normal.
    """
    normal, outlying = min(dismissed, 1.0), min(confirmed, _FARTHEST_MARK)
    return (1 + _FARTHEST_MARK) * normal / (normal + outlying) if normal + outlying else 1.0


@kernel
def heed_marks(window: Window, case: Case, found: Finding) -> Finding:
    """Raise a record that is within reach of a confirmed one, unless a dismissed one is nearer."""
    dismissed = confirmed = least = np.inf
    like = NONE
    for mark in window.marks:
        if mark.kind:
            gap = np.float64(distance(window.tree, case.slot, mark.slot))
            if mark.kind == DISMISSED:
                dismissed = min(dismissed, gap)
            else:
                confirmed = min(confirmed, gap)
            if gap <= least and (mark.kind == DISMISSED or gap < mark.reach):  # a later one wins
                least, like = gap, mark.slot if mark.kind == CONFIRMED else NONE
    if like != NONE:
        window.deciding = like
        found = _as_confirmed(window, case.slot, found, 2 * mark_of(window, like).reach)
    factor = factor_of(dismissed / case.bulk, confirmed / case.bulk) if case.bulk else 1.0
    return with_score(found, factor * found.score, found.excess)


@kernel
def _as_confirmed(window: Window, slot: int, found: Finding, reach: float) -> Finding:
    """All that one mark raises are peers, so that a trickle of them does not page each time."""
    if found.type != NORMAL:
        return with_score(found, found.score, confirmed_excess(found))
    (nearest, _, _), isolation = nearest_normal(window, slot, ROUGH)
    kind = lone_type(window, isolation)
    return as_outlier(window, slot, BY_MARK_ALONE, kind, NO_PATTERN, nearest, reach)


@kernel
def confirmed_excess(found: Finding) -> float:
    return BY_MARK_ALONE if found.type == NORMAL else max(found.excess, _LEAST_EXCESS)


@kernel
def measure_reach(window: Window, mark: Any, usual: float) -> None:
    """A confirmed record reaches halfway to the normal ones, or to their usual remoteness."""
    descend(window.tree, mark.slot)
    remoteness = distance_to_bulk(window.tree, mark.slot, window.scratch) - usual
    isolation = nearest_normal(window, mark.slot, EXACT).distance
    mark.reach = max(isolation if isolation < np.inf else 0.0, remoteness) / 2


@Entry
def _measure_reaches(window: Window) -> None:
    usual = usual_bulk(window)
    for mark in window.marks:
        if mark.kind == CONFIRMED:
            measure_reach(window, mark, usual)


def renew_reaches(window: Window) -> None:
    """They are distances, so they follow the scales. In a flood both stay as they were."""
    if len(window.marks) and not is_flooded(window):
        window.marks = window.marks.copy()
        _measure_reaches.run(window)


def is_flooded(window: Window) -> bool:
    """Return whether so many records are like confirmed ones that they would count as normal."""
    if not (len(window.marks) and window.judging):
        return False
    confirmed = np.count_nonzero(are_confirmed(window, slice(window.size + 1)))
    return bool(confirmed > _FLOOD * window.tree.count[window.tree.root])


@kernel
def with_score(found: Finding, score: float, excess: float) -> Finding:
    return Finding(score, excess, found.type, found.pattern, found.nearest, found.reach)


@kernel
def mark_of(window: Window, slot: int) -> Any:
    """Return the row of a record that has one."""
    row = 0
    while window.marks[row]["slot"] != slot or not window.marks[row]["kind"]:
        row += 1
    return window.marks[row]
