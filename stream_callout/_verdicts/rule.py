"""The verdict on one record: whether it is an outlier, how far out, and of which type.

docs/method.md explains the rule, and `bars` sets its thresholds. Each test gives an excess: how
many times its bar the record is out, counted from what is typical. Over 1, it is an outlier.
"""

import math
from typing import Any

import numpy as np

from .._jit.linking import kernel
from .._state.embedding import FARTHEST
from .._state.events import GLOBAL, LOCAL, NORMAL
from .._state.window import MARKED, VOUCHES, Bars, Window
from .._tree.distances import distance, gap_along
from .._tree.scores import NEIGHBOURS, mean_of_nearest, rough_mean_of_nearest
from .._tree.search import ALL, search
from .._tree.tree import MANHATTAN, NONE
from .bars import STEPS
from .categories import worst_novelty
from .density import settle, typical_spacing
from .fences import worst_breach

_FINEST = 1e-6  # deviations, that single precision tells apart
_LENIENCY = 2.5  # for a far group's crowding, beside records that are collective already
_NEAREST_PEERS, FARTHEST_PEERS = 1 / 25, 1 / 10  # of isolation: scattered outliers meet by chance
_TAIL_RECORDS, _TAIL_PARTS = 32, 8  # or that part of a small window, make the end of a tail
_TAIL_LENGTHS = 0.8  # a Gaussian number goes so far beyond it about once in 10,000 records
_PLAIN_BREACH = 3  # for an amount, nine times its fence
_BARELY = 1.001  # the excess of an outlier that alerts only in company
_CLOUD_END = 1.2  # lengths from the bulk: over three deviations, along one line
_ALIKE = 1 / 3  # of its distance from normality, an outlier is like a record marked as normal
_ABOVE_NORMAL = 1.05  # leaves room for the next normal record to score a little higher


@kernel
def judge(window: Window, slot: int, bulk: float) -> tuple[int, int, float]:
    """Return a record's type short of collective, its nearest normal record, and its peers' reach.

    Its density must be settled, with the neighbours in `tree.found`. This sets its excess.
    """
    tree = window.tree
    if tree.found[0] == NONE:
        return NORMAL, NONE, 0.0
    if window.series.step and window.series.settles_numbers:
        return _judge_categories(window, slot)
    crowding = crowding_of(window, slot)
    is_far = in_far_group(window, bulk, crowding)
    remote = remoteness(window.bars, bulk, window.spacing[slot])
    if not is_far and remote <= 1 and _is_plainly_normal(window, slot):
        return NORMAL, NONE, 0.0

    isolation = rough_mean_of_nearest(tree, slot, VOUCHES, NEIGHBOURS)
    if isolation > bar_around(window, typical_spacing(window)) and not is_far:
        isolation = mean_of_nearest(tree, slot, VOUCHES, NEIGHBOURS)
    nearest, typical = tree.found[0], typical_spacing(window)
    if nearest == NONE:
        return NORMAL, NONE, 0.0
    if isolation < window.spacing[slot]:  # its neighbours were in another leaf
        settle(window, slot, isolation, typical)
    kind, bar = lone_type(window, isolation), bar_around(window, typical)
    reach = min(max(bar, _NEAREST_PEERS * isolation), FARTHEST_PEERS * isolation)

    odd = _oddness_excess(window, slot, nearest, isolation, typical)
    breach, fence = worst_breach(window, slot, nearest)
    novelty, _, given = worst_novelty(window, slot, nearest)
    if max(odd, remote) > 1:
        beyond_tail = isolation / _tail_reach(window, nearest)
        odd, remote = min(odd, beyond_tail), min(remote, max(beyond_tail, _BARELY))
    excess = max(odd, remote, breach, novelty, _BARELY if is_far else 0.0)

    alike = bar + _ALIKE * (bulk if is_far or remote > 1 else isolation)
    if excess <= 1 or nearest_mark(window, slot, alike) != NONE:
        return NORMAL, NONE, 0.0
    window.excess[slot] = min(excess, FARTHEST)
    if novelty and given == NONE:
        return GLOBAL, nearest, isolation
    if breach > _PLAIN_BREACH and fence < window.space.numbers and window.space.axes[fence]["bend"]:
        kind = GLOBAL  # only its logarithm is near
    return kind, nearest, max(reach, min(bulk / 2, 2 * crowding)) if is_far else reach


@kernel
def _judge_categories(window: Window, slot: int) -> tuple[int, int, float]:
    """In a series, numbers are judged by their moment."""
    tree = window.tree
    if not tree.categories:
        return NORMAL, NONE, 0.0
    isolation = rough_mean_of_nearest(tree, slot, VOUCHES, NEIGHBOURS)
    nearest = tree.found[0]
    novelty, odd, given = worst_novelty(window, slot, nearest)
    if odd < window.space.numbers or nearest_mark(window, slot, isolation) != NONE:
        return NORMAL, NONE, 0.0
    window.excess[slot] = novelty
    return GLOBAL if given == NONE else LOCAL, nearest, isolation


@kernel
def _is_plainly_normal(window: Window, slot: int) -> bool:
    """As most records are, which need no search beyond their leaf."""
    tree, bars, spacing = window.tree, window.bars, window.spacing[slot]
    for i in range(NEIGHBOURS):
        if not tree.tags[tree.found[i]] & VOUCHES:
            return False
    is_usual = 0 < window.oddness[slot] <= min(bars.unusual, bars.odd) and spacing <= bars.sparse
    return (
        (is_usual or spacing <= STEPS * bars.step)
        and worst_breach(window, slot, NONE)[1] == NONE
        and not (tree.categories and worst_novelty(window, slot, tree.found[0])[0])
    )


@kernel
def bar_around(window: Window, typical: float) -> float:
    """The isolation beyond which a record is odd among neighbours that are so far apart."""
    bars = window.bars
    odd = bars.odd * max(typical, _FINEST) if bars.odd < np.inf else np.inf
    return max(min(odd, bars.isolated), STEPS * bars.step)


@kernel
def _oddness_excess(
    window: Window, slot: int, nearest: int, isolation: float, typical: float
) -> float:
    """Of a record's distance from its nearest normal ones, for how closely those lie."""
    tree, bar = window.tree, bar_around(window, typical)
    if isolation > bar:
        isolation -= _rounding_between(window, slot, nearest)
    if isolation <= bar or not distance(tree, slot, nearest):
        return 0.0
    # A tight cluster or a heap of copies may lie inside a looser one, where this record belongs.
    if isolation <= window.bars.isolated:
        for i in range(search(tree, slot, ALL, window.bars.isolated, VOUCHES)):
            local = window.local[tree.found[i]]
            if tree.found_distances[i] <= window.bars.unusual * local:
                settle(window, slot, min(window.spacing[slot], isolation), local)
                return 0.0
    usual = min(typical, bar / 2)
    return (isolation - usual) / (bar - usual) if bar else FARTHEST


@kernel
def _tail_reach(window: Window, edge: int) -> float:
    """How far beyond a normal record chance puts the next, if that is the last of a thinning tail.

    In few dimensions that is many spacings. As in Dixon's test, it goes by the tail's own length.
    """
    tree = window.tree
    wanted = max(1, min(_TAIL_RECORDS, tree.count[tree.root] // _TAIL_PARTS))
    hits = search(tree, edge, wanted, np.inf, VOUCHES)
    length = tree.found_distances[hits - 1] if hits else 0.0
    return _TAIL_LENGTHS * length / window.rules.sensitivity


@kernel
def _rounding_between(window: Window, slot: int, other: int) -> float:
    """The part of a distance that is a step in a flag, a count or a category, or in each of two.

    However closely the other numbers lie, a record cannot come nearer than that.
    """
    total = largest = 0.0
    for i in range(len(window.space.axes) if window.space.step else 0):
        axis: Any = window.space.axes[i]
        part = min(np.float64(gap_along(window.tree, slot, other, i)), axis.step)
        total += part if window.tree.metric == MANHATTAN else part * part
        largest = max(largest, part)
    if window.tree.metric == MANHATTAN:
        return min(total, 2 * largest)
    return min(math.sqrt(total), STEPS * largest)


@kernel
def remoteness(bars: Bars, bulk: float, spacing: float) -> float:
    """Finds outliers so common that they pass for each other's neighbourhood.

    A record at one end of a long cloud, with others close behind it, is not remote.
    """
    if bulk <= bars.remote_bulk or 2 * spacing < bulk <= _CLOUD_END * bars.length:
        return 0.0
    usual = min(bars.typical_bulk, bars.remote_bulk / 2)
    return (bulk - usual) / (bars.remote_bulk - usual)


@kernel
def crowding_of(window: Window, slot: int) -> float:
    """The spacing of a record or, if it is wider, the mean of its neighbours' in `tree.found`."""
    total = 0.0
    for i in range(NEIGHBOURS):
        total += window.spacing[window.tree.found[i]]
    return max(np.float64(window.spacing[slot]), total / NEIGHBOURS, window.bars.step)


@kernel
def in_far_group(window: Window, bulk: float, crowding: float) -> bool:
    """Far from the bulk, yet more crowded than a thinning tail would be at that distance.

    Less will do if most of the neighbours, in `tree.found`, are collective outliers already.
    """
    if bulk <= window.bars.far_bulk:
        return False
    members = 0
    for i in range(NEIGHBOURS):
        members += window.cluster[window.tree.found[i]] != NONE
    leniency = _LENIENCY if 2 * members > NEIGHBOURS else 1.0
    return crowding < leniency * min(bulk / window.bars.far_crowding, window.bars.crowded)


@kernel
def lone_type(window: Window, isolation: float) -> int:
    return GLOBAL if isolation > window.bars.global_isolation else LOCAL


@kernel
def nearest_mark(window: Window, slot: int, reach: float) -> int:
    """A record within reach that a person has marked as normal, or NONE."""
    tree = window.tree
    for other in range(len(tree.keys) if window.has_marks else 0):
        if tree.tags[other] & MARKED and other != slot and distance(tree, slot, other) <= reach:
            return other
    return NONE


@kernel
def lift_score(window: Window, slot: int, nearest: int) -> None:
    """An outlier scores above the normal records, and at least its distance from the nearest."""
    gap = 0.0 if nearest == NONE else distance(window.tree, slot, nearest) / window.bars.spread
    above = window.bars.ceiling * _ABOVE_NORMAL * math.sqrt(window.excess[slot])
    window.score[slot] = max(window.score[slot], gap, above)
