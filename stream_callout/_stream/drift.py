"""Tells whether a window has changed enough to need a refinement."""

import math

import numpy as np

from .._jit.compiling import Entry
from .._state.space import Space
from .._state.window import INLIER, OUTLIER, Window
from .._tree.tree import NONE, Tree, capacity_for
from .arrival import PRESENT_SHARE

_MEAN, _WIDTH = range(2)
_MOVED = 0.15  # deviations, and as a logarithm: several times what chance does in a full window
_FARTHEST = 3.0  # deviations, so that a heavy tail does not pass for drift
_LEAST_WIDTH = 0.02  # deviations, so that a rare flag does not either
_COUNT_MOVED = 2.0  # in the square root of a count, which chance moves by about 0.7


def note_outline(space: Space, tree: Tree) -> None:
    """Keep with scales what the records of a tree look like."""
    space.outline = np.zeros((tree.points.shape[1], 2))
    _fill_outline.run(space, tree)


@Entry
def _fill_outline(space: Space, tree: Tree) -> None:
    """Write each coordinate's mean among the normal records, and the logarithm of its width."""
    normal = 0
    for slot, tag in enumerate(tree.tags):
        space.seq = max(space.seq, tree.keys[slot] + 1)
        if tree.leaf_of[slot] != NONE:
            normal, space.outliers = normal + (tag == INLIER), space.outliers + (tag == OUTLIER)
    outline, weight = space.outline, 1 / max(normal, 1)
    for part in (_MEAN, _WIDTH):
        for slot, point in enumerate(tree.points):
            if tree.leaf_of[slot] != NONE and tree.tags[slot] == INLIER:
                for i, coordinate in enumerate(point):
                    near = min(max(coordinate, -_FARTHEST), _FARTHEST)
                    gap = abs(near - outline[i, _MEAN])
                    outline[i, part] += weight * (near if part == _MEAN else gap)
    for row in outline:
        row[_WIDTH] = math.log(row[_WIDTH] + _LEAST_WIDTH)


def has_moved(window: Window) -> bool:
    """Return whether the tree no longer suits the number of records, or the scales their values."""
    tree, space = window.tree, window.space
    if not len(space.outline) or tree.capacity != capacity_for(tree.count[tree.root]):
        return True
    if (window.presence[space.source] < PRESENT_SHARE).any():
        return True
    now = Space()
    note_outline(now, tree)
    # A change whose records are all raised leaves the normal ones as they were.
    if abs(math.sqrt(now.outliers) - math.sqrt(space.outliers)) > _COUNT_MOVED:
        return True
    return bool((np.abs(now.outline - space.outline) > _MOVED).any())
