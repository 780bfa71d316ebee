"""The test for ordinary records that are suddenly too many.

Each *trait* of a record is counted among the latest records, against its share of the normal ones
before those, much as in MIDAS (Bhatia and others, 2020). A trait is the value of a category, the
lack of a feature, or all its numbers, which its near copies share.
"""

import math
from typing import Any

import numpy as np

from .._jit.linking import kernel
from .._state.events import COLLECTIVE, COPIES, EMPTY, NORMAL, SURGING
from .._state.space import identity_of
from .._state.window import INLIER, OUTLIER, Window, held_slot_of, lacks
from .._tree.tree import NONE
from .findings import Case, Evidence, Surroundings, Test
from .micro_clusters import Peers

LATEST = 64  # records, among which a trait is counted
_GLANCE = 8  # records: a trait that none of the last few has is not counted further
_FEWEST = 16  # of the latest; so few are no surge, however rare their trait
_PAST, _SAMPLE, _LEAST_PAST = 4096, 512, 128  # earlier records: the most, those counted, the fewest
_GLIMPSE, _LEAST_RISE = 32, 0.12  # records of a first sample; half the rise in share of any surge
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples sample evenly, and fall in step with no cycle
_NEAR = 0.025  # of the typical distance between two records, within which they are copies
# Changes that are taken as seen. So one earlier outage makes no habit of runs, and a category
# that has changed only a few times counts as sorted.
_BENEFIT = 8
_LEAST_LIMIT = 25.0  # a deviance, that records at random reach less than once in a billion
_BLOCK, _BLOCKS = 512, 8  # records; and so many blocks are averaged, to tell what is usual
_MARGIN = 3.0  # times the usual peak of a block. So it rises if a third of the blocks reach it.
_LASTING = 1 / 3  # of the past: a surge that has filled so much of it is a change
_WHOLE = 0  # the trait of copies. That of a feature is one more than its number.
# In a row of `Window.bursts`: the peaks of this block and the last, and the mean of earlier ones.
_PEAK, _LAST_PEAK, _USUAL = range(3)


@kernel
def _note(window: Window, slot: int) -> None:
    """Note the trait that is farthest beyond its limit."""
    space, deviances = window.space, window.deviances
    for trait in range(len(deviances)):
        deviances[trait] = 0.0
    may_have_copies = window.tree.categories or window.spacing[slot] <= _radius(window)
    if may_have_copies and space.numbers and not window.series.step:  # there, they are stuck
        deviances[_WHOLE] = _deviance(window, slot, _WHOLE)
    for i in range(0 if window.lacks[slot] else space.numbers, len(space.source)):
        if i >= space.numbers or lacks(window, slot, space.source[i]):
            deviances[1 + space.source[i]] = _deviance(window, slot, 1 + space.source[i])
    window.surge[slot], window.surging[slot] = 0.0, _WHOLE
    for trait, deviance in enumerate(deviances):
        if deviance:
            times = deviance * window.rules.sensitivity / _limit(window, trait)
            if times > window.surge[slot]:
                window.surge[slot], window.surging[slot] = times, trait


@kernel
def _radius(window: Window) -> float:
    """Return how near copies are. A whole cluster may be small beside the typical distance."""
    return min(_NEAR * window.thresholds.spread, window.thresholds.sparse)


@kernel
def _are_copies(window: Window, slot: int, other: int) -> bool:
    """Categories do not count, or each new block of a sorted file would be new copies."""
    points, squares, most = window.tree.points, 0.0, _radius(window) ** 2
    for i in range(window.space.numbers):
        squares += (points[slot, i] - points[other, i]) ** 2
        if squares > most:
            return False
    is_own = False  # that an entity repeats its own numbers is for its category to tell
    for pair in window.pairs:
        is_own |= _has_value_of(window, slot, other, pair.entity)
    return not is_own


@kernel
def _limit(window: Window, trait: int) -> float:
    return max(_LEAST_LIMIT, _MARGIN * float(window.bursts[trait, _USUAL]))


@kernel
def _learn(window: Window, slot: int) -> None:
    """A block counts only after the next one, so that a surge does not raise its own limit."""
    for trait, deviance in enumerate(window.deviances):
        window.bursts[trait, _PEAK] = max(window.bursts[trait, _PEAK], deviance)
    blocks, into = divmod(window.tree.keys[slot] + 1, _BLOCK)
    if not into:
        for trait, bursts in enumerate(window.bursts):
            peak = min(bursts[_LAST_PEAK], _limit(window, trait))
            bursts[_USUAL] += (peak - bursts[_USUAL]) / min(max(blocks - 1, 1), _BLOCKS)
            bursts[_LAST_PEAK], bursts[_PEAK] = bursts[_PEAK], 0.0


@kernel
def _deviance(window: Window, slot: int, trait: int) -> float:
    """Return the logarithm of how unlikely the count is, with each run taken as one draw."""
    if not _count(window, slot, trait, _GLANCE):
        return 0.0
    count = 1 + _count(window, slot, trait, LATEST - 1)
    if count < _FEWEST:
        return 0.0
    alike, normal, _ = _past(window, slot, trait, _GLIMPSE)
    if normal and count / LATEST < alike / normal + _LEAST_RISE:  # as for most common traits
        return 0.0
    alike, normal, run = _past(window, slot, trait, _SAMPLE)
    now, usual = count / LATEST, (alike + 0.5) / (normal + 1)
    if normal < _LEAST_PAST or now <= usual:
        return 0.0
    rest = (1 - now) * math.log((1 - now) / (1 - usual)) if now < 1 else 0.0
    return LATEST * (now * math.log(now / usual) + rest) / (2 * run - 1)


@kernel
def _count(window: Window, slot: int, trait: int, records: int) -> int:
    count, seq = 0, window.tree.keys[slot]
    for earlier in range(max(seq - records, 0), seq):
        other = held_slot_of(window, earlier)
        count += other != NONE and _shares(window, slot, other, trait)
    return count


@kernel
def _past(window: Window, slot: int, trait: int, most: int) -> tuple[int, int, float]:
    """Sample the normal records before the latest.

    Returns how many have the trait, how many there are, and how many times longer the field's runs
    are than by chance. A category that has never changed may be sorted, so its runs are endless.
    """
    end = window.tree.keys[slot] - LATEST
    span = min(end, window.size - LATEST, _PAST)
    is_value = trait != _WHOLE and not lacks(window, slot, trait - 1)
    changes, by_chance = 0 if is_value else _BENEFIT, _BENEFIT
    alike = normal = surged = 0
    for i in range(min(span, most)):
        ago = i if span <= most else int(i * _GOLDEN % 1 * span)
        other = held_slot_of(window, end - 1 - ago)
        if other == NONE or (is_value and _is_empty(window, other, trait - 1)):
            continue
        surged += window.surge[other] > 1
        if _is_normal(window, other):
            alike, normal = alike + _shares(window, slot, other, trait), normal + 1
            before = held_slot_of(window, max(end - 2 - ago, 0))
            far = held_slot_of(window, end - 1 - (ago + span // 2) % span)
            if _is_normal(window, before) and _is_normal(window, far):
                changes += _differ(window, slot, trait, other, before)
                by_chance += _differ(window, slot, trait, other, far)
    is_endless = not changes or surged > _LASTING * (surged + normal)
    return alike, normal, np.inf if is_endless else max(by_chance / changes, 1.0)


@kernel
def _is_normal(window: Window, slot: int) -> bool:
    """A surge is noted before it is judged, in the warm-up and in `rank`."""
    return bool(slot != NONE and window.tree.tags[slot] & INLIER and window.surge[slot] <= 1)


@kernel
def _is_empty(window: Window, slot: int, feature: int) -> bool:
    return lacks(window, slot, feature) or math.isnan(window.values[slot, feature])


@kernel
def _differ(window: Window, slot: int, trait: int, one: int, other: int) -> bool:
    """Return whether two records differ in the trait's category, or else in having the trait."""
    if trait != _WHOLE and not lacks(window, slot, trait - 1):
        return not _has_value_of(window, one, other, trait - 1)
    return _shares(window, slot, one, trait) != _shares(window, slot, other, trait)


@kernel
def _has_value_of(window: Window, slot: int, other: int, feature: int) -> bool:
    return identity_of(window.values[slot, feature]) == identity_of(window.values[other, feature])


@kernel
def _shares(window: Window, slot: int, other: int, trait: int) -> bool:
    if trait == _WHOLE:
        return _are_copies(window, slot, other)
    if lacks(window, slot, trait - 1) or lacks(window, other, trait - 1):
        return lacks(window, slot, trait - 1) and _is_empty(window, other, trait - 1)
    return _has_value_of(window, slot, other, trait - 1)


@kernel
def doubts(window: Window, case: Case) -> bool:
    return bool(window.surge[case.slot] > 1)


@kernel
def _evidence(window: Window, case: Case, near: Surroundings) -> Evidence:
    if not doubts(window, case):
        return Evidence(0.0, 0.0, 0.0, NORMAL)
    return Evidence(_excess(window, case.slot), 0.0, 0.0, COLLECTIVE)


@kernel
def _excess(window: Window, slot: int) -> float:
    """It grows little, since a surge that goes on is no worse than it was."""
    return 2 - 1 / float(window.surge[slot])


@kernel
def peers_in_surge(window: Window, slot: int) -> Peers:
    """Return the latest outliers that have the trait that surges."""
    peers, count, seq = window.peers, 0, window.tree.keys[slot]
    for earlier in range(seq - 1, max(seq - LATEST, -1), -1):
        other = held_slot_of(window, earlier)
        if other != NONE and count < len(peers) and window.tree.tags[other] == OUTLIER:
            peers[count] = other
            count += _shares(window, slot, other, window.surging[slot])
    return Peers(peers[:count])


@kernel
def _reason(window: Window, slot: int, nearest: int, rows: Any) -> bool:
    if not window.surge[slot] > 1 or window.excess[slot] > np.float32(_excess(window, slot)):
        return False
    row, trait = rows[0], window.surging[slot]
    row.feature, row.share = window.space.source[0] if trait == _WHOLE else trait - 1, 1.0
    row.context = COPIES if trait == _WHOLE else SURGING
    if trait != _WHOLE and lacks(window, slot, trait - 1):
        row.context = EMPTY
    alike, normal, _ = _past(window, slot, trait, _SAMPLE)
    row.value, row.expected = window.values[slot, row.feature], alike / max(normal, 1)
    row.given_value = (1 + _count(window, slot, trait, LATEST - 1)) / LATEST
    return True


TEST = Test(doubts, _evidence, _reason, note=_note, learn=_learn)
