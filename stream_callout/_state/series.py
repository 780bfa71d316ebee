"""What a model remembers of a time series. `_series` gives it its meaning."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import Bundle, Floats, SingleBlocks, record_type

PARTS = 4  # of a view: the value, and three averages of it
RECENT, DAILY, WEEKLY = CONTEXTS = range(3)
SPIKES = 3  # a row of `Series.blocks`, after those of the contexts

# Of one feature. Sizes are in its `unit`, from its `origin`.
TRACK = record_type(
    whole=(
        "count stored "  # records learned, and views put in memory
        "is_counter rises falls since_fall "
        "same "  # how many records in a row have repeated the one before
        "run "  # how many outliers in a row
        "relearning "  # for how many records outliers have been learned as the new normal
        "returning "  # for how many more the level that it has come back to is taken on trust
        "block block_length block_fill"
    ),
    real=(
        "origin unit time "
        "raw "  # the latest value as it came
        "fell_from fell_at "  # a counter's value and time before it, if that was a reset
        "level recent "  # slow and quick averages of normal values
        "deviation roughness "  # their mean distances from those two
        "least most "
        "grain "  # the step of rounded data
        "repeats longest "  # the share of records that repeat, and the longest normal run of them
        "words "  # the share of records with text in place of the number
        "unrest run_excess "
        "former changed_at"  # the level before the last lasting change, and its time
    ),
    parts=PARTS,
    slack=PARTS,  # how far each part may be off, after a gap or an outlier
    bars=len(CONTEXTS),
    run_surprises=len(CONTEXTS),
)
# Of one feature in the record that is being judged.
READING = record_type(
    whole="is_usable is_late is_stuck has_returned undoes_reset context",
    real="value excess novelty",
    parts=PARTS,
    slack=PARTS,
    surprises=len(CONTEXTS),
)


class Cycle(Bundle):
    """For each stretch of time, the range of the views in it. It is a ring that grows to size."""

    width: float  # of a stretch, in seconds
    per_period: int  # 0 if the step is too long for this cycle
    periods: int
    reach: int  # how many stretches on either side count as the same moment
    length: int  # of the whole ring
    first: int
    newest: int
    boxes: SingleBlocks  # by stretch and feature: the least parts, the greatest, and the level


class Series(Bundle):
    step: float  # in seconds, or 0 if the records are not judged as a series
    by_position: int  # set if `seq` stands in for the time
    is_orderless: int  # set if no feature follows from its past
    settles_numbers: int  # set unless the rule for records has a say on the latest one's too
    start: float  # the time at which stretch 0 is centred
    time: float  # of the latest record
    late: int  # records in a row that were behind it
    shift: float  # seconds by which the clocks were found to have changed
    patience: float  # how long a gap is no silence yet
    silent_at: float
    silenced: int  # the seq that a silence was told of, or NONE
    day: Cycle
    week: Cycle
    rates: Floats  # by part, how quickly it follows the value; then how quickly the level does
    shift_evidence: Floats  # for an hour back, and an hour on
    scratch: SingleBlocks

    # By feature.
    tracks: Annotated[NDArray[np.void], TRACK, 1]
    readings: Annotated[NDArray[np.void], READING, 1]
    views: SingleBlocks  # normal ones, part by part
    waiting: SingleBlocks  # the latest, which may not vouch for their own successors yet
    blocks: SingleBlocks  # the greatest surprise in each block of records


NO_SERIES = Series.empty(day=Cycle.empty(), week=Cycle.empty(), silenced=-1, silent_at=np.inf)
