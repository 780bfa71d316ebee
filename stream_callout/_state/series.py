"""What a model remembers of a time series. `_series` gives it its meaning."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import (
    FINITE,
    Bundle,
    FloatBlocks,
    Floats,
    FloatTable,
    SingleBlocks,
    record_type,
    stored,
)
from .._tree.tree import NONE

# A slot of the history sums up its records. Roughness is their mean change from the one before.
MEAN, LEAST, MOST, ROUGHNESS = SUMMARY = range(4)
# The views of a record's residual: by itself, and against the last 3 slots; the median of 5 slots,
# that against the 25 before, and the median of 25.
VIEWS = 5
SINGLE, SUDDEN, SHORT, SHIFT, LONG = range(VIEWS)
SPANS = 1, 1, 5, 5, 25  # the slots of each
LONGEST_VIEW = SPANS[LONG]
UP, DOWN = range(2)
STILL = VIEWS * 2  # one more tail, after that of each view on each side
TAILS = STILL + 1
BLOCKS = 64  # that the tested part of a history is cut in, and the scores too
PEAKS_SHAPE = BLOCKS, 4
MOST_DELETED = 64
LARGEST = 1e37  # still fits in single precision

# A feature's values as they come.
SOURCE = record_type(
    real=(
        "raw time "  # of the latest
        "fell_from fell_at "  # a counter's value and time before its latest reset
        "rises falls resets "  # lately; a reset is a fall to less than half
        "words"  # the share of records with text in place of the number
    )
)
# What is judged of a feature: its value, and for a counter its increase too.
TRACK = record_type(
    whole=(
        "feature is_increase tested_sides "
        "records "  # in the newest slot
        "fitted"  # its fit rests on the slots before this one
    ),
    real=(
        "due "  # the slot in which it is fitted again, if that is before all are
        "height "  # of a counter, when it was last fitted
        "origin last"  # the history is kept from this origin, in single precision
    ),
)
# How a track has lately gone, record by record.
COURSE = record_type(
    real=(
        "records level drift shift error unrest usual_unrest "  # running means, but for the first
        "reached "  # how far a fault has got from the forecast
        "grew_from grows_until "  # when that began, and up to when it counts as growing
        "peak climb"  # its greatest strength, which fades; and that since the series was last calm
    ),
    latest=3,
    sizes=6,  # of the views that `_series/scoring.py` joins
)
# What follows from a track's history.
FIT = record_type(
    whole=(
        "context is_constant "
        "known "  # how many slots with a value it rests on
        "newest position"  # the newest slot, and how many with a value there are now
    ),
    real=(
        "least most "  # of the normal values, at any time of day
        "floor ceiling "  # the natural limits
        "doubt "  # the share by which a leap must be greater, while it may be a first sunrise
        "period swing"  # in slots, or 0; and how far the value goes up and down in nearly each
    ),
    thresholds=TAILS,
    units=TAILS,  # how much beyond its threshold adds 1 to an excess
    statistics=VIEWS,  # of the record that is being judged, and what each is compared with
    bases=VIEWS,
    excesses=BLOCKS,  # the greatest in each
)
# What is foreseen of a track in one slot.
FORECAST = record_type(
    real="expected below above",  # the last two are apart only where a job starts or ends
    short=(
        "noise jump_habit lasting_habit "  # how far SUDDEN and SHORT keep going at this time
        "collapse"  # the deviations down to a small part of the expected value, if that is odd now
    ),
)
# A feature of the record that is being judged.
READING = record_type(
    whole=(
        "track "  # that is farthest out, or NONE if the feature has no number
        "test in_view "  # the row of the test that it failed, and in which view
        "undoes_reset is_gross is_sudden is_plain is_confirmed"
    ),
    real="value excess",
)


class Series(Bundle):
    step: float  # in seconds, or 0 if the records are not judged as a series
    by_position: int  # set if `seq` stands in for the time
    is_steady: int = stored(least=0, most=1)  # set unless the records come at uneven times
    is_orderless: int = stored(least=0, most=1)  # set if no feature follows from its past
    first_seq: int = stored()  # of the first record that it judged
    time: float = stored(least=-FINITE, most=FINITE)  # of the latest record
    late: int = stored(least=0)  # records in a row that were behind it
    patience: float = stored()  # how long a gap is no silence yet
    silent_at: float = stored(fill=np.inf)
    silenced: int = stored(fill=NONE, least=NONE)  # the seq that a silence was told of

    start: float = stored(least=-FINITE, most=FINITE)  # the local time at which slot 0 begins
    width: float = stored()  # of a slot, in seconds
    per_day: int = stored()  # slots, or 0 if the series has no days
    slot: int = stored()  # the newest
    fitted: int = stored(least=0)  # the slot in which all tracks were last fitted
    due: int = stored()  # and that in which they are next
    wants_fit: int
    sources: Annotated[NDArray[np.void], SOURCE, 1] = stored()
    tracks: Annotated[NDArray[np.void], TRACK, 1] = stored()
    history: SingleBlocks = stored(fill=np.nan, least=-2 * LARGEST, most=2 * LARGEST)  # by track
    courses: Annotated[NDArray[np.void], COURSE, 1] = stored()  # by track
    deleted: Floats = stored(least=-FINITE, most=FINITE)  # times of records yet to leave it
    deletions: int = stored(least=0, most=MOST_DELETED)  # how many of those count
    unlearn_at: int = stored(least=-(2**60), most=2**61)  # the seq from which they may leave
    # The scores so far, in blocks of `block` records: the greatest of a record that failed a
    # test, the greatest of any, that one's seq, and the last.
    peaks: FloatTable = stored(least=0, most=FINITE)
    scored: int = stored(least=0, most=2**60)  # records in those, the unfinished block included
    block: int = stored(fill=4, least=1, most=2**40)
    calm: int = stored(least=0, most=2**60)  # records since one was out, and over the limit
    usual_score: float = stored(least=0, most=FINITE)
    # How far above that a score often gets, in those records and in any. 0 if it is not known.
    out_limit: float = stored(least=0, most=FINITE)
    any_limit: float = stored(least=0, most=FINITE)

    # The rest follows from the above.
    fits: Annotated[NDArray[np.void], FIT, 1]
    forecasts: Annotated[NDArray[np.void], FORECAST, 2]  # by track, and slot from `forecast_from`
    forecast_from: int
    failed_fits: int  # that upkeep has yet to count
    trails: FloatBlocks  # by track: rings of what the latest slots showed
    crowd: float  # the excess that one feature needs, since there are several
    several: float  # and the doublings of their excesses that features need together
    readings: Annotated[NDArray[np.void], READING, 1]
    next_courses: Annotated[NDArray[np.void], COURSE, 1]  # if the record at hand is learned
    score: float  # of that record, or NaN if it has no number to go by
    is_out: int  # set if one of its features fails a test, or is gross and no habit
    news: float  # over 1 if it scores higher than such records often do
    gross_from: float  # the deviations from which a value is gross in the latest verdict
    needs: float  # the excess from which a feature counts in the latest verdict


NO_SERIES = Series()
