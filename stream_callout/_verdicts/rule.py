"""Joins the tests of a record in one finding. docs/method.md explains the rule.

Each test gives an excess, as `tails` defines it, and the greatest is the record's.
"""

from typing import Any

import numpy as np

from .._jit.linking import kernel
from .._jit.tables import by_row
from .._state.embedding import FARTHEST
from .._state.events import COLLECTIVE, GLOBAL, LOCAL, NO_PATTERN, NORMAL
from .._state.marks import DISMISSED
from .._state.weights import rarity_of
from .._state.window import Window
from .._tree.distances import distance
from .._tree.search import ROUGH
from .._tree.tree import NONE
from . import apartness, categories, entities, fences, gross, isolation, remoteness, surges
from .density import nearest_normal
from .explaining import explain_distance, keep_what_is_out
from .findings import Case, Finding
from .gross import size_of
from .isolation import look_around, reach_around, reach_of_peers
from .micro_clusters import Peers, find_peers

# The first that has a reason gives it.
TESTS = (
    isolation.TEST,
    remoteness.TEST,
    apartness.TEST,
    gross.TEST,
    surges.TEST,
    entities.TEST,
    categories.TEST,
    fences.TEST,
)

GROSS = 3.0  # widths beyond the normal range make an outlier global, and add 1 to its excess
ALIKE = 1 / 3  # of its distance from normality, an outlier is like a record marked as normal
_ABOVE_NORMAL = 1.05  # leaves room for the next normal record to score a little higher

_REASONS = [test.reason for test in TESTS if test.reason]
_TEST_COUNT, _REASON_COUNT = len(TESTS), len(_REASONS)
_doubts = by_row([test.doubts for test in TESTS])
_evidence = by_row([test.evidence for test in TESTS])
_reason = by_row(_REASONS)
_NOTES = [test.note for test in TESTS if test.note]
_LESSONS = [test.learn for test in TESTS if test.learn]
_NOTE_COUNT, _LESSON_COUNT = len(_NOTES), len(_LESSONS)
_note, _learn = by_row(_NOTES), by_row(_LESSONS)


def fit_tests(window: Window) -> None:
    for test in TESTS:
        if test.fit:
            test.fit(window)


@kernel
def take_notes(window: Window, slot: int) -> None:
    for test in range(_NOTE_COUNT):
        _note(test, (window, slot))


@kernel
def learn_noted(window: Window, slot: int) -> None:
    for test in range(_LESSON_COUNT):
        _learn(test, (window, slot))


@kernel
def peers_among_records(window: Window, slot: int, reach: float) -> Peers:
    if window.surge[slot] > 1:
        return surges.peers_in_surge(window, slot)
    return find_peers(window, slot, reach)


@kernel
def take_tests(window: Window, case: Case) -> Finding:
    slot = case.slot
    if case.around.slots[0] == NONE or not _is_in_doubt(window, case):
        return as_normal(window, slot)
    if _joins_far_group(window, case):  # the searches would take longer than all else in its life
        peer, reach = case.around.slots[0], case.spacing
        nearest = nearest_normal(window, slot, ROUGH).slots[0]
        return as_outlier(window, slot, window.excess[peer], COLLECTIVE, NO_PATTERN, nearest, reach)
    near = look_around(window, slot)
    if near.nearest == NONE:
        return as_normal(window, slot)
    excess, gap, reach, kind = 0.0, near.isolation, reach_of_peers(window, near), NORMAL
    for test in range(_TEST_COUNT):
        found = _evidence(test, (window, case, near))
        excess, kind = max(excess, found.excess), max(kind, found.type)
        gap, reach = found.gap or gap, found.reach or reach
    if not excess or is_near_mark(window, slot, reach_around(window, near.typical) + ALIKE * gap):
        return as_normal(window, slot)
    size = size_of(window, slot, False)
    kind = max(kind, GLOBAL if size > GROSS else lone_type(window, near.isolation))
    excess = max(excess, size / GROSS)
    return as_outlier(window, slot, excess, kind, NO_PATTERN, near.nearest, reach)


@kernel
def _joins_far_group(window: Window, case: Case) -> bool:
    """Return whether a record is apart, and lies closely among members of a micro-cluster."""
    for other in case.around.slots:
        if window.cluster[other] == NONE:
            return False
    is_close = case.spacing <= window.thresholds.sparse and not len(window.marks)
    return is_close and apartness.doubts(window, case)


@kernel
def _is_in_doubt(window: Window, case: Case) -> bool:
    is_doubted = False
    for test in range(_TEST_COUNT):
        is_doubted = is_doubted or _doubts(test, (window, case))
    return is_doubted


@kernel
def explain(window: Window, slot: int, nearest: int, reference: int, rows: Any) -> None:
    """Fill the `rows` of an event, by what it breaks or else by how it differs from `reference`."""
    is_told = False
    for test in range(_REASON_COUNT):
        is_told = is_told or _reason(test, (window, slot, nearest, rows))
    if not is_told:
        explain_distance(window, slot, reference, rows)
    for row in rows:
        if row.feature != NONE and window.least[row.feature] >= 0:  # as amounts never are negative
            row.expected = max(row.expected, 0.0)
            row.low, row.high = 0.0 if row.low < 0 else row.low, 0.0 if row.high < 0 else row.high
    keep_what_is_out(rows)


@kernel
def lone_type(window: Window, isolation: float) -> int:
    return GLOBAL if isolation > window.thresholds.global_isolation else LOCAL


@kernel
def is_near_mark(window: Window, slot: int, reach: float) -> bool:
    """Return whether a person has dismissed an outlier within reach, which then decides."""
    for mark in window.marks:
        is_other = mark.kind == DISMISSED and mark.reach > 0 and mark.slot != slot
        if is_other and distance(window.tree, slot, mark.slot) <= min(reach, mark.reach):
            window.deciding = mark.slot
            return True
    return False


@kernel
def as_normal(window: Window, slot: int) -> Finding:
    return Finding(
        _in_context(window, slot, window.score[slot]), 0.0, NORMAL, NO_PATTERN, NONE, 0.0
    )


@kernel
def _in_context(window: Window, slot: int, score: float) -> float:
    """Add to a score what distances hardly show: rare categories, and what an entity has had."""
    return score * rarity_of(window, slot) + entities.score_of(window, slot)


@kernel
def as_outlier(
    window: Window, slot: int, excess: float, kind: int, pattern: int, nearest: int, reach: float
) -> Finding:
    excess = np.float64(np.float32(min(excess, FARTHEST)))  # as it is stored
    score = lifted_score(window, slot, excess, nearest)
    return Finding(score, excess, kind, pattern, nearest, reach)


@kernel
def lifted_score(window: Window, slot: int, excess: float, nearest: int) -> float:
    """Put an outlier above the normal records: a little for its chance, and more for its size."""
    limits = window.thresholds
    gap = 0.0 if nearest == NONE else distance(window.tree, slot, nearest) / limits.spread
    above = _ABOVE_NORMAL * (2 - 1 / excess) + size_of(window, slot, False)
    return _in_context(
        window, slot, max(float(window.score[slot]), float(gap), limits.ceiling * above)
    )
