"""A file or standard input, as batches for the pipeline."""

import math
import os
import re
import stat
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from copy import deepcopy
from io import BufferedReader
from itertools import chain, islice
from pathlib import Path
from typing import cast

import numpy as np
from msgspec import Struct, structs
from numpy.typing import NDArray

from ..._records.decode.entry import Entry
from ..._records.decode.flat_json import Record
from ..._records.errors import InputError, Rejection, quote
from ..._records.models.events import ItemSource, LineSource
from ..._records.schema.survey import SAMPLE_RECORDS, awaits_more_rounds, entries_of, first_part
from ..._records.settings import Settings
from ..._records.tables.extractor import Batch, Extractor
from ..._records.tables.fields import FieldState
from ..._records.tables.first_records import EarlyAlerts
from ..._records.tables.intake import usual_pace
from ..._records.tables.table import Table, model_name, read_times
from ..._records.values.names import check_names, check_rules
from ..._records.values.numbers import as_number
from ..._records.values.roles import Role
from ..options import FileOptions
from .cells import NO_DELIMITER
from .content import Content, Item, Items, Unreadable
from .formats import Reader
from .preview import Placed, check_choice, look_ahead, preview
from .text import CHUNK_BYTES
from .time_order import Order, Sorter

STANDARD_INPUT = "-"

_READ_AHEAD_RECORDS = 32_768  # Three rounds of as many series as there may be models.
_READ_AHEAD_CELLS = 200_000
_MOST_BATCH_RECORDS = 8192
_MANY_LATE = 32
_FAR_OFF = 16  # Times the usual distance from the sample's median time.
_LIVE_LINES = 9  # Enough to show a layout, and there before any model could alert.
_WHOLE_NUMBER = re.compile(r" *(0|[1-9][0-9]{0,14})(?:\.0)? *")


class Reading(Struct, frozen=True):
    """What was at hand at one time: what the pipeline is to read, and what a reader has refused."""

    batch: Batch
    rejections: list[Rejection]


class FileSource:
    """Opens a file and chooses its fields. Raises `InputError` if it cannot be read as a whole.

    From a pipe it waits for the first records only as long as no model would speak.
    """

    def __init__(
        self,
        path: str,
        options: FileOptions,
        settings: Settings,
        note: Callable[[str], None],
        cleanup: ExitStack,
    ) -> None:
        self._path = path
        self._options = options
        self._settings = settings
        self._file = self._open(cleanup)
        status = os.fstat(self._file.fileno())
        self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
        self._head_size = SAMPLE_RECORDS
        if self.size is None:
            self._head_size = max(2, min(SAMPLE_RECORDS, settings.model.warmup))
        self._content = self._read(self._file, note, cleanup)
        self._rest = self._content.items
        self._sample: list[Item] = []
        self._entries: list[Placed] = []
        self._is_whole = self._read_ahead()
        if not self._sample:
            raise InputError("there are no records")
        if self._content.fields is not None:
            check_names(settings, self._content.fields, complete=True)
        self._sorter: Sorter | None = None
        self._taken = 0
        self._choice = preview(self._entries, self._read_again, settings, self.delimiter, note)
        if self._content.is_in_utc:
            self._choice = structs.replace(self._choice, timezone=None)
        self.fields = self._survey()
        self._refuse_units()

    @property
    def name(self) -> str:
        return display_name(self._path)

    @property
    def delimiter(self) -> str | None:
        return self._content.delimiter

    @property
    def declared_fields(self) -> list[str] | None:
        return self._content.fields

    @property
    def position(self) -> int:
        """How many bytes of `size` have been given out, or about."""
        if self.size is None:
            return 0
        if self._sorter:
            return self.size * self._taken // self._sorter.count
        return int(self._file.tell() * min(1, self._taken / len(self._sample)))

    @property
    def may_be_out_of_order(self) -> bool:
        """Whether this is a pipe that has times, and goes on past what was read ahead."""
        return self._has_order and self.size is None and not self._is_whole

    def place_in_file(self, place: int) -> int:
        return self._sorter.place_in_file(place) if self._sorter else place

    def locate(self, place: int) -> LineSource | ItemSource:
        return (LineSource if self._content.in_lines else ItemSource)(
            self.name, self.place_in_file(place)
        )

    def readings(self) -> Iterator[Reading]:
        """Batches end where the input pauses, so that no record waits for a later one."""
        first_pause = [None] if self.size is None else []
        for items in _batches(chain(self._sample, first_pause, self._rest)):
            self._taken += len(items)
            yield self._reading(items)

    def put_in_order(self, cleanup: ExitStack, advance: Callable[[int], None]) -> None:
        """From here on, give each model its records in order of time. A pipe stays as it is.

        That takes a pass over the file, and `advance` is told how many items that has read.
        """
        if not self._has_order:
            return
        if self.may_be_out_of_order:
            times = read_times([entry.record for _, entry in self._entries], self.fields.choice)
            self._let_intervals_wait(is_unordered=_are_far_from_order(times, self._settings.every))
            return
        order = self._order(advance) if self._can_read_again else None
        if order is None or order.late:
            order = self._sort(cleanup.enter_context(closing(Sorter())), advance)
        if order.late:
            self.fields.choice = self.fields.choice.guessing(
                f"the records are judged in order of {quote(self._choice.time_field)},"
                " which is not that of the file; see --time-field"
            )
        self._let_intervals_wait(is_unordered=order.is_by_model)

    def has_more_models(self, limit: int) -> bool:
        """Return whether a quick look ahead shows that there would be more models than a limit."""
        fields = self.fields.choice.model_fields

        def count(records: Iterable[Placed]) -> int:
            return len({model_name(entry.record, fields) for _, entry in records})

        first = self._entries[:SAMPLE_RECORDS]
        is_varied = 2 * count(first) > len(first)
        return is_varied and count(islice(self._read_again(), 4 * limit)) > limit

    @property
    def _has_order(self) -> bool:
        """A database's changes count in the order in which they were made."""
        return self._choice.time_field is not None and not self._choice.replaces

    @property
    def _can_read_again(self) -> bool:
        return self.size is not None and self._path != STANDARD_INPUT

    def _order(self, advance: Callable[[int], None]) -> Order:
        """Read the file again, as far as the first record that is late."""
        order, tabulate, count = Order(), self._tabulator(), 0
        for items in _batches(self._items_again()):
            for table in tabulate(items):
                order.note(table)
            advance(count := count + len(items))
            if order.late:
                break
        return order

    def _sort(self, sorter: Sorter, advance: Callable[[int], None]) -> Order:
        end: Items = iter(())
        tabulate = self._tabulator()
        try:
            for items in _batches(chain(self._sample, self._rest)):
                sorter.add([part for item in items for part in self._parts_of(item)], tabulate)
                advance(sorter.count)
        except InputError as error:
            end = _failing(error)
        sorter.sort(usual_pace(self._settings))
        self._sorter, self._rest = sorter, chain(sorter.items(), end)
        self._sample, self._entries = [], []
        self._is_whole = self._read_ahead()
        self.fields = self._survey()  # Series show themselves by their steps.
        return sorter.order

    def _parts_of(self, item: Item) -> list[Item]:
        """Each record of a message has a time of its own."""
        place, value = item
        if not (self.delimiter or isinstance(value, Unreadable)):
            entries = entries_of(value, self._settings.fields)
            if len(entries) > 1:
                return [(place, entry) for entry in entries]
        return [item]

    def _tabulator(self) -> Callable[[list[Item]], Iterator[Table]]:
        """Return what reads items as the run will, and leaves no trace."""
        extractor = Extractor(self._settings, deepcopy(self.fields))

        def tabulate(items: list[Item]) -> Iterator[Table]:
            steps = extractor.extract(_batch_of(items))
            return (step for step in steps if isinstance(step, Table))

        return tabulate

    def _let_intervals_wait(self, *, is_unordered: bool) -> None:
        if is_unordered and self._settings.every and self._settings.lateness is None:
            self.fields.is_unordered = True
            self.fields.choice = self.fields.choice.guessing(
                "the records are not in order of time, so intervals wait for the end;"
                " see --lateness"
            )

    def _read_ahead(self) -> bool:
        """Fill the sample, and say whether that is all. From a pipe it takes only the head."""
        cells, wanted, early_alerts = 0, self._head_size, EarlyAlerts(self._settings)
        try:
            for item in filter(None, self._rest):
                entries = list(self._placed([item]))
                self._sample.append(item)
                self._entries += entries
                count = max(len(self._sample), len(self._entries))
                cells += sum(len(entry.record) for _, entry in entries)
                cells += len(item[1]) // 64 if isinstance(item[1], bytes) else 0
                is_full = count >= _READ_AHEAD_RECORDS or cells >= _READ_AHEAD_CELLS
                if self.size is None:
                    if any(early_alerts.stands_out(entry) for _, entry in entries):
                        return False
                    is_full = count >= wanted and not awaits_more_rounds(
                        [entry for _, entry in self._entries], self._settings
                    )
                    wanted *= 2 if count >= wanted else 1
                if is_full and count >= self._head_size:
                    return False
        except InputError as error:
            if len(self._sample) < self._head_size:
                raise
            self._rest = _failing(error)  # The records before it are still judged.
        return True

    def _reading(self, items: list[Item]) -> Reading:
        batch = _batch_of(items)
        if self.delimiter and (id_field := self.fields.choice.id_field):
            _number_ids(cast("list[Record]", batch.values), id_field)
        return Reading(
            batch,
            [Rejection(place, v.reason, v.record) for place, v in items if type(v) is Unreadable],
        )

    def _open(self, cleanup: ExitStack) -> BufferedReader:
        if self._path == STANDARD_INPUT:
            return cast("BufferedReader", sys.stdin.buffer)
        return cleanup.enter_context(Path(self._path).open("rb"))

    def _read(
        self, file: BufferedReader, note: Callable[[str], None], cleanup: ExitStack
    ) -> Content:
        lines = self._head_size if self.size is not None else min(self._head_size, _LIVE_LINES)
        reader = Reader(self._path, self._options, self._settings, lines, note, cleanup)
        chunks = iter(lambda: file.read1(CHUNK_BYTES), b"")
        return reader.read(chunks, None if self.size is None else file)

    def _survey(self) -> FieldState:
        sample = [entry for _, entry in self._entries]
        rest = (entry for _, entry in islice(self._read_again(), len(sample), None))
        state = look_ahead(self._choice, sample, None if self._is_whole else rest, self._settings)
        choice = state.choice
        if all(entry.record.keys() <= choice.roles.keys() for entry in first_part(sample)):
            check_choice(choice, self._settings, is_unsplit=self.delimiter == NO_DELIMITER)
        is_complete = self.declared_fields is not None and Role.EMPTY not in choice.roles.values()
        check_rules(self._settings, choice.features, complete=is_complete)
        if state.new_names.arrivals and not (
            choice.features or choice.categories or self._settings.every
        ):
            raise InputError(
                "there is nothing to compare but ever new field names; make each a record's value"
            )
        return state

    def _refuse_units(self) -> None:
        """Text in the place of each number is a finding, but not right below a table's header."""
        (place, first), choice = self._sample[0], self.fields.choice
        if self.delimiter and isinstance(first, dict) and self._settings.takes_text:
            cells = [(name, first.get(name)) for name in choice.features]
            cells = [cell for cell in cells if cell[0] not in choice.units]
            numbers = [as_number(cell, name, choice.decimal) for name, cell in cells]
            has_time = not math.isnan(read_times([first], choice)[0])
            if (
                None in numbers
                and not has_time
                and all(n is None or math.isnan(n) for n in numbers)
            ):
                self._sample[0] = place, Unreadable("it looks like a row of units", first)

    def _read_again(self) -> Iterator[Placed]:
        if self._is_whole:
            return iter(self._entries)
        return self._placed(filter(None, self._items_again()))

    def _items_again(self) -> Items:
        if self._sorter:
            yield from self._sorter.items()
        elif self._can_read_again:
            with ExitStack() as cleanup, suppress(InputError):  # The run will come to it.
                yield from self._read(self._open(cleanup), lambda _: None, cleanup).items

    def _placed(self, items: Iterable[Item]) -> Iterator[Placed]:
        unit = "line" if self._content.in_lines else "record"
        is_flat = self.delimiter is not None
        for place, value in items:
            if not isinstance(value, Unreadable):
                for entry in (
                    [Entry(value)] if is_flat else entries_of(value, self._settings.fields)
                ):
                    entry.envelope = entry.envelope or self._content.envelope
                    yield f"{unit} {place}", entry


def _batches(items: Items) -> Iterator[list[Item]]:
    """Cut at each pause. What came before an `InputError` is given first."""
    batch: list[Item] = []
    try:
        for item in chain(items, [None]):
            if item is not None:
                batch.append(item)
            if batch and (item is None or len(batch) >= _MOST_BATCH_RECORDS):
                yield batch
                batch = []
    except InputError:
        if batch:
            yield batch
        raise


def _batch_of(items: list[Item]) -> Batch:
    readable = [item for item in items if type(item[1]) is not Unreadable]
    return Batch([value for _, value in readable], [place for place, _ in readable])


def _are_far_from_order(times: NDArray[np.float64], lateness: float | None) -> bool:
    """Return whether many records are late. A minority with a wrong clock makes none so."""
    times = times[~np.isnan(times)]
    if len(times) < 2 or not lateness:
        return False
    distances = abs(times - np.median(times))
    times = times[distances <= _FAR_OFF * max(lateness, float(np.median(distances)))]
    clock = np.maximum.accumulate(np.minimum(times[1:], times[:-1]))
    return bool(np.sum(times[1:] < clock - lateness) >= min(_MANY_LATE, len(times) / 2) > 0)


def _failing(error: InputError) -> Items:
    yield None
    raise error


def display_name(path: str) -> str:
    return "stdin" if path == STANDARD_INPUT else os.fsencode(path).decode(errors="replace")


def _number_ids(records: list[Record], field: str) -> None:
    """A table has only text, but its id 17 is the number that JSON would have. 017 stays text."""
    for record in records:
        if match := _WHOLE_NUMBER.fullmatch(record.get(field, "")):
            record[field] = int(match[1])
