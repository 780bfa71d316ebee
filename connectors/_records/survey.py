"""Chooses the fields from the first records together, which tell more than one record can."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import pairwise

from msgspec import structs

from stream_callout import RecordError

from . import envelopes, times
from .choice import Choice, Columns
from .entry import Entry
from .names import listed, plain
from .numbers import is_missing, to_number, unpacked_decimal
from .roles import Role, has_time_name, is_mostly
from .settings import FieldSettings, Settings

SAMPLE_RECORDS = 128

_MOST_CELLS = 20_000  # Very wide records are told from fewer, so that the run starts soon.
_FEWEST_RECORDS = 16
_LONGEST_PACKED = 24  # Characters of Base64 for the 38 digits that databases allow.
_A_DAY = 86_400
_CALENDAR = {
    "year": (("year", "yr", "yyyy", "jahr"), 1700, 2200),
    "month": (("month", "mon", "mo", "mnth", "mm", "monat"), 1, 12),
    "day": (("day", "dy", "dd", "dayofmonth", "tag"), 1, 31),
    "hour": (("hour", "hr", "hh", "hourofday", "stunde"), 0, 24),
    "minute": (("minute", "min", "mi"), 0, 59),
    "second": (("second", "sec", "ss"), 0, 60),
}


def entries_of(value: object, fields: FieldSettings) -> list[Entry]:
    """A message's records. Whatever is wrong with it is reported when it is read in earnest."""
    with suppress(RecordError):
        entries = envelopes.unwrap(envelopes.decode(value), fields)
        return [entry for entry in entries if entry.action == "insert"]
    return []


def first_part(sample: Sequence[Entry]) -> Sequence[Entry]:
    width = max((len(entry.record) for entry in sample[:SAMPLE_RECORDS]), default=0)
    return sample[: min(SAMPLE_RECORDS, max(_FEWEST_RECORDS, _MOST_CELLS // (width + 1)))]


def usual_columns(sample: Sequence[Entry]) -> Columns:
    """The fields that most records of a series have. Rarer ones are chosen as they appear."""
    counts: defaultdict[str | None, Counter[str]] = defaultdict(Counter)
    for entry in sample:
        counts[entry.series].update(entry.record.keys())
    sizes = Counter(entry.series for entry in sample)
    usual = [n for series, own in counts.items() for n in own if 2 * own[n] > sizes[series]]
    return {name: _values(sample, name) for name in dict.fromkeys(usual)}


def choose(sample: Sequence[Entry], settings: Settings, decimal: str) -> Choice:
    """Raises `RecordError` if the fields are past a limit."""
    first, fields = first_part(sample), settings.fields
    columns = usual_columns(first)
    hints = {
        name: entry.envelope.role(name)
        for entry in first
        if entry.envelope
        for name in entry.record
    }
    packed = _packed(columns, hints)
    hints |= dict.fromkeys(packed, Role.FEATURE)
    empty = Choice(time_format=fields.time_format, decimal=decimal, packed=packed)
    draft = empty.extended(columns, settings, hints)

    hints |= _counters(draft, columns)
    if not (settings.upsert or any(entry.replaces for entry in first)):
        hints |= _repeating(draft, sample)
    calendar = _calendar(draft, columns)
    hints |= dict.fromkeys(calendar.values(), Role.TIME)
    if not fields.time_field and (parts := _time_parts(draft, columns, calendar)):
        hints |= dict.fromkeys(parts.values(), Role.TIME)
        empty = structs.replace(empty, time_field=next(iter(parts.values())), time_parts=parts)
    choice = empty.extended(columns, settings, hints)
    for entry in first:
        choice = choice.guessing(*entry.guesses(settings))
    return choice.guessing(*_guesses(choice, fields))


def usual_lengths(sample: Sequence[Entry], choice: Choice) -> dict[str, int]:
    """Of the vectors among the features."""
    counts = Counter(item for entry in first_part(sample) for item in entry.lengths.items())
    return {
        path: length
        for (path, length), _ in reversed(counts.most_common())
        if f"{path}.0".removeprefix(".") in choice.features
    }


def _guesses(choice: Choice, fields: FieldSettings) -> Iterable[str]:
    if choice.time_parts and not fields.time_field:
        yield f"{listed(list(choice.time_parts.values()))} are read as one time; see --time-field"
    if packed := [name for name in choice.packed if name in choice.features]:
        yield (
            f"{listed(packed)}: read as decimals in Base64; without a schema their scale is"
            " unknown, so 12.34 shows as 1234; see --exclude"
        )


def _values(sample: Sequence[Entry], name: str) -> list[object]:
    return [value for entry in sample if not is_missing(value := entry.record.get(name))]


def _having(draft: Choice, *roles: Role) -> list[str]:
    return [name for name, role in draft.roles.items() if role in roles]


def _packed(columns: Columns, hints: dict[str, Role | None]) -> tuple[str, ...]:
    """A row's decimals, where no schema says which they are. Four letters can be a word too."""
    if Role.ENVELOPE not in hints.values():
        return ()

    def is_packed(values: Sequence[object]) -> bool:
        texts = [v for v in values if isinstance(v, str) and len(v) <= _LONGEST_PACKED]
        if len(texts) < len(values) or None in map(unpacked_decimal, texts):
            return False
        odd = {t for t in texts if len(t) == 4 and t not in (t.lower(), t.upper(), t.title())}
        return any(text.endswith("=") for text in texts) or len(odd) >= _FEWEST_RECORDS

    names = [name for name in columns if name.startswith("after.")]
    return tuple(name for name in names if is_packed(columns[name]))


def _counters(draft: Choice, columns: Columns) -> dict[str, Role]:
    """A number that only looks like a time is a feature, if the real time is far from it."""
    if draft.time_field is None or not columns[draft.time_field]:
        return {}

    def is_near(name: str) -> bool:
        with suppress(ValueError, OverflowError):
            own, real = (
                times.to_seconds(columns[each][0], None, draft.decimal)
                for each in (name, str(draft.time_field))
            )
            return abs(own - real) < _A_DAY
        return False

    return {
        name: Role.FEATURE
        for name in _having(draft, Role.TIME)
        if name != draft.time_field
        and not (has_time_name(name) or any(map(times.is_date, columns[name])) or is_near(name))
    }


def _repeating(draft: Choice, sample: Sequence[Entry]) -> dict[str, Role]:
    """An id is unique, but for a few records that were sent twice."""
    found = {}
    for name in _having(draft, Role.ID, Role.ROW_NUMBER):
        values = [str(value) for entry in sample if (value := entry.record.get(name))]
        if len(set(values)) < 0.9 * len(values) - 1:
            found[name] = Role.REFERENCE if draft.roles[name] is Role.ID else Role.COUNTER
        elif _rises(values) and "." not in name and draft.roles[name] is Role.ID:
            found[name] = Role.ROW_NUMBER
    for name in _having(draft, Role.TEXT):
        names_rows = plain(name) in ("unnamed0", "rownames", "index")
        if names_rows and len({str(entry.record.get(name)) for entry in sample}) == len(sample):
            found[name] = Role.ROW_NUMBER
    return found


def _rises(values: list[str]) -> bool:
    """As a serial number does, under any name."""
    numbers = [int(value) for value in values if value.isdecimal() and len(value) < 20]
    is_rising = all(a < b for a, b in pairwise(numbers))
    return is_rising and len(numbers) == len(values) >= SAMPLE_RECORDS // 2


def _calendar(draft: Choice, columns: Columns) -> dict[str, str]:
    """The fields for the year, the month and so on down, as far as there is no hole."""
    parts: dict[str, str] = {}
    for part in _CALENDAR:
        if not (name := _calendar_field(draft, columns, part)):
            break
        parts[part] = name
    return parts if len(parts) > 1 else {}


def _calendar_field(draft: Choice, columns: Columns, part: str) -> str | None:
    spellings, least, most = _CALENDAR[part]

    def fits(value: object) -> bool:
        number = to_number(value, draft.decimal)
        if number is None:
            return part == "month" and times.is_month(value)
        return number.is_integer() and least <= number <= most

    return _first(draft, columns, lambda name: plain(name) in spellings, fits)


def _time_parts(draft: Choice, columns: Columns, calendar: dict[str, str]) -> dict[str, str]:
    """What to join: a date or a calendar's columns, and the time of day if that is apart."""
    dates = columns[draft.time_field] if draft.time_field else []
    if any(map(times.has_clock, dates)):
        return {}
    clock = _first(draft, columns, bool, lambda value: times.clock_seconds(value) is not None)
    if draft.time_field and is_mostly(times.is_day, dates):
        if clock:
            return {"date": draft.time_field, "clock": clock}
        found = {part: _calendar_field(draft, columns, part) for part in ("hour", "minute")}
        hours = {part: name for part, name in found.items() if name and found["hour"]}
        return {"date": draft.time_field, **hours} if hours else {}
    if dates:
        return {}
    return calendar | {"clock": clock} if clock and len(calendar) == 3 else calendar


def _first(
    draft: Choice,
    columns: Columns,
    is_named: Callable[[str], bool],
    fits: Callable[[object], bool],
) -> str | None:
    free = _having(draft, Role.FEATURE, Role.ROW_NUMBER, Role.UNUSED, Role.TEXT)
    names = [name for name in free if is_named(name) and is_mostly(fits, columns[name])]
    return min(names, key=lambda name: plain(name) != "time", default=None)
