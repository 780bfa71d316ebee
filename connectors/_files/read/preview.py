"""Reads a file ahead to choose its fields, and to find its spellings and its series."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, groupby, islice
from statistics import median

from msgspec import structs

from stream_callout import RecordError

from ..._records.decode.entry import Entry
from ..._records.errors import InputError, quote
from ..._records.schema import survey
from ..._records.schema.choice import Choice, Columns
from ..._records.schema.long_tables import may_name_a_series
from ..._records.settings import Settings
from ..._records.tables.fields import FieldState
from ..._records.values import times
from ..._records.values.names import check_names, is_wanted
from ..._records.values.numbers import is_missing, to_number
from ..._records.values.roles import Role, names_a_month

Placed = tuple[str, Entry]  # Where a record is, in words, and the record.

_ENOUGH_VALUES = 256
_NEAR = 1.3  # Powers of ten. The two readings of a number are three apart, so only one is near.
_IP_ADDRESS = re.compile(r"\s*[12]\d\d(\.[12]\d\d){3}\s*")


def preview(
    sample: list[Placed],
    whole: Callable[[], Iterator[Placed]],
    settings: Settings,
    delimiter: str | None,
    note: Callable[[str], None],
) -> Choice:
    """Choose the fields, or raise `InputError` where a guess could misread the file.

    `whole` reads the file again, for what the sample leaves open. From a pipe it gives nothing.
    """
    fields, entries = settings.fields, [entry for _, entry in sample]
    check_names(settings, survey.names_in(entries), complete=False)
    sample = sample[: len(survey.first_part(entries))]
    columns = survey.usual_columns(entries[: len(sample)])
    decimal = fields.decimal or _find_decimal(
        sample, whole, _number_fields(columns, settings), delimiter, note
    )
    try:
        choice = survey.choose(entries, settings, decimal)
    except RecordError as error:
        raise InputError(error.reason) from None
    if choice.time_format in times.SIX_DIGIT_FORMATS and not fields.time_format:
        days = (entry.record.get(str(choice.time_field)) for _, entry in whole())
        first_days = islice((day for day, _ in groupby(days) if day), _ENOUGH_VALUES)
        is_month = names_a_month(str(choice.time_field))
        pattern = times.six_digit_format(first_days, prefers_months=is_month) or choice.time_format
        choice = structs.replace(choice, time_format=pattern).guessing(
            f"{quote(choice.time_field)} is read as {pattern}; see --time-format"
        )
    if choice.time_field is None or choice.time_format or "year" in choice.time_parts:
        return choice
    time_format = _find_time_format(sample, whole, choice, columns[choice.time_field])
    return structs.replace(choice, time_format=time_format)


def _number_fields(columns: Columns, settings: Settings) -> list[str]:
    """Return the possible features whose numbers are text, with either decimal mark."""
    names = []
    for name, values in columns.items():
        texts = [value for value in values if isinstance(value, str)]
        numbers = sum(bool(_readings(text)) for text in texts)
        if is_wanted(name, settings.fields) and 2 * numbers >= len(values):
            names.append(name)
    return names


def _readings(text: str) -> dict[str, float]:
    """Return the number that a text is under each decimal mark that fits it."""
    if _IP_ADDRESS.fullmatch(text):
        return {}
    numbers = {mark: to_number(text, mark) for mark in ".,"}
    return {mark: number for mark, number in numbers.items() if number is not None}


def _marked_cells(records: Iterable[Placed], names: list[str]) -> Iterator[tuple[str, str, str]]:
    """Yield the place, field and text of each number with a point or a comma in it."""
    for place, entry in records:
        for name in names:
            cell = entry.record.get(name)
            is_marked = isinstance(cell, str) and ("." in cell or "," in cell)
            if is_marked and not is_missing(cell) and _readings(str(cell)):
                yield place, name, str(cell)


def _find_decimal(
    sample: list[Placed],
    whole: Callable[[], Iterator[Placed]],
    names: list[str],
    delimiter: str | None,
    note: Callable[[str], None],
) -> str:
    """`1,5` shows a decimal comma and `1.5` a point. `1,234` and `1.234` show nothing."""
    cells = list(_marked_cells(sample, names))
    shown = Counter(mark for *_, text in cells if (mark := _mark_shown(text)))
    if shown:
        return "," if shown[","] > shown["."] else "."
    may_group = delimiter == ";" or any("," in text for *_, text in cells)
    if not (
        may_group or (delimiter == "\t" and cells and _mark_by_size(sample, cells[0][1]) == ",")
    ):
        return "."
    doubtful = cells[0] if cells else None
    for cell in _marked_cells(whole(), names):
        if mark := _mark_shown(cell[2]):
            return mark
        doubtful = doubtful or cell
    if doubtful is None:
        return "."
    place, name, text = doubtful
    # Where the comma is the decimal mark, it is seldom the delimiter too.
    if mark := "." if delimiter == "," else _mark_by_size(chain(sample, whole()), name):
        meaning = "be the decimal mark" if mark in text else "separate thousands"
        sign = "comma" if "," in text else "point"
        note(f"{place}: the {sign} in {quote(text)} is taken to {meaning}; see --decimal")
        return mark
    raise InputError(
        f"{place}: {quote(name)} is {quote(text)}, which can be read in two ways;"
        " use --decimal . or --decimal ,"
    )


def _mark_by_size(records: Iterable[Placed], name: str) -> str | None:
    """Among 987 and 995, `1,026` is a thousand and more. Among 1 and 2, it is not."""
    sizes: dict[str, list[float]] = {"": [], ".": [], ",": []}
    for _, entry in records:
        cell = str(entry.record.get(name))
        readings = _readings(cell) if "." in cell or "," in cell else {"": to_number(cell) or 0}
        for mark, number in readings.items():
            if 0 < abs(number) < math.inf and len(sizes[mark]) < _ENOUGH_VALUES:
                sizes[mark].append(math.log10(abs(number)))
    if not all(sizes.values()):
        return None
    gaps = {mark: abs(median(sizes[mark]) - median(sizes[""])) for mark in ".,"}
    return next((mark for mark, gap in gaps.items() if gap < _NEAR), None)


def _mark_shown(text: str) -> str | None:
    readings = _readings(text)
    return next(iter(readings)) if len(readings) == 1 else None


def _find_time_format(
    sample: list[Placed],
    whole: Callable[[], Iterator[Placed]],
    choice: Choice,
    values: Sequence[object],
) -> str | None:
    name = str(choice.time_field)

    def ambiguous(remedy: str) -> InputError:
        place, entry = next(each for each in sample if not is_missing(each[1].record.get(name)))
        what = f"{place}: {quote(name)} is {quote(entry.record[name])}"
        return InputError(f"{what}, which can be read in two ways; use --time-format {remedy}")

    parsed = [to_number(value, choice.decimal) for value in values]
    numbers = [number for number in parsed if number is not None]
    if 2 * len(numbers) > len(values) and all(map(times.may_be_excel_date, numbers)):
        raise ambiguous("excel for a spreadsheet's days, or s for seconds")
    if not any(map(times.day_order, values)):
        return None
    for _, entry in chain(sample, whole()):
        if (order := times.day_order(entry.record.get(name))) in ("dmy", "mdy"):
            return order
    raise ambiguous("dmy or mdy")


def check_choice(choice: Choice, settings: Settings, *, is_unsplit: bool) -> None:
    """Raise `InputError` if no record of a file with these fields could be used."""
    if not choice.roles or Role.EMPTY in choice.roles.values() or settings.every:
        return
    if settings.model.metric == "haversine" and len(choice.features) != 2:
        raise InputError(
            f"haversine compares two fields ({choice.describe()});"
            " name the latitude and the longitude with --features"
        )
    # A lone column of text is more likely a table with another delimiter, or a log.
    is_lone = is_unsplit or len(choice.roles) == 1
    if not choice.features and (is_lone or not choice.categories):
        raise InputError(
            f"there is nothing to compare ({choice.describe()});"
            " see --features and --delimiter, or --metric levenshtein for text"
        )


_MOST_SCANNED = 1_000_000  # A few seconds. A series that begins later is noticed when it comes.
_RUN = 64  # Rows that show a column to hold still, and that stand for a later series.
_MOST_RUNS = 256


def look_ahead(
    choice: Choice, sample: list[Entry], rest: Iterator[Entry] | None, settings: Settings
) -> FieldState:
    """`rest` follows the sample, and is None if the sample is the whole file."""
    is_needed = settings.every or (settings.finds_series and not any(e.series for e in sample))
    if rest is not None and choice.time_field and is_needed:
        sample = [*sample, *_later_series(choice, sample, rest)]
    return FieldState.surveyed(choice, sample, settings, is_whole=rest is None)


def _later_series(
    choice: Choice, sample: Sequence[Entry], rest: Iterator[Entry]
) -> Iterator[Entry]:
    """Yield the first rows after each change in a column that held still at the sample's end."""
    last = sample[-1].record
    names = [
        name
        for name in (*may_name_a_series(choice), *choice.model_fields)
        if all(entry.record.get(name) == last.get(name) for entry in sample[-_RUN:])
    ]
    values, runs = list(map(last.get, names)), 0
    rest = islice(rest, _MOST_SCANNED if names else 0)
    for entry in rest:
        if list(map(entry.record.get, names)) != values:
            run = [entry, *islice(rest, _RUN - 1)]
            yield from run
            values, runs = list(map(run[-1].record.get, names)), runs + 1
            if runs == _MOST_RUNS:
                return
