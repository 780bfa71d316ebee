"""How values become coordinates, and the fences around those of normal records."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import Bundle, Floats, FloatTable, Ints, record_type

PLAIN, DIRECTION, GLOBE = range(3)
# What a feature holds, as its first value showed. All from TEXT on are categories.
UNDECIDED, NUMBER, TEXT, TRUTH, LISTED = range(5)
WORD = 1e308  # a value from here up is the code of some text

AXIS = record_type(
    whole="first last",  # a category's rows of `codes` and `weights`
    real=(
        "factor "  # for a category, the weight of a value that has no row
        "bend "  # a skewed feature is measured by log(1 + value / bend); else 0
        "jump "  # for a constant feature, how far the least change puts a record; else 0
        "step"  # the least change of a rounded feature, as a distance
    ),
)
FENCE = record_type(
    whole="coordinate on_values",  # a relation may be between values, where points are bent
    real="centre low high",
)


class Space(Bundle):
    """Turns a record's values into the point that the tree holds."""

    shape: int
    unit: float  # a distance in the tree, times this, is what the user is told
    step: float  # the largest of the axes' steps
    numbers: int  # how many coordinates come before those of categories

    # By coordinate.
    source: Ints  # the feature that it comes from
    centre: Floats
    axes: Annotated[NDArray[np.void], AXIS, 1]

    codes: Floats  # rising within each category
    weights: Floats


class Fences(Bundle):
    """The range of each number, and then of what each relation leaves unexplained."""

    rows: Annotated[NDArray[np.void], FENCE, 1]
    relations: FloatTable  # a weight for each number; that of the row's own coordinate is 1


NO_SPACE, NO_FENCES = Space.empty(unit=1.0), Fences.empty()
