"""Events as the kernels write them: rows of numbers, which Python turns into objects."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import record_type

NORMAL, LOCAL, GLOBAL, COLLECTIVE = range(4)
RAISED, RETYPED, CLEARED, ABSORBED = range(4)
NO_ALERT, WARNING, CRITICAL = range(3)
NO_PATTERN, SPIKE, RUN, OFF_CYCLE, STUCK, SILENT = range(6)
# What an expected value rests on. The last three are those of a series.
ALL_RECORDS, UNSEEN, NEARBY, RELATED, CATEGORY, LATELY, THIS_HOUR, THIS_WEEKDAY = range(8)
# What is odd, if the value itself is not.
ITSELF, INCREASE, AVERAGE, AVERAGE_INCREASE, UNCHANGED = range(5)
EXPLAINED_FEATURES = 3

EVENT = record_type(
    whole=(
        "action type seq at cluster size severity pattern nearest "
        "founds "  # a micro-cluster that is far from everything
        "like "  # the seq of the latest outlier like it, or NONE
        "is_sudden "  # in a series: it is far from the last few records
        "is_tentative"  # the series is too young to call it critical
    ),
    real="time score overall isolation distance excess",
)
DIFFERENCE = record_type(
    whole="feature context aspect given",  # `given` is the category that the context names
    real="value expected share low high given_value change",
)
EventRows = Annotated[NDArray[np.void], EVENT, 1]
DifferenceRows = Annotated[NDArray[np.void], DIFFERENCE, 2]
