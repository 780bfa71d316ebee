"""From a record's values to its point in the tree."""

import math

import numpy as np

from .._jit.bundle import Floats, Singles
from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._tree.distances import distance
from .._tree.search import search
from .._tree.tree import NONE, Tree
from .window import DIRECTION, GLOBE, VOUCHES, Batch, Space, Window

FARTHEST = 1e15  # its square, times the most features, still fits in single precision
ROUNDING = 1e-12  # a relative change below this is floating-point noise
_DONORS = 5


@kernel
def embed(space: Space, values: Floats, point: Singles) -> None:
    """Centre and scale in double precision, then narrow. A missing value lands on the centre."""
    source, centre, factor, jump = space.source, space.centre, space.factor, space.jump
    if space.shape == GLOBE:
        latitude, longitude = math.radians(values[source[0]]), math.radians(values[source[1]])
        point[0] = math.cos(latitude) * math.cos(longitude) - centre[0]
        point[1] = math.cos(latitude) * math.sin(longitude) - centre[1]
        point[2] = math.sin(latitude) - centre[2]
    elif space.shape == DIRECTION:
        largest, squares = 1e-300, 0.0
        for column in source:
            largest = abs(values[column]) if abs(values[column]) > largest else largest
        for column in source:
            part = values[column] / largest
            squares += 0.0 if math.isnan(part) else part * part
        for i in range(len(source)):
            along = values[source[i]] / largest / math.sqrt(squares)
            point[i] = (0.0 if math.isnan(along) else along) - centre[i]
    else:
        for i in range(len(source)):
            gap = values[source[i]] - centre[i]
            scaled = 0.0 if math.isnan(gap) else min(max(gap * factor[i], -FARTHEST), FARTHEST)
            if jump[i]:
                changed = abs(gap) > ROUNDING * abs(centre[i])
                scaled = changed * math.copysign(jump[i] * (1 + math.log1p(abs(scaled))), scaled)
            point[i] = scaled


@Entry
def embed_all(space: Space, batch: Batch, tree: Tree) -> None:
    """Give each slot in use the point of its row."""
    for slot in range(len(batch.values)):
        if tree.keys[slot] != NONE:
            embed(space, batch.values[slot], tree.points[slot])


@kernel
def load(window: Window, slot: int, given: Floats) -> None:
    """Put a record in its slot. What it lacks is copied from a normal record near it.

    A mean or a median could fall between two clusters, and so invent an outlier.
    """
    tree, values, source = window.tree, window.values[slot], window.space.source
    point, lacking = tree.points[slot], False
    for i in range(len(values)):
        values[i] = given[i]
    embed(window.space, values, point)
    for i in range(len(source)):
        if math.isnan(values[source[i]]):
            point[i], lacking = np.nan, True
    if not lacking:
        return
    tree.partial = 1
    hits = search(tree, slot, _DONORS, np.inf, VOUCHES)
    tree.partial = 0
    if hits:
        donor = window.values[_most_central(tree, hits)]
        for column in source:
            if math.isnan(values[column]):
                values[column] = donor[column]
    embed(window.space, values, point)


@kernel
def _most_central(tree: Tree, hits: int) -> int:
    """Of the records in `found`. The nearest may be an outlier that is not judged yet."""
    central, least = NONE, np.inf
    for candidate in tree.found[:hits]:
        total = 0.0
        for other in tree.found[:hits]:
            total += float(distance(tree, candidate, other))
        if total < least:
            central, least = candidate, total
    return central
