"""What people have said of records. A marked record keeps a slot after it has left the window."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import record_type

# By slot. The first two share in the mark of another record, or once had their own.
UNMARKED, LIKE_DISMISSED, LIKE_CONFIRMED, DISMISSED, CONFIRMED = range(5)
MOST_MARKS = 1024  # of each kind
MARK_ROWS = 32  # are added at once, each with a slot

MARK = record_type(
    whole=(
        "kind slot "  # UNMARKED in a row that is free
        "feature"  # in a series, the one that was farthest out, or NONE
    ),
    real=(
        "reach "  # within which it decides a verdict
        "value span leap"  # of that feature: as judged, such a reach, and in deviations
    ),
)
Marks = Annotated[NDArray[np.void], MARK, 1]
