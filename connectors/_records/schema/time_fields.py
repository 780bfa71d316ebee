"""Which of the fields that look like times are the time, and which make one time together."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np
from msgspec import structs

from ..errors import quote
from ..values import times
from ..values.names import listed, plain, preference, words
from ..values.numbers import to_number
from ..values.roles import (
    SHORTEST_RUN,
    TIME_NAMES,
    Role,
    are_six_digit_dates,
    has_time_name,
    is_mostly,
    names_a_month,
)
from ..values.zones import UnknownZoneError
from .choice import Choice, Columns

_A_DAY = 86_400
_CALENDAR = {
    "year": (("year", "yr", "yyyy", "yy", "jahr"), 1700, 2200),
    "month": (("month", "mon", "mo", "mnth", "mm", "monat"), 1, 12),
    "day": (("day", "dy", "dd", "dayofmonth", "tag"), 1, 31),
    "hour": (("hour", "hr", "hh", "hourofday", "hourending", "stunde", "hora", "heure"), 0, 24),
    "minute": (("minute", "min", "mi", "mm"), 0, 59),
    "second": (("second", "sec", "ss"), 0, 60),
}
_PARTS_OF_A_DATE = {
    *("year", "yr", "quarter", "season", "month", "mnth", "week", "weekofyear"),
    *("day", "weekday", "dow", "dayofweek", "dayofmonth", "dayofyear", "doy"),
}
_CLOCK_WORDS = {"time", "hhmm", "hhmmss", "clock", "tm", "zeit", "uhrzeit", "hora", "heure", "utc"}
_FREE = (Role.FEATURE, Role.ROW_NUMBER, Role.COUNTER, Role.UNUSED, Role.TEXT, Role.ECHO)
_IN_STEP = 0.9  # The least correlation of a time's rank with its row, if it follows the rows.


def the_time(draft: Choice, columns: Columns) -> str | None:
    """Of several times, choose the one that moves on with the rows, and then go by their names."""
    names = draft.having(Role.TIME)
    if len(names) < 2:
        return draft.time_field
    days = [structs.replace(draft, time_field=name) for name in names]
    clocks = {name for day in days for part, name in parts(day, columns).items() if part == "clock"}
    names = [name for name in names if name not in clocks] or names
    kinds = {name: len(set(map(str, columns[name]))) for name in names}
    steps = {name: kinds[name] - 1 if _follows_rows(columns[name]) else 0 for name in names}
    most = max(steps.values())

    def merit(name: str) -> tuple[object, ...]:
        values, (rank, *spelling) = columns[name], preference(name, TIME_NAMES)
        is_day = is_mostly(times.is_day, values) and not any(map(times.has_clock, values))
        is_plain = plain(name) in TIME_NAMES and kinds[name] > 1 and not is_day
        lags = most >= SHORTEST_RUN and 2 * steps[name] < most
        return not is_plain, lags and not is_plain, rank, not steps[name], kinds[name] < 2, spelling

    return min(names, key=merit)


def in_unknown_zones(draft: Choice, columns: Columns) -> dict[str, str]:
    """Return the times that mostly have an abbreviation such as IST, and that abbreviation."""
    found = {}
    for name in draft.having(Role.TIME):
        unknown = []
        for value in filter(times.zone_name, columns[name]):
            try:
                times.to_seconds(value, draft.spelling)
            except UnknownZoneError as error:
                unknown.append(str(error))
            except (ValueError, OverflowError):
                continue
        if 2 * len(unknown) > len(columns[name]):
            found[name] = unknown[0]
    return found


def counters(draft: Choice, columns: Columns) -> list[str]:
    """A number that only looks like a time is none, if the real time is far from it."""
    if draft.time_field is None or not columns[draft.time_field]:
        return []

    def is_near(name: str) -> bool:
        with suppress(ValueError, OverflowError, IndexError):
            own, real = (
                times.to_seconds(columns[each][0], times.Spelling(decimal=draft.decimal))
                for each in (name, str(draft.time_field))
            )
            return abs(own - real) < _A_DAY
        return False

    return [
        name
        for name in draft.having(Role.TIME)
        if name != draft.time_field
        and not (has_time_name(name) or any(map(times.is_date, columns[name])) or is_near(name))
    ]


def echoes(draft: Choice, columns: Columns) -> list[str]:
    """Return the fields that only repeat a part of the time. Each new month would be an outlier."""
    names = list(_calendar(draft, columns).values())
    if len(names) < 2 and draft.time_field is None:
        return []
    return (names if len(names) > 1 else []) + [
        name
        for name in draft.having(*_FREE)
        if (plain(name) in _PARTS_OF_A_DATE and is_mostly(_is_whole_or_a_word, columns[name]))
        or _is_another_time(name, columns[name])
    ]


def parts(draft: Choice, columns: Columns) -> dict[str, str]:
    """Return what to join: a date or a calendar's columns, and the time of day if that is apart."""
    dates = columns[draft.time_field] if draft.time_field else []
    if any(map(times.has_clock, dates)):
        return {}
    clock = _first(draft, columns, bool, lambda value: times.clock_seconds(value) is not None)
    if draft.time_field and (is_mostly(times.is_day, dates) or _has_six_digits(draft, columns)):
        if clock:
            return {"date": draft.time_field, "clock": clock}
        hours = _calendar(draft, columns, ("hour", "minute"))
        if not hours and (clock := _bare_clock(draft, columns, dates)):
            return {"date": draft.time_field, "clock": clock}
        return {"date": draft.time_field, **hours} if hours else {}
    calendar = {} if dates else _calendar(draft, columns)
    if len(calendar) == 1 and (day := _first(draft, columns, _is_day_of_year, _is_whole_or_a_word)):
        return calendar | {"day_of_year": day} | _calendar(draft, columns, ("hour", "minute"))
    if len(calendar) == 1 and not _counts_the_years(draft, columns, calendar["year"]):
        return {}
    return calendar | {"clock": clock} if clock and len(calendar) == 3 else calendar


def compact_format(choice: Choice, columns: Columns) -> str | None:
    """Return the pattern of a time or a date that is written as one number, such as 20240131."""
    values = () if "year" in choice.time_parts else columns.get(choice.time_field or "", ())
    patterns = Counter(times.compact_format(to_number(value) or 0) for value in values)
    usual = next((one for one, count in patterns.items() if count >= 0.9 * len(values)), None)
    if values and _has_six_digits(choice, columns):
        return times.six_digit_format(values, prefers_months=names_a_month(str(choice.time_field)))
    return usual


def with_clock_part(parts: dict[str, str], columns: Columns) -> dict[str, str]:
    """Return the parts with a time of day named by its number of digits, if it is a number."""
    return {
        _clock_part(columns.get(name, ())) if part == "clock" else part: name
        for part, name in parts.items()
    }


def guesses(choice: Choice, columns: Columns) -> Iterator[str]:
    name = choice.time_field or ""
    values = [] if choice.time_parts else columns.get(name)
    if "CST" in map(times.zone_name, values or ()) and not choice.timezone:
        yield "CST is read as in North America; see --timezone"
    if len(choice.time_parts) > 1:
        yield f"{listed(list(choice.time_parts.values()))} are read as one time; see --time-field"
    elif not name:
        for unread in [n for n in choice.having(Role.TEXT, Role.ECHO) if plain(n) in TIME_NAMES][
            :1
        ]:
            yield f"{quote(unread)} is not read as a time; see --time-field and --time-format"
    elif values and not (any(map(times.is_date, values)) or _has_six_digits(choice, columns)):
        numbers = [to_number(value, choice.decimal) or 0 for value in values]
        if not has_time_name(name):
            yield f"{quote(name)} is taken for the time; see --time-field and --features"
        elif not any(times.is_epoch(n) or times.compact_format(n) for n in numbers):
            yield f"{quote(name)} is read as a count of seconds; see --time-format"


def _bare_clock(draft: Choice, columns: Columns, dates: Sequence[object]) -> str | None:
    """Digits under the name `time` may be a duration. A time of day goes one way in each day."""
    for name in sorted(draft.having(*_FREE, Role.TIME), key=lambda name: plain(name) != "time"):
        if name == draft.time_field or _CLOCK_WORDS.isdisjoint(words(name)[-1:]):
            continue
        part = _clock_part(columns[name])
        clocks = [times.bare_clock_seconds(value, part) for value in columns[name]]
        if len(clocks) != len(dates) or clocks.count(None) > len(clocks) / 10:
            continue
        rows = [(day, at) for day, at in zip(dates, clocks, strict=True) if at is not None]
        rises = [b > a for (day, a), (same, b) in pairwise(rows) if day == same and a != b]
        is_one_way = max(rises.count(True), rises.count(False)) >= 0.9 * len(rises)
        if (is_one_way and len(rises) >= SHORTEST_RUN) or _is_another_time(name, columns[name]):
            return name
    return None


def _clock_part(values: Sequence[object]) -> str:
    """As a number, 09:30:05 has lost its first digit. The longest value shows what it was."""
    digits = max((len(text) for text in map(str, values) if text.isdecimal()), default=0)
    return "hhmmss" if digits > 4 else "hhmm" if digits > 2 else "clock"


def _has_six_digits(choice: Choice, columns: Columns) -> bool:
    name = choice.time_field or ""
    return bool(columns.get(name)) and are_six_digit_dates(name, columns[name])


def _is_another_time(name: str, values: Sequence[object]) -> bool:
    """Return whether numbers are a spreadsheet's dates, or six digits that are times of day."""
    if "date" in words(name):
        return is_mostly(lambda value: times.may_be_excel_date(to_number(value) or 0), values)
    texts = {str(value).strip() for value in values}
    is_named = not _CLOCK_WORDS.isdisjoint(words(name)[-1:])
    if not is_named or len(texts) < 2 * SHORTEST_RUN or max(map(len, texts)) != len("hhmmss"):
        return False
    return all(times.bare_clock_seconds(text, "hhmmss") is not None for text in texts)


def _follows_rows(values: Sequence[object]) -> bool:
    """Return whether the times are in order, with either the day or the month first."""
    for order in ("dmy", "mdy"):
        seconds = []
        for value in values:
            with suppress(ValueError, OverflowError):
                seconds.append(times.to_seconds(value, times.Spelling(order)))
        if 2 * len(seconds) > len(values) and len(set(seconds)) > 1:
            ranks = np.unique(seconds, return_inverse=True)[1]
            is_sorted = seconds in (sorted(seconds), sorted(seconds, reverse=True))
            if is_sorted or abs(np.corrcoef(ranks, np.arange(len(ranks)))[0, 1]) >= _IN_STEP:
                return True
    return False


def _is_day_of_year(name: str) -> bool:
    return plain(name) in times.DAY_OF_YEAR_NAMES


def _is_whole_or_a_word(value: object) -> bool:
    return (to_number(value) or 0.0).is_integer()


def _counts_the_years(draft: Choice, columns: Columns, name: str) -> bool:
    """Return whether the years are a series' times, unlike the years in which cars were built."""
    years = list(map(str, columns[name]))
    return draft.roles[name] in (Role.ROW_NUMBER, Role.COUNTER) or years == sorted(years)


def _calendar(
    draft: Choice, columns: Columns, wanted: Sequence[str] = tuple(_CALENDAR)
) -> dict[str, str]:
    """Return the field for each of these parts, as far as there is no hole."""
    found: dict[str, str] = {}
    for part in wanted:
        if not (name := _calendar_field(draft, columns, part, list(found.values()))):
            break
        found[part] = name
    return found


def _calendar_field(draft: Choice, columns: Columns, part: str, taken: list[str]) -> str | None:
    spellings, least, most = _CALENDAR[part]

    def fits(value: object) -> bool:
        number = to_number(value, draft.decimal)
        if number is None:
            return part == "month" and times.is_month(value)
        return number.is_integer() and least <= number <= most

    return _first(draft, columns, lambda name: plain(name) in spellings and name not in taken, fits)


def _first(
    draft: Choice,
    columns: Columns,
    is_named: Callable[[str], bool],
    fits: Callable[[object], bool],
) -> str | None:
    names = [n for n in draft.having(*_FREE) if is_named(n) and is_mostly(fits, columns[n])]
    return min(names, key=lambda name: plain(name) != "time", default=None)
