"""The test of isolation: far from the nearest normal records, or for how closely those lie."""

import math

import numpy as np

from .._jit.linking import kernel
from .._state.events import NORMAL
from .._state.space import ISOLATION, ODDNESS
from .._state.window import INLIER, Window
from .._tree.distances import distance, gap_along
from .._tree.search import ALL, EXACT, ROUGH, Neighbours, search
from .._tree.tree import NONE
from .density import mean_at, nearest_normal, settle
from .findings import Case, Evidence, Surroundings, Test
from .tails import THRESHOLD, excess_beyond_edge, excess_in
from .thresholds import STEPS

PEER_REACH = 0.1  # of an outlier's isolation, at the most: scattered outliers meet by chance
_FINEST = 1e-6  # deviations, that single precision tells apart
_TAIL_STEPS = 3  # that the length of a tail's end is measured over
_TAIL_RECORDS = 3**_TAIL_STEPS  # since each step leaves a third


@kernel
def _doubts(window: Window, case: Case) -> bool:
    """Most records are normal within their leaf, and need no search beyond it."""
    for other in case.around.slots:
        if not window.tree.tags[other] & INLIER:
            return True
    limits = window.thresholds
    is_usual = 0 < window.oddness[case.slot] <= limits.unusual and case.spacing <= limits.sparse
    return not (is_usual or case.spacing <= STEPS * limits.step)


@kernel
def _evidence(window: Window, case: Case, near: Surroundings) -> Evidence:
    excess = near.oddness and min(near.oddness, excess_beyond_tail(window, near))
    return Evidence(excess, 0.0, 0.0, NORMAL)


TEST = Test(_doubts, _evidence)


@kernel
def look_around(window: Window, slot: int) -> Surroundings:
    """Search the whole tree, and mend the record's density if its neighbours were elsewhere."""
    for is_rough in (ROUGH, EXACT):  # a rough search may miss the leaf that it belongs in
        neighbours = nearest_normal(window, slot, is_rough)
        if neighbours.slots[0] == NONE:
            return Surroundings(NONE, 0.0, 0.0, 0.0)
        typical = mean_at(window.local, neighbours.slots)
        if neighbours.distance < window.spacing[slot]:
            settle(window, slot, neighbours.distance, typical)
        oddness = _excess_among(window, slot, neighbours, typical)
        if not oddness or window.tree.is_huge:
            break
    return Surroundings(neighbours.slots[0], neighbours.distance, typical, oddness)


@kernel
def reach_around(window: Window, typical: float) -> float:
    """Return the isolation beyond which a record is odd among neighbours that are so far apart."""
    limits = window.thresholds
    odd = limits.tails[ODDNESS, THRESHOLD] * max(typical, _FINEST)
    return max(min(odd, limits.tails[ISOLATION, THRESHOLD]), STEPS * limits.step)


@kernel
def reach_of_peers(window: Window, near: Surroundings) -> float:
    widest = PEER_REACH * near.isolation
    return min(max(reach_around(window, near.typical), widest / 2), widest)


@kernel
def _excess_among(window: Window, slot: int, neighbours: Neighbours, typical: float) -> float:
    """Judge a record's isolation: as it is, and for how closely its neighbours lie."""
    tree, limits = window.tree, window.thresholds
    nearest, isolation = neighbours.slots[0], neighbours.distance
    reach = reach_around(window, typical)
    if isolation > reach:
        isolation *= _unrounded_share(window, slot, nearest)
    if isolation <= reach:
        return 0.0
    lone = limits.tails[ISOLATION]
    # A tight cluster or a heap of copies may lie inside a looser one, where this record belongs.
    if isolation <= lone[THRESHOLD]:
        found = search(tree, slot, ALL, lone[THRESHOLD], INLIER, EXACT, window.scratch)
        for i, other in enumerate(found.slots):
            if found.distances[i] <= limits.unusual * window.local[other]:
                settle(window, slot, min(window.spacing[slot], isolation), window.local[other])
                return 0.0
    odd = excess_in(limits.tails[ODDNESS], isolation / max(typical, _FINEST))
    return max(odd, excess_in(lone, isolation))


@kernel
def excess_beyond_tail(window: Window, near: Surroundings) -> float:
    """Return the excess of a distance from a normal record, if that is the last of a thinning tail.

    In few dimensions chance puts the next many spacings beyond it. So, as in Dixon's test, this
    goes by the length of the tail itself.
    """
    tree, edge = window.tree, near.nearest
    lengths = search(tree, edge, _TAIL_RECORDS, np.inf, INLIER, EXACT, window.scratch).distances
    steps = _TAIL_STEPS * near.isolation / lengths[-1] if len(lengths) else np.inf
    return excess_beyond_edge(steps, tree.count[tree.root], window.rules.sensitivity)


@kernel
def _unrounded_share(window: Window, slot: int, other: int) -> float:
    """Return the share of a distance that is more than a step in a flag, a count or a category.

    However closely the other numbers lie, a record cannot come nearer than that.
    """
    whole = np.float64(distance(window.tree, slot, other))
    if not whole or not window.space.step:
        return 1.0 if whole else 0.0
    total = rest = 0.0
    for i in range(len(window.space.axes)):
        gap = np.float64(gap_along(window.tree, slot, other, i))
        total += gap**2
        rest += max(gap - window.space.axes[i]["step"], 0.0) ** 2
    return math.sqrt(rest / total)
