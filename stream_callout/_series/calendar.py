"""Says which other days each day of a history is like, and takes medians over those."""

import math

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import Bundle, Floats, FloatTable, IntBlocks, Ints, IntTable
from .._jit.linking import kernel
from .._state.series import Series
from .clock import DAY
from .rows import fill

DAYS, WEEKS = 7, 4  # a median of so many is proof against an odd one, and follows a change soon
LAST_DAYS, LIKE_DAYS, WEEKDAYS = range(3)  # the kinds of cycle, from the plainest
_WEEKDAYS_FROM = 13  # days, when each coming weekday has been seen twice
_TWO_MONTHS = 59  # days, at the least
_FIRST_WEEKDAY, _SATURDAY = 3, 5  # counted from Monday; 1970 began on a Thursday


class Calendar(Bundle):
    """The days of a history and of its forecast. There are none until two have been seen.

    A table of other days has a column for each day. -1 in it stands for a day that is lacking.
    """

    per_day: int
    before: int  # the slots of the first day that precede the history
    days: int
    first_kind: int  # of the cycles that the history can show
    end_kind: int
    others: IntBlocks  # by kind of cycle
    repeats: IntBlocks  # pairs of days: in the last two weeks, or months
    last_weeks: IntTable  # likewise by week, of the whole days that have been seen
    ordered: FloatTable  # scratch, with a row for each of the others


def calendar_of(series: Series, end: int) -> Calendar:
    per_day = series.per_day
    if not 0 < 2 * per_day <= end:
        return Calendar()
    first, into = divmod(series.start + series.width / 2, DAY)
    before = min(int(into / series.width), per_day - 1)
    days = np.arange(-(-(before + series.history.shape[1]) // per_day))
    dates, today = days + int(first), (before + end - 1) // per_day

    # Earlier days come first. The first days have too few of those, and take later ones.
    ago = np.append(np.arange(1, 7 * WEEKS + 1), -np.arange(1, 7 * WEEKS + 1))[:, None]
    others = np.where((days >= ago) & (days - ago <= today), days - ago, -1)
    is_like = _is_weekend(dates - ago) == _is_weekend(dates)
    kinds = [_first_of(others, is_wanted) for is_wanted in (others >= 0, is_like, ago % 7 == 0)]
    kinds[WEEKDAYS][WEEKS:] = -1

    repeats = [days - np.array([[7], [14]])]
    if len(days) > _TWO_MONTHS:  # the same day of each, from their start or their end
        for from_end in (0, 1):
            months = dates.astype("datetime64[D]").astype("datetime64[M]") + from_end
            starts = (months - np.arange(3)[:, None]).astype("datetime64[D]").astype(int)
            repeats.append(days - (starts[0] - starts[1:]))
    weeks = -(-(end // per_day) // 7)
    return Calendar(
        per_day=per_day,
        before=before,
        days=len(days),
        first_kind=LAST_DAYS if per_day > 1 else LIKE_DAYS,
        end_kind=1 + (end >= 7 * per_day) + (end >= _WEEKDAYS_FROM * per_day),
        others=kinds,
        repeats=np.maximum(repeats, -1),
        last_weeks=np.arange(weeks)[-WEEKS:, None].repeat(weeks, axis=1),
        ordered=np.empty((DAYS, max(per_day, 7))),
    )


def _is_weekend(dates: Ints) -> NDArray[np.bool_]:
    return (dates + _FIRST_WEEKDAY) % 7 >= _SATURDAY


def _first_of(others: Ints, is_wanted: NDArray[np.bool_]) -> Ints:
    others = np.where(is_wanted, others, -1)
    return np.take_along_axis(others, np.argsort(others < 0, axis=0, kind="stable")[:DAYS], 0)


@kernel
def slots_of(calendar: Calendar, part: int, parts: int) -> tuple[int, int]:
    """Return where a part of the history starts and ends, if each day is cut in so many."""
    first = -(-part * calendar.per_day // parts) - calendar.before
    end = -(-(part + 1) * calendar.per_day // parts) - calendar.before
    return max(first, 0), max(end, 0)


@kernel
def by_slot(calendar: Calendar, by_part: Floats, out: Floats) -> None:
    for part, value in enumerate(by_part):
        first, end = slots_of(calendar, part, len(by_part) // calendar.days)
        fill(out[first:end], value)


@kernel
def usual_at_time(calendar: Calendar, values: Floats, kind: int, medians: Floats) -> None:
    """Write for each slot the median at its time of the days of a cycle. See `median_on`."""
    median_on(calendar, values, calendar.others[kind], calendar.per_day, calendar.before, medians)


@kernel
def median_on(
    calendar: Calendar, values: Floats, others: IntTable, width: int, before: int, medians: Floats
) -> None:
    """Write for each day the median of the days in its column of `others`, place by place.

    A day has `width` values, but the first lacks `before` of them. Where only two are known, what
    `medians` holds makes a third, so that one odd day has no echo.
    """
    ordered = calendar.ordered
    for day in range(others.shape[1]):
        count = 0
        for other in others[:, day]:
            if other >= 0:
                first = other * width - before
                row = values[max(first, 0) : first + width]
                _sort_in(ordered[: count + 1], row, max(-first, 0))
                count += 1
        first = day * width - before
        for i in range(max(-first, 0), min(width, len(medians) - first)):
            known, tie = count, medians[first + i]
            while known and ordered[known - 1, i] == np.inf:
                known -= 1
            low, high = ordered[max(known - 1, 0) // 2, i], ordered[known // 2, i]
            is_tied = known == 2 and not math.isnan(tie)
            middle = min(max(tie, low), high) if is_tied else (low + high) / 2
            medians[first + i] = middle if known else np.nan


@kernel
def _sort_in(ordered: FloatTable, row: Floats, offset: int) -> None:
    """Make a row the last, and sort each column again. Whole rows are quick to compare."""
    added = ordered[-1]
    fill(added, np.inf)
    shifted = added[offset:]
    for i in range(len(row)):
        shifted[i] = np.inf if math.isnan(row[i]) else row[i]
    for lower in ordered[:-1]:
        for i in range(len(added)):
            lower[i], added[i] = min(lower[i], added[i]), max(lower[i], added[i])
