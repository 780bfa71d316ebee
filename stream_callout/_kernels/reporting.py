"""Writes events, with the paper's scores and an explanation, for Python to hand out."""

import math
from typing import Any

import numpy as np

from .detector import CLEARED, EXPLAINED_FEATURES, GLOBE, PLAIN, VOUCHES, Detector
from .distances import distance, measure
from .insertion import descend
from .linking import kernel
from .scores import neighbour_distance, overall_distances
from .search import search
from .tree import MANHATTAN, NONE

UNKNOWN = -2
# One record causes at most this many events: its peers', its neighbours' and its own.
MOST_EVENTS = 32


@kernel
def lacks_room(detector: Detector) -> bool:
    return detector.pending + MOST_EVENTS > len(detector.events)


@kernel
def report(detector: Detector, slot: int, action: int, alert: bool, nearest: int) -> None:
    """Write an event. `nearest` is the record's nearest normal one, or UNKNOWN to look it up."""
    tree, spread, cluster = detector.tree, detector.bars.spread, detector.cluster[slot]
    event: Any = detector.events[detector.pending]
    detector.pending += 1
    event.action, event.type, event.alert = action, detector.type[slot], alert
    event.seq, event.at = tree.keys[slot], max(detector.seq - 1, detector.arriving)
    event.time, event.score = detector.time[slot], detector.score[slot]
    event.cluster = NONE if cluster == NONE else detector.cluster_name[cluster]
    event.size = 0 if cluster == NONE else detector.cluster_size[cluster]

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
        nearest = _reference(detector, slot, nearest)
        event.nearest = tree.keys[nearest]
        event.distance = distance(tree, slot, nearest) * detector.space.unit
        _explain(detector, slot, nearest, event)


@kernel
def _reference(detector: Detector, slot: int, nearest: int) -> int:
    """The record to explain an outlier by.

    That is the nearest normal one, unless it is just as far out and was only let off. The
    difference from it would say nothing, so the nearest typical representative is taken.
    """
    tree, typical = detector.tree, detector.bars.far_bulk / detector.bars.spread
    if detector.score[nearest] <= typical or distance(tree, slot, nearest) > detector.bar[nearest]:
        return nearest
    root, least = tree.root, np.inf
    measure(tree, slot, root, tree.size[root], tree.distances)
    for i in range(tree.size[root]):
        other = tree.entries[root, i]
        is_typical = tree.tags[other] == VOUCHES and detector.score[other] <= typical
        if is_typical and tree.distances[i] < least:
            nearest, least = other, tree.distances[i]
    return nearest


@kernel
def _explain(detector: Detector, slot: int, nearest: int, event: Any) -> None:
    """Name the features with the largest shares of the distance to the nearest normal record."""
    features, shares = event.features, event.shares
    values, expected = detector.values[slot], detector.values[nearest]
    for rank in range(EXPLAINED_FEATURES):
        features[rank], shares[rank] = NONE, 0.0
    total = 0.0
    source, points = detector.space.source, detector.tree.points
    for i, feature in enumerate(source):
        if detector.space.shape == GLOBE:
            degrees = (values[feature] - expected[feature] + 180) % 360 - 180
            gap = abs(degrees) * (math.cos(math.radians(values[source[0]])) if i else 1.0)
        else:
            gap = abs(np.float64(points[slot, i]) - points[nearest, i])
        if math.isnan(values[feature] - _expected(detector, nearest, i)):
            continue
        part = gap if detector.tree.metric == MANHATTAN else gap * gap
        total += part
        coordinate = i
        for rank in range(EXPLAINED_FEATURES):
            if part > shares[rank]:
                part, shares[rank] = shares[rank], part
                coordinate, features[rank] = features[rank], coordinate
    for rank in range(EXPLAINED_FEATURES):
        if features[rank] != NONE:
            shares[rank] /= total
            event.expected[rank] = _expected(detector, nearest, features[rank])
            features[rank] = source[features[rank]]  # a coordinate until now
            event.values[rank] = values[features[rank]]


@kernel
def _expected(detector: Detector, slot: int, coordinate: int) -> float:
    """A record's value. If it has none, the centre, which is where its point lies."""
    space = detector.space
    value = detector.values[slot, space.source[coordinate]]
    lies_on_centre = math.isnan(value) and space.shape == PLAIN
    return np.float64(space.centre[coordinate] if lies_on_centre else value)
