"""Chooses the fields from the first records together, which tell more than one record can."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import pairwise

from msgspec import structs

from stream_callout import RecordError

from ..decode import envelopes
from ..decode.entry import Entry
from ..decode.envelopes.lists import holds_objects
from ..errors import quote
from ..settings import FieldSettings, Settings
from ..values.names import covers, listed, plain
from ..values.numbers import are_packed, is_missing, to_number
from ..values.quantities import shared_unit
from ..values.roles import Role, has_time_name, is_id, names_an_entity, names_the_record
from . import time_fields
from .choice import Choice, Columns
from .long_tables import is_named_like_a_series

SAMPLE_RECORDS = 128

_MOST_CELLS = 20_000  # Very wide records are told from fewer, so that the run starts soon.
_FEWEST_RECORDS = 16
_ROUNDS = 3
_MOST_AWAITED = 4096


def entries_of(value: object, fields: FieldSettings) -> list[Entry]:
    """Return a message's records.

    Whatever is wrong with it is reported when it is read in earnest.
    """
    with suppress(RecordError):
        entries = envelopes.unwrap(value, fields)
        return [entry for entry in entries if entry.action == "insert"]
    return []


def without_strays(sample: Sequence[Entry]) -> Sequence[Entry]:
    """A few records in an envelope say nothing of the many that are in none."""
    plain_ones = [entry for entry in sample if not entry.series]
    return plain_ones if len(plain_ones) >= 2 * len(sample) / 3 else sample


def names_in(sample: Sequence[Entry]) -> list[str]:
    return list(dict.fromkeys(name for entry in sample for name in entry.record))


def first_part(sample: Sequence[Entry]) -> Sequence[Entry]:
    width = max((len(entry.record) for entry in sample[:SAMPLE_RECORDS]), default=0)
    return sample[: min(SAMPLE_RECORDS, max(_FEWEST_RECORDS, _MOST_CELLS // (width + 1)))]


def usual_columns(sample: Sequence[Entry]) -> Columns:
    """Return the fields that most records of a series have.

    Rarer ones are chosen as they appear.
    """
    counts: defaultdict[str | None, Counter[str]] = defaultdict(Counter)
    for entry in sample:
        counts[entry.series].update(entry.record.keys())
    sizes = Counter(entry.series for entry in sample)
    usual = [n for series, own in counts.items() for n in own if 2 * own[n] > sizes[series]]
    return {name: _values(sample, name) for name in dict.fromkeys(usual)}


def choose(sample: Sequence[Entry], settings: Settings, decimal: str) -> Choice:
    """Raises `RecordError` if the fields are past a limit."""
    sample = without_strays(sample)
    first, fields = first_part(sample), settings.fields
    columns = usual_columns(first)
    hints = {
        name: entry.envelope.role(name)
        for entry in first
        if entry.envelope
        for name in entry.record
    }
    replaces = any(entry.replaces for entry in first)
    packed = _packed(columns, hints, are_rows=replaces)
    units = {} if settings.model.metric == "levenshtein" else _units(columns, hints, decimal)
    units |= {name: unit for entry in first for name, unit in entry.units.items()}
    hints |= dict.fromkeys([*packed, *units], Role.FEATURE)
    empty = structs.replace(
        Choice.empty(settings), decimal=decimal, packed=packed, units=units, replaces=replaces
    )
    draft = empty.extended(columns, settings, hints)

    if not (settings.upsert or replaces):
        hints |= _repeating(draft, sample)
    choice = _with_the_time(empty, columns, settings, hints)
    for entry in first:
        choice = choice.guessing(*entry.guesses(settings))
    seen = names_in(sample)
    if absent := [f for f in sorted(choice.model_fields) if not any(covers(f, n) for n in seen)]:
        choice = choice.guessing(f"no record has {listed(absent)} so far; see --model-per")
    if settings.every:
        choice = choice.guessing("each interval is judged by its count and its features' means")
    return choice.guessing(*_guesses(choice, columns, fields))


def awaits_more_rounds(sample: Sequence[Entry], settings: Settings) -> bool:
    """Return whether so many series take turns that none has shown its step yet."""
    if not (settings.finds_series and SAMPLE_RECORDS <= len(sample) < _MOST_AWAITED):
        return False
    last = sample[-1]
    names = [name for name in last.record if is_named_like_a_series(name) and plain(name) != "name"]
    turns = Counter(tuple(str(entry.record.get(n)) for n in names) for entry in sample).values()
    are_turns = max(turns) <= min(_ROUNDS, min(turns) + 1)
    return are_turns and not last.series and any(map(has_time_name, last.record))


def repeating_names(sample: Sequence[Entry], choice: Choice) -> list[str]:
    """Return the texts that repeat, and the ids of what has many records, such as a customer.

    Those may be too many to repeat within a sample, so their field's name counts too.
    """

    def repeats(name: str) -> bool:
        values = list(map(str, _values(sample, name)))
        return len(values) < _FEWEST_RECORDS or len(set(values)) < 0.95 * len(values)

    return [
        name
        for name in choice.having(Role.TEXT, Role.REFERENCE, Role.ID)
        if name not in (choice.id_field, *choice.id_parts)
        and (choice.roles[name] is Role.TEXT or not names_the_record(name))
        if names_an_entity(name) or (choice.roles[name] is not Role.ID and repeats(name))
    ]


def usual_lengths(sample: Sequence[Entry], choice: Choice) -> dict[str, int]:
    """Return the lengths of the vectors among the features."""
    counts = Counter(item for entry in first_part(sample) for item in entry.lengths.items())
    return {
        path: length
        for (path, length), _ in reversed(counts.most_common())
        if f"{path}.0".removeprefix(".") in choice.features
    }


def _with_the_time(
    empty: Choice, columns: Columns, settings: Settings, hints: dict[str, Role | None]
) -> Choice:
    """Choose the fields again, with what their values together show of the time."""
    is_open = not (settings.fields.time_field or Role.TIME in hints.values())
    draft = empty.extended(columns, settings, hints)
    hints = hints | dict.fromkeys(time_fields.counters(draft, columns), Role.FEATURE)
    if is_open:
        for name, zone in time_fields.in_unknown_zones(draft, columns).items():
            hints[name] = Role.ECHO
            empty = empty.guessing(
                f"{quote(name)} is left out, as {zone} may be one of several zones; see --timezone"
            )
        draft = empty.extended(columns, settings, hints)
        draft = structs.replace(draft, time_field=time_fields.the_time(draft, columns))
        empty = structs.replace(empty, time_field=draft.time_field)
    hints |= dict.fromkeys(time_fields.echoes(draft, columns), Role.ECHO)
    if not settings.fields.time_field and (parts := time_fields.parts(draft, columns)):
        hints |= dict.fromkeys(parts.values(), Role.TIME)
        empty = structs.replace(empty, time_field=next(iter(parts.values())), time_parts=parts)
    choice = empty.extended(columns, settings, hints)
    return structs.replace(
        choice,
        time_parts=time_fields.with_clock_part(choice.time_parts, columns),
        time_format=choice.time_format or time_fields.compact_format(choice, columns),
    )


def _guesses(choice: Choice, columns: Columns, fields: FieldSettings) -> Iterable[str | None]:
    if not (fields.time_field or fields.time_format):
        yield from time_fields.guesses(choice, columns)
    for name in choice.having(Role.LIST)[:1]:
        if any(
            isinstance(value, list) and value and holds_objects(value) for value in columns[name]
        ):
            yield f"the objects in {quote(name)} are left out; to judge each, name its --features"
    if units := [f"{n} in {unit}" for n, unit in choice.units.items() if n in choice.features]:
        yield f"read as numbers: {listed(units)}; see --categories"
    yield about_packed([name for name in choice.packed if name in choice.features])


def about_packed(names: Sequence[str]) -> str | None:
    return (
        f"{listed(names)}: read as decimals in Base64; without a schema their scale is"
        " unknown, so 12.34 shows as 1234; see --exclude"
        if names
        else None
    )


def _values(sample: Sequence[Entry], name: str) -> list[object]:
    return [value for entry in sample if not is_missing(value := entry.record.get(name))]


def _packed(columns: Columns, hints: dict[str, Role | None], *, are_rows: bool) -> tuple[str, ...]:
    free = [name for name in columns if not (hints.get(name) or is_id(name))]
    return tuple(name for name in free if are_packed(columns[name], is_row=are_rows))


def _units(columns: Columns, hints: dict[str, Role | None], decimal: str) -> dict[str, str]:
    free = [name for name in columns if not hints.get(name)]
    units = {name: shared_unit(columns[name], decimal, may_be_ids=is_id(name)) for name in free}
    return {name: unit for name, unit in units.items() if unit}


def _repeating(draft: Choice, sample: Sequence[Entry]) -> dict[str, Role]:
    """An id is unique, but for a few records that were sent twice."""
    found = {}
    for name in draft.having(Role.ID, Role.ROW_NUMBER):
        values = [str(value) for entry in sample if (value := entry.record.get(name))]
        if len(set(values)) < 0.9 * len(values) - 1:
            found[name] = Role.REFERENCE if draft.roles[name] is Role.ID else Role.COUNTER
            if _is_a_share(draft, name, values):
                found[name] = Role.FEATURE
        elif _rises(values) and "." not in name and draft.roles[name] is Role.ID:
            found[name] = Role.ROW_NUMBER
    for name in draft.having(Role.TEXT):
        names_rows = plain(name) in ("unnamed0", "rownames", "index")
        if names_rows and len({str(entry.record.get(name)) for entry in sample}) == len(sample):
            found[name] = Role.ROW_NUMBER
    return found


def _is_a_share(draft: Choice, name: str, values: list[str]) -> bool:
    """Ids lead a row. An `id` that repeats, up to 100, among the measures is the idle time."""
    before = list(draft.roles.values())[: list(draft.roles).index(name)][-2:]
    is_small = all(
        0 <= (to_number(value) or 0) <= 100 and value.strip().isdecimal() for value in values
    )
    return name == "id" and before == [Role.FEATURE] * 2 and is_small


def _rises(values: list[str]) -> bool:
    """Return whether the values rise as a serial number does, under any name."""
    numbers = [int(value) for value in values if value.isdecimal() and len(value) < 20]
    is_rising = all(a < b for a, b in pairwise(numbers))
    return is_rising and len(numbers) == len(values) >= SAMPLE_RECORDS // 2
