"""Verdicts that take the whole window: on records not yet judged, and on groups of outliers."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from . import _kernels as kernels
from ._kernels import census as steps
from ._kernels.building import OVERALL, Sweep
from ._kernels.detector import (
    COLLECTIVE,
    GLOBAL,
    LOCAL,
    NORMAL,
    OUTLIER,
    SUSPECT,
    VOUCHES,
    Detector,
    add_room_for_events,
)
from ._kernels.tree import NONE
from ._slim_tree import Floats, Slots, held_slots, measure

SUSPECTED_SHARE = 0.1
_MOST_HEARINGS = 8
_FARTHEST_CLUSTER = 8  # a score; a group beyond it has to prove steady first
_FAR_SHARE = 0.25  # a group is far from everything if so many of its members are


def apply(detector: Detector, slots: Slots, step: int, given: Floats | None = None) -> Floats:
    sweep = Sweep(slots=slots, results=np.zeros(len(slots)) if given is None else given)
    done = 0
    while (done := kernels.apply_each.run(detector, sweep, step, done)) < len(slots):
        add_room_for_events(detector)
    return sweep.results


def rescore(detector: Detector) -> None:
    """Score the records that have no verdict yet against the window as it is now."""
    slots = _unflagged(detector)
    detector.score[slots] = apply(detector, slots, steps.BULK) / detector.bars.spread


def judge_all(detector: Detector) -> None:
    """Judge records that have vouched for each other so far.

    The most remote lose that right, and are acquitted from the inside out. So is a group that is
    large and near enough to be a cluster in its own right. The rest are outliers.
    """
    tree, slots = detector.tree, _unflagged(detector)
    told_lone = np.flatnonzero(np.isin(detector.type, (LOCAL, GLOBAL)))  # before this warm-up
    score = detector.score[slots]
    suspected = _highest(score) | _highest(measure(tree, slots, OVERALL))
    suspected |= detector.spacing[slots] > detector.bar[slots]
    suspects = slots[suspected][np.argsort(score[suspected], kind="stable")]
    tree.tags[suspects] = SUSPECT
    suspects = _acquit(detector, suspects)
    for cluster in list(_clusters_among(detector, suspects)):
        if np.median(detector.score[cluster]) < _FARTHEST_CLUSTER:
            tree.tags[cluster] = VOUCHES
    suspects = _acquit(detector, suspects[tree.tags[suspects] == SUSPECT])

    reach = apply(detector, suspects, steps.CONVICT)
    guilty = np.flatnonzero(reach != steps.ACQUITTED)
    guilty = guilty[np.argsort(tree.keys[suspects[guilty]])]
    apply(detector, suspects[guilty], steps.GATHER, reach[guilty])
    apply(detector, suspects[guilty], steps.RAISE)
    apply(detector, told_lone[detector.type[told_lone] == COLLECTIVE], steps.RETYPE)


def review_groups(detector: Detector) -> None:
    """Accept each group of outliers that has proved to be a steady part of the stream.

    If the window has not turned over yet, the group was there all along and too rare to be seen
    in the warm-up: its verdicts are withdrawn. Later, it is a change, and is absorbed.
    """
    tree = detector.tree
    held, outliers = held_slots(tree), _outliers(detector)
    outliers = outliers[detector.type[outliers] == COLLECTIVE]
    near = np.count_nonzero(apply(detector, outliers, steps.FAR) == 0)
    if near < (1 - _FAR_SHARE) * _cluster_size(len(held)):
        return
    tree.tags[outliers] = SUSPECT
    clusters = list(_clusters_among(detector, outliers))
    tree.tags[outliers] = OUTLIER
    first = tree.keys[held].min()
    for cluster in clusters:
        quarters = 4 * (tree.keys[cluster] - first) // (detector.seq - first)
        if len(np.unique(quarters)) < 4:
            continue
        if detector.seq <= detector.window:
            apply(detector, cluster[np.argsort(tree.keys[cluster])], steps.CLEAR)
        else:
            _absorb(detector, cluster)


def absorb_crowd(detector: Detector) -> None:
    """Outliers have come to fill too much of the window: accept their main group, or else all."""
    outliers = _outliers(detector)
    members = outliers[detector.cluster[outliers] == detector.cluster_size.argmax()]
    _absorb(detector, members if 2 * len(members) > len(outliers) else outliers)


def _absorb(detector: Detector, slots: Slots) -> None:
    apply(detector, slots[[detector.tree.keys[slots].argmax()]], steps.ABSORB)
    apply(detector, slots, steps.VOUCH)


def _unflagged(detector: Detector) -> Slots:
    slots = held_slots(detector.tree)
    return np.extract(detector.type[slots] == NORMAL, slots)


def _outliers(detector: Detector) -> Slots:
    return np.flatnonzero((detector.tree.tags == OUTLIER) & (detector.tree.leaf_of != NONE))


def _highest(values: Floats) -> NDArray[np.bool_]:
    beaten = int((1 - SUSPECTED_SHARE) * (len(values) - 1))
    return values > float(np.partition(values, beaten)[beaten])


def _acquit(detector: Detector, suspects: Slots) -> Slots:
    """Return those that remain once no more prove normal."""
    for _ in range(_MOST_HEARINGS):
        remaining = suspects[apply(detector, suspects, steps.TRY) != steps.ACQUITTED]
        if len(remaining) == len(suspects):
            break
        suspects = remaining
    return suspects


def _cluster_size(held: int) -> int:
    """The fewest records that make a cluster rather than a micro-cluster."""
    return max(4, min(held // 20, 16), held // 100)


def _clusters_among(detector: Detector, suspects: Slots) -> Iterator[Slots]:
    """The connected groups of suspects that are large enough, and not far from everything."""
    tree = detector.tree
    enough = _cluster_size(tree.count[tree.root])
    sweep = Sweep(slots=np.zeros(len(suspects)), results=np.zeros(len(suspects)))
    groups = []
    for seed in suspects.tolist():
        if tree.tags[seed] == SUSPECT:
            size = kernels.flood.run(tree, sweep, seed, detector.bar[seed])
            if size >= enough:
                groups.append(sweep.slots[:size].copy())
    tree.tags[suspects] = SUSPECT
    return (group for group in groups if apply(detector, group, steps.FAR).mean() < _FAR_SHARE)
