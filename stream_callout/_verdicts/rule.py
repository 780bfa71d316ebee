"""The verdict on one record: whether it is an outlier, how far out, and of which type.

docs/method.md explains the rule. Each test gives an excess, as `tails` defines it. It is 0 unless
the record fails the test, and the greatest is the record's.
"""

import math
from typing import NamedTuple

import numpy as np

from .._jit.linking import kernel
from .._state.embedding import FARTHEST
from .._state.events import GLOBAL, LATELY, LOCAL, NORMAL
from .._state.space import BULK, ISOLATION, ODDNESS
from .._state.window import INLIER, MARKED, Window
from .._tree.distances import distance, gap_along
from .._tree.search import ALL, EXACT, ROUGH, Neighbours, search
from .._tree.tree import NONE
from .categories import worst_novelty
from .density import mean_at, nearest_normal, settle
from .fences import worst_breach
from .gross import gross_excess, size_of
from .tails import START, THRESHOLD, excess_beyond_edge, excess_in
from .thresholds import STEPS

_FINEST = 1e-6  # deviations, that single precision tells apart
PEER_REACH = 0.1  # of an outlier's isolation, at the most: scattered outliers meet by chance
_TAIL_RECORDS = 27  # the last records of a tail, which span three of its steps
_CROWDED, _GROUP = 0.6, 0.5  # of a sparse spacing; and how much farther such a record counts
_BARELY = 1.001  # the excess of an outlier that alerts only in company
_GROSS = 3.0  # widths beyond the normal range make an outlier global, and add 1 to its excess
_ALIKE = 1 / 3  # of its distance from normality, an outlier is like a record marked as normal
_ABOVE_NORMAL = 1.05  # leaves room for the next normal record to score a little higher


class Verdict(NamedTuple):
    """A record's type short of collective, its nearest normal record, and its peers' reach."""

    type: int
    nearest: int
    reach: float


@kernel
def judge(window: Window, slot: int, bulk: float, around: Neighbours) -> Verdict:
    """Judge a record whose density is settled among the records `around` it, and set its excess."""
    normal = Verdict(NORMAL, NONE, 0.0)
    if around.slots[0] == NONE:
        return normal
    if window.series.step and not _is_judged_as_record(window, slot):
        return _judge_categories(window, slot)
    remote = _remoteness(window, slot, bulk)
    breach = max(worst_breach(window, slot)[0], gross_excess(window, slot))
    if not (remote or breach) and _is_plainly_normal(window, slot, around):
        return normal

    for is_rough in (ROUGH, EXACT):  # a rough search may miss the leaf that it belongs in
        neighbours = nearest_normal(window, slot, is_rough)
        nearest, isolation = neighbours.slots[0], neighbours.distance
        if nearest == NONE:
            return normal
        typical = mean_at(window.local, neighbours.slots)
        if isolation < window.spacing[slot]:  # its neighbours were in another leaf
            settle(window, slot, isolation, typical)
        odd = _excess_among(window, slot, neighbours, typical)
        if not odd or window.tree.is_huge:
            break
    if odd or remote:
        beyond_tail = _excess_beyond_tail(window, nearest, isolation)
        odd, remote = min(odd, beyond_tail), min(remote, max(beyond_tail, _BARELY))
    novelty, _, given = worst_novelty(window, slot, nearest)
    excess = max(odd, remote, breach, novelty)

    usual = reach_around(window, typical)
    if not excess or is_near_mark(window, slot, usual + _ALIKE * (bulk if remote else isolation)):
        return normal
    size = size_of(window, slot, False)
    window.excess[slot] = min(max(excess, size / _GROSS), FARTHEST)
    if novelty and given == NONE:
        return Verdict(GLOBAL, nearest, isolation)
    reach = min(max(usual, PEER_REACH * isolation / 2), PEER_REACH * isolation)
    if remote:  # a group of them may lie as loosely as normal records do
        reach = max(reach, min(bulk / 2, window.thresholds.sparse))
    return Verdict(GLOBAL if size > _GROSS else lone_type(window, isolation), nearest, reach)


@kernel
def _is_judged_as_record(window: Window, slot: int) -> bool:
    """In a series without order, ordinary numbers may still be odd together, or lie in a gap."""
    series = window.series
    if window.tree.keys[slot] < series.first_seq:
        return True
    if not series.is_orderless or window.score[slot] > _GROSS or size_of(window, slot, False):
        return False
    for feature in range(len(series.sources)):
        fit, value = series.fits[feature], window.values[slot, feature]
        if fit["context"] and (
            fit["context"] != LATELY or value < fit["least"] or fit["most"] < value
        ):
            return False
    return True


@kernel
def _judge_categories(window: Window, slot: int) -> Verdict:
    """In a series, numbers are judged by their moment."""
    if not window.tree.categories:
        return Verdict(NORMAL, NONE, 0.0)
    neighbours = nearest_normal(window, slot, ROUGH)
    novelty, odd, given = worst_novelty(window, slot, neighbours.slots[0])
    if odd < window.space.numbers or is_near_mark(window, slot, neighbours.distance):
        return Verdict(NORMAL, NONE, 0.0)
    window.excess[slot] = novelty
    kind = GLOBAL if given == NONE else LOCAL
    return Verdict(kind, neighbours.slots[0], neighbours.distance)


@kernel
def _is_plainly_normal(window: Window, slot: int, around: Neighbours) -> bool:
    """Return whether a record is normal within its leaf.

    Most are, and need no search beyond their leaf.
    """
    for other in around.slots:
        if not window.tree.tags[other] & INLIER:
            return False
    limits, spacing = window.thresholds, window.spacing[slot]
    is_usual = 0 < window.oddness[slot] <= limits.unusual and spacing <= limits.sparse
    is_near = is_usual or spacing <= STEPS * limits.step
    return bool(is_near and not worst_novelty(window, slot, around.slots[0])[0])


@kernel
def reach_around(window: Window, typical: float) -> float:
    """Return the isolation beyond which a record is odd among neighbours that are so far apart."""
    limits = window.thresholds
    odd = limits.tails[ODDNESS, THRESHOLD] * max(typical, _FINEST)
    return max(min(odd, limits.tails[ISOLATION, THRESHOLD]), STEPS * limits.step)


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
def _excess_beyond_tail(window: Window, edge: int, isolation: float) -> float:
    """Return the excess of a distance from a normal record, if that is the last of a thinning tail.

    In few dimensions chance puts the next many spacings beyond it. So, as in Dixon's test, this
    goes by the length of the tail itself.
    """
    tree = window.tree
    lengths = search(tree, edge, _TAIL_RECORDS, np.inf, INLIER, EXACT, window.scratch).distances
    steps = 3 * isolation / lengths[-1] if len(lengths) else np.inf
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


@kernel
def _remoteness(window: Window, slot: int, bulk: float) -> float:
    """Return the excess of a distance to the bulk, which company does not lessen.

    A tail thins out, so a far record that is crowded too is in a group, and less likely still.
    """
    tail, score = window.thresholds.tails[BULK], bulk / window.thresholds.spread
    if window.spacing[slot] < _CROWDED * window.thresholds.sparse and score > 1:
        score += _GROUP * (score - tail[START])
    return excess_in(tail, score)


@kernel
def lone_type(window: Window, isolation: float) -> int:
    return GLOBAL if isolation > window.thresholds.global_isolation else LOCAL


@kernel
def is_near_mark(window: Window, slot: int, reach: float) -> bool:
    """Return whether a person has marked a record within reach as normal."""
    tree = window.tree
    if window.has_marks:
        for other in range(len(tree.keys)):
            if tree.tags[other] & MARKED and other != slot and distance(tree, slot, other) <= reach:
                return True
    return False


@kernel
def lift_score(window: Window, slot: int, nearest: int) -> None:
    """Put an outlier above the normal records: a little for its chance, and more for its size."""
    limits = window.thresholds
    gap = 0.0 if nearest == NONE else distance(window.tree, slot, nearest) / limits.spread
    above = _ABOVE_NORMAL * (2 - 1 / window.excess[slot]) + size_of(window, slot, False)
    window.score[slot] = max(window.score[slot], gap, limits.ceiling * above)
