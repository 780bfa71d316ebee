"""What must hold of a window before compiled code may index it."""

import numpy as np

from .._state.window import COLLECTIVE, NORMAL, OUTLIER, VOUCHES, Window
from .._tree.invariants import require
from .._tree.tree import NONE, held_slots


def check_verdicts(window: Window) -> None:
    tree, ring = window.tree, window.size + 1
    slots = np.flatnonzero(tree.keys != NONE)
    keys, tags, types = tree.keys[slots], tree.tags[slots], window.type[slots]
    in_window, clusters = slots < ring, window.cluster[slots]
    require(len(tree.keys) < ring or len(tree.keys) == ring + window.memory, "slots are whole")
    require(len(window.presence) == window.values.shape[1], "each feature has a presence")
    require(min(window.seq, window.remembered) >= 0, "counters are not negative")
    require(np.array_equal(slots[in_window], held_slots(tree)), "the tree holds the window")
    require((keys[in_window] % ring == slots[in_window]).all(), "records are in their ring slots")
    require((keys[in_window] >= window.seq - window.size).all(), "old records have left")
    require((keys < window.seq).all(), "no record is from the future")
    require(np.isin(tags, [VOUCHES, OUTLIER]).all(), "each record vouches or is an outlier")
    require(((types >= NORMAL) & (types <= COLLECTIVE)).all(), "each record has a type")
    require((types[tags == OUTLIER] != NORMAL).all(), "no outlier is normal")
    require(window.outliers == (tags[in_window] == OUTLIER).sum(), "outliers are counted")
    members = (tags == OUTLIER) & (types == COLLECTIVE)
    require(np.array_equal(clusters != NONE, members), "collective outliers are in micro-clusters")
    sizes = np.bincount(clusters[members], minlength=len(tree.keys))
    require(np.array_equal(sizes, window.cluster_size), "micro-clusters know their sizes")
