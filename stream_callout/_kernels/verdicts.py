"""The verdict on one record: whether it is an outlier, of which type, and whether to alert.

docs/method.md explains the rule. `_calibration` sets its bars.
"""

import numpy as np

from .detector import CLEARED, GLOBAL, LOCAL, NORMAL, OUTLIER, RAISED, RETYPED, VOUCHES, Detector
from .distances import distance
from .linking import kernel
from .micro_clusters import gather, leave
from .reporting import UNKNOWN, report
from .scores import NEIGHBOURS, mean_of_nearest
from .search import ANY_TAG
from .tree import NONE

PEER_REACH = 0.1  # of the isolation


@kernel
def judge(detector: Detector, slot: int, bulk: float) -> tuple[int, int, float]:
    """Return a record's type short of collective, its nearest normal record, and its peers' reach.

    Its spacing must be set, with the neighbours that gave it in `tree.found`.
    """
    tree, spacing = detector.tree, detector.spacing[slot]
    neighbour, vouched = tree.found[0], True
    if neighbour == NONE:
        return NORMAL, NONE, 0.0
    for i in range(NEIGHBOURS):
        vouched &= tree.tags[tree.found[i]] == VOUCHES
    crowding = crowding_of(detector, slot)
    far = is_far(detector, bulk, crowding)
    if vouched and spacing <= detector.bar[neighbour] and not far:
        return NORMAL, NONE, 0.0

    isolation = mean_of_nearest(tree, slot, VOUCHES)
    nearest, reach = tree.found[0], PEER_REACH * isolation
    if nearest == NONE or (isolation <= detector.bar[nearest] and not far):
        return NORMAL, NONE, 0.0
    if far:
        return GLOBAL, nearest, max(reach, min(bulk / 2, 2 * crowding))
    # At a drifting edge a local outlier is the first of many. It excuses the next record, unless
    # that repeats it, as a burst would.
    lone = lone_type(detector, isolation)
    excused = spacing <= detector.bar[nearest] and distance(tree, slot, neighbour) > reach
    return NORMAL if lone == LOCAL and excused else lone, nearest, reach


@kernel
def crowding_of(detector: Detector, slot: int) -> float:
    """The mean spacing of a record and of its neighbours in `tree.found`."""
    total = np.float64(detector.spacing[slot])
    for i in range(NEIGHBOURS):
        total += detector.spacing[detector.tree.found[i]]
    return total / (NEIGHBOURS + 1)


@kernel
def is_far(detector: Detector, bulk: float, crowding: float) -> bool:
    """Far from the bulk, yet more crowded than a thinning tail would be at that distance."""
    return bulk > detector.bars.far_bulk and bulk > detector.bars.far_crowding * crowding


@kernel
def lone_type(detector: Detector, isolation: float) -> int:
    return GLOBAL if isolation > detector.bars.global_isolation else LOCAL


@kernel
def lift_score(detector: Detector, slot: int, nearest: int) -> None:
    """An outlier scores at least its distance to normality, however large its group has grown."""
    gap = distance(detector.tree, slot, nearest) / detector.bars.spread
    detector.score[slot] = max(detector.score[slot], gap)


@kernel
def flag(detector: Detector, slot: int, outlier_type: int) -> None:
    detector.type[slot], detector.tree.tags[slot] = outlier_type, OUTLIER
    detector.outliers += 1


@kernel
def announce(detector: Detector, slot: int, nearest: int, reach: float) -> None:
    """Raise a flagged record, and retype the peers that it forms a micro-cluster with."""
    recruits, founded = gather(detector, slot, reach)
    report(detector, slot, RAISED, opens_excursion(detector, slot, founded), nearest)
    for i in range(recruits):
        report(detector, detector.peers[i], RETYPED, False, UNKNOWN)


@kernel
def opens_excursion(detector: Detector, slot: int, founded: bool) -> bool:
    """Whether an outlier alerts: it is novel or founds a micro-cluster, after a calm.

    An unbroken run of outliers prolongs an excursion too. Scattered familiar ones do not, or a
    steady far group would silence every alert.
    """
    bar, seq = detector.bars.alert_spacing, detector.tree.keys[slot]
    novel = detector.spacing[slot] > bar and mean_of_nearest(detector.tree, slot, ANY_TAG) > bar
    calm = seq - detector.excursion
    if novel or founded or calm == 1:
        detector.excursion = max(detector.excursion, seq)
    return (novel or founded) and calm > detector.cooldown


@kernel
def clear(detector: Detector, slot: int) -> None:
    """Withdraw a verdict."""
    report(detector, slot, CLEARED, False, NONE)
    detector.type[slot] = NORMAL
    vouch(detector, slot)


@kernel
def vouch(detector: Detector, slot: int) -> None:
    """Let a record count as normal from now on."""
    tree = detector.tree
    leave(detector, slot)
    if tree.tags[slot] == OUTLIER and tree.leaf_of[slot] != NONE:
        detector.outliers -= 1
    tree.tags[slot] = VOUCHES


@kernel
def reconsider_local(detector: Detector, slot: int) -> None:
    """Clear a local outlier if normal records have since come near it."""
    tree = detector.tree
    isolation = mean_of_nearest(tree, slot, VOUCHES)
    if tree.found[0] != NONE and isolation <= detector.bar[tree.found[0]]:
        clear(detector, slot)
