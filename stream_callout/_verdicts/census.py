"""Verdicts that take the whole window: on records not yet judged, and on groups of outliers."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import Floats, Ints
from .._state.events import COLLECTIVE, GLOBAL, LOCAL, NORMAL
from .._state.window import OUTLIER, SUSPECT, VOUCHES, Window, add_room_for_events
from .._tree.building import OVERALL, Sweep, measure_all
from .._tree.tree import NONE, held_slots
from . import census_steps as steps
from .census_steps import apply_each, flood

SUSPECTED_SHARE = 0.1  # a group that is larger is a cluster
_MOST_HEARINGS = 8  # each acquits one more layer of a tail, and few have more
_FARTHEST_CLUSTER = 8  # a score; a group beyond it has to prove steady first
_FAR_SHARE = 0.25  # a group is far from everything if so many of its members are


def apply(window: Window, slots: Ints, step: int, given: Floats | None = None) -> Floats:
    sweep = Sweep(slots=slots, results=np.zeros(len(slots)) if given is None else given)
    done = 0
    while (done := apply_each.run(window, sweep, step, done)) < len(slots):
        add_room_for_events(window)
    return sweep.results


def rescore(window: Window) -> None:
    """Score the records that have no verdict yet against the window as it is now."""
    slots = _unflagged(window)
    window.score[slots] = apply(window, slots, steps.BULK) / window.bars.spread


def judge_all(window: Window) -> None:
    """Judge records that have vouched for each other so far.

    The most remote lose that right, and are acquitted from the inside out. So is a group that is
    large and near enough to be a cluster in its own right. The rest are outliers.
    """
    tree, slots = window.tree, _unflagged(window)
    told_lone = np.flatnonzero((window.type == LOCAL) | (window.type == GLOBAL))  # gross, or older
    score = window.score[slots]
    suspected = _highest(score) | _highest(measure_all(tree, slots, OVERALL))
    suspected |= apply(window, slots, steps.DOUBT) == 1
    suspects = slots[suspected][np.argsort(score[suspected], kind="stable")]
    tree.tags[suspects] = SUSPECT
    suspects = _acquit(window, suspects)
    if not len(suspects):
        return
    for cluster in list(_clusters_among(window, suspects, apart=0.0)):
        if np.median(window.score[cluster]) < _FARTHEST_CLUSTER:
            tree.tags[cluster] = VOUCHES
    suspects = _acquit(window, suspects[tree.tags[suspects] == SUSPECT])

    reach = apply(window, suspects, steps.CONVICT)
    guilty = np.flatnonzero(reach != steps.ACQUITTED)
    guilty = guilty[np.argsort(tree.keys[suspects[guilty]])]
    apply(window, suspects[guilty], steps.GATHER, reach[guilty])
    apply(window, suspects[guilty], steps.RAISE)
    apply(window, told_lone[window.type[told_lone] == COLLECTIVE], steps.RETYPE)


def review_groups(window: Window) -> None:
    """Accept each group of outliers that has proved to be a steady part of the stream.

    If the window has not turned over yet, the group was there all along and too rare to be seen
    in the warm-up: its verdicts are withdrawn. Later, it is a change, and is absorbed.
    """
    tree = window.tree
    held, outliers = held_slots(tree), _outliers(window)
    outliers = outliers[window.type[outliers] == COLLECTIVE]
    apart = window.bars.global_isolation / 2  # a nearer one may be a lump in a heavy tail
    near = np.count_nonzero(apply(window, outliers, steps.IN_FAR_GROUP) <= apart)
    if near < (1 - _FAR_SHARE) * _cluster_size(len(held)):
        return
    tree.tags[outliers] = SUSPECT
    clusters = list(_clusters_among(window, outliers, apart))
    tree.tags[outliers] = OUTLIER
    first = tree.keys[held].min()
    for cluster in clusters:
        quarters = 4 * (tree.keys[cluster] - first) // (window.seq - first)
        if len(np.unique(quarters)) < 4:
            continue
        if window.seq <= window.size:
            apply(window, cluster[np.argsort(tree.keys[cluster])], steps.CLEAR)
        else:
            _absorb(window, cluster)


def absorb_crowd(window: Window) -> None:
    """Outliers have come to fill too much of the window: accept their main group, or else all."""
    outliers = _outliers(window)
    members = outliers[window.cluster[outliers] == window.cluster_size.argmax()]
    _absorb(window, members if 2 * len(members) > len(outliers) else outliers)


def _absorb(window: Window, slots: Ints) -> None:
    if not window.series.step:  # a series tells of its own changes
        apply(window, slots[[window.tree.keys[slots].argmax()]], steps.ABSORB)
    apply(window, slots, steps.VOUCH)


def _unflagged(window: Window) -> Ints:
    slots = held_slots(window.tree)
    return np.extract(window.type[slots] == NORMAL, slots)


def _outliers(window: Window) -> Ints:
    return np.flatnonzero((window.tree.tags == OUTLIER) & (window.tree.leaf_of != NONE))


def _highest(values: Floats) -> NDArray[np.bool_]:
    beaten = int((1 - SUSPECTED_SHARE) * (len(values) - 1))
    return values > float(np.partition(values, beaten)[beaten])


def _acquit(window: Window, suspects: Ints) -> Ints:
    """Return those that remain once no more prove normal."""
    for _ in range(_MOST_HEARINGS):
        remaining = suspects[apply(window, suspects, steps.TRY) != steps.ACQUITTED]
        if len(remaining) == len(suspects):
            break
        suspects = remaining
    return suspects


def _cluster_size(held: int) -> int:
    """The fewest records that make a cluster rather than a micro-cluster."""
    return max(4, min(held // 20, 16), held // 100)


def _clusters_among(window: Window, suspects: Ints, apart: float) -> Iterator[Ints]:
    """The connected groups of suspects that are large enough, but for far ones `apart` from all."""
    tree = window.tree
    enough = _cluster_size(tree.count[tree.root])
    sweep = Sweep(slots=np.zeros(len(suspects)), results=np.zeros(len(suspects)))
    groups = []
    for seed in suspects.tolist():
        if tree.tags[seed] == SUSPECT:
            size = flood.run(tree, sweep, seed, window.bars.isolated)
            if size >= enough:
                groups.append(sweep.slots[:size].copy())
    tree.tags[suspects] = SUSPECT
    for group in groups:
        if (apply(window, group, steps.IN_FAR_GROUP) > apart).mean() < _FAR_SHARE:
            yield group
