"""From what a clock on the wall shows to seconds since 1970."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from msgspec import Struct

_EPOCH = datetime(1970, 1, 1)
_EPOCH_IN_UTC = _EPOCH.replace(tzinfo=UTC)
# Hours from UTC. Where a name has several meanings, `--timezone` chooses another than this one.
_OFFSETS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2},
    **{"eet": 2, "eest": 3, "msk": 3, "sgt": 8, "hkt": 8, "awst": 8, "jst": 9, "kst": 9},
    **{"acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"akst": -9, "akdt": -8, "hst": -10},
}
ABBREVIATIONS = [name.upper() for name in _OFFSETS]
_HALF_A_YEAR = timedelta(days=182)


class UnknownZoneError(ValueError):
    """The name of a zone, such as IST, does not say where it is."""


class Repeated(float):
    """The first of two moments with one local time, in the hour before the clocks go back."""

    __slots__ = ("later",)
    later: float


class WallClock(Struct):
    """Follows the times of records, to tell which of a `Repeated` one's moments is meant.

    It knows the latest two times that differ, and how many records in a row had each.
    """

    time: float | None = None
    count: int = 0
    time_before: float | None = None
    count_before: int = 0

    def read(self, time: float) -> float:
        if isinstance(time, Repeated):
            time = self._choose(float(time), time.later)
        if time == self.time:
            self.count += 1
        elif time == time:
            self.time_before, self.count_before = self.time, self.count
            self.time, self.count = time, 1
        return time

    def _choose(self, first: float, later: float) -> float:
        if self.time is None:
            return first
        near, far = (
            (later, first) if abs(later - self.time) <= abs(first - self.time) else (first, later)
        )
        # Hourly records have this time twice in a row. The second round is then the other moment.
        is_hourly = self.time_before is not None and self.time - self.time_before == far - near
        return far if near == self.time and is_hourly and self.count >= self.count_before else near


def seconds_of(moment: datetime, zone: str | None = None) -> float:
    """A moment that has no zone of its own is in `zone`, or else in UTC."""
    if moment.tzinfo or not zone:
        return (moment - (_EPOCH_IN_UTC if moment.tzinfo else _EPOCH)).total_seconds()
    first, later = (moment.replace(tzinfo=ZoneInfo(zone), fold=fold).timestamp() for fold in (0, 1))
    if later <= first:
        return first
    repeated = Repeated(first)
    repeated.later = later
    return repeated


def in_zone(seconds: float, zone: str | None) -> float:
    """Correct a local time that was counted as if it were in UTC."""
    return seconds_of(_EPOCH + timedelta(seconds=seconds), zone) if zone else seconds


def in_named_zone(moment: datetime, name: str, zone: str | None) -> float:
    """Return the seconds of a time that came with an abbreviation, which is in lower case."""
    if (offset := _offset(name, zone, datetime(moment.year, moment.month, 1))) is None:
        raise UnknownZoneError(name.upper())
    return seconds_of(moment) - offset


@lru_cache(256)
def _offset(name: str, zone: str | None, month: datetime) -> float | None:
    if zone:
        for moment in (month, month + _HALF_A_YEAR):
            local = moment.replace(tzinfo=ZoneInfo(str(zone)))
            if str(local.tzname()).lower() == name:
                return (local.utcoffset() or timedelta()).total_seconds()
    return 3600 * _OFFSETS[name] if name in _OFFSETS else None
