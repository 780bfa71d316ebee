"""A file or standard input, as batches for the pipeline."""

import os
import re
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from io import BufferedReader
from itertools import chain, islice
from pathlib import Path
from typing import cast

from msgspec import Struct

from stream_callout import RecordError

from .._records.choice import Choice, check_names
from .._records.decoding import Record, decode_json, flatten
from .._records.errors import InputError, Rejection, quote
from .._records.events import ItemSource, LineSource
from .._records.extractor import Batch, FieldState
from .._records.settings import Settings
from . import formats
from .content import Content, Item, Items, Unreadable
from .options import FileOptions
from .parquet_reader import read_parquet
from .preview import Placed, check_choice, preview
from .text import CHUNK_BYTES

STANDARD_INPUT = "-"

_SAMPLE_RECORDS = 128
_MOST_BATCH_RECORDS = 8192
_WHOLE_NUMBER = re.compile(r" *(0|[1-9][0-9]{0,14})(?:\.0)? *")


class Reading(Struct, frozen=True):
    """What was at hand at one time: all the items, and the same split into the two kinds."""

    items: list[Item]
    batch: Batch
    rejections: list[Rejection]


class FileSource:
    """Opens a file and chooses its fields. Raises `InputError` if it cannot be read as a whole.

    From a pipe it waits for no more records than a model's warm-up takes anyway.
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
        self._sample_size = _SAMPLE_RECORDS
        if self.size is None:
            self._sample_size = max(2, min(_SAMPLE_RECORDS, settings.model.warmup))
        self._content = self._read(self._file, note, cleanup)
        self._sample = list(islice(filter(None, self._content.items), self._sample_size))
        if not self._sample:
            raise InputError("there are no records")
        if len(self._sample) == 1:
            _check_not_a_wrapper(self._sample[0][1])
        if self._content.fields is not None:
            check_names(settings.fields, self._content.fields, complete=True)
        self.fields = FieldState(self._choose(note))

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
        entries: Items = chain(self._sample, first_pause, self._content.items, [None])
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

    def has_more_values(self, field: str, limit: int) -> bool:
        """Whether a quick look ahead shows a field to have more values than a limit."""

        def count(records: Iterator[Placed]) -> int:
            return len({str(record.get(field)).strip() for _, record in records})

        is_varied = 2 * count(self._placed(iter(self._sample))) > len(self._sample)
        return is_varied and count(islice(self._read_again(), 4 * limit)) > limit

    def _reading(self, items: list[Item]) -> Reading:
        readable = [item for item in items if type(item[1]) is not Unreadable]
        values = [value for _, value in readable]
        if self.delimiter and (id_field := self.fields.choice.id_field):
            _number_ids(cast("list[Record]", values), id_field)
        return Reading(
            items,
            Batch(values, [place for place, _ in readable]),
            [Rejection(place, v.reason) for place, v in items if type(v) is Unreadable],
        )

    def _open(self, cleanup: ExitStack) -> BufferedReader:
        if self._path == STANDARD_INPUT:
            return cast("BufferedReader", sys.stdin.buffer)
        return cleanup.enter_context(Path(self._path).open("rb"))

    def _read(
        self, file: BufferedReader, note: Callable[[str], None], cleanup: ExitStack
    ) -> Content:
        is_parquet = self.size and file.peek(4).startswith(formats.PARQUET_MAGIC)
        if is_parquet and self._options.format in (None, "parquet"):
            return read_parquet(file)
        return formats.read(
            iter(lambda: file.read1(CHUNK_BYTES), b""),
            self._path,
            self._options,
            head_lines=self._sample_size,
            wants_text=self._settings.model.metric == "levenshtein",
            note=note,
            cleanup=cleanup,
        )

    def _choose(self, note: Callable[[str], None]) -> Choice:
        sample = list(self._placed(iter(self._sample)))
        choice = preview(sample, self._read_again, self._settings, self.delimiter, note)
        if all(record.keys() <= choice.roles.keys() for _, record in sample):
            check_choice(choice, self._settings)
        return choice

    def _read_again(self) -> Iterator[Placed]:
        if self.size is not None and self._path != STANDARD_INPUT:
            with ExitStack() as cleanup:
                again = self._read(self._open(cleanup), lambda _: None, cleanup)
                yield from self._placed(again.items)

    def _placed(self, items: Items) -> Iterator[Placed]:
        unit = "line" if self._content.in_lines else "record"
        for place, value in filter(None, items):
            if not isinstance(value, Unreadable):
                with suppress(RecordError):  # The pipeline will report it.
                    yield f"{unit} {place}", flat_record(value)


def display_name(path: str) -> str:
    return "stdin" if path == STANDARD_INPUT else os.fsencode(path).decode(errors="replace")


def flat_record(value: object) -> Record:
    """A reader's record by dotted path. Raises `RecordError`."""
    record = decode_json(value) if isinstance(value, bytes) else value
    if isinstance(record, dict) and {dict, list}.isdisjoint(map(type, record.values())):
        return record
    return flatten(record)[0]


def _check_not_a_wrapper(value: object) -> None:
    """A lone JSON object with lists or objects in it holds the records, and is not one itself."""
    with suppress(RecordError):
        record = decode_json(value) if isinstance(value, bytes) else None
        members = record.items() if isinstance(record, dict) else ()
        if sizes := {name: len(item) for name, item in members if isinstance(item, dict | list)}:
            largest = max(sizes, key=sizes.__getitem__)
            raise InputError(
                f"this is one JSON object, with its data in {quote(largest)};"
                " save it as an array of records, or pipe the array through jq"
            )


def _number_ids(records: list[Record], field: str) -> None:
    """A table has only text, but its id 17 is the number that JSON would have. 017 stays text."""
    for record in records:
        if match := _WHOLE_NUMBER.fullmatch(record[field]):
            record[field] = int(match[1])
