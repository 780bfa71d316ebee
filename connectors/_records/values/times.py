"""Times as people and programs write them, read as seconds since 1970."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from itertools import groupby, pairwise, repeat
from typing import Any, NamedTuple

from .numbers import is_missing, plain_numbers, to_number
from .zones import in_named_zone, in_zone, seconds_of

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
IN_UTC = "utc"  # Says only that `--timezone` is not the zone in which the times are written.
TIME_FORMATS = ("dmy", "mdy", *_PER_SECOND, "excel", IN_UTC)
SIX_DIGIT_FORMATS = ("%y%m%d", "%Y%m", "%d%m%y", "%m%d%y")
CALENDAR_PARTS = ("year", "month", "day", "hour", "minute", "second")
DAY_OF_YEAR_NAMES = ("doy", "dayofyear", "yday", "jday", "julianday")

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
_ZONE = (
    r" ?(?P<zone_name>z|utc|msk|[a-z]{2,3}t)?"
    r" ?(?P<zone>[-+]\d\d(?::?\d\d)?)?(?(zone)(?: [a-z]{3,4})?)"
)
_CLOCK = (
    r"(?:(?:,? | @ | at |[t:_])(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?P<part>[.,]\d+)?)?"
    rf" ?(?P<half>[ap]m)?{_ZONE})?"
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
_DATES.append(  # With no mark but the one between the date and the time.
    re.compile(
        r"(?P<year>(?:19|20)?\d\d)(?P<month>0[1-9]|1[0-2])(?P<day>0[1-9]|[12]\d|3[01])[ t_-]"
        r"(?P<hour>[01]\d|2[0-3]):?(?P<minute>[0-5]\d):?(?P<second>[0-5]\d)(?P<part>[.,]\d+)?"
        rf"(?P<half>){_ZONE}",
        re.ASCII,
    )
)
_TIME_OF_DAY = re.compile(
    r"(?P<hour>\d\d?)(?::|\.(?=\d\d\.\d\d$))(?P<minute>[0-5]\d)"
    r"(?:[:.](?P<second>[0-5]\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)?z?",
    re.ASCII,
)
_SIX_DIGITS = re.compile(r"[0-9]{6}")
_ISO_START = re.compile(r"....-..-")
_COMPACT = re.compile(
    r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])((?:[01]\d|2[0-3])(?:[0-5]\d){0,2})?"
)
_COMPACT_CLOCK = re.compile(r"([0-2]\d)([0-5]\d)([0-5]\d(?:\.\d+)?)?", re.ASCII)


class DayOrderError(ValueError):
    """A date such as 01/02/2024 can be read in two ways."""


class Spelling(NamedTuple):
    """How a field's times are written. `zone` is that of those which name none."""

    format: str | None = None
    decimal: str = "."
    zone: str | None = None


def to_seconds(value: object, spelling: Spelling = Spelling()) -> float:  # noqa: B008
    """Read a time, or NaN if it is missing. Raises `ValueError` if it is not a time."""
    time_format, decimal, zone = spelling
    if isinstance(value, str) and time_format is None and _ISO_START.match(value):
        try:
            return seconds_of(datetime.fromisoformat(value), zone)
        except ValueError:
            pass
    if isinstance(value, datetime):
        return seconds_of(value, zone)
    if isinstance(value, date):
        return seconds_of(datetime(value.year, value.month, value.day), zone)
    if is_missing(value):
        return math.nan
    if time_format and time_format not in TIME_FORMATS:
        text = str(value).strip()
        text = text.zfill(6) if time_format in SIX_DIGIT_FORMATS else text
        return seconds_of(datetime.strptime(text, time_format), zone)
    number = to_number(value, decimal)
    if number is not None and math.isfinite(number) and not isinstance(value, bool):
        return _from_number(number, spelling)
    return _from_text(str(value), spelling)


def plain_seconds(values: Sequence[Any], spelling: Spelling) -> list[float] | None:
    """Convert all values as `to_seconds` does, if all are ISO 8601 or all are plain numbers."""
    time_format, decimal, zone = spelling
    with suppress(TypeError, ValueError, OverflowError):
        if time_format is None and all(map(_ISO_START.match, values)):
            return list(map(seconds_of, map(datetime.fromisoformat, values), repeat(zone)))
    if time_format is None or time_format in TIME_FORMATS:
        numbers = plain_numbers(values, decimal)
        with suppress(ValueError, OverflowError):
            if numbers and all(map(math.isfinite, numbers)):
                if time_format is None and max(map(abs, numbers)) < _LARGEST_SECONDS:
                    return numbers
                return [_from_number(number, spelling) for number in numbers]
    return None


def is_date(value: object) -> bool:
    """Return whether a value is a date by its type or its spelling. No bare number is."""
    return isinstance(value, date) or (isinstance(value, str) and _date_parts(value) is not None)


def is_epoch(number: float) -> bool:
    """Return whether a number is a time of this century in seconds or a finer unit."""
    return any(_SECONDS_2000 <= number / unit < _SECONDS_2100 for unit in _PER_SECOND.values())


def may_be_excel_date(number: float) -> bool:
    return _EXCEL_1970 <= number < _EXCEL_2100


def compact_format(number: float) -> str | None:
    """Return the pattern of a date written as one number, such as 20240131, if it is one."""
    match = _COMPACT.fullmatch(f"{number:.15g}")
    return "%Y%m%d" + "%H%M%S"[: len(match[1] or "")] if match else None


def clock_seconds(value: object) -> float | None:
    """Return the seconds since midnight of a time of day such as 14:30, 2:30:05 PM or 14.30.00."""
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


def bare_clock_seconds(value: object, part: str = "clock") -> float | None:
    """Read a bare number that is known to be a time of day: 14, 0930 or 143005.

    The parts `hhmm` and `hhmmss` may have lost their leading zeros.
    """
    text = str(value).strip().zfill(0 if part == "clock" else len(part))
    match = _COMPACT_CLOCK.fullmatch(text)
    return clock_seconds(":".join(match.groups("00")) if match else f"{text}:00")


def joined_seconds(cells: Mapping[str, object], spelling: Spelling) -> float:
    """Read a time from its parts: a `date` or `year`, `month` and `day`; a `clock` or `hour` on."""
    if any(map(is_missing, cells.values())):
        return math.nan
    if "%H" in (spelling.format or ""):
        return to_seconds(" ".join(map(str, cells.values())), spelling)

    def whole(part: str, default: int) -> int:
        cell = cells.get(part, default)
        number = _MONTHS.get(str(cell).strip().lower()) or to_number(cell, spelling.decimal)
        if number is None or number < 0:
            raise ValueError(f"not a {part}")
        return int(number)

    if "date" in cells:
        day = to_seconds(cells["date"], spelling._replace(zone=None))
    else:
        day = seconds_of(datetime(whole("year", 0), whole("month", 1), whole("day", 1)))
        day += _SECONDS_A_DAY * (whole("day_of_year", 1) - 1)
    clock: float | None = 3600 * whole("hour", 0) + 60 * whole("minute", 0) + whole("second", 0)
    for part in cells.keys() & {"clock", "hhmm", "hhmmss"}:
        if (clock := clock_seconds(cells[part])) is None:
            clock = bare_clock_seconds(cells[part], part)
    if clock is None:
        raise ValueError("not a time of day")
    has_own_zone = day % _SECONDS_A_DAY or str(cells.get("clock")).endswith("Z")
    return in_zone(day + clock, None if has_own_zone else spelling.zone)


def six_digit_format(values: Iterable[object], *, prefers_months: bool = False) -> str | None:
    """Return the pattern of dates such as 240131: that by which the rows are fewest steps apart."""
    texts = [text.zfill(6) for text, _ in groupby(str(value).strip() for value in values)]
    if not (texts and all(map(_SIX_DIGITS.fullmatch, texts))):
        return None
    lengths = {}
    for pattern in SIX_DIGIT_FORMATS:
        with suppress(ValueError):
            days = [datetime.strptime(text, pattern) for text in texts]
            is_monthly = "%d" not in pattern
            steps = [12 * day.year + day.month if is_monthly else day.toordinal() for day in days]
            if all(1950 < day.year < 2100 for day in days):
                length = sum(abs(b - a) for a, b in pairwise(steps))
                lengths[pattern] = length, is_monthly != prefers_months
    return min(lengths, key=lengths.__getitem__, default=None)


def is_month(value: object) -> bool:
    return str(value).strip().lower() in _MONTHS


def is_day(value: object) -> bool:
    """Return whether a value is a date, as text or as one number such as 20240131."""
    return is_date(value) or compact_format(to_number(value) or 0) == "%Y%m%d"


def has_clock(value: object) -> bool:
    """Return whether a date comes with a time of day other than midnight."""
    parts = _date_parts(str(value)) or {}
    return any(int(parts.get(name) or 0) for name in ("hour", "minute", "second"))


def zone_name(value: object) -> str:
    """Return the abbreviation that a time has in place of an offset, or nothing."""
    parts = _date_parts(str(value))
    return parts["zone_name"].upper() if parts and not parts["zone"] else ""


def day_order(value: object) -> str | None:
    """`dmy` or `mdy` if this date shows which, `either` if it needs one, or else None."""
    parts = _date_parts(value) if isinstance(value, str) else None
    if not parts or "first" not in parts:
        return None
    if int(parts["first"]) > 12:
        return "dmy"
    return "mdy" if int(parts["other"]) > 12 else "either"


def _from_number(number: float, spelling: Spelling) -> float:
    if spelling.format == "excel":
        return in_zone(round((number - _EXCEL_1970) * _SECONDS_A_DAY, 3), spelling.zone)
    if spelling.format in _PER_SECOND:
        return number / _PER_SECOND[spelling.format]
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


def _from_text(text: str, spelling: Spelling) -> float:
    parts = _date_parts(text)
    if parts is None:
        return seconds_of(datetime.fromisoformat(text.strip()), spelling.zone)
    if "first" in parts:
        order = spelling.format or day_order(text)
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
    moment = datetime.fromisoformat(moment.isoformat() + parts["part"] + parts["zone"])
    if parts["zone_name"] and not parts["zone"]:
        return in_named_zone(moment, parts["zone_name"], spelling.zone)
    return seconds_of(moment, spelling.zone)
