"""Events as the kernels write them: rows of numbers, which Python turns into objects."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import record_type

NORMAL, LOCAL, GLOBAL, COLLECTIVE = range(4)
RAISED, RETYPED, CLEARED, ABSORBED = range(4)
NO_PATTERN, SPIKE, RUN, OFF_CYCLE, STUCK, SILENT = range(6)
# What an expected value rests on. The last three are those of a series.
ALL_RECORDS, UNSEEN, NEARBY, RELATED, CATEGORY, LATELY, THIS_HOUR, THIS_WEEKDAY = range(8)
# What is odd, if the value itself is not.
ITSELF, INCREASE, AVERAGE, AVERAGE_INCREASE, UNCHANGED = range(5)
EXPLAINED_FEATURES = 3

EVENT = np.dtype(
    record_type(
        whole="action type seq at cluster size pattern",
        real="time score overall isolation distance excess",
    ).descr
    # What `_alerts` decides by.
    + record_type(
        whole=(
            "nearest "  # the seq of the normal record that it is explained by, or NONE
            "founds "  # a micro-cluster that is far from everything
            "like "  # the seq of the latest outlier like it, or NONE
            "is_sudden "  # in a series: it is far from the last few records
            "is_tentative "  # the series is too young to call it critical
            "is_marked "  # it is cleared because a person says so
            "lead features "  # the feature that is farthest out, and a bit for each that is far out
            "are_few"  # so few are out that they do not take turns in the explanation
        ),
        real=(
            "urgency "  # its excess, over that which alerts
            "change step"  # in the lead; and of a series with times, else 0
        ),
    ).descr
)
DIFFERENCE = record_type(
    whole="feature context aspect given",  # `given` is the category that the context names
    real="value expected share low high given_value change",
)
EventRows = Annotated[NDArray[np.void], EVENT, 1]
DifferenceRows = Annotated[NDArray[np.void], DIFFERENCE, 2]
