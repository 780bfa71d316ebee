"""Verdicts that take the whole window: on records not yet judged, and on groups of outliers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import Floats, Ints
from .._state.events import COLLECTIVE, GLOBAL, LOCAL, NORMAL
from .._state.marks import UNMARKED
from .._state.space import BULK, ISOLATION
from .._state.window import (
    CLUSTER_SHARE,
    FEWEST_JUDGED,
    INLIER,
    OUTLIER,
    SUSPECT,
    Window,
    add_room,
    are_confirmed,
)
from .._tree.building import Sweep, distances_between
from .._tree.tree import NONE, held_slots
from .._verdicts.apartness import are_apart
from .._verdicts.tails import THRESHOLD
from .._verdicts.thresholds import calibrate_now
from . import whole_window_steps as steps
from .choice import tells_own_changes
from .whole_window_steps import UNLINKED, apply_each, flood

_MOST_ROUNDS = 8  # each accepts one more layer of a tail
_MANY_SUSPECTS, _NEXT_LAYER = 500, 2.0  # of so many, a round tries those under this excess
_PARTS, _STEADY_PARTS = 16, 12  # of the window: a steady group is in most, and outages are not
_DENSE_SHARE, _LOOSE_SHARE = 0.01, 0.03  # rarer groups are outliers, however they lie
_FEWEST_OF_A_CLUSTER, _YOUNG_PARTS = 16, 20  # records, or one such part of a young window
_LOOSER, _COPIES = 4, 100  # times the spacing of normal records; by the second, those are copies


def apply(window: Window, slots: Ints, step: int, given: Floats | None = None) -> Floats:
    results, done = np.zeros(len(slots)) if given is None else given, 0
    if len(slots):
        sweep = Sweep(slots=slots, results=results)
        while (done := apply_each.run(window, sweep, step, done)) < len(slots):
            add_room(window)
    return results


def rescore(window: Window) -> Floats:
    """Score the records that have no verdict yet. Return their distances to the bulk, by slot."""
    slots, bulk = _unflagged(window), np.zeros(len(window.score))
    bulk[slots] = apply(window, slots, steps.BULK)
    window.score[slots] = bulk[slots] / window.thresholds.spread
    calibrate_now.run(window)
    return bulk


def judge_all(window: Window, bulk: Floats) -> None:
    """Judge records that have all counted as normal so far. `bulk` is from `rescore`.

    The most remote become suspects, and are accepted again from the inside out. So is a group of
    them that is a cluster in its own right. The rest are outliers.
    """
    slots, limits = _unflagged(window), window.thresholds
    slots = slots[window.mark[slots] == UNMARKED]
    tags, types = window.tree.tags, window.type
    [told_lone] = ((types == LOCAL) | (types == GLOBAL)).nonzero()  # gross, or older
    slots = slots[window.score[slots].argsort(kind="stable")]
    is_suspect = ((window.oddness > limits.unusual) | (window.spacing > limits.sparse))[slots]
    is_suspect[int((1 - CLUSTER_SHARE) * len(slots)) :] = True
    others = slots[~is_suspect]
    is_suspect[~is_suspect] = apply(window, others, steps.TRY, bulk[others]) != steps.ACCEPTED
    suspects = slots[is_suspect]
    tags[suspects] = SUSPECT
    suspects = _accept_normal(window, suspects, bulk)
    for cluster in _clusters_among(window, suspects):
        tags[cluster] = INLIER
    suspects = _accept_normal(window, suspects[tags[suspects] == SUSPECT], bulk)
    if len(suspects):
        _raise(window, suspects, bulk)
        apply(window, told_lone[types[told_lone] == COLLECTIVE], steps.RETYPE)


def _accept_normal(window: Window, suspects: Ints, bulk: Floats) -> Ints:
    """Return the suspects that remain once no more prove normal."""
    tried = suspects
    for _ in range(_MOST_ROUNDS):
        if not len(suspects):
            break
        calibrate_now.run(window)
        apply(window, tried, steps.TRY, bulk[tried])
        before, suspects = len(suspects), suspects[window.tree.tags[suspects] == SUSPECT]
        if len(suspects) == before:
            break
        are_many = len(suspects) > _MANY_SUSPECTS
        tried = suspects[window.excess[suspects] < _NEXT_LAYER] if are_many else suspects
    return suspects


def _raise(window: Window, suspects: Ints, bulk: Floats) -> None:
    """Give the last suspects their verdicts, and write the events in the order of the records."""
    reach = apply(window, suspects, steps.FLAG, bulk[suspects])
    outliers = np.flatnonzero(reach != steps.ACCEPTED)
    outliers = outliers[np.argsort(window.tree.keys[suspects[outliers]])]
    calibrate_now.run(window)
    nearest = apply(window, suspects[outliers], steps.GATHER, reach[outliers])
    apply(window, suspects[outliers], steps.RAISE, nearest)


def list_top_share(window: Window) -> None:
    """Under `contamination`, list the highest scores among records that were judged together."""
    slots = held_slots(window.tree)
    slots = slots[window.tree.keys[slots].argsort()]
    scores = apply(window, slots, steps.NOTE_SCORE)
    count = round(window.rules.contamination * len(slots))
    is_top = scores > np.sort(scores)[-count - 1]
    is_top &= (window.type[slots] == NORMAL) & ((window.mark | window.is_beyond)[slots] == 0)
    apply(window, slots[is_top], steps.LIST, scores[is_top])


def review_groups(window: Window) -> None:
    """Accept each cluster of outliers that has proved to be a steady part of the stream.

    If the window has not turned over yet, the cluster was there all along and too rare to be seen
    in the warm-up: its verdicts are withdrawn. Later, it is a change, and is absorbed.
    """
    keys = window.tree.keys
    for cluster in _clusters_among(window, _tagged(window, OUTLIER)):
        if are_confirmed(window, cluster).any():
            continue
        first = keys[held_slots(window.tree)].min()
        parts = np.unique(_PARTS * (keys[cluster] - first) // (window.seq - first))
        if len(parts) < min(_STEADY_PARTS, len(cluster) // 2) or np.ptp(parts) < _STEADY_PARTS:
            continue
        if window.seq <= window.size:
            apply(window, cluster[np.argsort(keys[cluster])], steps.CLEAR)
        else:
            _absorb(window, cluster)
        calibrate_now.run(window)


def _clusters_among(window: Window, slots: Ints) -> list[Ints]:
    """Return the groups of these records that are too large to be micro-clusters."""
    held = int(window.tree.count[window.tree.root])
    fewest = max(FEWEST_JUDGED, min(held // _YOUNG_PARTS, _FEWEST_OF_A_CLUSTER))
    enough = max(fewest, _DENSE_SHARE * held)
    if len(slots) >= enough:  # some are outliers however many they are
        slots = slots[~are_apart(window, slots) & (window.surge[slots] <= 1)]
    if len(slots) < enough:
        return []
    # A record's distance to a typical normal one is about half a spread more than to the bulk.
    remote = (window.thresholds.tails[BULK, THRESHOLD] + 0.5) * window.thresholds.spread
    groups = (group for group in _linked_groups(window, slots) if len(group) >= enough)
    clusters = [
        group
        for group in groups
        if len(group) > CLUSTER_SHARE * held or _distance_from_normal(window, group) < remote
    ]
    rest = np.setdiff1d(slots, np.concatenate([slots[:0], *clusters]))
    if len(rest) >= max(2 * fewest, _LOOSE_SHARE * held) and _is_loose_cluster(window, rest):
        clusters.append(rest)
    return clusters


def _linked_groups(window: Window, slots: Ints) -> list[Ints]:
    """Return the groups in which these records lie as near to each other as normal ones may."""
    tags, radius = window.tree.tags, window.thresholds.tails[ISOLATION, THRESHOLD]
    sweep = Sweep(slots=np.zeros(len(slots)), results=np.zeros(len(slots)))
    before, tags[slots], groups = tags[slots], UNLINKED, []
    for seed in slots.tolist():
        if tags[seed] == UNLINKED:
            groups.append(sweep.slots[: flood.run(window, sweep, seed, radius)].copy())
    tags[slots] = before
    return groups


def _is_loose_cluster(window: Window, slots: Ints) -> bool:
    """Return whether these lie so loosely that they would never be accepted one by one.

    Noise does that too. It surrounds the normal records, unless those are mere copies.
    """
    loose, usual = _median(window.spacing[slots]), _median(window.spacing[_tagged(window, INLIER)])
    if loose <= _LOOSER * usual:
        return False
    width = _median(distances_between(window.tree, slots, np.roll(slots, 1)))
    return loose > _COPIES * usual or _distance_from_normal(window, slots) > 2 * width


def _distance_from_normal(window: Window, slots: Ints) -> float:
    normal = _tagged(window, INLIER)
    picks = np.linspace(0, len(normal), len(slots), endpoint=False).astype(int)
    return _median(distances_between(window.tree, slots, normal[picks])) if len(normal) else 0.0


def _median(values: NDArray[Any]) -> float:
    return float(np.sort(values)[len(values) // 2]) if len(values) else np.inf


def absorb_crowd(window: Window) -> None:
    """Outliers have come to fill too much of the window: accept their main group, or else all."""
    outliers = _tagged(window, OUTLIER)
    members = outliers[window.cluster[outliers] == window.cluster_size.argmax()]
    _absorb(window, members if 2 * len(members) > len(outliers) else outliers)


def _absorb(window: Window, slots: Ints) -> None:
    """Confirmed outliers only make room, and later ones like them are still raised."""
    if not (tells_own_changes(window) or are_confirmed(window, slots).any()):
        apply(window, slots[[window.tree.keys[slots].argmax()]], steps.ABSORB)
    apply(window, slots, steps.MAKE_INLIER)


def _unflagged(window: Window) -> Ints:
    tree = window.tree
    return np.flatnonzero((tree.leaf_of != NONE) & (window.type == NORMAL))


def _tagged(window: Window, tag: int) -> Ints:
    return np.flatnonzero((window.tree.tags == tag) & (window.tree.leaf_of != NONE))
