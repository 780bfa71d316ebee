"""Times as people and programs write them, read as seconds since 1970. Without a zone: UTC."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any

from .numbers import is_missing, plain_numbers, to_number

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
TIME_FORMATS = ("dmy", "mdy", *_PER_SECOND, "excel")
CALENDAR_PARTS = ("year", "month", "day", "hour", "minute", "second")
DAY_OF_YEAR_NAMES = ("doy", "dayofyear", "yday", "jday", "julianday")

_EPOCH = datetime(1970, 1, 1)
_EPOCH_IN_UTC = _EPOCH.replace(tzinfo=UTC)
_SECONDS_A_DAY = 86_400
_EXCEL_1970 = 25_569
_EXCEL_2100 = 73_051
_SECONDS_2000 = 946_684_800
_SECONDS_2100 = 4_102_444_800
_LARGEST_SECONDS = 1e11  # The year 5138. In milliseconds it is 1973, so larger is a finer unit.

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTHS = {name[:n]: i for i, name in enumerate(_MONTH_NAMES, 1) for n in (3, 4, len(name))}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
# Those that mean one thing nearly everywhere, which CST and IST do not.
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2},
    **{"eest": 3, "msk": 3, "sgt": 8, "hkt": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11},
    **{"edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8},
}
_CLOCK = (
    r"(?:(?:,? | @ | at |[t:_])(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?P<part>[.,]\d+)?)?"
    rf" ?(?P<half>[ap]m)? ?(?P<zone_name>{'|'.join(_ZONES)})?"
    r" ?(?P<zone>[-+]\d\d(?::?\d\d)?)?(?(zone)(?: [a-z]{3,4})?))?"
)
_DATES = [
    re.compile(_WEEKDAY + day + _CLOCK, re.ASCII)
    for day in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",
        r"(?P<day>0[1-9]|[12]\d|3[01])\.(?P<month>0[1-9]|1[0-2])\.(?P<year>\d\d)",
        r"(?P<year>(?:19|20)\d\d)-(?P<month>0[1-9]|1[0-2])",
        r"(?P<first>\d\d?)[-/](?P<other>\d\d?)[-/](?P<year>\d{4}|\d\d)",
        r"(?P<day>\d\d?)[-/ ](?P<month>[a-z]{3,9})\.?[-/ ](?P<year>\d{4}|\d\d)",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
    )
]
_DATES.append(  # As `date` and Java print it, with the year last.
    re.compile(
        rf"{_WEEKDAY}(?P<month>[a-z]{{3}}) (?P<day>\d\d?){_CLOCK} (?P<year>\d{{4}})", re.ASCII
    )
)
_TIME_OF_DAY = re.compile(
    r"(?P<hour>\d\d?)(?::|\.(?=\d\d\.\d\d$))(?P<minute>[0-5]\d)"
    r"(?:[:.](?P<second>[0-5]\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)?z?",
    re.ASCII,
)
_ISO_START = re.compile(r"....-..-")
_COMPACT = re.compile(
    r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])((?:[01]\d|2[0-3])(?:[0-5]\d){0,2})?"
)
_COMPACT_CLOCK = re.compile(r"([0-2]\d)([0-5]\d)([0-5]\d)?", re.ASCII)


class DayOrderError(ValueError):
    """A date such as 01/02/2024 can be read in two ways."""


def to_seconds(value: object, time_format: str | None = None, decimal: str = ".") -> float:
    """Read a time, or NaN if it is missing. Raises `ValueError` if it is not a time."""
    if isinstance(value, str) and time_format is None and _ISO_START.match(value):
        try:
            return _timestamp(datetime.fromisoformat(value))
        except ValueError:
            pass
    if isinstance(value, datetime):
        return _timestamp(value)
    if isinstance(value, date):
        return _timestamp(datetime(value.year, value.month, value.day))
    if is_missing(value):
        return math.nan
    if time_format and time_format not in TIME_FORMATS:
        return _timestamp(datetime.strptime(str(value).strip(), time_format))
    number = to_number(value, decimal)
    if number is not None and math.isfinite(number) and not isinstance(value, bool):
        return _from_number(number, time_format)
    return _from_text(str(value), time_format)


def plain_seconds(
    values: Sequence[Any], time_format: str | None, decimal: str
) -> list[float] | None:
    """What `to_seconds` gives for each value, if all are in ISO 8601 or all are plain numbers."""
    with suppress(TypeError, ValueError, OverflowError):
        if time_format is None and all(map(_ISO_START.match, values)):
            return list(map(_timestamp, map(datetime.fromisoformat, values)))
    if time_format is None or time_format in TIME_FORMATS:
        numbers = plain_numbers(values, decimal)
        with suppress(ValueError):
            if numbers and all(map(math.isfinite, numbers)):
                if time_format is None and max(map(abs, numbers)) < _LARGEST_SECONDS:
                    return numbers
                return [_from_number(number, time_format) for number in numbers]
    return None


def is_date(value: object) -> bool:
    """Whether a value is a date by its type or its spelling, which a bare number never is."""
    return isinstance(value, date) or (isinstance(value, str) and _date_parts(value) is not None)


def is_epoch(number: float) -> bool:
    """Whether a number is a time of this century in seconds or a finer unit."""
    return any(_SECONDS_2000 <= number / unit < _SECONDS_2100 for unit in _PER_SECOND.values())


def may_be_excel_date(number: float) -> bool:
    return _EXCEL_1970 <= number < _EXCEL_2100


def compact_format(number: float) -> str | None:
    """The pattern of a date written as one number, such as 20240131, if it is one."""
    match = _COMPACT.fullmatch(f"{number:.15g}")
    return "%Y%m%d" + "%H%M%S"[: len(match[1] or "")] if match else None


def clock_seconds(value: object) -> float | None:
    """The seconds since midnight of a time of day such as 14:30, 2:30:05 PM or 14.30.00."""
    match = _TIME_OF_DAY.fullmatch(str(value).strip().lower())
    if not match:
        return None
    hour, minute, second = (
        float((match[name] or "0").replace(",", ".")) for name in ("hour", "minute", "second")
    )
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "pm" else 0)
    seconds = 3600 * hour + 60 * minute + second
    return seconds if seconds <= _SECONDS_A_DAY else None


def bare_clock_seconds(value: object) -> float | None:
    """Like `clock_seconds`, for what only its place shows to be one: 14, 0930 or 143005."""
    match = _COMPACT_CLOCK.fullmatch(text := str(value).strip())
    return clock_seconds(":".join(match.groups("00")) if match else f"{text}:00")


def joined_seconds(cells: Mapping[str, object], time_format: str | None, decimal: str) -> float:
    """Read a time from its parts: a `date` or `year`, `month` and `day`; a `clock` or `hour` on."""
    if any(map(is_missing, cells.values())):
        return math.nan
    if time_format and "%H" in time_format:
        return to_seconds(" ".join(map(str, cells.values())), time_format)

    def whole(part: str, default: int) -> int:
        cell = cells.get(part, default)
        number = _MONTHS.get(str(cell).strip().lower()) or to_number(cell, decimal)
        if number is None or number < 0:
            raise ValueError(f"not a {part}")
        return int(number)

    if "date" in cells:
        day = to_seconds(cells["date"], time_format, decimal)
    else:
        day = _timestamp(datetime(whole("year", 0), whole("month", 1), whole("day", 1)))
        day += _SECONDS_A_DAY * (whole("day_of_year", 1) - 1)
    if "clock" not in cells:
        return day + 3600 * whole("hour", 0) + 60 * whole("minute", 0) + whole("second", 0)
    if (clock := clock_seconds(cells["clock"])) is None:
        clock = bare_clock_seconds(cells["clock"])
    if clock is None:
        raise ValueError("not a time of day")
    return day + clock


def is_month(value: object) -> bool:
    return str(value).strip().lower() in _MONTHS


def is_day(value: object) -> bool:
    """Whether a value is a date, as text or as one number such as 20240131."""
    return is_date(value) or compact_format(to_number(value) or 0) == "%Y%m%d"


def has_clock(value: object) -> bool:
    """Whether a date comes with a time of day other than midnight."""
    parts = _date_parts(str(value)) or {}
    return any(int(parts.get(name) or 0) for name in ("hour", "minute", "second"))


def day_order(value: object) -> str | None:
    """`dmy` or `mdy` if this date shows which, `either` if it needs one, or else None."""
    parts = _date_parts(value) if isinstance(value, str) else None
    if not parts or "first" not in parts:
        return None
    if int(parts["first"]) > 12:
        return "dmy"
    return "mdy" if int(parts["other"]) > 12 else "either"


def _timestamp(moment: datetime) -> float:
    return (moment - (_EPOCH_IN_UTC if moment.tzinfo else _EPOCH)).total_seconds()


def _from_number(number: float, time_format: str | None) -> float:
    if time_format == "excel":
        return round((number - _EXCEL_1970) * _SECONDS_A_DAY, 3)
    if time_format in _PER_SECOND:
        return number / _PER_SECOND[time_format]
    for unit in _PER_SECOND.values():
        if abs(number) < _LARGEST_SECONDS * unit:
            return number / unit
    raise ValueError("too large for a time")


def _date_parts(text: str) -> dict[str, str] | None:
    text = " ".join(text.lower().split())
    for pattern in _DATES:
        if match := pattern.fullmatch(text):
            parts = match.groupdict("")
            month = parts.get("month", "")
            return None if month.isalpha() and month not in _MONTHS else parts
    return None


def _from_text(text: str, time_format: str | None) -> float:
    parts = _date_parts(text)
    if parts is None:
        return _timestamp(datetime.fromisoformat(text.strip()))
    if "first" in parts:
        order = time_format or day_order(text)
        if order not in ("dmy", "mdy") and int(parts["first"]) != int(parts["other"]):
            raise DayOrderError
        pair = parts["first"], parts["other"]
        parts["day"], parts["month"] = pair if order == "dmy" else pair[::-1]
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 2000 if year < 69 else 1900  # As POSIX has it.
    month = _MONTHS.get(parts["month"]) or int(parts["month"])
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"] == "pm" else 0)
    moment = datetime(year, month, int(parts.get("day", 1)), hour, minute, second)
    zone = parts["zone"] or f"{_ZONES.get(parts['zone_name'], 0):+03}"
    return _timestamp(datetime.fromisoformat(moment.isoformat() + parts["part"] + zone))
