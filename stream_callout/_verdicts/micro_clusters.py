"""Membership of micro-clusters."""

from typing import NamedTuple

from .._jit.bundle import Ints
from .._jit.linking import kernel
from .._state.events import COLLECTIVE
from .._state.window import MOST_PEERS, OUTLIER, Window, held_slot_of
from .._tree.distances import distance
from .._tree.search import EXACT, search
from .._tree.tree import NONE

SMALLEST_CLUSTER = 3
# Members of a far group are no farther apart than normal records are, in spreads; and plainly
# nearer to each other than to any of those.
_LOOSEST, TOGETHER = 1.5, 2 / 3
_LATELY = 256  # records, in which a group of 1% nearly always comes again


class Peers(NamedTuple):
    """A view, which holds until others are looked for. A kernel cannot return a bare array."""

    slots: Ints


@kernel
def find_peers(window: Window, slot: int, reach: float) -> Peers:
    """Return the other outliers within reach: the window's, then the remembered."""
    tree, peers = window.tree, window.peers
    found = search(tree, slot, MOST_PEERS, reach, OUTLIER, EXACT, window.scratch).slots
    count = len(found)
    for i in range(count):
        peers[i] = found[i]
    for other in range(window.size + 1, len(tree.keys)):
        if count == MOST_PEERS:
            break
        if tree.tags[other] == OUTLIER and distance(tree, slot, other) <= reach:
            peers[count] = other
            count += 1
    return Peers(peers[:count])


@kernel
def latest_of(window: Window, peers: Ints) -> int:
    """Return the seq of the latest of the `peers` and of their micro-clusters' members, or NONE."""
    latest = NONE
    for peer in peers:
        cluster = window.cluster[peer]
        seq = window.tree.keys[peer] if cluster == NONE else window.cluster_latest[cluster]
        latest = max(latest, seq)
    return latest


@kernel
def latest_like(window: Window, slot: int, nearest: int, since: int) -> int:
    """Return the seq of the last outlier before this one that lies far out with it, or `since`.

    A loose group takes a while to become a micro-cluster, and must not page for each member.
    """
    tree, seq = window.tree, window.tree.keys[slot]
    if nearest == NONE:
        return since
    isolation = float(distance(tree, slot, nearest))
    reach = min(_LOOSEST * window.thresholds.spread, TOGETHER * isolation)
    for earlier in range(seq - 1, max(since, seq - _LATELY), -1):
        other = held_slot_of(window, earlier)
        if other != NONE and tree.tags[other] == OUTLIER and distance(tree, slot, other) <= reach:
            return earlier
    return since


@kernel
def gather(window: Window, slot: int, peers: Ints) -> tuple[Ints, bool]:
    """Put an outlier in a micro-cluster, along with those of its `peers` that are in none yet.

    It needs enough of them, unless it is collective by itself. Returns the peers that were
    recruited, in place of `peers`, and whether the cluster is new.
    """
    keys = window.tree.keys
    if len(peers) < SMALLEST_CLUSTER - 1 and window.type[slot] != COLLECTIVE:
        return peers[:0], False
    cluster, recruits, first = NONE, 0, keys[slot]
    for peer in peers:
        if window.cluster[peer] == NONE:
            peers[recruits], first = peer, min(first, keys[peer])
            recruits += 1
        elif cluster == NONE:
            cluster = window.cluster[peer]
    founded = cluster == NONE
    if founded:
        cluster = 0
        while window.cluster_size[cluster]:
            cluster += 1
        window.cluster_name[cluster] = first
    for i in range(recruits + 1):
        member = peers[i] if i < recruits else slot
        window.type[member], window.cluster[member] = COLLECTIVE, cluster
    window.cluster_size[cluster] += recruits + 1
    window.cluster_latest[cluster] = keys[slot]
    return peers[:recruits], founded


@kernel
def leave(window: Window, slot: int) -> None:
    if window.cluster[slot] != NONE:
        window.cluster_size[window.cluster[slot]] -= 1
        window.cluster[slot] = NONE
