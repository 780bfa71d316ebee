"""Membership of micro-clusters."""

from .detector import COLLECTIVE, MOST_PEERS, OUTLIER, Detector
from .distances import distance
from .linking import kernel
from .search import search
from .tree import NONE

SMALLEST_CLUSTER = 3


@kernel
def find_peers(detector: Detector, slot: int, reach: float) -> int:
    """Put the other outliers within reach in `peers`: the window's, then the remembered."""
    tree, peers = detector.tree, detector.peers
    count = search(tree, slot, MOST_PEERS, reach, OUTLIER)
    for i in range(count):
        peers[i] = tree.found[i]
    for other in range(detector.window + 1, len(tree.keys)):
        if count == MOST_PEERS:
            break
        if tree.tags[other] == OUTLIER and distance(tree, slot, other) <= reach:
            peers[count] = other
            count += 1
    return count


@kernel
def gather(detector: Detector, slot: int, reach: float) -> tuple[int, bool]:
    """Put an outlier in a micro-cluster, if it has enough peers, along with those in none yet.

    Returns how many peers were recruited, now first in `peers`, and whether the cluster is new.
    """
    peers, keys = detector.peers, detector.tree.keys
    count = find_peers(detector, slot, reach)
    if count < SMALLEST_CLUSTER - 1:
        return 0, False
    cluster, recruits, first = NONE, 0, keys[slot]
    for i in range(count):
        peer = peers[i]
        if detector.cluster[peer] == NONE:
            peers[recruits], first = peer, min(first, keys[peer])
            recruits += 1
        elif cluster == NONE:
            cluster = detector.cluster[peer]
    founded = cluster == NONE
    if founded:
        cluster = 0
        while detector.cluster_size[cluster]:
            cluster += 1
        detector.cluster_name[cluster] = first
    for i in range(recruits + 1):
        member = peers[i] if i < recruits else slot
        detector.type[member], detector.cluster[member] = COLLECTIVE, cluster
    detector.cluster_size[cluster] += recruits + 1
    return recruits, founded


@kernel
def leave(detector: Detector, slot: int) -> None:
    if detector.cluster[slot] != NONE:
        detector.cluster_size[detector.cluster[slot]] -= 1
        detector.cluster[slot] = NONE
