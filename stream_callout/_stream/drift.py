"""Tells whether a window has changed enough to need a refinement."""

import math

import numpy as np

from .._jit.bundle import Floats
from .._state.space import Space
from .._state.window import INLIER, OUTLIER, Window
from .._tree.tree import NONE, Tree, capacity_for
from .arrival import PRESENT_SHARE

_MOVED = 0.15  # deviations, and as a logarithm: several times what chance does in a full window
_FARTHEST = 3.0  # deviations, so that a heavy tail does not pass for drift
_LEAST_WIDTH = 0.02  # deviations, so that a rare flag does not either
_COUNT_MOVED = 2.0  # in the square root of a count, which chance moves by about 0.7


def note_outline(space: Space, tree: Tree) -> None:
    """Keep with new scales what their records looked like."""
    space.outline, space.outliers = _outline_of(tree), _outliers_in(tree)
    space.seq = int(tree.keys.max()) + 1


def _outliers_in(tree: Tree) -> int:
    return int(np.count_nonzero((tree.leaf_of != NONE) & (tree.tags == OUTLIER)))


def _outline_of(tree: Tree) -> Floats:
    """Return each coordinate's mean among the normal records, and the logarithm of its width."""
    points = tree.points[(tree.leaf_of != NONE) & (tree.tags == INLIER)]
    columns = np.array(points.T.clip(-_FARTHEST, _FARTHEST), float, order="C")
    means = columns.sum(axis=1) / max(len(points), 1)
    widths = np.abs(columns - means[:, None]).sum(axis=1) / max(len(points), 1)
    return np.stack([means, np.log(widths + _LEAST_WIDTH)], axis=1)


def has_moved(window: Window) -> bool:
    """Return whether the tree no longer suits the number of records, or the scales their values."""
    tree, space = window.tree, window.space
    if not len(space.outline) or tree.capacity != capacity_for(tree.count[tree.root]):
        return True
    if (window.presence[space.source] < PRESENT_SHARE).any():
        return True
    # A change whose records are all raised leaves the normal ones as they were.
    if abs(math.sqrt(_outliers_in(tree)) - math.sqrt(space.outliers)) > _COUNT_MOVED:
        return True
    return bool((np.abs(_outline_of(tree) - space.outline) > _MOVED).any())
