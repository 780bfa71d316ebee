"""Verdicts that take the whole window: on records not yet judged, and on groups of outliers."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import Floats, Ints
from .._state.events import COLLECTIVE, GLOBAL, LOCAL, NORMAL
from .._state.window import MARKED, OUTLIER, SUSPECT, VOUCHES, Window, add_room_for_events
from .._tree.building import OVERALL, Sweep, distances_between, measure_all
from .._tree.tree import NONE, Tree, held_slots
from . import census_steps as steps
from .census_steps import apply_each, flood

SUSPECTED_SHARE = 0.1  # a group that is larger is a cluster
_MOST_HEARINGS, _LAST_LAYER = 8, 0.02  # each acquits a layer of a tail, until that is so thin
_FARTHEST_CLUSTER = 8  # a score; a group beyond it has to prove steady first
_PARTS, _STEADY_PARTS = 16, 12  # of the window: a steady group is in most, and outages are not
_LOOSE_SHARE, _FEWEST_LOOSE = 0.03, 12  # rarer ones are outliers, however they lie
_LOOSER, _LIKE_DENSITY, _COPIES = 4, 5, 100  # ratios of spacing; one cluster spans about the second
_SAMPLED = 32  # members tell that share well enough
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
        if _median(window.score[cluster]) < _FARTHEST_CLUSTER:
            tree.tags[cluster] = VOUCHES
    for cluster in _loose_cluster(window, suspects[tree.tags[suspects] == SUSPECT]):
        tree.tags[cluster] = VOUCHES
    suspects = _acquit(window, suspects[tree.tags[suspects] == SUSPECT])

    reach = apply(window, suspects, steps.CONVICT)
    guilty = np.flatnonzero(reach != steps.ACQUITTED)
    guilty = guilty[np.argsort(tree.keys[suspects[guilty]])]
    nearest = apply(window, suspects[guilty], steps.GATHER, reach[guilty])
    apply(window, suspects[guilty], steps.RAISE, nearest)
    apply(window, told_lone[window.type[told_lone] == COLLECTIVE], steps.RETYPE)


def review_groups(window: Window) -> None:
    """Accept each group of outliers that has proved to be a steady part of the stream.

    If the window has not turned over yet, the group was there all along and too rare to be seen
    in the warm-up: its verdicts are withdrawn. Later, it is a change, and is absorbed.
    """
    keys, is_early = window.tree.keys, window.seq <= window.size
    for find in (_loose_cluster, _dense_clusters):
        for cluster in find(window, _tagged(window, OUTLIER)):
            first = keys[held_slots(window.tree)].min()
            parts = np.unique(_PARTS * (keys[cluster] - first) // (window.seq - first))
            if len(parts) < min(_STEADY_PARTS, len(cluster) // 2) or np.ptp(parts) < _STEADY_PARTS:
                continue
            if is_early:
                apply(window, cluster[np.argsort(keys[cluster])], steps.CLEAR)
            else:
                _absorb(window, cluster)


def _dense_clusters(window: Window, outliers: Ints) -> list[Ints]:
    tree, is_early = window.tree, window.seq <= window.size
    enough, is_dense = _cluster_size(tree), window.spacing[outliers] <= window.bars.sparse
    outliers = outliers[is_dense | (window.type[outliers] == COLLECTIVE)]
    apart = is_early * window.bars.global_isolation / 2  # a nearer one may be a lump in a tail
    if len(outliers) < enough:
        return []
    if (1 - _far_share(window, outliers, apart)) * len(outliers) < (1 - _FAR_SHARE) * enough:
        return []
    tree.tags[outliers] = SUSPECT
    clusters = list(_clusters_among(window, outliers, apart))
    tree.tags[outliers] = OUTLIER
    return [cluster for cluster in clusters if _apartness(window, cluster) > 1]


def _loose_cluster(window: Window, slots: Ints) -> list[Ints]:
    """Among these, many that lie far more loosely than normal records, and so never come to vouch.

    Noise does that too. It surrounds the normal records, unless those are mere copies.
    """
    tree = window.tree
    if len(slots) < max(_FEWEST_LOOSE, _LOOSE_SHARE * tree.count[tree.root]):
        return []
    loose, usual = _median(window.spacing[slots]), _median(window.spacing[_tagged(window, VOUCHES)])
    if loose <= _LOOSER * usual:
        return []
    members = slots[window.spacing[slots] <= _LIKE_DENSITY * loose]
    return [members] if _apartness(window, members) > 2 or loose > _COPIES * usual else []


def _apartness(window: Window, members: Ints) -> float:
    """Their typical distance from normal records, over that from each other."""
    normal = np.resize(_tagged(window, VOUCHES), len(members))
    width = _median(distances_between(window.tree, members, np.roll(members, 1)))
    return _median(distances_between(window.tree, members, normal)) / max(width, 1e-30)


def _median(values: NDArray[Any]) -> float:
    """`np.median` takes several times as long."""
    return (
        float(np.partition(values, len(values) // 2)[len(values) // 2]) if len(values) else np.inf
    )


def absorb_crowd(window: Window) -> None:
    """Outliers have come to fill too much of the window: accept their main group, or else all."""
    outliers = _tagged(window, OUTLIER)
    members = outliers[window.cluster[outliers] == window.cluster_size.argmax()]
    _absorb(window, members if 2 * len(members) > len(outliers) else outliers)


def _absorb(window: Window, slots: Ints) -> None:
    if not window.series.step:  # a series tells of its own changes
        apply(window, slots[[window.tree.keys[slots].argmax()]], steps.ABSORB)
    apply(window, slots, steps.VOUCH)


def _unflagged(window: Window) -> Ints:
    slots = held_slots(window.tree)
    return np.extract((window.type[slots] == NORMAL) & (window.tree.tags[slots] < MARKED), slots)


def _tagged(window: Window, tag: int) -> Ints:
    return np.flatnonzero((window.tree.tags == tag) & (window.tree.leaf_of != NONE))


def _highest(values: Floats) -> NDArray[np.bool_]:
    beaten = int((1 - SUSPECTED_SHARE) * (len(values) - 1))
    return values > float(np.partition(values, beaten)[beaten])


def _acquit(window: Window, suspects: Ints) -> Ints:
    """Return those that remain once no more prove normal."""
    for _ in range(_MOST_HEARINGS):
        remaining = suspects[apply(window, suspects, steps.TRY) != steps.ACQUITTED]
        suspects, acquitted = remaining, len(suspects) - len(remaining)
        if acquitted <= _LAST_LAYER * len(suspects):
            break
    return suspects


def _far_share(window: Window, slots: Ints, apart: float) -> float:
    sample = slots[:: len(slots) // _SAMPLED + 1]
    return float((apply(window, sample, steps.IN_FAR_GROUP) > apart).mean())


def _cluster_size(tree: Tree) -> int:
    """The fewest records that make a cluster rather than a micro-cluster."""
    held = int(tree.count[tree.root])
    return max(4, min(held // 20, 16), held // 100)


def _clusters_among(window: Window, suspects: Ints, apart: float) -> Iterator[Ints]:
    """The connected groups of suspects that are large enough, but for far ones `apart` from all."""
    tree = window.tree
    enough = _cluster_size(tree)
    sweep = Sweep(slots=np.zeros(len(suspects)), results=np.zeros(len(suspects)))
    groups = []
    for seed in suspects.tolist():
        if tree.tags[seed] == SUSPECT:
            size = flood.run(tree, sweep, seed, window.bars.isolated)
            if size >= enough:
                groups.append(sweep.slots[:size].copy())
    tree.tags[suspects] = SUSPECT
    for group in groups:
        if _far_share(window, group, apart) < _FAR_SHARE:
            yield group
