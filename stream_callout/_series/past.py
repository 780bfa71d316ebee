"""What the steps of a fit share. Each row covers the history and the slots ahead, which are NaN."""

from .._jit.bundle import Bundle, Floats, FloatTable, Ints, Singles, SingleTable, sized
from .._state.series import BLOCKS, TAILS, Series
from .calendar import Calendar
from .medians import Sorter

TINY = 1e-30
SINGLE_ROUNDING = 1e-6  # of a value, that the history does not keep


class Past(Bundle):
    """One track after another is fitted in it."""

    tracks: Ints  # that are to be fitted
    alone: Series  # the track as a series of its own, with a forecast for its whole history
    calendar: Calendar
    start: int  # rivals and thresholds rest on the slots from this one, the tested ones
    end: int  # the first slot ahead
    day: int  # slots; without a calendar, so many stand in for a day
    records: float  # in a slot

    mean: Floats = sized("slots")
    least: Floats = sized("slots")
    most: Floats = sized("slots")
    roughness: Floats = sized("slots")
    known: Ints = sized("slots")  # the slots with a value
    count: int  # of those
    untested: int  # and how many of them are before `start`
    grain: float  # the usual step, if the value often stays the same
    small: float  # for an amount, one so small that its noise shrinks no further. Else 0.

    cycle: Floats = sized("slots")  # the shape of a period other than the calendar's, around 0
    tops: Floats = sized("slots")  # how far a slot's greatest record is above its mean
    expected: Floats = sized("slots")
    level: Floats = sized("slots")
    noise: Floats = sized("slots")
    views: SingleTable = sized(TAILS, "slots")  # the greatest that each was, in a replay
    maxima: FloatTable = sized(TAILS, "blocks")  # of those

    # Scratch, which no step leaves anything in.
    sorter: Sorter
    rows: FloatTable = sized(7, "slots")
    long_rows: FloatTable = sized(2, "twice")  # for the parts of whole days, or of whole periods
    singles: Singles = sized("slots")


def new_past(slots: int) -> Past:
    past = Past(sorter=Sorter().resize(slots=slots))
    return past.resize(slots=slots, twice=2 * slots, blocks=BLOCKS)
