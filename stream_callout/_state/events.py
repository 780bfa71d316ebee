"""Events as the kernels write them: rows of numbers, which Python turns into objects."""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import row_type
from .._tree.tree import NONE

NORMAL, LOCAL, GLOBAL, COLLECTIVE = range(4)
RAISED, RETYPED, CLEARED, ABSORBED = range(4)
NO_PATTERN, SPIKE, RUN, OFF_CYCLE, STUCK, SILENT = range(6)
# What an expected value rests on. The last three are those of a series.
ALL_RECORDS, UNSEEN, NEARBY, RELATED, CATEGORY, LATELY, THIS_HOUR, THIS_WEEKDAY = range(8)
# What surges. `expected` is then its usual share of the records, and `given_value` its share now.
SURGING, EMPTY, COPIES = range(8, 11)
THIS_PHASE = 11  # of a series' own period
# What is odd, if the value itself is not.
ITSELF, INCREASE, AVERAGE, AVERAGE_INCREASE, UNCHANGED, CYCLE = range(6)
EXPLAINED_FEATURES = 3
ABOVE, BELOW = 16, 17  # contexts too: the side of a hard limit, which is `expected`


class EventRow(NamedTuple):
    """The first fields are those of `OutlierEvent`. The rest are what `_alerts` decides by."""

    action: int = RAISED
    type: int = NORMAL
    seq: int = NONE
    at: int = NONE
    cluster: int = NONE
    size: int = 0  # of the cluster
    pattern: int = NO_PATTERN
    time: float = np.nan
    score: float = 0.0
    overall: float = 0.0
    isolation: float = 0.0
    nearest: int = NONE  # the seq of the normal record that it is explained by
    distance: float = 0.0  # to that
    mark: int = NONE  # the seq of the marked record that has decided it
    is_listed: int = 0  # it is or was raised only for being in the top share

    excess: float = 0.0
    widths: float = 0.0  # of its normal range, that a number is beyond that
    urgency: float = 0.0  # its excess, over that which alerts
    founds: int = 0  # a micro-cluster that is far from everything
    like: int = NONE  # the seq of the latest outlier like it
    is_excursion: int = 0  # of a value from its course: it belongs with the outliers around it
    is_sudden: int = 0  # it is far from the last few records
    is_tentative: int = 0  # too little has been seen to call it critical
    is_marked: int = 0  # a person has cleared it, and the last of its micro-cluster
    lead: int = NONE  # the feature that is farthest out
    change: float = 0.0  # in that
    features: int = 0  # a bit for each that is far out
    are_few: int = 0  # so few are out that they do not take turns in the explanation
    step: float = 0.0  # the seconds from one record to the next, if that is known
    beyond: int = 0  # a bit for each hard limit that the arriving record breaks
    was_beyond: int = 0  # an earlier event has raised it for a limit


class DifferenceRow(NamedTuple):
    """One feature of an explanation. Snapshots hold some, so the order of its fields stays."""

    feature: int = NONE
    context: int = ALL_RECORDS
    aspect: int = ITSELF
    given: int = NONE  # the category that the context names
    value: float = 0.0
    expected: float = 0.0
    share: float = 0.0
    low: float = np.nan
    high: float = np.nan
    given_value: float = 0.0
    change: float = np.nan


EVENT, DIFFERENCE = row_type(EventRow), row_type(DifferenceRow)
BLANK_EVENT = np.array([EventRow()], EVENT)
BLANK_DIFFERENCE = np.array([DifferenceRow()], DIFFERENCE)
EventRows = Annotated[NDArray[np.void], EVENT, 1]
DifferenceRows = Annotated[NDArray[np.void], DIFFERENCE, 2]
