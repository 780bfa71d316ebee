"""The paper's four rankings, from a refined tree and the verdicts."""

from typing import Any

import numpy as np
from msgspec import Struct, structs
from numpy.typing import NDArray

from ._clusters import Cluster, clusters_in
from ._events import OutlierEvent, OutlierType
from ._jit.bundle import Floats, Ints
from ._state.events import COLLECTIVE, GLOBAL, LOCAL, NORMAL
from ._state.window import Window
from ._stream.event_objects import TYPES
from ._stream.refinement import iterate
from ._stream.stream import Stream
from ._tree.building import NEIGHBOUR, measure_all
from ._tree.tree import Tree, held_slots
from ._wording import shortened

PAPER_PASSES = 10  # of refinement


class Rankings(Struct, frozen=True, eq=False):
    """Records ranked four ways, most outlying first, with the verdict on each.

    Attributes
    ----------
    overall, global_, local, collective
        The ids of all the records. `overall` starts with the outliers and goes by score. A type's
        ranking starts with the records judged to have it.
    ids
        The records in the order that they came. From `rank`, these are the row numbers.
    types, scores
        For each of `ids`, its type (None if normal) and its score.
    events
        From `rank`, a `raised` event for each outlier, with its micro-cluster and explanation.
    clusters
        A `Cluster` for each micro-cluster.
    """

    overall: NDArray[Any]
    global_: NDArray[Any]
    local: NDArray[Any]
    collective: NDArray[Any]
    ids: NDArray[Any]
    types: tuple[OutlierType | None, ...]
    scores: NDArray[np.float64]
    events: tuple[OutlierEvent, ...] = ()
    clusters: tuple[Cluster, ...] = ()

    def __repr__(self) -> str:
        return shortened(self)


def make_rankings(
    window: Window, tree: Tree, overall: Floats, slots: Ints, ids: NDArray[Any]
) -> Rankings:
    """Rank the records in `slots`. `overall` is by slot."""
    spread, types = window.thresholds.spread, window.type[slots]
    types[(types == NORMAL) & (window.is_beyond[slots] > window.mark[slots])] = GLOBAL
    types = np.where(types == NORMAL, window.listed[slots], types)
    overall = overall[slots] / spread**2
    neighbour = np.zeros(len(tree.keys))
    neighbour[slots] = measure_all(tree, slots, NEIGHBOUR) / spread
    leaves, leaf = np.unique(tree.leaf_of[slots], return_inverse=True)
    typical = 1 + neighbour[tree.representative[leaves]]
    isolation = neighbour[slots] / typical[leaf]
    global_, collective = overall * isolation, overall / (1 + isolation)
    # The paper ranks local outliers by the knee of the leaves' radii, which misses tight clusters.
    local = neighbour[slots] * np.maximum(window.oddness[slots], 1)
    # Of the outliers that were judged global, the mildest are the likeliest to be local.
    mildness = np.where(types == GLOBAL, -global_, local)

    def ranked(*keys: NDArray[Any]) -> NDArray[Any]:
        return ids[np.lexsort([-key.astype(float) for key in reversed(keys)])]

    return Rankings(
        overall=ranked(types != NORMAL, window.score[slots], overall),
        global_=ranked(types == GLOBAL, global_),
        local=ranked(types == LOCAL, types == GLOBAL, types != COLLECTIVE, mildness),
        collective=ranked(types == COLLECTIVE, collective),
        ids=ids,
        types=tuple(map(TYPES.get, types.tolist())),
        scores=window.score[slots],
    )


def rank_window(stream: Stream) -> Rankings:
    """Rank the records that a stream holds, on trees of their own."""
    window, slots = stream.window, held_slots(stream.window.tree)
    slots = slots[np.argsort(window.tree.keys[slots])]
    ids: NDArray[Any] = window.tree.keys[slots]
    if any(seq in stream.ids.by_seq for seq in ids.tolist()):
        ids = np.fromiter(map(stream.ids.id_of, ids.tolist()), object, len(ids))
    inliers_first = slots[np.argsort(window.score[slots], kind="stable")]
    tree, overall = iterate(window.tree, inliers_first, PAPER_PASSES)
    rankings = make_rankings(window, tree, overall, slots, ids)
    stream.raise_from_distances()
    return structs.replace(
        rankings, clusters=clusters_in(window, stream.features, stream.ids.id_of)
    )
