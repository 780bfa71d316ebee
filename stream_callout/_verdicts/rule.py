"""The verdict on one record: whether it is an outlier, of which type, and whether to alert.

docs/method.md explains the rule. `_calibration` sets its bars.
"""

import numpy as np

from .._jit.linking import kernel
from .._state.window import (
    CLEARED,
    GLOBAL,
    LOCAL,
    NORMAL,
    OUTLIER,
    RAISED,
    RETYPED,
    VOUCHES,
    Window,
)
from .._tree.distances import distance
from .._tree.scores import NEIGHBOURS, mean_of_nearest
from .._tree.tree import NONE
from .micro_clusters import gather, leave
from .reporting import UNKNOWN, report

_LENIENCY = 2.5


@kernel
def judge(window: Window, slot: int, bulk: float) -> tuple[int, int, float]:
    """Return a record's type short of collective, its nearest normal record, and its peers' reach.

    Its spacing must be set, with the neighbours that gave it in `tree.found`.
    """
    tree, spacing = window.tree, window.spacing[slot]
    neighbour, vouched = tree.found[0], True
    if neighbour == NONE:
        return NORMAL, NONE, 0.0
    for i in range(NEIGHBOURS):
        vouched &= tree.tags[tree.found[i]] == VOUCHES
    crowding = crowding_of(window, slot)
    far, remote = in_far_group(window, bulk, crowding), is_remote(window, slot, bulk)
    if vouched and spacing <= window.bar[neighbour] and not (far or remote):
        return NORMAL, NONE, 0.0

    isolation = mean_of_nearest(tree, slot, VOUCHES)
    nearest = tree.found[0]
    if nearest == NONE:
        return NORMAL, NONE, 0.0
    lone, bar = lone_type(window, isolation), window.bar[nearest]
    # Peers are as near as normal neighbours, within limits: scattered outliers meet by chance.
    reach = min(max(bar, isolation / 25), isolation / 10)
    if far:
        return lone, nearest, max(reach, min(bulk / 2, 2 * crowding))
    if remote:
        return lone, nearest, reach
    # At a drifting edge a local outlier is the first of many. It excuses the next record, unless
    # that repeats it, as a burst would.
    excused = lone == LOCAL and spacing <= bar and distance(tree, slot, neighbour) > reach
    return NORMAL if isolation <= bar or excused else lone, nearest, reach


@kernel
def is_remote(window: Window, slot: int, bulk: float) -> bool:
    """Far from the bulk, and not merely at one end of a long cloud, with others close behind."""
    is_at_an_end = bulk <= window.bars.length and 2 * window.spacing[slot] < bulk
    return bulk > window.bars.remote_bulk and not is_at_an_end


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
def lift_score(window: Window, slot: int, nearest: int) -> None:
    """An outlier scores at least its distance to normality, however large its group has grown."""
    gap = distance(window.tree, slot, nearest) / window.bars.spread
    window.score[slot] = max(window.score[slot], gap)


@kernel
def flag(window: Window, slot: int, outlier_type: int) -> None:
    window.type[slot], window.tree.tags[slot] = outlier_type, OUTLIER
    window.outliers += 1


@kernel
def announce(window: Window, slot: int, nearest: int, reach: float) -> None:
    """Raise a flagged record, and retype the peers that it forms a micro-cluster with."""
    isolated = window.type[slot] == GLOBAL
    recruits, founded = gather(window, slot, reach)
    report(window, slot, RAISED, founded and isolated, nearest)
    for i in range(recruits):
        report(window, window.peers[i], RETYPED, False, UNKNOWN)


@kernel
def clear(window: Window, slot: int) -> None:
    """Withdraw a verdict."""
    report(window, slot, CLEARED, False, NONE)
    window.type[slot] = NORMAL
    vouch(window, slot)


@kernel
def vouch(window: Window, slot: int) -> None:
    """Let a record count as normal from now on."""
    tree = window.tree
    leave(window, slot)
    if tree.tags[slot] == OUTLIER and tree.leaf_of[slot] != NONE:
        window.outliers -= 1
    tree.tags[slot] = VOUCHES


@kernel
def reconsider_local(window: Window, slot: int) -> None:
    """Clear a local outlier if normal records have since come near it."""
    tree = window.tree
    if is_remote(window, slot, window.score[slot] * window.bars.spread):
        return
    isolation = mean_of_nearest(tree, slot, VOUCHES)
    if tree.found[0] != NONE and isolation <= window.bar[tree.found[0]]:
        clear(window, slot)
