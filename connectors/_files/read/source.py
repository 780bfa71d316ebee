"""A file or standard input, as batches for the pipeline."""

import math
import os
import re
import stat
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from io import BufferedReader
from itertools import chain, islice
from pathlib import Path
from typing import cast

from msgspec import Struct

from ..._records.decode.entry import Entry
from ..._records.decode.flat_json import Record
from ..._records.errors import InputError, Rejection
from ..._records.models.events import ItemSource, LineSource
from ..._records.schema.survey import SAMPLE_RECORDS, awaits_more_rounds, entries_of, first_part
from ..._records.settings import Settings
from ..._records.tables.extractor import Batch
from ..._records.tables.fields import FieldState
from ..._records.tables.first_records import Urgency
from ..._records.tables.table import model_name, read_times
from ..._records.values.names import check_names, check_rules
from ..._records.values.numbers import as_number
from ..._records.values.roles import Role
from ..options import FileOptions
from .content import Content, Item, Items, Unreadable
from .formats import Reader
from .preview import Placed, check_choice, look_ahead, preview
from .text import CHUNK_BYTES

STANDARD_INPUT = "-"

_READ_AHEAD_RECORDS = 32_768  # Three rounds of as many series as there may be models.
_READ_AHEAD_CELLS = 200_000
_MOST_BATCH_RECORDS = 8192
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
        self.fields = self._choose(note)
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
        """How many bytes of `size` have been read."""
        return 0 if self.size is None else self._file.tell()

    def locate(self, place: int) -> LineSource | ItemSource:
        return (LineSource if self._content.in_lines else ItemSource)(self.name, place)

    def readings(self) -> Iterator[Reading]:
        """Batches end where the input pauses, so that no record waits for a later one."""
        items: list[Item] = []
        first_pause = [None] if self.size is None else []
        entries: Items = chain(self._sample, first_pause, self._rest, [None])
        try:
            for item in entries:
                if item is not None:
                    items.append(item)
                if items and (item is None or len(items) >= _MOST_BATCH_RECORDS):
                    yield self._reading(items)
                    items = []
        except InputError:
            if items:
                yield self._reading(items)
            raise

    def has_more_models(self, limit: int) -> bool:
        """Whether a quick look ahead shows that there would be more models than a limit."""
        fields = self.fields.choice.model_fields

        def count(records: Iterable[Placed]) -> int:
            return len({model_name(entry.record, fields) for _, entry in records})

        first = self._entries[:SAMPLE_RECORDS]
        is_varied = 2 * count(first) > len(first)
        return is_varied and count(islice(self._read_again(), 4 * limit)) > limit

    def _read_ahead(self) -> bool:
        """Fill the sample, and say whether that is all. From a pipe it takes only the head."""
        cells, wanted, urgency = 0, self._head_size, Urgency(self._settings)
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
                    if any(urgency.stands_out(entry) for _, entry in entries):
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
        readable = [item for item in items if type(item[1]) is not Unreadable]
        values = [value for _, value in readable]
        if self.delimiter and (id_field := self.fields.choice.id_field):
            _number_ids(cast("list[Record]", values), id_field)
        return Reading(
            Batch(values, [place for place, _ in readable]),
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

    def _choose(self, note: Callable[[str], None]) -> FieldState:
        choice = preview(self._entries, self._read_again, self._settings, self.delimiter, note)
        sample = [entry for _, entry in self._entries]
        rest = (entry for _, entry in islice(self._read_again(), len(sample), None))
        state = look_ahead(choice, sample, None if self._is_whole else rest, self._settings)
        choice = state.choice
        if all(entry.record.keys() <= choice.roles.keys() for entry in first_part(sample)):
            check_choice(choice, self._settings)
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
            yield from self._entries
        elif self.size is not None and self._path != STANDARD_INPUT:
            with ExitStack() as cleanup, suppress(InputError):  # The run will come to it.
                again = self._read(self._open(cleanup), lambda _: None, cleanup)
                yield from self._placed(filter(None, again.items))

    def _placed(self, items: Iterable[Item]) -> Iterator[Placed]:
        unit = "line" if self._content.in_lines else "record"
        is_flat = self.delimiter is not None
        for place, value in items:
            if not isinstance(value, Unreadable):
                for entry in (
                    [Entry(value)] if is_flat else entries_of(value, self._settings.fields)
                ):
                    yield f"{unit} {place}", entry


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
