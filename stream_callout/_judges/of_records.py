"""Judges a record by the other records in the window, whatever their order."""

from .._jit.linking import kernel
from .._state.events import GLOBAL, LOCAL, NO_PATTERN, NORMAL
from .._state.window import OUTLIER, Window, may_be_raised
from .._tree.insertion import descend
from .._tree.scores import distance_to_bulk
from .._tree.search import ROUGH
from .._tree.tree import NONE
from .._verdicts.changes import clear, raise_outlier
from .._verdicts.density import nearest_normal, neighbours_in_leaf, settle_in_leaf
from .._verdicts.findings import Case, Finding
from .._verdicts.gross import gross_excess
from .._verdicts.isolation import PEER_REACH
from .._verdicts.rule import (
    as_normal,
    as_outlier,
    is_near_mark,
    peers_among_records,
    take_tests,
)


@kernel
def find(window: Window, case: Case) -> Finding:
    """In the warm-up only what is gross can be told."""
    if window.judging:
        return take_tests(window, case)
    slot, excess = case.slot, gross_excess(window, case)
    if excess:
        (nearest, _, _), isolation = nearest_normal(window, slot, ROUGH)
        if not is_near_mark(window, slot, isolation / 2):
            reach = PEER_REACH * isolation
            return as_outlier(window, slot, excess, GLOBAL, NO_PATTERN, nearest, reach)
    return as_normal(window, slot)


@kernel
def may_revise(window: Window, case: Case) -> bool:
    may_clear = False
    for other in case.around.slots:
        may_clear |= _is_local_outlier(window, other)
    return may_clear


@kernel
def learn(window: Window, case: Case) -> None:
    """Clear a local outlier once normal records have come near it."""
    if window.type[case.slot] == NORMAL:
        for other in case.around.slots:
            if _is_local_outlier(window, other) and _find_again(window, other).type == NORMAL:
                clear(window, other)


@kernel
def _is_local_outlier(window: Window, slot: int) -> bool:
    is_local = slot != NONE and window.type[slot] == LOCAL and window.tree.tags[slot] == OUTLIER
    return bool(is_local and not window.mark[slot])


@kernel
def _find_again(window: Window, slot: int) -> Finding:
    """Judge a record that is in the tree, among the records there now."""
    tree = window.tree
    descend(tree, slot)
    bulk = distance_to_bulk(tree, slot, window.scratch)
    around = settle_in_leaf(window, tree, slot, tree.leaf_of[slot])
    return take_tests(window, Case(slot, bulk, around, window.spacing[slot]))


@kernel
def forget(window: Window, slot: int) -> tuple[int, int]:
    """Return two of a record's neighbours that have none nearer than it, or else NONE."""
    tree, first, second = window.tree, NONE, NONE
    if not window.judging or tree.leaf_of[slot] == NONE:
        return first, second
    for other in neighbours_in_leaf(window, tree, slot, tree.leaf_of[slot]).slots:
        if other not in (NONE, first, second) and second == NONE:
            around = neighbours_in_leaf(window, tree, other, tree.leaf_of[other])
            if around.slots[0] == slot:
                first, second = other, first
    return first, second


@kernel
def review(window: Window, slot: int) -> None:
    """Raise a record that only a deleted one had kept company."""
    if may_be_raised(window, slot):
        finding = _find_again(window, slot)
        if finding.type != NORMAL:
            raise_outlier(window, slot, finding, peers_among_records(window, slot, finding.reach))
