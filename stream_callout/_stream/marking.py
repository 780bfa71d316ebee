"""A person confirms or dismisses a record."""

from typing import Any

import numpy as np

from .._alerts.limits import withdraw_breach
from .._jit.linking import kernel
from .._judges import choice as judge
from .._series.marks import describe_mark, keep_as_judged
from .._state.events import NO_PATTERN, NORMAL, RAISED, RETYPED
from .._state.marks import (
    CONFIRMED,
    DISMISSED,
    LIKE_CONFIRMED,
    LIKE_DISMISSED,
    MARK,
    MARK_ROWS,
    MOST_MARKS,
)
from .._state.window import Window, slot_of
from .._tree.distances import distance
from .._tree.search import EXACT
from .._tree.tree import NONE
from .._verdicts.changes import clear, raise_outlier
from .._verdicts.density import nearest_normal
from .._verdicts.explaining import explain_by_centre
from .._verdicts.isolation import PEER_REACH
from .._verdicts.marks import BY_MARK_ALONE, mark_of, measure_reach
from .._verdicts.micro_clusters import Peers
from .._verdicts.rule import as_outlier, lone_type, peers_among_records
from .._verdicts.thresholds import usual_bulk
from .._verdicts.top_share import withdraw_listing
from .departure import dissolve_if_small, forget

_A_COPY = 1e-30  # a reach for exact copies alone, since 0 is none


def add_mark(window: Window, slot: int, kind: int) -> None:
    """Give a record the newest row, in place of any that it had. The oldest of a kind makes way."""
    marks = window.marks[window.marks["kind"] != 0]
    own = marks[marks["slot"] == slot]
    marks = marks[marks["slot"] != slot]
    [of_its_kind] = (marks["kind"] == kind).nonzero()
    if len(of_its_kind) >= MOST_MARKS:
        oldest = of_its_kind[0]
        window.mark[marks["slot"][oldest]] = LIKE_CONFIRMED if kind == CONFIRMED else LIKE_DISMISSED
        marks = np.delete(marks, oldest)
    added = MARK_ROWS * (len(marks) == len(window.marks))
    rows = np.zeros(len(window.marks) + added, MARK)
    rows[: len(marks)] = marks
    new = rows[len(marks)]
    new["kind"], new["slot"], new["feature"] = kind, slot, NONE
    if len(own) and own["kind"][0] == kind:
        new["reach"] = own["reach"][0]
    describe_mark(window, new)
    window.marks, window.memory = rows, window.memory + added


@kernel
def events_of_marking(window: Window) -> int:
    """Return how many it may write. A record may be raised, and later be retyped."""
    known = 1
    for slot in range(len(window.mark)):
        known += window.type[slot] != NORMAL or window.mark[slot] == LIKE_DISMISSED
    return 2 * known


@kernel
def dismiss(window: Window, seq: int, with_cluster: bool) -> None:
    """Clear a record, and perhaps its micro-cluster. It stays as a normal neighbour."""
    slot = slot_of(window, seq)
    withdraw_breach(window, slot)
    mark: Any = mark_of(window, slot)
    # One that has passed its tests only changes later scores, and excuses no outlier.
    has_failed = window.type[slot] != NORMAL and window.excess[slot] != BY_MARK_ALONE
    if has_failed or not judge.scores_all(window):
        mark.reach = np.inf
    withdraw_listing(window, slot)
    cluster, window.mark[slot] = window.cluster[slot], DISMISSED
    if window.type[slot] == NORMAL:
        return
    keep_as_judged(window, slot)
    _clear(window, slot)
    for member in range(len(window.cluster) if cluster != NONE else 0):
        if window.cluster[member] != cluster:
            continue
        if with_cluster and window.mark[member] != CONFIRMED:
            window.mark[member] = LIKE_DISMISSED
            _clear(window, member)
            if member > window.size:
                forget(window, member)
        else:  # nor does it excuse what is nearer to the rest
            mark.reach = min(mark.reach, max(distance(window.tree, slot, member) / 2, _A_COPY))
    dissolve_if_small(window, cluster)


@kernel
def _clear(window: Window, slot: int) -> None:
    """An incident ends with the last of its micro-cluster."""
    cluster = window.cluster[slot]
    clear(window, slot)
    window.events[window.pending - 1]["is_marked"] = (
        cluster == NONE or not window.cluster_size[cluster]
    )


@kernel
def confirm(window: Window, seq: int) -> None:
    """Raise a record if it is not, and those around it that a dismissal has cleared."""
    tree, slot = window.tree, slot_of(window, seq)
    mark: Any = mark_of(window, slot)
    measure_reach(window, mark, usual_bulk(window))
    was_dismissed, window.mark[slot] = window.mark[slot] in (DISMISSED, LIKE_DISMISSED), CONFIRMED
    _raise(window, slot, slot)
    for other in range(min(window.size + 1, len(tree.keys)) if was_dismissed else 0):
        if window.mark[other] == LIKE_DISMISSED and distance(tree, slot, other) < mark.reach:
            window.mark[other] = LIKE_CONFIRMED
            _raise(window, other, slot)


@kernel
def _raise(window: Window, slot: int, confirmed: int) -> None:
    """It alerts nobody, since a person has just seen it."""
    if window.type[slot] != NORMAL:
        return
    (nearest, _, _), isolation = nearest_normal(window, slot, EXACT)
    kind, row, was_listed = lone_type(window, isolation), window.pending, window.listed[slot]
    found = as_outlier(window, slot, BY_MARK_ALONE, kind, NO_PATTERN, nearest, 0.0)
    peers = Peers(window.peers[:0])
    if judge.knows_groups(window):
        peers = peers_among_records(window, slot, PEER_REACH * isolation)
    raise_outlier(window, slot, found, peers)
    explain_by_centre(window, slot, window.differences[row])
    event: Any = window.events[row]
    event.mark, event.action = window.tree.keys[confirmed], RETYPED if was_listed else RAISED
    event.is_listed = was_listed
