"""How values become coordinates, and what is known of the values of each."""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import (
    Bundle,
    Flags,
    Floats,
    FloatTable,
    Ints,
    Places,
    record_type,
    sized,
    stored,
)
from .._jit.linking import kernel

PLAIN, DIRECTION, GLOBE = range(3)
# What a feature holds, as its first value showed. All from TEXT on are categories.
UNDECIDED, NUMBER, TEXT, TRUTH, LISTED = range(5)
WORD = 1e308  # a value from here up is the code of some text
SPELLINGS = 2.0**987  # below this, the bits of a code tell the spellings of one value apart

AXIS = record_type(
    whole="first last",  # a category's rows of `codes` and `weights`
    real=(
        "factor "  # for a category, the weight of a value that has no row
        "bend "  # a skewed feature is measured by log(1 + value / bend); else 0
        "jump "  # for a constant feature, how far the least change puts a record; else 0
        "step"  # the least change of a rounded feature, as a distance
    ),
)
ISOLATION, ODDNESS, BULK = range(3)  # the tests that go by distances
TAILS_SHAPE = 3, 4  # the four numbers of a `Tail` for each
COUNT = record_type(whole="records runs latest length", real="value")  # of the latest run, too
MOST_VALUES = 256  # a category with more than these is open to any


class Space(Bundle):
    """Turns a record's values into the point that the tree holds."""

    shape: int
    unit: float = 1.0  # a distance in the tree, times this, is what the user is told
    step: float  # the largest of the axes' steps
    numbers: int  # how many coordinates come before those of categories

    source: Ints = sized("coordinates")  # the feature that it comes from
    centre: Floats = sized("coordinates")
    axes: Annotated[NDArray[np.void], AXIS, 1] = sized("coordinates")

    # The window that it was fitted to.
    outline: FloatTable  # by coordinate, the centre and the width of the normal records
    outliers: int
    seq: int

    codes: Floats  # rising within each category
    weights: Floats


class Fences(Bundle):
    """The range of each number, and then of what each relation leaves unexplained."""

    tails: FloatTable = stored("tails", TAILS_SHAPE[1], fill=np.inf)  # two a row: down, then up
    relations: FloatTable = stored("relations", "numbers")  # the number that it predicts weighs 1
    on_values: Flags = stored("relations", least=0, most=1)  # and not between bent points
    steps: Floats = stored("relations", least=0)  # the least that it can tell apart
    unfitted: Places = stored("tails", least=0)  # records that have come far into it since its fit


class Tallies(Bundle):
    """A row for each category of the space, in its order."""

    counts: Annotated[NDArray[np.void], COUNT, 2]
    totals: Ints  # of the records that had a value
    spare: Annotated[NDArray[np.void], COUNT, 1]  # scratch, for a tally of some of the records


NO_SPACE, NO_FENCES, NO_TALLIES = Space(), Fences(), Tallies()


def new_tallies(rows: int) -> Tallies:
    counts = np.zeros((rows + 1, MOST_VALUES if rows else 0), COUNT)
    return Tallies(counts=counts[:-1], totals=np.zeros(rows), spare=counts[-1])


@kernel
def identity_of(value: float) -> float:
    """Return a code that is the same for all spellings of a text."""
    return math.floor(value / SPELLINGS) * SPELLINGS if value >= WORD else value
