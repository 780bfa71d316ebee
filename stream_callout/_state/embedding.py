"""From a record's values to its point in the tree."""

import math
from typing import Any

import numpy as np

from .._jit.bundle import Floats, Places, Singles
from .._jit.compiling import Entry
from .._jit.linking import kernel
from .._jit.lowering import bits, from_bits
from .._tree.distances import distance
from .._tree.search import EXACT, search
from .._tree.tree import NONE, Tree
from .space import DIRECTION, GLOBE, WORD, Space, identity_of
from .window import FEATURE_BITS, INLIER, Batch, Window

FARTHEST = 1e15  # its square, times the most features, still fits in single precision
ROUNDING = 1e-12  # a relative change below this is floating-point noise
FAR = 12.0  # deviations: plainly far, for a change that has no size of its own
IDENTITY_BITS = 12  # the last of a category's weight, which tell values of like weight apart
_DONORS = 5  # near records, of which the most central lends a missing value


@kernel
def embed(space: Space, values: Floats, point: Singles) -> None:
    """Centre and scale in double precision, then narrow. A missing value lands on the centre."""
    source, centre = space.source, space.centre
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
        for i in range(space.numbers):
            point[i] = place_number(space, i, values[source[i]])
        for i in range(space.numbers, len(source)):
            point[i] = _place_category(space, i, identity_of(values[source[i]]))


@kernel
def bent(value: float, bend: float) -> float:
    return math.copysign(math.log(abs(value) + bend) - math.log(bend), value) if bend else value


@kernel
def place_number(space: Space, i: int, value: float) -> float:
    axis: Any = space.axes[i]
    if not value < WORD:
        return 0.0 if math.isnan(value) else FAR
    gap = bent(value, axis.bend) - space.centre[i]
    scaled: float = min(max(gap * axis.factor, -FARTHEST), FARTHEST)
    if axis.jump:
        if abs(gap) <= ROUNDING * abs(space.centre[i]):
            return 0.0
        scaled = math.copysign(axis.jump * (1 + math.log1p(abs(scaled))), scaled)
    return scaled


@kernel
def value_at(space: Space, i: int, coordinate: float) -> float:
    """Return the number that has this coordinate."""
    axis: Any = space.axes[i]
    value: float = space.centre[i] + (0.0 if axis.jump else coordinate / axis.factor)
    return math.copysign(axis.bend * math.expm1(abs(value)), value) if axis.bend else value


@kernel
def count_below(rising: Floats, limit: float) -> int:
    """Do as `np.searchsorted` does. Numba's own makes each process load SciPy."""
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if rising[middle] < limit else (low, middle)
    return low


@kernel
def _place_category(space: Space, i: int, code: float) -> float:
    axis: Any = space.axes[i]
    if math.isnan(code) or not axis.factor:
        return 0.0
    row = axis.first + count_below(space.codes[axis.first : axis.last], code)
    if row < axis.last and space.codes[row] == code:
        weight, identity = space.weights[row], row - axis.first
    else:
        scattered = (code / WORD * 2**20 if code >= WORD else code * 0.618034) % 1
        weight, identity = axis.factor, int(scattered * (2**IDENTITY_BITS - 1))
    kept = bits(np.float32(weight)) >> IDENTITY_BITS << IDENTITY_BITS
    return np.float64(from_bits(np.int32(kept | identity)))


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
    point, lacking = tree.points[slot], 0
    for i in range(len(values)):
        values[i] = given[i]
    embed(window.space, values, point)
    for i in range(len(source)):
        if math.isnan(values[source[i]]):
            point[i], lacking = np.nan, lacking | 1 << source[i] % FEATURE_BITS
    window.lacks[slot], window.imputed[slot] = lacking, lacking != 0
    if not lacking:
        return
    tree.partial = 1
    donors = search(tree, slot, _DONORS, np.inf, INLIER, EXACT, window.scratch).slots
    tree.partial = 0
    if len(donors):
        donor = window.values[_most_central(tree, donors)]
        for column in source:
            if math.isnan(values[column]):
                values[column] = donor[column]
    embed(window.space, values, point)


@kernel
def _most_central(tree: Tree, slots: Places) -> int:
    """The nearest may be an outlier that is not judged yet."""
    central, least = NONE, np.inf
    for candidate in slots:
        total = 0.0
        for other in slots:
            total += float(distance(tree, candidate, other))
        if total < least:
            central, least = candidate, total
    return central
