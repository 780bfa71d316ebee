"""Writes events, with the paper's scores and an explanation, for Python to hand out."""

import math
from typing import Any

import numpy as np

from .._jit.linking import kernel
from .._state.window import CLEARED, EXPLAINED_FEATURES, GLOBE, PLAIN, VOUCHES, Window
from .._tree.distances import distance, measure
from .._tree.insertion import descend
from .._tree.scores import neighbour_distance, overall_distances
from .._tree.search import search
from .._tree.tree import MANHATTAN, NONE

UNKNOWN = -2
# One record causes at most this many events: its peers', its neighbours' and its own.
MOST_EVENTS = 32


@kernel
def lacks_room(window: Window) -> bool:
    return window.pending + MOST_EVENTS > len(window.events)


@kernel
def report(window: Window, slot: int, action: int, founds: bool, nearest: int) -> None:
    """Write an event. `nearest` is the record's nearest normal one, or UNKNOWN to look it up."""
    tree, spread, cluster = window.tree, window.bars.spread, window.cluster[slot]
    event: Any = window.events[window.pending]
    window.pending += 1
    event.action, event.type, event.alert = action, window.type[slot], False
    event.slot, event.founds = slot, founds
    event.seq, event.at = tree.keys[slot], max(window.seq - 1, window.arriving)
    event.time, event.score = window.time[slot], window.score[slot]
    event.cluster = NONE if cluster == NONE else window.cluster_name[cluster]
    event.size = 0 if cluster == NONE else window.cluster_size[cluster]

    leaf = tree.leaf_of[slot]
    leaf = descend(tree, slot) if leaf == NONE else leaf
    event.overall = overall_distances(tree, slot, leaf) / (spread * spread)
    typical = neighbour_distance(tree, tree.representative[leaf]) if tree.size[leaf] else 0.0
    event.isolation = neighbour_distance(tree, slot) / (spread + typical)

    event.nearest = NONE
    if action >= CLEARED:
        return
    if nearest == UNKNOWN:
        nearest = tree.found[0] if search(tree, slot, 1, np.inf, VOUCHES) else NONE
    if nearest != NONE:
        nearest = _reference(window, slot, nearest)
        event.nearest = tree.keys[nearest]
        event.distance = distance(tree, slot, nearest) * window.space.unit
        _explain(window, slot, nearest, event)


@kernel
def _reference(window: Window, slot: int, nearest: int) -> int:
    """The record to explain an outlier by.

    That is the nearest normal one, unless it is just as far out and was only let off. The
    difference from it would say nothing, so the nearest typical representative is taken.
    """
    tree, typical = window.tree, window.bars.far_bulk / window.bars.spread
    if window.score[nearest] <= typical or distance(tree, slot, nearest) > window.bar[nearest]:
        return nearest
    root, least = tree.root, np.inf
    measure(tree, slot, root, tree.size[root], tree.distances)
    for i in range(tree.size[root]):
        other = tree.entries[root, i]
        is_typical = tree.tags[other] == VOUCHES and window.score[other] <= typical
        if is_typical and tree.distances[i] < least:
            nearest, least = other, tree.distances[i]
    return nearest


@kernel
def _explain(window: Window, slot: int, nearest: int, event: Any) -> None:
    """Name the features with the largest shares of the distance to the nearest normal record."""
    features, shares = event.features, event.shares
    values, expected = window.values[slot], window.values[nearest]
    for rank in range(EXPLAINED_FEATURES):
        features[rank], shares[rank] = NONE, 0.0
    total = 0.0
    source, points = window.space.source, window.tree.points
    for i, feature in enumerate(source):
        if window.space.shape == GLOBE:
            degrees = (values[feature] - expected[feature] + 180) % 360 - 180
            gap = abs(degrees) * (math.cos(math.radians(values[source[0]])) if i else 1.0)
        else:
            gap = abs(np.float64(points[slot, i]) - points[nearest, i])
        if math.isnan(values[feature] - _expected(window, nearest, i)):
            continue
        part = gap if window.tree.metric == MANHATTAN else gap * gap
        total += part
        coordinate = i
        for rank in range(EXPLAINED_FEATURES):
            if part > shares[rank]:
                part, shares[rank] = shares[rank], part
                coordinate, features[rank] = features[rank], coordinate
    for rank in range(EXPLAINED_FEATURES):
        if features[rank] != NONE:
            shares[rank] /= total
            event.expected[rank] = _expected(window, nearest, features[rank])
            features[rank] = source[features[rank]]  # a coordinate until now
            event.values[rank] = values[features[rank]]


@kernel
def _expected(window: Window, slot: int, coordinate: int) -> float:
    """A record's value. If it has none, the centre, which is where its point lies."""
    space = window.space
    value = window.values[slot, space.source[coordinate]]
    lies_on_centre = math.isnan(value) and space.shape == PLAIN
    return np.float64(space.centre[coordinate] if lies_on_centre else value)
