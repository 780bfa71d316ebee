"""Lays a history out by day, and says which other days each day is like."""

import numpy as np
from numpy.typing import NDArray

from .._jit.bundle import Floats, Ints
from .._state.events import THIS_HOUR, THIS_WEEKDAY
from .._state.series import Series
from .clock import DAY
from .medians import bridged, median_on

DAYS, WEEKS = 7, 4  # a median of so many is proof against an odd one, and follows a change soon
_WEEKDAYS_FROM = 13  # days, when each coming weekday has been seen twice
_TWO_MONTHS = 59  # days, at the least
_FIRST_WEEKDAY, _SATURDAY = 3, 5  # counted from Monday; 1970 began on a Thursday


class Calendar:
    """The days of a history and of its forecast.

    A table of other days has a column for each day. -1 in it stands for a day that is lacking.
    """

    def __init__(self, series: Series, end: int) -> None:
        self.per_day = series.per_day
        first, into = divmod(series.start + series.width / 2, DAY)
        before = min(int(into / series.width), self.per_day - 1)
        self._slots = slice(before, before + series.history.shape[1])
        self.days = -(-self._slots.stop // self.per_day)
        days = np.arange(self.days)
        dates, today = days + int(first), (before + end - 1) // self.per_day

        # Earlier days come first. The first days have too few of those, and take later ones.
        ago = np.append(np.arange(1, 7 * WEEKS + 1), -np.arange(1, 7 * WEEKS + 1))[:, None]
        others = np.where((days >= ago) & (days - ago <= today), days - ago, -1)
        is_like = _is_weekend(dates - ago) == _is_weekend(dates)
        self.last_days = _first_of(others, others >= 0, DAYS)
        self.cycles = [(THIS_HOUR, self.last_days)] if self.per_day > 1 else []
        if end >= 7 * self.per_day:
            self.cycles.append((THIS_HOUR, _first_of(others, is_like, DAYS)))
        if end >= _WEEKDAYS_FROM * self.per_day:
            self.cycles.append((THIS_WEEKDAY, _first_of(others, ago % 7 == 0, WEEKS)))

        self.periods = [np.maximum(days - np.array([[7], [14]]), -1)]
        if len(days) > _TWO_MONTHS:  # the same day of each, from their start or their end
            for from_end in (0, 1):
                months = dates.astype("datetime64[D]").astype("datetime64[M]") + from_end
                starts = (months - np.arange(3)[:, None]).astype("datetime64[D]").astype(int)
                self.periods.append(np.maximum(days - (starts[0] - starts[1:]), -1))

    def by_day(self, values: Floats) -> Floats:
        """Return a row a day, and an empty one last."""
        rows = np.full((self.days + 1) * self.per_day, np.nan)
        rows[self._slots] = values
        return rows.reshape(-1, self.per_day)

    def by_slot(self, rows: Floats) -> Floats:
        return rows.ravel()[self._slots]

    def usual(self, values: Floats) -> Floats:
        """Return for each slot the median at its time of the last days."""
        return self.by_slot(bridged(median_on(self.by_day(values), self.last_days)))

    def parts(self, most: int) -> tuple[Ints, Ints]:
        """Cut a day in so many parts at most. Return their first slots, and each slot's part."""
        part = np.arange(self.per_day) * min(most, self.per_day) // self.per_day
        return part.searchsorted(np.arange(part[-1] + 1)), part


def _is_weekend(dates: Ints) -> NDArray[np.bool_]:
    return (dates + _FIRST_WEEKDAY) % 7 >= _SATURDAY


def _first_of(others: Ints, is_wanted: NDArray[np.bool_], count: int) -> Ints:
    others = np.where(is_wanted, others, -1)
    return np.take_along_axis(others, np.argsort(others < 0, axis=0, kind="stable")[:count], 0)
