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

_LENIENCY = 2.5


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
    far, remote = in_far_group(detector, bulk, crowding), is_remote(detector, slot, bulk)
    if vouched and spacing <= detector.bar[neighbour] and not (far or remote):
        return NORMAL, NONE, 0.0

    isolation = mean_of_nearest(tree, slot, VOUCHES)
    nearest = tree.found[0]
    if nearest == NONE:
        return NORMAL, NONE, 0.0
    lone, bar = lone_type(detector, isolation), detector.bar[nearest]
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
def is_remote(detector: Detector, slot: int, bulk: float) -> bool:
    """Far from the bulk, and not merely at one end of a long cloud, with others close behind."""
    is_at_an_end = bulk <= detector.bars.length and 2 * detector.spacing[slot] < bulk
    return bulk > detector.bars.remote_bulk and not is_at_an_end


@kernel
def crowding_of(detector: Detector, slot: int) -> float:
    """The spacing of a record or, if it is wider, the mean of its neighbours' in `tree.found`."""
    total = 0.0
    for i in range(NEIGHBOURS):
        total += detector.spacing[detector.tree.found[i]]
    return max(np.float64(detector.spacing[slot]), total / NEIGHBOURS, detector.bars.step)


@kernel
def in_far_group(detector: Detector, bulk: float, crowding: float) -> bool:
    """Far from the bulk, yet more crowded than a thinning tail would be at that distance.

    Less will do if most of the neighbours, in `tree.found`, are collective outliers already.
    """
    if bulk <= detector.bars.far_bulk:
        return False
    members = 0
    for i in range(NEIGHBOURS):
        members += detector.cluster[detector.tree.found[i]] != NONE
    leniency = _LENIENCY if 2 * members > NEIGHBOURS else 1.0
    return crowding < leniency * min(bulk / detector.bars.far_crowding, detector.bars.crowded)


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
    isolated = detector.type[slot] == GLOBAL
    recruits, founded = gather(detector, slot, reach)
    report(detector, slot, RAISED, opens_excursion(detector, slot, founded and isolated), nearest)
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
    if is_remote(detector, slot, detector.score[slot] * detector.bars.spread):
        return
    isolation = mean_of_nearest(tree, slot, VOUCHES)
    if tree.found[0] != NONE and isolation <= detector.bar[tree.found[0]]:
        clear(detector, slot)
